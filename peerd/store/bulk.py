"""Many rows in one statement.

Each step of a statement hands the interpreter to another thread, and waits to get it back. Under load
that costs more than the step. A statement is cached by its text, so there are only a few lengths.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from sqlite3 import Connection
from typing import Any

_LENGTHS = (256, 32, 4, 1)


def insert(db: Connection, statement: str, rows: Iterable[Sequence[Any]], width: int) -> None:
    """`statement` lacks its VALUES."""
    row = f"({','.join('?' * width)})"
    for part in _parts(db, rows, width):
        db.execute(f"{statement} VALUES {','.join([row] * len(part))}", list(chain.from_iterable(part)))


def among(db: Connection, statement: str, values: Iterable[Any], *before: Any) -> list[Any]:
    """`statement` ends in IN, and has a further parameter for each of `before`. Returns its rows."""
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
