"""Where a mediator plugs into an upload. Without one, everyone is let in."""


class Gate:
    def check(self, requester: str, sha256: str) -> None:
        """Raises `Refused` unless the requester may have the file."""

    def finished(self, requester: str, sha256: str, *, whole: bool) -> None:
        """The file's last piece has been sent; if `whole`, in one reply with all the others."""
