"""When we first saw each key, by our own clock."""

from collections.abc import Collection, Mapping
from sqlite3 import Connection


def load(db: Connection) -> dict[str, float]:
    return dict(db.execute("SELECT peer, time FROM first_seen"))


def save(db: Connection, changed: Mapping[str, float], forgotten: Collection[str]) -> None:
    db.executemany("INSERT OR REPLACE INTO first_seen VALUES (?, ?)", changed.items())
    db.executemany("DELETE FROM first_seen WHERE peer = ?", ((peer,) for peer in forgotten))
