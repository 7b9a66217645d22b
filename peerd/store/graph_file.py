"""One graph's own SQLite file, so that a large graph holds up neither the state nor another graph.

An erased id must be gone from the file. `secure_delete` zeroes what is deleted, but when SQLite moves rows
between pages it can leave copies in their unused space. So rows are never moved: a row is appended, and then
only overwritten by one that is no longer, and there is no index. A row that is removed stays as a blank.
"""

from collections.abc import Iterable, Sequence
from sqlite3 import Connection

import numpy as np

from peerd.store import bulk

# Ids and ratings are numbered from 0, without gaps.
STEPS = [
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE ids (number INTEGER PRIMARY KEY, id BLOB);
    CREATE TABLE ratings (number INTEGER PRIMARY KEY, key BLOB, fields BLOB);
    """
]
# A rating's `fields` have one size, so that a correction fits. `digest` is that of its key.
FIELDS = np.dtype([("rater", "<i4"), ("rated", "<i4"), ("value", "<f8"), ("time", "<f8"), ("digest", "<u4")])
BLANK = np.array((-1, -1, 0, 0, 0), FIELDS)
_ROWS_AT_ONCE = 50_000


def read_ids(db: Connection) -> list[str | None]:
    """None stands for an id that was erased."""
    parts = _joined(db, "ids", "hex(id)", ",")
    return [bytes.fromhex(each).decode() or None for part in parts for each in part.split(",")]


def read_ratings(db: Connection) -> bytearray:
    """The fields of all ratings, one after another."""
    packed = bytearray()
    for part in _joined(db, "ratings", f"hex(ifnull(fields, x'{BLANK.tobytes().hex()}'))", ""):
        packed += bytes.fromhex(part)
    return packed


def keys_of(db: Connection, numbers: Sequence[int]) -> dict[int, str]:
    rows = bulk.among(db, "SELECT number, key FROM ratings WHERE key IS NOT NULL AND number IN", numbers)
    return {number: key.decode() for number, key in rows}


def write(
    db: Connection,
    new_ids: Sequence[tuple[int, str]],
    added: Sequence[tuple[int, str, bytes]],
    corrected: Sequence[tuple[int, bytes]],
) -> None:
    bulk.insert(db, "INSERT INTO ids", ((number, text.encode()) for number, text in new_ids), 2)
    bulk.insert(db, "INSERT INTO ratings", ((n, key.encode(), fields) for n, key, fields in added), 3)
    db.executemany("UPDATE ratings SET fields = ? WHERE number = ?", (each[::-1] for each in corrected))


def blank_ratings(db: Connection, numbers: Sequence[int]) -> None:
    bulk.among(db, "UPDATE ratings SET key = NULL, fields = NULL WHERE number IN", numbers)


def blank_id(db: Connection, number: int) -> None:
    db.execute("UPDATE ids SET id = NULL WHERE number = ?", (number,))


def drop_blanks(db: Connection) -> None:
    """Number the ratings anew, in a fresh table. The old table's pages are zeroed, and used again."""
    db.execute("SAVEPOINT drop_blanks")  # Python begins no transaction before a change of the schema
    db.execute("ALTER TABLE ratings RENAME TO old")
    db.execute("CREATE TABLE ratings (number INTEGER PRIMARY KEY, key BLOB, fields BLOB)")
    db.execute(
        "INSERT INTO ratings SELECT row_number() OVER (ORDER BY number) - 1, key, fields "
        "FROM old WHERE key IS NOT NULL"
    )
    db.execute("DROP TABLE old")


def _joined(db: Connection, table: str, cell: str, separator: str) -> Iterable[str]:
    """A whole column as a few long texts. Fetching each row alone would wait for the GIL each time."""
    (count,) = db.execute(f"SELECT ifnull(max(number) + 1, 0) FROM {table}").fetchone()
    rows = f"SELECT {cell} AS cell FROM {table} WHERE number >= ? ORDER BY number LIMIT {_ROWS_AT_ONCE}"
    for start in range(0, count, _ROWS_AT_ONCE):
        yield db.execute(f"SELECT group_concat(cell, ?) FROM ({rows})", (separator, start)).fetchone()[0]
