"""The files of each folder that is being fetched or has been, and what came of them."""

from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from sqlite3 import Connection

from peerd.store import bulk
from peerd.store.rows import Counts, FileState, Outcome
from peerd.wire.listing import ListedFile

Row = tuple[int, ListedFile, FileState, str | None]  # its number, and at the end its reason
_LISTED = "number, path, sha256, size, pieces, modified, confidence"


def add(db: Connection, download: str, first: int, files: Iterable[ListedFile]) -> None:
    """The first page replaces whatever an interrupted listing has left."""
    if not first:
        remove(db, download)
    rows = ((download, number, *file) for number, file in enumerate(files, first + 1))
    bulk.insert(db, f"INSERT INTO folder_files (download, {_LISTED})", rows, len(ListedFile._fields) + 2)


def remove(db: Connection, download: str) -> None:
    db.execute("DELETE FROM folder_files WHERE download = ?", (download,))


def settle(db: Connection, download: str, outcomes: Iterable[Outcome]) -> None:
    change = "UPDATE folder_files SET state = ?, reason = ? WHERE download = ? AND number IN"
    for (state, reason), alike in groupby(outcomes, attrgetter("state", "reason")):
        bulk.among(db, change, (each.number for each in alike), state, reason, download)


def page(db: Connection, download: str, states: Iterable[FileState], after: int, limit: int) -> list[Row]:
    query = (
        f"SELECT {_LISTED}, state, reason FROM folder_files "
        "WHERE download = ? AND number > ? AND instr(?, state) ORDER BY number LIMIT ?"
    )
    rows = db.execute(query, (download, after, " ".join(states), limit))
    return [(row[0], ListedFile._make(row[1:-2]), row[-2], row[-1]) for row in rows]


def counts(db: Connection, download: str) -> dict[FileState, Counts]:
    query = "SELECT state, count(*), sum(size) FROM folder_files WHERE download = ? GROUP BY state"
    return {state: Counts(files, size) for state, files, size in db.execute(query, (download,))}


def queued_hashes(db: Connection, downloads: Iterable[str], larger_than: int) -> set[str]:
    query = "SELECT sha256 FROM folder_files WHERE download = ? AND state = 'queued' AND size > ?"
    return {sha256 for each in downloads for (sha256,) in db.execute(query, (each, larger_than))}
