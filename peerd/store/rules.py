"""Our own allow and personal rules, oldest first."""

import json
from collections.abc import Iterable, Mapping
from sqlite3 import Connection

from peerd.filters.lists import FilterEntry
from peerd.filters.rules import Rule


def load(db: Connection) -> dict[str, FilterEntry]:
    rows = db.execute("SELECT id, fields, allow, private FROM rules ORDER BY rowid")
    return {
        key: FilterEntry(Rule(**json.loads(fields)), bool(allow), bool(private))
        for key, fields, allow, private in rows
    }


def put(db: Connection, entries: Mapping[str, FilterEntry]) -> None:
    db.executemany(
        "INSERT INTO rules VALUES (?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET private = excluded.private",
        (
            (key, entry.allow, entry.private, json.dumps(entry.rule.fields()))
            for key, entry in entries.items()
        ),
    )


def remove(db: Connection, keys: Iterable[str]) -> None:
    db.executemany("DELETE FROM rules WHERE id = ?", ((key,) for key in keys))
