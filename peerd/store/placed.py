"""What became of each file of a fetched folder here: the name that it got, and the version that it was.

A row outlasts its file. That is how a follow knows not to bring back what the user has deleted.
"""

from collections.abc import Collection, Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.store import bulk
from peerd.store.rows import LocalFolder


class Placed(NamedTuple):
    path: str  # in the provider's folder. An empty folder's ends with a slash
    name: str  # here, which is the provider's name made safe, and perhaps numbered
    sha256: str
    is_ours: bool  # peerd wrote it. Otherwise the same bytes were there before
    download: str


_OF = "FROM placed WHERE provider = ? AND folder = ? AND top = ?"
_COLUMNS = ", ".join(Placed._fields)


def put(db: Connection, folder: LocalFolder, files: Iterable[Placed]) -> None:
    statement = f"INSERT OR REPLACE INTO placed (provider, folder, top, {_COLUMNS})"
    bulk.insert(db, statement, ((*folder, *each) for each in files), len(folder) + len(Placed._fields))


def at(db: Connection, folder: LocalFolder, paths: Iterable[str]) -> dict[str, Placed]:
    rows = bulk.among(db, f"SELECT {_COLUMNS} {_OF} AND path IN", paths, *folder)
    return {row[0]: Placed._make(row) for row in rows}


def sample(db: Connection, folder: LocalFolder, most: int) -> list[Placed]:
    rows = db.execute(f"SELECT {_COLUMNS} {_OF} AND sha256 != '' LIMIT ?", (*folder, most))
    return list(map(Placed._make, rows))


def count(db: Connection, folder: LocalFolder) -> int:
    return int(db.execute(f"SELECT count(*) {_OF} AND sha256 != ''", folder).fetchone()[0])


def forget(db: Connection, folder: LocalFolder) -> None:
    db.execute(f"DELETE {_OF}", folder)


def listed_after(db: Connection, download: str, others: Collection[str]) -> set[str]:
    """Those of the other downloads whose listings are newer than this one's."""
    query = (
        "SELECT download FROM fetched_folders "
        "WHERE rowid > (SELECT rowid FROM fetched_folders WHERE download = ?) AND download IN"
    )
    return {each for (each,) in bulk.among(db, query, others, download)}
