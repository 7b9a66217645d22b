"""The index: the hashes of the files in the shares. `share.rule` says which of them are offered.

A row is *present*, or *missing* and kept for a while in case its disk returns. The row of a file that was
deleted or replaced is *set aside*: it loses its path, and is kept until the next full scan, which may find
that the file has only moved.
"""

import json
import math
import time
from collections.abc import Collection, Iterable, Mapping
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.text import fold, path_text
from peerd.store import bulk
from peerd.store.rows import ONWARD, Counts, Hashed, SharedFile, Stamp

_NO_STAMP = Stamp(-1, 0, 0)
_KEEP_MISSING = 30 * 86_400
_SET_ASIDE = "UPDATE files SET path = CAST(rowid AS BLOB), folder = x'00', missing_since = 0"
# A file's columns, and the verdict on it if it is a download: the scanner's objection to its bytes,
# else the verdict on this copy, else the weightiest on any copy.
FILE = """number, path, folder, name, sha256, size, stamp, pieces, download,
CASE WHEN download IS NOT NULL THEN coalesce(
    (SELECT 'bad' FROM received WHERE sha256 = files.download AND by_user = 0 AND judgement = 'bad'),
    (SELECT judgement FROM received WHERE received.path = files.path AND +sha256 = files.download),
    (SELECT judgement FROM received WHERE sha256 = files.download ORDER BY by_user DESC, judgement)
) END, added"""
_PRESENT = "FROM files WHERE missing_since IS NULL"


class Known(NamedTuple):
    """A file for which a row already has the hashes."""

    path: bytes
    stamp: Stamp
    row: SharedFile


class Comparison(NamedTuple):
    known: list[Known]  # files that have returned, or were moved, linked or otherwise touched
    changed: list[int]  # the rows whose files have other bytes now
    absent: list[tuple[int, str]]  # the rows whose files are gone, each with its stamp
    has_unknown: bool  # some file must be hashed


# Following the disk


def compare(db: Connection, folder: bytes, stamps: Mapping[bytes, Stamp]) -> Comparison:
    """How a folder on the disk differs from the index."""
    rows = db.execute(f"SELECT rowid, path, stamp, inode {_PRESENT} AND folder = ?", (folder,)).fetchall()
    current = {
        path
        for _, path, text, inode in rows
        if (stamp := stamps.get(path)) and (stamp.text, stamp.inode) == (text, inode)
    }
    others = [(path, stamp) for path, stamp in stamps.items() if path not in current]
    # Most other files are new. One query finds the few whose inode or path the index has seen.
    inodes = json.dumps([stamp.inode for _, stamp in others])
    seen = {
        each
        for (each,) in db.execute(
            "SELECT inode FROM files WHERE inode IN (SELECT value FROM json_each(?)) "
            "UNION ALL SELECT path FROM files WHERE folder = ? AND ?",
            (inodes, folder, bool(others)),
        )
    }
    known = [
        Known(path, stamp, row)
        for path, stamp in others
        if (stamp.inode in seen or path in seen) and (row := _recognise(db, path, stamp))
    ]
    current.update(each.path for each in known)
    return Comparison(
        known,
        [number for number, path, _, _ in rows if path in stamps and path not in current],
        [(number, text) for number, path, text, _ in rows if path not in stamps],
        len(current) < len(stamps),
    )


def _recognise(db: Connection, path: bytes, stamp: Stamp) -> SharedFile | None:
    """The row that has a file's hashes, if its stamp leaves no doubt. If not, the file is read again."""
    rows = db.execute("SELECT rowid, stamp, path FROM files WHERE inode = ?", (stamp.inode,))
    by_inode = {other: number for number, text, other in rows if Stamp.parse(text).same_bytes_as(stamp)}
    if path in by_inode:  # it has only been touched
        return _row(db, "rowid = ?", by_inode[path])
    # guard: look-alikes are hashed again
    if _has_look_alikes(db, stamp):
        return None
    remounted = _row(db, "path = ? AND stamp = ?", path, stamp.text)
    if remounted or stamp.is_vague or not by_inode:
        return remounted
    return _row(db, "rowid = ?", min(by_inode.values()))


def _has_look_alikes(db: Connection, stamp: Stamp) -> bool:
    """Whether files with different bytes have this size and time, so that a remount may mix them up."""
    of_look = "FROM files WHERE rtrim(stamp, '0123456789') = :look"
    query = f"SELECT (SELECT min(sha256) {of_look}) != (SELECT max(sha256) {of_look})"
    return bool(db.execute(query, {"look": f"{stamp.size}/{stamp.modified}/"}).fetchone()[0])


def _row(db: Connection, where: str, *values: object) -> SharedFile | None:
    row = db.execute(f"SELECT {FILE} FROM files WHERE {where}", values).fetchone()
    return SharedFile._make(row) if row else None


