"""Following a home that was moved, copied or restored: the stored paths that led into it are rewritten."""

import json
import os
from collections.abc import Callable, Collection
from sqlite3 import Connection
from typing import Any

from peerd.store import state

_PATH_COLUMNS = {
    "files": ("path", "folder"),
    "received": ("path", "top"),
    "fetched_folders": ("top",),
    "placed": ("top",),
    "versions": ("path", "origin"),
    "quarantine": ("path", "origin"),
    "moves": ("source", "target"),
}
_KEYS_WITH_PATHS = ("shares", "audiences", "share-names", "shown-downloads", "download-folders")


def follow_home(db: Connection, home: bytes, folders: Collection[bytes]) -> None:
    """Rewrite the paths that led into `folders`, which are the subfolders that have moved with the home."""
    stored = state.get(db, "home")
    old = _earlier_home(db, home) if stored is None else stored.encode("latin-1")
    if old not in (None, home):
        for name in folders:
            _rewrite(db, os.path.join(old, name), os.path.join(home, name))
    state.put(db, "home", home.decode("latin-1"))  # Latin-1 carries any bytes through JSON


def _earlier_home(db: Connection, home: bytes) -> bytes | None:
    """A database from before format 5 does not name its home, but the paths of its downloads tell."""
    for (path,) in db.execute("SELECT path FROM quarantine LIMIT 1"):
        return bytes(path.rpartition(b"/quarantine/")[0])
    for (path,) in db.execute("SELECT path FROM received ORDER BY rowid DESC LIMIT 100"):
        ends = (at for at in range(len(path)) if path.startswith(b"/downloads/", at))
        if end := next((at for at in ends if os.path.lexists(home + path[at:])), None):
            return bytes(path[:end])
    return None


def _rewrite(db: Connection, old: bytes, new: bytes) -> None:
    def moved_path(path: bytes) -> bytes:
        return new + path[len(old) :] if (path + b"/").startswith(old + b"/") else path

    def moved_text(text: str) -> str:
        for encoding in ("utf-8", "latin-1"):
            before, after = (each.decode(encoding, "replace") for each in (old, new))
            if (text + "/").startswith(before + "/"):
                return after + text[len(before) :]
        return text

    db.create_function("moved", 1, lambda path: path and moved_path(path))
    for table, columns in _PATH_COLUMNS.items():
        for column in columns:
            db.execute(
                f"UPDATE OR REPLACE {table} SET {column} = moved({column}) WHERE instr({column}, ?) = 1",
                (old,),
            )
    for key in _KEYS_WITH_PATHS:
        if (value := state.get(db, key)) is not None:
            state.put(db, key, _mapped(value, moved_text))
    if patterns := state.get(db, "exclusions"):  # the old patterns stay, as the old folder may be shared too
        state.put(db, "exclusions", list(dict.fromkeys([*patterns, *map(moved_text, patterns)])))
    for table in ("downloads", "follows"):
        for key, document in db.execute(f"SELECT id, document FROM {table}").fetchall():
            moved = json.dumps(_mapped(json.loads(document), moved_text))
            db.execute(f"UPDATE {table} SET document = ? WHERE id = ?", (moved, key))


def _mapped(value: Any, change: Callable[[str], str]) -> Any:
    """A JSON value with each of its strings changed, keys included."""
    if isinstance(value, dict):
        return {change(key): _mapped(each, change) for key, each in value.items()}
    if isinstance(value, list):
        return [_mapped(each, change) for each in value]
    return change(value) if isinstance(value, str) else value
