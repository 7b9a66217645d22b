"""The peers that we know, and our tallies of them, kept as arrays from one change to the next.

An application may rate 16,000 peers, so nothing here loops over them all in Python.
"""

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from peerd.base.ids import PEER_PATTERN, tag_of
from peerd.trust.arrays import Indices, Tags, locate
from peerd.trust.evidence import Evidence, Tally, TallyColumns, columns_of

_PEER = re.compile(PEER_PATTERN)


class Roster(Mapping[str, int]):
    """Peers in the order of their tags. It maps each peer to its place, and never changes."""

    def __init__(self, peers: list[str], tags: Tags) -> None:
        self.peers = peers
        self.tags = tags
        self._found: dict[str, int] = {}  # a search takes a tenth of the time of a trust query

    def __len__(self) -> int:
        return len(self.peers)

    def __iter__(self) -> Iterator[str]:
        return iter(self.peers)

    def __getitem__(self, peer: str) -> int:
        if peer in self._found:
            return self._found[peer]
        for place in self.places_with_tag(tag_of(peer)) if _PEER.fullmatch(peer) else ():
            if self.peers[place] == peer:
                self._found[self.peers[place]] = place
                return place
        raise KeyError(peer)

    def places_with_tag(self, tag: int) -> range:
        """There are several only if someone has made two keys that begin alike."""
        wanted = np.uint64(tag)
        return range(self.tags.searchsorted(wanted), self.tags.searchsorted(wanted, "right"))

    def places_of(self, peers: Collection[str]) -> Indices:
        """Of many peers at once. All must be in the roster."""
        return locate(np.fromiter(map(tag_of, peers), np.uint64, len(peers)), self.tags)[0]


class TallyTable:
    """One tally for each peer of the roster."""

    def __init__(self) -> None:
        self.roster = Roster([], np.empty(0, np.uint64))
        self._columns = columns_of([])

    def update(self, tallies: Mapping[str, Tally], forgotten: Collection[str]) -> None:
        """The roster is replaced only if peers come or go."""
        roster = self.roster
        gone = [roster[peer] for peer in forgotten if peer in roster]
        new = sorted((tag_of(peer), peer) for peer in tallies if peer not in roster)
        if gone or new:
            peers, tags = roster.peers.copy(), np.delete(roster.tags, gone)
            for place in sorted(gone, reverse=True):
                del peers[place]
            new_tags = np.array([tag for tag, _ in new], np.uint64)
            places = tags.searchsorted(new_tags)
            for earlier, (place, (_, peer)) in enumerate(zip(places.tolist(), new, strict=True)):
                peers.insert(place + earlier, peer)
            self.roster = Roster(peers, np.insert(tags, places, new_tags))
            self._columns = np.insert(np.delete(self._columns, gone, axis=1), places, 0, axis=1)
        self._columns[:, [self.roster[peer] for peer in tallies]] = columns_of(tallies.values())

    def columns(self) -> TallyColumns:
        """They hold until the next `update`."""
        return TallyColumns(self.roster.tags, self._columns)

    def evidence(self, roster: Roster, now: float) -> Evidence:
        """One entry for each peer of `roster`, which may be an earlier one."""
        if roster is self.roster:
            return Evidence.of_columns(self._columns.copy(), now)
        places, found = locate(roster.tags, self.roster.tags)
        return Evidence.of_columns(self._columns[:, places] * found, now)
