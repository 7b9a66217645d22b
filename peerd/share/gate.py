"""Who may have our files: not a peer that the user has blocked, nor one that a mediator's gate keeps out."""

from peerd.base.errors import Refused
from peerd.reputation.reputation import Reputation


def refuse_if_blocked(peer: str, reputation: Reputation) -> None:
    if reputation.stances.get(peer) == "blocked":
        raise Refused("it does not share its files with you")


class Gate:
    """Without a mediator, it lets everyone in."""

    def check(self, requester: str, sha256: str) -> None:
        """Raises `Refused` unless the requester may have the file."""

    def finished(self, requester: str, sha256: str, *, whole: bool) -> None:
        """The file's last piece has been sent; if `whole`, in one reply with all the others."""
