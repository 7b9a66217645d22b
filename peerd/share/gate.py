"""Who may have our files: not a peer that the user has blocked, nor one that a mediator's gate keeps out."""

from collections.abc import Callable

from peerd.base.errors import Refused
from peerd.reputation.reputation import Reputation
from peerd.store.rows import SharedFile
from peerd.wire.mediation import AcceptRequest

Meter = Callable[
    [int], None
]  # is told of bytes before they are sent, and raises `Refused` if they may not be


def refuse_if_blocked(peer: str, reputation: Reputation) -> None:
    if reputation.stances.get(peer) == "blocked":
        raise Refused("it does not share its files with you")


class Gate:
    """Without a mediator, it lets everyone in."""

    async def admit(self, requester: str, request: AcceptRequest, file: SharedFile) -> None:
        """Raises `Refused`, or `Busy`, unless the requester is let in for this offered file."""

    def check(self, requester: str, sha256: str) -> Meter:
        """Raises `Refused` unless the requester may have the file."""
        return lambda size: None

    def finished(self, requester: str, sha256: str, *, whole: bool) -> None:
        """The file's last piece has been sent; if `whole`, in one reply with all the others."""
