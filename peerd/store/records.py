"""Signed records, ours and others', by the book that holds them."""

from collections.abc import Iterable
from sqlite3 import Connection

from peerd.wire.records import Record


def load(db: Connection, book: str) -> list[tuple[Record, float]]:
    rows = db.execute(
        "SELECT peer, section, version, body, signature, received FROM records WHERE book = ?", (book,)
    )
    return [
        (Record(peer=peer, section=section, version=version, body=body, signature=signature), received)
        for peer, section, version, body, signature, received in rows
    ]


def save(db: Connection, book: str, changed: Iterable[tuple[Record, float]], dropped: Iterable[str]) -> None:
    db.executemany("DELETE FROM records WHERE book = ? AND peer = ?", ((book, peer) for peer in dropped))
    db.executemany(
        "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?, ?)",
        (
            (book, each.peer, each.section, each.version, each.body, each.signature, at)
            for each, at in changed
        ),
    )
