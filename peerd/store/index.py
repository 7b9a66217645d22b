"""The index of shared files. A file that vanishes is kept for a while, in case its disk returns."""

from collections.abc import Collection, Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base import limits
from peerd.base.text import fold
from peerd.wire.messages import Query

ONWARD = b""  # the "folder" of downloads that are shared onward
_KEEP_MISSING = 30 * 86_400
_LISTED = (
    "SELECT rowid, path, folder, name, sha256, size, stamp, pieces FROM files WHERE missing_since IS NULL"
)


class SharedFile(NamedTuple):
    number: int
    path: bytes
    folder: bytes
    name: str
    sha256: str
    size: int
    stamp: str  # changes whenever the file does
    pieces: str


class Hashed(NamedTuple):
    file: SharedFile
    digests: bytes
    checksums: bytes


class Reconciled(NamedTuple):
    to_hash: list[bytes]
    gone: bool
    returned: bool  # files that were missing, and need no hashing


def reconcile(db: Connection, folder: bytes, stamps: dict[bytes, str], now: float) -> Reconciled:
    """Bring one folder in line with the disk."""
    rows = db.execute("SELECT path, stamp, missing_since FROM files WHERE folder = ?", (folder,)).fetchall()
    current = {path for path, stamp, _ in rows if stamps.get(path) == stamp}
    changes = [
        (None if path in current else now, path)
        for path, _, since in rows
        if (path in current) == (since is not None)
    ]
    db.executemany("UPDATE files SET missing_since = ? WHERE path = ?", changes)
    marks = {since for since, _ in changes}
    return Reconciled([path for path in stamps if path not in current], now in marks, None in marks)


def unknown(db: Connection, stamps: dict[bytes, str]) -> list[bytes]:
    query = "SELECT 1 FROM files WHERE path = ? AND stamp = ? AND missing_since IS NULL"
    return [path for path, stamp in stamps.items() if not db.execute(query, (path, stamp)).fetchone()]


def has_held(db: Connection, root: bytes) -> bool:
    """Whether any file, present or missing, has been indexed under a folder."""
    query = "SELECT 1 FROM files WHERE path > ? AND path < ? LIMIT 1"
    return db.execute(query, (root + b"/", root + b"0")).fetchone() is not None


def keep_only(db: Connection, folders: Collection[bytes], now: float) -> bool:
    listed = db.execute("SELECT DISTINCT folder FROM files WHERE missing_since IS NULL").fetchall()
    gone = [(now, folder) for (folder,) in listed if folder != ONWARD and folder not in folders]
    db.executemany("UPDATE files SET missing_since = ? WHERE folder = ? AND missing_since IS NULL", gone)
    if gone:
        db.execute("DELETE FROM files WHERE missing_since < ?", (now - _KEEP_MISSING,))
    return bool(gone)


def put(db: Connection, hashed: Iterable[Hashed]) -> None:
    db.executemany(
        "INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL, ?, ?)",
        (
            (f.path, f.folder, f.name, fold(f.name), f.sha256, f.size, f.stamp, f.pieces, *lists)
            for f, *lists in hashed
        ),
    )


def remove(db: Connection, path: bytes) -> None:
    db.execute("DELETE FROM files WHERE path = ?", (path,))


def find(db: Connection, query: Query) -> list[SharedFile]:
    """Words are found anywhere in a name and taken literally; `instr` knows no patterns."""
    tests = [("instr(folded, ?)", word) for word in fold(query.words or "").split()]
    tests += [("folded = ?", fold(query.name))] if query.name else []
    tests += [("sha256 = ?", query.sha256)] if query.sha256 else []
    if not tests:
        return []
    where = " AND ".join(test for test, _ in tests)
    rows = db.execute(f"{_LISTED} AND {where} LIMIT {limits.OFFERS_PER_REPLY}", [value for _, value in tests])
    return list(map(SharedFile._make, rows))


def copies(db: Connection, sha256: str) -> list[Hashed]:
    """A few of the files with this hash, with their piece lists."""
    query = _LISTED.replace(" FROM", ", digests, checksums FROM") + " AND sha256 = ? LIMIT 4"
    return [Hashed(SharedFile._make(row[:-2]), *row[-2:]) for row in db.execute(query, (sha256,))]


def page(db: Connection, after: int, limit: int) -> list[SharedFile]:
    return list(
        map(SharedFile._make, db.execute(f"{_LISTED} AND rowid > ? ORDER BY rowid LIMIT ?", (after, limit)))
    )


def count(db: Connection) -> int:
    return int(db.execute("SELECT count(*) FROM files WHERE missing_since IS NULL").fetchone()[0])


def names_and_hashes(db: Connection, after: int, limit: int) -> list[tuple[int, str, str]]:
    """A page of (number, folded name, hash)."""
    query = "SELECT rowid, folded, sha256 FROM files WHERE missing_since IS NULL AND rowid > ? ORDER BY rowid"
    return db.execute(f"{query} LIMIT ?", (after, limit)).fetchall()
