"""The download queue and its history, oldest first."""

from sqlite3 import Connection

from peerd.store import folders


def load(db: Connection) -> list[str]:
    return [document for (document,) in db.execute("SELECT document FROM downloads ORDER BY rowid")]


def put(db: Connection, download: str, document: str | None) -> None:
    """Without a document, the download is forgotten."""
    if document is None:
        db.execute("DELETE FROM downloads WHERE id = ?", (download,))
        folders.remove(db, download)
    else:
        db.execute(
            "INSERT INTO downloads VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET document = excluded.document",
            (download, document),
        )
