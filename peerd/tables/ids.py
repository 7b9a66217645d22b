"""Numbering the peers of a file, and noticing ids that may be one peer in two spellings."""

import re
from collections.abc import Iterable, Sequence

from peerd.base.text import fold, some
from peerd.tables.records import trimmed
from peerd.tables.report import quoted

MISSING = -1
_PLACEHOLDERS = {"NULL", "null", "NaN", "nan", "None", "NA", "N/A", "n/a", "#N/A", "#REF!", "#NAME?", r"\N"}
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d+")
_PADDED_NUMBER = re.compile(r"\+?0*(\d+)(?:[.,]0*)?")


class Ids(dict[str, int]):
    """A number for each cell that names a peer. A cell is trimmed only when it is first met."""

    def __init__(self) -> None:
        super().__init__({"": MISSING})
        self.peers: list[str] = []

    def __missing__(self, cell: str) -> int:
        if (peer := trimmed(cell)) == cell:
            self[cell] = len(self.peers)
            self.peers.append(cell)
        else:
            self[cell] = self[peer]
        return self[cell]

    def doubts(self) -> list[str]:
        others: dict[str, str] = {}  # holds only ids that are not in their plain spelling, which are few
        twins = []
        for peer in self.peers:
            if (plain := _plain(peer)) != peer:
                twin = plain if plain in self else others.setdefault(plain, peer)
                twins += [f"{quoted(twin)} and {quoted(peer)}"] * (twin != peer)
        damaged = [quoted(peer) for peer in self.peers if peer in _PLACEHOLDERS or _ROUNDED.fullmatch(peer)]
        kinds = {
            "these differ only in case or spelling, and count as different peers": twins,
            "these count as peers, but may stand for a missing or a rounded id": damaged,
        }
        return [f"{cause}: {some(sorted(found))}" for cause, found in kinds.items() if found]


def unknown_peers(strangers: Sequence[str], known: Iterable[str]) -> str:
    """Says that no rating names the strangers, and which known peers may have been meant."""
    wanted = {*map(_plain, strangers)}
    meant = [quoted(peer) for peer in known if _plain(peer) in wanted]
    return f"no rating names {some([*map(quoted, strangers)])}" + f" (did you mean {some(meant)}?)" * bool(
        meant
    )


def _plain(peer: str) -> str:
    plain = peer.lower() if peer.isascii() and peer.isalnum() else " ".join(fold(peer).strip("'\"=.").split())
    return number[1] if (number := _PADDED_NUMBER.fullmatch(plain)) else plain
