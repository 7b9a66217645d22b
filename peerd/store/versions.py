"""The versions of files that newer ones have replaced. Each keeps its record as a download."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.store import bulk, received
from peerd.store.received import Received


class Version(NamedTuple):
    id: str
    path: bytes  # where it is kept
    origin: bytes  # where it was
    sha256: str
    size: int
    replaced_at: float


def add(db: Connection, version: Version, successor: Received) -> None:
    """Move the old file's record to where the file is about to be kept."""
    records = received.at(db, version.origin)
    # After a crash in an earlier try, the record at the file's path is already its successor's.
    unknown = successor._replace(sha256=version.sha256, judgement="unchecked", by_user=False)
    old = next((each for each in records if each.sha256 == version.sha256), unknown)
    received.remove(db, version.origin)
    received.put(db, old._replace(path=version.path, superseded=True))
    db.execute("INSERT OR REPLACE INTO versions VALUES (?, ?, ?, ?, ?, ?)", version)


def take_back(db: Connection, version: Version) -> None:
    """The old file was not replaced after all."""
    for old in received.at(db, version.path):
        received.put(db, old._replace(path=version.origin, superseded=False))


def below(db: Connection, path: bytes) -> list[Version]:
    """The versions of one file, or of the files in a folder. Newest first."""
    query = "SELECT * FROM versions WHERE origin = ? OR (origin > ? AND origin < ?) ORDER BY replaced_at DESC"
    rows = db.execute(query, [path.rstrip(b"/") + end for end in (b"", b"/", b"0")])
    return list(map(Version._make, rows))


def replaced_before(db: Connection, time: float) -> list[Version]:
    return list(map(Version._make, db.execute("SELECT * FROM versions WHERE replaced_at < ?", (time,))))


def remove(db: Connection, versions: Iterable[Version]) -> None:
    bulk.among(db, "DELETE FROM versions WHERE id IN", (each.id for each in versions))
