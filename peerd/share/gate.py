"""Who may have our files: not a peer that the user has blocked, nor one that a mediator's gate keeps out."""

import hashlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from peerd.base.errors import Refused
from peerd.protocol.mediation import AcceptRequest
from peerd.reputation.reputation import Reputation
from peerd.store.rows import SharedFile

# A meter is called with the number of bytes that are about to be sent, and raises `Refused` to stop them.
Meter = Callable[[int], None]


class Wanted(NamedTuple):
    """The file or batch that a requester asks to be admitted for."""

    key: str  # a file's hash, or a batch's key
    size: int


def batch_key(hashes: Iterable[str]) -> str:
    return "batch " + hashlib.sha256("".join(hashes).encode()).hexdigest()


def refuse_if_blocked(peer: str, reputation: Reputation) -> None:
    # guard: a blocked peer
    if reputation.blocks(peer):
        raise Refused("it does not share its files with you")


class Gate:
    """This base class admits everyone. A peer with a mediator uses `Gatekeeper` instead."""

    async def admit(self, requester: str, request: AcceptRequest, file: SharedFile, wanted: Wanted) -> None:
        """Raises `Refused`, or `Busy`, unless the requester is let in. `file` is the one brokered."""

    def check(self, requester: str, key: str) -> Meter:
        """Raises `Refused` unless the requester may have the file."""
        return lambda size: None

    def finished(self, requester: str, key: str, *, whole: bool) -> None:
        """The file's last piece has been sent; `whole` says that one reply carried all its pieces."""
