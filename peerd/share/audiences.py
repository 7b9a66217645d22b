"""Who may see the files of a folder that is shared with only some members. No I/O.

An audience belongs to a folder on the disk, and outlasts the share that it was given with.
Where such folders are nested, a member must be in the audience of each.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from peerd.base.signals import Signal

# These stand in for a peer's id, wherever the question is what a peer is offered.
ANYONE = "anyone"  # a member in no audience, and so also gossip and the mediator
OWNER = "owner"  # our own user


class Traits(NamedTuple):
    """What a folder is recognised by at another path."""

    id: tuple[int, int] | None  # its device and inode
    samples: tuple[tuple[bytes, int], ...]  # some of its files: the way down to each, and its size


class Audience(NamedTuple):
    peers: frozenset[str] | None  # None once the user has opened the folder to every member
    traits: Traits


class Audiences:
    def __init__(self, honours: Callable[[str], bool]) -> None:
        """`honours` says whether a peer declares that it keeps restricted files to itself."""
        self.by_folder: dict[bytes, Audience] = {}
        self.restricted: dict[bytes, frozenset[str]] = {}
        self.revision = 0  # grows whenever an audience changes
        self.changed: Signal[[]] = Signal()
        self._honours = honours

    def put(self, folder: bytes, audience: Audience) -> None:
        self.by_folder = self.by_folder | {folder: audience}  # a copy, since other threads read it
        if audience.peers != self.restricted.get(folder):
            self.restricted = {
                path: peers for path, (peers, _) in self.by_folder.items() if peers is not None
            }
            self.revision += 1
            self.changed.emit()

    def of(self, path: bytes) -> frozenset[str] | None:
        """The audience in force for a file or a folder. None stands for every member."""
        restricted = self.restricted
        around = [restricted[each] for each in _way_up(path) if each in restricted] if restricted else []
        return frozenset.intersection(*around) if around else None

    def includes(self, peer: str, path: bytes) -> bool:
        if peer == OWNER or (audience := self.of(path)) is None:
            return True
        return (
            peer in audience
            # guard: only peers that honour an audience
            and self._honours(peer)
        )

    def folders_for(self, peer: str) -> tuple[bytes, ...]:
        """The restricted folders that a peer may see. Peers with the same folders are offered the same."""
        return tuple(each for each in self.restricted if self.includes(peer, each))

    @property
    def members(self) -> set[str]:
        """Everyone who is in some audience."""
        return set[str]().union(*self.restricted.values())


def _way_up(path: bytes) -> Iterator[bytes]:
    while path:
        yield path
        path = path.rpartition(b"/")[0]
    yield b"/"
