"""Ratings and rows as packed little-endian arrays, sorted by the peers' tags."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.trust.arrays import Indices, NDArray
from peerd.trust.evidence import Tally, TallyColumns

Table = NDArray[np.void]

RATING = np.dtype(
    [("tag", "<u8"), *((name, "<f4") for name in ("good", "bad", "fresh_good", "fresh_bad", "age"))]
)
ROW_ENTRY = np.dtype([("tag", "<u8"), ("value", "<f8")])
_LARGEST = 1e10  # far above any count or age, and far below where sums overflow


def pack_table(entry: np.dtype[Any], *columns: NDArray[Any]) -> bytes:
    table = np.empty(len(columns[0]), entry)
    for name, column in zip(entry.names or (), columns, strict=True):
        table[name] = column
    return table.tobytes()


def pack_ratings(tallies: Mapping[str, Tally] | TallyColumns, now: float) -> bytes:
    tags, (good, bad, fresh_good, fresh_bad, _, time, _) = TallyColumns.of(tallies).newest(
        limits.RATINGS_PER_PEER
    )
    return pack_table(RATING, tags, good, bad, fresh_good, fresh_bad, np.maximum(now - time, 0))


def pack_row(row: Mapping[int, float]) -> bytes:
    return np.array(sorted(row.items()), ROW_ENTRY).tobytes()


def unpack_table(body: bytes, entry: np.dtype[Any]) -> Table:
    if len(body) % entry.itemsize or len(body) > entry.itemsize * limits.RATINGS_PER_PEER:
        raise InvalidInput(f"{len(body)} bytes are not up to {limits.RATINGS_PER_PEER} whole entries")
    table = np.frombuffer(body, entry)
    if (table["tag"][1:] <= table["tag"][:-1]).any():
        raise InvalidInput("entries are repeated or out of order")
    kind, columns = entry[1], len(entry.names or ()) - 1  # all columns after the tag have one type
    values = np.ndarray((len(table), columns), kind, body, 8 if body else 0, (entry.itemsize, kind.itemsize))
    if body and not 0 <= values.min() <= values.max() <= _LARGEST:
        raise InvalidInput("a value is negative, too large or not a number")
    return table


def join_tables(tables: Sequence[Table], entry: np.dtype[Any]) -> tuple[Table, Indices]:
    """The entries of all the tables, and for each entry the index of the table that it came from."""
    entries = np.frombuffer(b"".join([table.tobytes() for table in tables]), entry)
    return entries, np.repeat(np.arange(len(tables)), np.fromiter(map(len, tables), np.intp))
