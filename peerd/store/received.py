"""Where each downloaded file went, and what was thought of it."""

from collections.abc import Collection, Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.text import fold
from peerd.store.rows import Judgement

_SELECT = "SELECT path, name, sha256, judgement, by_user, arrived, folder FROM received"


class Received(NamedTuple):
    path: bytes  # in quarantine if it is bad
    name: str
    sha256: str
    judgement: Judgement
    by_user: bool = False
    arrived: int | None = None  # by its stamp. None if the user's own copy was there already
    folder: str = ""  # in the downloads folder, as its provider named it


def put(db: Connection, file: Received) -> None:
    _make_way(db, file.path, file.sha256)
    db.execute(
        "INSERT OR REPLACE INTO received VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (*file[:2], fold(file.name), *file[2:]),
    )


def remove(db: Connection, path: bytes) -> None:
    db.execute("DELETE FROM received WHERE path = ?", (path,))


def move(db: Connection, old: bytes, new: bytes) -> None:
    for file in at(db, old):
        remove(db, old)
        put(db, file._replace(path=new))


def _make_way(db: Connection, path: bytes, sha256: str) -> None:
    """The download that had this path is somewhere else, and still one. It gets a path that cannot exist."""
    for other in at(db, path):
        if other.sha256 != sha256:
            move(db, path, path + b"/" + other.sha256.encode())


def hashes(db: Connection) -> list[str]:
    return [sha256 for (sha256,) in db.execute("SELECT DISTINCT sha256 FROM received")]


def with_hashes(db: Connection, hashes: Iterable[str]) -> list[Received]:
    return [file for each in hashes for file in _select(db, "sha256 = ?", each)]


def with_hash_prefix(db: Connection, prefix: str) -> list[Received]:
    return _select(db, "sha256 >= ? AND sha256 < ?", prefix, prefix + "g")


def named(db: Connection, name: str) -> list[Received]:
    return _select(db, "folded = ? ORDER BY rowid", fold(name))


def with_words(db: Connection, words: str) -> list[Received]:
    parts = fold(words).split()
    return _select(db, " AND ".join(["instr(folded, ?)"] * len(parts)), *parts) if parts else []


def at(db: Connection, path: bytes) -> list[Received]:
    return _select(db, "path = ?", path)


def paths_judged(db: Connection, judgements: Collection[Judgement]) -> list[bytes]:
    query = "SELECT path FROM received WHERE judgement = ?"
    return [path for each in judgements for (path,) in db.execute(query, (each,))]


def _select(db: Connection, where: str, *values: object) -> list[Received]:
    return list(map(Received._make, db.execute(f"{_SELECT} WHERE {where}", values)))
