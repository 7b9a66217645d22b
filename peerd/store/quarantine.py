"""The files in quarantine, each with its way back, and the moves in or out that are under way."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.store import bulk, index, received
from peerd.store.received import Received


class QuarantineEntry(NamedTuple):
    path: bytes  # in quarantine
    origin: bytes | None = None  # its former path. None if it never had one, or that is not known
    mode: int | None = None  # the permissions that it had
    objection: str | None = None  # what the scanner said against it


class Move(NamedTuple):
    source: bytes
    target: bytes
    sha256: str
    mode: int  # the permissions that the file is to have


_JOINED = f"SELECT {received.COLUMNS}, quarantine.* FROM quarantine JOIN received USING (path)"


def add(db: Connection, entries: Iterable[QuarantineEntry]) -> None:
    bulk.insert(db, "INSERT OR REPLACE INTO quarantine", entries, len(QuarantineEntry._fields))


def at(db: Connection, paths: Iterable[bytes]) -> dict[bytes, QuarantineEntry]:
    return {
        row[0]: QuarantineEntry._make(row)
        for row in bulk.among(db, "SELECT * FROM quarantine WHERE path IN", paths)
    }


def contents(db: Connection) -> list[tuple[Received, QuarantineEntry]]:
    """The files in quarantine, newest first."""
    width = len(Received._fields)
    rows = db.execute(f"{_JOINED} ORDER BY quarantine.rowid DESC")
    return [(Received._make(row[:width]), QuarantineEntry._make(row[width:])) for row in rows]


def begin_moves(db: Connection, moves: Iterable[Move]) -> None:
    bulk.insert(db, "INSERT OR REPLACE INTO moves", moves, len(Move._fields))


def unfinished_moves(db: Connection) -> list[Move]:
    return list(map(Move._make, db.execute("SELECT * FROM moves")))


def end_moves(db: Connection, outcomes: dict[Move, bool]) -> None:
    """Store how moves have ended: True if the file is at the target, False if it is still at the source."""
    for move, has_arrived in outcomes.items():
        if has_arrived:
            received.move(db, move.source, move.target)
            index.vacate(db, move.source)
        db.execute("DELETE FROM quarantine WHERE path = ?", (move.source if has_arrived else move.target,))
        db.execute("DELETE FROM moves WHERE source = ?", (move.source,))
