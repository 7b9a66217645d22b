"""Many rows in one statement.

sqlite3 releases the GIL for each row of `executemany`, and under load winning it back costs more than the
row. Prepared statements are cached by their text, so rows are sent in batches of only a few sizes.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from sqlite3 import Connection
from typing import Any

_LENGTHS = (256, 32, 4, 1)


def insert(db: Connection, statement: str, rows: Iterable[Sequence[Any]], width: int) -> None:
    """Run an INSERT `statement`, given without its VALUES, for rows of `width` columns."""
    row = f"({','.join('?' * width)})"
    for part in _parts(db, rows, width):
        db.execute(f"{statement} VALUES {','.join([row] * len(part))}", list(chain.from_iterable(part)))


def among(db: Connection, statement: str, values: Iterable[Any], *before: Any) -> list[Any]:
    """Run a `statement` that ends in IN over `values`, and return its rows. `before` fills its other `?`s."""
    return [
        row
        for part in _parts(db, values, 1)
        for row in db.execute(f"{statement} ({','.join('?' * len(part))})", (*before, *part))
    ]


def _parts(db: Connection, items: Iterable[Any], width: int) -> Iterator[list[Any]]:
    rest, most = list(items), db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // width
    start = 0
    for length in _LENGTHS:
        while length <= min(most, len(rest) - start):
            yield rest[start : start + length]
            start += length
