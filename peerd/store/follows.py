"""The folders that we follow, oldest first."""

from sqlite3 import Connection


def load(db: Connection) -> list[str]:
    return [document for (document,) in db.execute("SELECT document FROM follows ORDER BY rowid")]


def put(db: Connection, follow: str, document: str) -> None:
    db.execute(
        "INSERT INTO follows VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET document = excluded.document",
        (follow, document),
    )


def remove(db: Connection, follow: str) -> None:
    db.execute("DELETE FROM follows WHERE id = ?", (follow,))
