"""Ratings and rows as packed little-endian arrays, sorted by the peers' tags."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.ids import tag_of
from peerd.trust.arrays import Indices, NDArray
from peerd.trust.evidence import Tally

Table = NDArray[np.void]

RATING = np.dtype(
    [("tag", "<u8"), *((name, "<f4") for name in ("good", "bad", "fresh_good", "fresh_bad", "age"))]
)
ROW_ENTRY = np.dtype([("tag", "<u8"), ("value", "<f8")])
_LARGEST = 1e10  # far above any count or age, and far below where sums overflow


def newest(tallies: Mapping[str, Tally]) -> list[tuple[str, Tally]]:
    return sorted(tallies.items(), key=lambda item: -item[1].time)[: limits.RATINGS_PER_PEER]


def pack_ratings(tallies: Mapping[str, Tally], now: float) -> bytes:
    entries = [
        (tag_of(peer), each.good, each.bad, each.fresh_good, each.fresh_bad, max(0.0, now - each.time))
        for peer, each in newest(tallies)
    ]
    return np.array(sorted(entries), RATING).tobytes()


def pack_row(row: Mapping[int, float]) -> bytes:
    return np.array(sorted(row.items()), ROW_ENTRY).tobytes()


def unpack_table(body: bytes, entry: np.dtype[Any]) -> Table:
    if len(body) % entry.itemsize or len(body) > entry.itemsize * limits.RATINGS_PER_PEER:
        raise InvalidInput(f"{len(body)} bytes are not up to {limits.RATINGS_PER_PEER} whole entries")
    table = np.frombuffer(body, entry)
    if (table["tag"][1:] <= table["tag"][:-1]).any():
        raise InvalidInput("entries are repeated or out of order")
    kind, columns = entry[1], len(entry.names or ()) - 1  # all that follow the tag are of one kind
    values = np.ndarray((len(table), columns), kind, body, 8 if body else 0, (entry.itemsize, kind.itemsize))
    if body and not 0 <= values.min() <= values.max() <= _LARGEST:
        raise InvalidInput("a value is negative, too large or not a number")
    return table


def join_tables(tables: Sequence[Table], entry: np.dtype[Any]) -> tuple[Table, Indices]:
    """All their entries, and for each the place of the table that it came from."""
    entries = np.frombuffer(b"".join([table.tobytes() for table in tables]), entry)
    return entries, np.repeat(np.arange(len(tables)), np.fromiter(map(len, tables), np.intp))
