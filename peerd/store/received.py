"""Where each downloaded file went, and what was thought of it."""

from collections.abc import Collection, Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.text import fold
from peerd.store import bulk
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


def put(db: Connection, *files: Received) -> None:
    hashes = {file.path: file.sha256 for file in files}
    for other in at(db, *hashes):
        # The download that had this path is somewhere else, and still one. It gets a path that cannot exist.
        if other.sha256 != hashes[other.path]:
            move(db, other.path, other.path + b"/" + other.sha256.encode())
    rows = ((*file[:2], fold(file.name), *file[2:]) for file in files)
    bulk.insert(db, "INSERT OR REPLACE INTO received", rows, len(Received._fields) + 1)


def remove(db: Connection, path: bytes) -> None:
    db.execute("DELETE FROM received WHERE path = ?", (path,))


def move(db: Connection, old: bytes, new: bytes) -> None:
    for file in at(db, old):
        remove(db, old)
        put(db, file._replace(path=new))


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


def at(db: Connection, *paths: bytes) -> list[Received]:
    return list(map(Received._make, bulk.among(db, f"{_SELECT} WHERE path IN", paths)))


def paths_judged(db: Connection, judgements: Collection[Judgement]) -> list[bytes]:
    query = "SELECT path FROM received WHERE judgement = ?"
    return [path for each in judgements for (path,) in db.execute(query, (each,))]


def _select(db: Connection, where: str, *values: object) -> list[Received]:
    return list(map(Received._make, db.execute(f"{_SELECT} WHERE {where}", values)))
