"""Signed records, ours and others', by the store that holds them (the column `book`)."""

from collections.abc import Iterable
from sqlite3 import Connection

from peerd.protocol.records import Record


def load(db: Connection, store: str) -> list[tuple[Record, float]]:
    rows = db.execute(
        "SELECT peer, section, version, body, signature, received FROM records WHERE book = ?", (store,)
    )
    return [
        (Record(peer=peer, section=section, version=version, body=body, signature=signature), received)
        for peer, section, version, body, signature, received in rows
    ]


def save(
    db: Connection, store: str, changed: Iterable[tuple[Record, float]], dropped: Iterable[tuple[str, str]]
) -> None:
    db.executemany(
        "DELETE FROM records WHERE book = ? AND peer = ? AND section = ?",
        ((store, *name) for name in dropped),
    )
    db.executemany(
        "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?, ?)",
        (
            (store, each.peer, each.section, each.version, each.body, each.signature, at)
            for each, at in changed
        ),
    )
