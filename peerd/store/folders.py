"""The folders that were fetched, and the files that their providers listed.

A listing is deleted when its download is forgotten. The folder's row stays, so that it can still be rated.
"""

import os
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter, itemgetter
from sqlite3 import Connection
from typing import NamedTuple

from peerd.protocol.listing import ListedFile
from peerd.store import bulk
from peerd.store.rows import Change, Counts, FileState, Judgement, Outcome

Row = tuple[int, ListedFile, FileState, str | None]  # a file's number, entry, state and reason
_LISTED = "number, path, sha256, size, pieces, modified, confidence, restricted"

_CHANGED = "FROM folder_files WHERE download = ? AND state = 'done' AND change IS NOT NULL"


class FetchedFolder(NamedTuple):
    download: str
    provider: str  # the peer that listed it
    path: str  # at that provider
    place: str  # its name in its top folder
    verdict: Judgement | None = None  # the user's verdict on it
    top: bytes = b""  # empty for the downloads folder

    @property
    def source(self) -> tuple[str, str]:
        """The same for every download of this folder from this provider."""
        return self.provider, self.path


def note_fetched(db: Connection, folder: FetchedFolder) -> None:
    db.execute("INSERT OR REPLACE INTO fetched_folders VALUES (?, ?, ?, ?, ?, ?)", folder)


def fetched(db: Connection) -> list[FetchedFolder]:
    """Oldest first."""
    return list(map(FetchedFolder._make, db.execute("SELECT * FROM fetched_folders ORDER BY rowid")))


def fetched_from(db: Connection, provider: str, path: str) -> list[FetchedFolder]:
    """Oldest first."""
    query = "SELECT * FROM fetched_folders WHERE provider = ? AND path = ? ORDER BY rowid"
    return list(map(FetchedFolder._make, db.execute(query, (provider, path))))


def made_by_downloads(db: Connection, paths: Iterable[bytes], downloads: bytes) -> set[bytes]:
    """Those of the folders that lie in a fetched folder, or that have held one or a downloaded file."""
    rows = db.execute("SELECT DISTINCT top, place FROM fetched_folders")
    places = {os.path.join(top or downloads, place.encode()) for top, place in rows}
    around = {each for place in places for each in _and_above(place)}
    query = "SELECT 1 FROM received WHERE path > ? AND path < ? LIMIT 1"
    return {
        path
        for path in paths
        if path in around
        or not places.isdisjoint(_and_above(path))
        or db.execute(query, (path + b"/", path + b"0")).fetchone()
    }


def _and_above(path: bytes) -> Iterator[bytes]:
    while path.strip(b"/"):
        yield path
        path = os.path.dirname(path)


def verdicts_on(db: Connection, downloads: Iterable[str]) -> dict[str, Judgement | None]:
    return dict(bulk.among(db, "SELECT download, verdict FROM fetched_folders WHERE download IN", downloads))


def with_files(db: Connection, downloads: Iterable[str]) -> list[str]:
    """Those of the downloads that brought a file."""
    query = "SELECT 1 FROM received WHERE download = ? LIMIT 1"
    return [each for each in downloads if db.execute(query, (each,)).fetchone()]


def rate(db: Connection, provider: str, path: str, verdict: Judgement) -> None:
    db.execute(
        "UPDATE fetched_folders SET verdict = ? WHERE provider = ? AND path = ?", (verdict, provider, path)
    )


def add(db: Connection, download: str, first: int, files: Iterable[ListedFile]) -> None:
    """Store a page of a listing. The first page replaces whatever an interrupted listing has left."""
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


def note_changes(db: Connection, download: str, changes: Iterable[tuple[int, Change]]) -> None:
    """Each change comes with its file's number."""
    statement = "UPDATE folder_files SET change = ? WHERE download = ? AND number IN"
    for change, alike in groupby(changes, itemgetter(1)):
        bulk.among(db, statement, (number for number, _ in alike), change, download)


def changes_of(db: Connection, download: str, numbers: Iterable[int]) -> dict[int, Change | None]:
    query = "SELECT number, change FROM folder_files WHERE download = ? AND number IN"
    return dict(bulk.among(db, query, numbers, download))


def count_changes(db: Connection, download: str) -> dict[Change, Counts]:
    query = f"SELECT change, count(*), sum(size) {_CHANGED} GROUP BY change"
    return {change: Counts(files, size) for change, files, size in db.execute(query, (download,))}


def first_changes(db: Connection, download: str, most: int) -> list[tuple[str, Change]]:
    """Paths and changes. The new files come last, since they surprise least."""
    query = f"SELECT path, change {_CHANGED} ORDER BY change = 'new', change, number LIMIT ?"
    return db.execute(query, (download, most)).fetchall()


def has_restricted(db: Connection, download: str) -> bool:
    query = "SELECT 1 FROM folder_files WHERE download = ? AND restricted LIMIT 1"
    return db.execute(query, (download,)).fetchone() is not None


def is_unfinished(db: Connection, download: str) -> bool:
    """A follow's download is listed, and has its place, before it is stored."""
    query = "SELECT json_extract(document, '$.folder.state') FROM downloads WHERE id = ?"
    return db.execute(query, (download,)).fetchone() in [None, ("queued",), ("running",)]


def hashes(db: Connection, download: str) -> set[str]:
    """The hashes of all the files in a download's listing."""
    rows = db.execute("SELECT sha256 FROM folder_files WHERE download = ?", (download,))
    return {sha256 for (sha256,) in rows}


def hashes_by_size(db: Connection, download: str, sizes: Iterable[int]) -> dict[int, set[str]]:
    """The hashes of the listed files that have one of these sizes."""
    query = "SELECT size, sha256 FROM folder_files WHERE download = ? AND size IN"
    found: dict[int, set[str]] = {}
    for size, sha256 in bulk.among(db, query, sizes, download):
        found.setdefault(size, set()).add(sha256)
    return found


def queued_hashes(db: Connection, downloads: Iterable[str], larger_than: int) -> set[str]:
    query = "SELECT sha256 FROM folder_files WHERE download = ? AND state = 'queued' AND size > ?"
    return {sha256 for each in downloads for (sha256,) in db.execute(query, (each, larger_than))}
