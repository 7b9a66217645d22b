"""Where each downloaded file went, and what was thought of it."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import Literal, NamedTuple

from peerd.base.text import fold

Judgement = Literal["good", "bad", "unchecked"]
_SELECT = "SELECT path, name, sha256, judgement, by_user FROM received"


class Received(NamedTuple):
    path: bytes  # in quarantine if it is bad
    name: str
    sha256: str
    judgement: Judgement
    by_user: bool = False


def put(db: Connection, file: Received, instead_of: Iterable[Received] = ()) -> None:
    db.executemany("DELETE FROM received WHERE path = ?", ((old.path,) for old in instead_of))
    db.execute(
        "INSERT OR REPLACE INTO received VALUES (?, ?, ?, ?, ?, ?)", (*file[:2], fold(file.name), *file[2:])
    )


def with_hashes(db: Connection, hashes: Iterable[str]) -> list[Received]:
    return [
        Received._make(row) for each in hashes for row in db.execute(f"{_SELECT} WHERE sha256 = ?", (each,))
    ]


def named(db: Connection, name: str) -> list[Received]:
    return list(map(Received._make, db.execute(f"{_SELECT} WHERE folded = ? ORDER BY rowid", (fold(name),))))


def at(db: Connection, path: bytes) -> list[Received]:
    return list(map(Received._make, db.execute(f"{_SELECT} WHERE path = ?", (path,))))


def everything(db: Connection) -> list[Received]:
    return list(map(Received._make, db.execute(_SELECT)))