def adopt(db: Connection, folder: bytes, known: Iterable[Known]) -> list[SharedFile]:
    """Index each file with the hashes of the row that it was recognised by. Returns the new rows."""
    adopted = []
    for path, stamp, row in known:
        name = path_text(path.rpartition(b"/")[2])
        db.execute(f"{_SET_ASIDE} WHERE path = ? AND rowid != ?", (path, row.number))
        db.execute(
            "INSERT OR REPLACE INTO files SELECT ?, ?, ?, ?, sha256, size, ?, pieces, NULL, digests, "
            "checksums, ?, download, NULL, added FROM files WHERE rowid = ? AND sha256 = ?",
            (path, folder, name, fold(name), stamp.text, stamp.inode, row.number, row.sha256),
        )
        adopted += _select(db, "path = ?", path)
    return adopted


def put(db: Connection, hashed: Iterable[tuple[Hashed, Stamp]]) -> list[SharedFile]:
    """Index files that were just hashed. Returns them, with `download` and `judgement` filled in."""
    files, now = [], 0
    for (file, digests, checksums), stamp in hashed:
        row = db.execute("SELECT sha256, download, added FROM files WHERE path = ?", (file.path,)).fetchone()
        download = _download_in(db, file, stamp, before := row and row[:2])
        now = max(now + 1, time.time_ns())  # no two alike, so that a time can say where a page has ended
        added = row[2] if row and row[0] == file.sha256 else now
        described = (file.path, file.folder, file.name, fold(file.name), file.sha256, file.size, file.stamp)
        if before:
            db.execute(f"{_SET_ASIDE} WHERE path = ? AND inode != ?", (file.path, stamp.inode))
        db.execute(
            "INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL, ?, ?, ?, ?, NULL, ?)",
            (*described, file.pieces, digests, checksums, stamp.inode, download, added),
        )
        files += _select(db, "path = ?", file.path) if download else [file]
    return files


def _download_in(
    db: Connection, file: SharedFile, stamp: Stamp, before: tuple[str, str | None] | None
) -> str | None:
    """The hash of the download that a file is, or was before an edit. None if it is the user's own.

    A file with a download's bytes is the user's own only if it is known to have been there before them.
    `before` is the hash and the download that the index had at its path.
    """
    if file.folder == ONWARD:
        recorded = db.execute("SELECT sha256 FROM received WHERE path = ?", (file.path,)).fetchone()
        return str(recorded[0]) if recorded else file.sha256
    if before and before[0] == file.sha256:
        return before[1]
    # Coarse times do not tell when a file came here, so it may have come after any download.
    touched = math.inf if stamp.is_vague else max(stamp.modified, stamp.changed)
    # All empty files have the same bytes. Where even the name must not be told, the name decides.
    same_bytes = (
        "SELECT sha256 FROM received WHERE sha256 = :sha256 AND arrived <= :touched "
        "AND (:size OR (name = :name AND :sha256 IN restricted))"
    )
    same_path = (
        "SELECT sha256 FROM received WHERE path = :path "
        "AND (arrived <= :touched OR (arrived IS NOT NULL AND sha256 = :sha256))"
    )
    values = file._asdict() | {"touched": touched}
    found = db.execute(f"{same_bytes} UNION ALL {same_path} LIMIT 1", values).fetchone()
    return str(found[0]) if found else before[1] if before else None


def unknown(db: Connection, folder: bytes, stamps: Mapping[bytes, Stamp]) -> dict[bytes, bool]:
    """The files that are to be hashed, and for each whether a file at its path has been hashed before."""
    query = "SELECT path, CASE WHEN missing_since IS NULL THEN stamp END FROM files WHERE folder = ?"
    rows = dict(db.execute(query, (folder,)))
    return {path: path in rows for path, stamp in stamps.items() if rows.get(path) != stamp.text}


def mark_missing(db: Connection, rows: Iterable[int], now: float) -> None:
    db.executemany("UPDATE files SET missing_since = ? WHERE rowid = ?", ((now, row) for row in rows))


def set_aside(db: Connection, rows: Iterable[tuple[int, str]]) -> None:
    """Set aside each of these rows, unless it has got another stamp meanwhile."""
    db.executemany(f"{_SET_ASIDE} WHERE rowid = ? AND stamp = ?", rows)


def vacate(db: Connection, *paths: bytes) -> None:
    """Set aside the rows at these paths, so that the next file there is not taken for the old one."""
    bulk.among(db, f"{_SET_ASIDE} WHERE path IN", paths)


def distrust(db: Connection, file: SharedFile, now: float) -> None:
    """A file has changed though its stamp has not. Erase the stamp in its rows, so it is hashed again."""
    db.execute(
        "UPDATE files SET stamp = ?, missing_since = coalesce(missing_since, ?) WHERE sha256 = ? "
        "AND (path = ? OR inode = (SELECT inode FROM files WHERE path = ?))",
        (_NO_STAMP.text, now, file.sha256, file.path, file.path),
    )


