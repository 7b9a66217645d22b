"""The history of uploads."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base import limits
from peerd.store import bulk


class PastUpload(NamedTuple):
    key: int  # a later row with the same key takes this one's place
    peer: str
    path: str
    size: int
    sent: int
    finished_at: float | None  # None while it is under way, and if it was cut off


_COLUMNS = ", ".join(PastUpload._fields)


def put(db: Connection, uploads: Iterable[PastUpload]) -> None:
    """Store the uploads as the newest, and forget the oldest beyond the limit."""
    bulk.insert(db, f"INSERT OR REPLACE INTO uploads ({_COLUMNS})", uploads, len(PastUpload._fields))
    # guard: the history of uploads is bounded
    db.execute(
        "DELETE FROM uploads WHERE number <= (SELECT number FROM uploads ORDER BY 1 DESC LIMIT 1 OFFSET ?)",
        (limits.PAST_UPLOADS,),
    )


def page(db: Connection, before: int | None, limit: int) -> list[tuple[int, PastUpload]]:
    """The finished uploads, newest first, each with its number."""
    rows = db.execute(
        f"SELECT number, {_COLUMNS} FROM uploads WHERE finished_at NOT NULL "
        "AND (:before IS NULL OR number < :before) ORDER BY number DESC LIMIT :limit",
        {"before": before, "limit": limit},
    )
    return [(row[0], PastUpload._make(row[1:])) for row in rows]
