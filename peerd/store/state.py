"""Small pieces of state, each stored as one JSON value under a key."""

import json
from collections.abc import Mapping
from sqlite3 import Connection
from typing import Any


def get(db: Connection, key: str) -> Any:
    row = db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else None


def put(db: Connection, key: str, value: Any) -> None:
    """Storing the value that is there already writes nothing, and so works on a full disk."""
    db.execute(
        "INSERT INTO state VALUES (?, ?) "
        "ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE value != excluded.value",
        (key, json.dumps(value)),
    )


def get_by_path(db: Connection, key: str) -> dict[bytes, Any]:
    return {path.encode("latin-1"): value for path, value in (get(db, key) or {}).items()}


def put_by_path(db: Connection, key: str, values: Mapping[bytes, object]) -> None:
    """Store a mapping whose keys are paths. Latin-1 carries any bytes through JSON, in any locale."""
    put(db, key, {path.decode("latin-1"): value for path, value in values.items()})