def keep_only(db: Connection, folders: Collection[bytes], now: float) -> None:
    """Mark the files of all other folders as missing."""
    listed = db.execute(f"SELECT DISTINCT folder {_PRESENT}").fetchall()
    gone = [(now, folder) for (folder,) in listed if folder != ONWARD and folder not in folders]
    db.executemany("UPDATE files SET missing_since = ? WHERE folder = ? AND missing_since IS NULL", gone)


def purge(db: Connection, now: float) -> None:
    """After a full scan, delete the rows that are long missing, set aside, or of a file that has moved."""
    db.execute(
        "DELETE FROM files AS old WHERE missing_since < ? OR (missing_since IS NOT NULL "
        f"AND EXISTS (SELECT 1 {_PRESENT} AND inode = old.inode AND +sha256 = old.sha256))",
        (now - _KEEP_MISSING,),
    )


def has_held(db: Connection, root: bytes) -> bool:
    """Whether any file, present or missing, has been indexed under a folder."""
    query = "SELECT 1 FROM files WHERE path > ? AND path < ? LIMIT 1"
    return db.execute(query, _paths_below(root)).fetchone() is not None


def former_folders(db: Connection, folder: bytes, stamps: Mapping[bytes, Stamp]) -> set[bytes]:
    """Where the files of a folder were indexed before, if the folder itself is new to the index."""
    if has_held(db, folder):
        return set()
    by_inode = {stamp.inode: stamp for stamp in stamps.values()}
    rows = bulk.among(db, "SELECT folder, inode, stamp FROM files WHERE inode IN", by_inode)
    return {former for former, inode, text in rows if Stamp.parse(text).same_bytes_as(by_inode[inode])}


# Looking files up


def page(db: Connection, after: int, limit: int) -> list[SharedFile]:
    return _select(db, "number > ? ORDER BY number LIMIT ?", after, limit)


def with_numbers(db: Connection, numbers: Collection[int]) -> list[SharedFile]:
    return _select(db, "number IN (SELECT value FROM json_each(?)) ORDER BY number", json.dumps(numbers))


def added_between(db: Connection, since: int, before: int, limit: int) -> list[SharedFile]:
    """Newest first."""
    return _select(db, "added >= ? AND added < ? ORDER BY added DESC LIMIT ?", since, before, limit)


def by_name(db: Connection, after: tuple[str, int], limit: int) -> list[SharedFile]:
    """A page of files in the order of their names, which gives nothing away about their folders."""
    return _select(db, "(folded, number) > (?, ?) ORDER BY folded, number LIMIT ?", *after, limit)


def below(db: Connection, folder: bytes, after: bytes, limit: int) -> list[SharedFile]:
    """A page of the files below a folder, in the order of their paths."""
    first, end = _paths_below(folder)
    return _select(db, "path > ? AND path < ? ORDER BY path LIMIT ?", max(first, after), end, limit)


def with_hashes(db: Connection, hashes: Iterable[str], folder: bytes, skip: int) -> dict[str, Hashed]:
    """For each hash, one file below the folder that has it. The first `skip` such files are passed over."""
    query = (
        f"SELECT {FILE}, digests, checksums {_PRESENT} "
        "AND sha256 = ? AND +path > ? AND +path < ? LIMIT 1 OFFSET ?"
    )
    return {
        sha256: Hashed(SharedFile._make(row[:-2]), *row[-2:])
        for sha256 in hashes
        for row in db.execute(query, (sha256, *_paths_below(folder), skip))
    }


def totals(db: Connection) -> dict[bytes, Counts]:
    """The number and size of the present files that lie right in each folder."""
    rows = db.execute(f"SELECT folder, count(*), sum(size) {_PRESENT} GROUP BY folder")
    return {folder: Counts(files, size) for folder, files, size in rows}


def in_folder(db: Connection, folder: bytes) -> list[SharedFile]:
    return _select(db, "folder = ?", folder)


def downloads(db: Connection) -> list[SharedFile]:
    return _select(db, "download IS NOT NULL")


def copies_of(db: Connection, hashes: Iterable[str]) -> list[SharedFile]:
    return [file for sha256 in hashes for file in _select(db, "sha256 = ?", sha256)]


def _paths_below(folder: bytes) -> tuple[bytes, bytes]:
    """The bounds between which the paths below a folder sort."""
    return folder.rstrip(b"/") + b"/", folder.rstrip(b"/") + b"0"


def _select(db: Connection, where: str, *values: object) -> list[SharedFile]:
    return list(map(SharedFile._make, db.execute(f"SELECT {FILE} {_PRESENT} AND {where}", values)))
