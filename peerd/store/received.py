"""The record of each downloaded file: where it is, and what was thought of it."""

from collections.abc import Collection, Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.text import fold
from peerd.store import bulk
from peerd.store.rows import Judgement


class Received(NamedTuple):
    path: bytes  # where it is now, which may be in quarantine
    name: str  # as its provider offered it
    sha256: str
    judgement: Judgement
    by_user: bool = False  # the judgement is the user's, not the scanner's
    arrived: int | None = None  # a time by its disk's clock; None if the user's own copy was there already
    folder: str = ""  # for a file that came with a folder: its folder, from the top on
    download: str | None = None  # the id of the download that brought it
    by_folder: bool = False  # the judgement is the user's on its folder, and not on these bytes
    withheld: bool = False  # it lay in a share that was removed, so it is not shared onward
    top: bytes = b""  # the folder that it was fetched to; empty for the downloads folder
    superseded: bool = False  # a newer version has its place, so its name and its folder no longer mean it

    @property
    def has_own_verdict(self) -> bool:
        """Whether the user rated this very file, or the scanner objected. A folder's verdict yields to it."""
        return not self.by_folder and (self.by_user or self.judgement == "bad")


COLUMNS = ", ".join(f"received.{name}" for name in Received._fields)
_SELECT = f"SELECT {COLUMNS} FROM received"


def put(db: Connection, *files: Received) -> None:
    for file in at(db, *(hashes := {each.path: each.sha256 for each in files})):
        if file.sha256 != hashes[file.path]:
            _displace(db, file)
    rows = ((fold(file.name), *file) for file in files)
    statement = f"INSERT OR REPLACE INTO received (folded, {', '.join(Received._fields)})"
    bulk.insert(db, statement, rows, len(Received._fields) + 1)


def remove(db: Connection, path: bytes) -> None:
    db.execute("DELETE FROM received WHERE path = ?", (path,))


def move(db: Connection, old: bytes, new: bytes) -> None:
    for file in at(db, old):
        remove(db, old)
        put(db, file._replace(path=new))


def _displace(db: Connection, file: Received) -> None:
    """Free a record's path for another download. The old file may turn up again, so its record stays."""
    move(db, file.path, file.path + b"/" + file.sha256.encode())


def judge(db: Connection, files: Iterable[Received], judgement: Judgement, *, by_folder: bool) -> None:
    """Store the user's verdict."""
    change = "UPDATE received SET judgement = ?, by_user = 1, by_folder = ? WHERE path IN"
    bulk.among(db, change, (each.path for each in files), judgement, by_folder)


def withhold(db: Connection, folder: bytes) -> None:
    """Keep the downloads that lie in a folder now from being shared onward."""
    below = [folder.rstrip(b"/") + end for end in (b"/", b"0")]
    db.execute("UPDATE received SET withheld = 1 WHERE path > ? AND path < ?", below)


def restrict(db: Connection, hashes: Iterable[str]) -> None:
    bulk.insert(db, "INSERT OR IGNORE INTO restricted", ((each,) for each in hashes), 1)


def restricted_hashes(db: Connection) -> set[str]:
    return {sha256 for (sha256,) in db.execute("SELECT sha256 FROM restricted")}


def hashes(db: Connection) -> list[str]:
    return [sha256 for (sha256,) in db.execute("SELECT DISTINCT sha256 FROM received")]


def with_hashes(db: Connection, hashes: Iterable[str]) -> list[Received]:
    return [file for each in hashes for file in _select(db, "sha256 = ? ORDER BY rowid", each)]


def with_hash_prefix(db: Connection, prefix: str) -> list[Received]:
    return _select(db, "sha256 >= ? AND sha256 < ?", prefix, prefix + "g")


def of_downloads(db: Connection, downloads: Iterable[str]) -> list[Received]:
    return [file for each in downloads for file in _select(db, "download = ? AND NOT superseded", each)]


def with_download_prefix(db: Connection, prefix: str) -> list[Received]:
    """The single files whose downloads' ids begin so."""
    return _select(db, "download >= ? AND download < ? AND folder = ''", prefix, prefix + "g")


def named(db: Connection, name: str) -> list[Received]:
    return _select(db, "folded = ? AND NOT superseded ORDER BY rowid", fold(name))


def with_words(db: Connection, words: str) -> list[Received]:
    parts = fold(words).split()
    return _select(db, "instr(folded, ?) AND " * len(parts) + "NOT superseded", *parts) if parts else []


def at(db: Connection, *paths: bytes) -> list[Received]:
    return list(map(Received._make, bulk.among(db, f"{_SELECT} WHERE path IN", paths)))


def sharable_paths(db: Connection, judgements: Collection[Judgement]) -> list[bytes]:
    query = "SELECT path FROM received WHERE judgement = ? AND NOT withheld"
    return [path for each in judgements for (path,) in db.execute(query, (each,))]


def _select(db: Connection, where: str, *values: object) -> list[Received]:
    return list(map(Received._make, db.execute(f"{_SELECT} WHERE {where}", values)))
