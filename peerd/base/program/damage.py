"""A home that has lost a part is refused, with the way back. Nothing starts afresh unless the user asks."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from peerd.base.errors import PeerdError
from peerd.base.paths import is_absent
from peerd.base.program.home import Home, graph_in
from peerd.base.program.manifest import Manifest

DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_THOROUGH_BYTES = 64 << 20  # comparing each index with its table would hold up a larger database's start


def check_present(home: Home, *files: Path) -> None:
    """Raises if the home has used one of these files, and it is now missing or empty."""
    # guard: a restore that was cut short
    if not is_absent(home.restoring):
        raise PeerdError(f"a restore into {home.path} was cut short; run `peerd restore` again")
    for path in Manifest.of(home).paths(home).intersection(files):
        # guard: a used file is not made anew
        if is_absent(path):
            raise home.damaged(path, "is missing, though this home has used it")
        if not path.stat().st_size:
            raise home.damaged(path, "is empty, though this home has used it")


def graph_files(home: Home) -> dict[str, Path]:
    """By the graphs' names: the files that are there, and those that the home has used and lost."""
    paths = {*home.path.glob("*.db"), *Manifest.of(home).paths(home)}
    return {name: path for path in sorted(paths) if path.parent == home.path and (name := graph_in(path))}


def check_same_key(home: Home, peer: str) -> None:
    """A key with one wrong letter is still a key, but of a peer that no one knows."""
    # guard: the same key
    if Manifest.of(home).id not in (None, peer):
        raise home.damaged(home.key, "is damaged or replaced: it is not the key that this home has used")


@contextmanager
def sound_database(home: Home, path: Path) -> Iterator[sqlite3.Connection]:
    """One moment of an SQLite file, to be read, once each of its pages has been checked.

    The connection is read-only, since closing a writable one would fold the log into a damaged file.
    """
    check = "integrity_check" if path.stat().st_size <= _THOROUGH_BYTES else "quick_check"
    mode = "immutable=1" if is_absent(log_of(path)) else "mode=ro"
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as db:
        try:
            db.execute("PRAGMA temp_store = MEMORY")
            db.execute("BEGIN")
            db.text_factory = bytes  # damaged text need not be UTF-8
            is_sound = db.execute(f"PRAGMA {check}(1)").fetchone() == (b"ok",)
            tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
            if is_sound and b"state" in tables:  # SQLite has no checksums, so it cannot judge a long value
                for (value,) in db.execute("SELECT value FROM state"):
                    json.loads(value)
        except (sqlite3.DatabaseError, ValueError) as error:
            if isinstance(error, sqlite3.Error) and code_of(error) not in DAMAGE_CODES:
                raise
            is_sound = False
        # guard: a damaged page
        if not is_sound:
            raise home.damaged(path, "is damaged, or is no database")
        if not tables and path in Manifest.of(home).paths(home):
            raise home.damaged(path, f"is empty, as when it was copied without {log_of(path).name}")
        yield db


def log_of(database: Path) -> Path:
    """SQLite's write-ahead log, which holds the latest commits."""
    return Path(f"{database.resolve()}-wal")


def code_of(error: Exception) -> int:
    """SQLite's primary result code, or 0 for any other error."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF
