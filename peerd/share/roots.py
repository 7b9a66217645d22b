"""Which folders are shared, and whether their names are shown, as the home remembers it.

A folder that was removed while the daemon ran stays out even if --share still names it:
forgetting a flag must not share it again.
"""

import os
from collections.abc import Iterable, Mapping
from sqlite3 import Connection
from typing import Any

from peerd.base.logs import log
from peerd.base.text import path_text
from peerd.store import catalogue, state
from peerd.store.database import Database
from peerd.store.rows import ONWARD

_KEY, _NAMES, _SHOWN, _DOWNLOADS = "shares", "share-names", "show-folders", "shown-downloads"


class Roots:
    def __init__(self, configured: Iterable[bytes], show_folders: bool | None, database: Database) -> None:
        self.shows_folders = False
        self._configured = list(configured)
        self._wanted_shown = show_folders
        self._database = database
        self._changes: dict[bytes, bool] = {}  # added, or removed

    @property
    def all(self) -> list[bytes]:
        return [
            root for root, shared in (dict.fromkeys(self._configured, True) | self._changes).items() if shared
        ]

    async def load(self) -> dict[bytes, str]:
        """Returns the names that the shares had."""
        run = self._database.run
        stored = _decoded(await run(state.get, _KEY))
        self._changes = {root: added for root, added in stored.items() if added or root in self._configured}
        if self._changes != stored:
            await run(state.put, _KEY, _encoded(self._changes))
        for root in set(self._configured) - set(self.all):
            log.warning(
                "not shared, since you removed it; `peerd share add` undoes that", path=path_text(root)
            )

        was_shown = await run(state.get, _SHOWN) is True
        self.shows_folders = was_shown if self._wanted_shown is None else self._wanted_shown
        if self.shows_folders != was_shown:
            await run(state.put, _SHOWN, self.shows_folders)
        if self._wanted_shown is None and not was_shown:
            log.info("this home hides the names of its folders from other peers; --show-folders shows them")
        return _decoded(await run(state.get, _NAMES))

    async def change(self, root: bytes, *, shared: bool) -> None:
        changes = self._changes | {root: shared}
        await self._database.run(state.put, _KEY, _encoded(changes))
        self._changes = changes


def begin_new_home(db: Connection) -> None:
    """The schema hides the folders, since it cannot tell a new home from one that it has migrated."""
    state.put(db, _SHOWN, True)


def rename(db: Connection, names: dict[bytes, str], downloads: bytes) -> None:
    """Store the shares' names, and have the files whose paths they change catalogued anew."""
    before = _decoded(state.get(db, _NAMES))
    renamed = {root for root in {*before, *names} if before.get(root) != names.get(root)}
    if state.get(db, _DOWNLOADS) != os.fsdecode(downloads) or ONWARD in renamed:
        state.put(db, _DOWNLOADS, os.fsdecode(downloads))
        catalogue.outdate(db, [ONWARD])
    if renamed:
        state.put(db, _NAMES, _encoded(names))
        catalogue.outdate(db, renamed - {ONWARD})


def _encoded(by_root: Mapping[bytes, object]) -> dict[str, object]:
    """Latin-1 carries any bytes through JSON, in any locale."""
    return {root.decode("latin-1"): value for root, value in by_root.items()}


def _decoded(stored: dict[str, Any] | None) -> dict[bytes, Any]:
    return {root.encode("latin-1"): value for root, value in (stored or {}).items()}
