"""The download queue and its history, oldest first."""

from collections.abc import Iterable
from sqlite3 import Connection


def load(db: Connection) -> list[str]:
    return [document for (document,) in db.execute("SELECT document FROM downloads ORDER BY rowid")]


def put(db: Connection, download: str, document: str, forget: Iterable[str] = ()) -> None:
    db.execute(
        "INSERT INTO downloads VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET document = excluded.document",
        (download, document),
    )
    remove(db, forget)


def remove(db: Connection, downloads: Iterable[str]) -> None:
    db.executemany("DELETE FROM downloads WHERE id = ?", ((each,) for each in downloads))
