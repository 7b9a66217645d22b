"""Numbering the peers of a file, and noticing ids that may be one peer in two spellings."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from peerd.base.text import fold, some
from peerd.tables.lines import fault, trimmed
from peerd.tables.report import quoted
from peerd.tables.table import Rows
from peerd.trust.arrays import Indices

_MISSING = -1
_PLACEHOLDERS = ("NULL", "null", "NaN", "nan", "None", "NA", "N/A", "n/a", "#N/A", "#REF!", "#NAME?", r"\N")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?\w+>|\*\*|&nbsp;")
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d+")
_PADDED_NUMBER = re.compile(r"\+?0*(\d+)(?:[.,]0*)?")


class Ids(dict[str, int]):
    """A number for each cell. Blanks around it are trimmed once, when it is first met."""

    def __init__(self) -> None:
        super().__init__({"": _MISSING})
        self.peers: list[str] = []

    def __missing__(self, cell: str) -> int:
        if (peer := trimmed(cell)) == cell:
            self[cell] = len(self.peers)
            self.peers.append(cell)
        else:
            self[cell] = self[peer]
        return self[cell]

    def is_known(self, peer: str) -> bool:
        return bool(peer) and peer in self

    def numbers(self, rows: Rows, role: str) -> Indices:
        numbers = np.fromiter(map(self.__getitem__, rows.cells[role]), np.intp, len(rows.lines))
        if numbers.min() == _MISSING:
            raise fault(rows.lines[int(numbers.argmin())], f"the {role} is missing")
        return numbers

    def doubts(self) -> list[str]:
        others: dict[str, str] = {}  # only of ids that are not in their plain spelling, which are few
        twins = []
        for peer in self.peers:
            if (plain := _plain(peer)) != peer:
                twin = plain if self.is_known(plain) else others.setdefault(plain, peer)
                twins += [f"{quoted(twin)} and {quoted(peer)}"] * (twin != peer)
        kinds = {
            "these differ only in case or spelling, and count as different peers": twins,
            "these count as peers, but may stand for a missing id": [
                *map(quoted, self.keys() & _PLACEHOLDERS)
            ],
            "a spreadsheet seems to have rounded these ids, which merges peers": [
                *map(quoted, filter(_ROUNDED.fullmatch, self.peers))
            ],
        }
        return [f"{cause}: {some(sorted(found))}" for cause, found in kinds.items() if found]


def respellings(unknown: Collection[str], known: Iterable[str]) -> dict[str, str]:
    """For each unknown id that is a known one in another spelling, that one."""
    wanted = {_plain(peer): peer for peer in unknown}
    return {wanted[plain]: peer for peer in known if (plain := _plain(peer)) in wanted} if wanted else {}


def _plain(peer: str) -> str:
    plain = peer.lower() if peer.isascii() else fold(peer).replace("\u200b", "").replace("’", "'")
    if not plain.isalnum():
        plain = " ".join(_MARKUP.sub("", plain).strip("'\"“”‘=").split())
    number = plain[:1] in "0123456789+" and _PADDED_NUMBER.fullmatch(plain)
    return number[1] if number else plain
