"""What the user has chosen to share and to leave out, as the home remembers it.

A choice that shares less holds at once, and lasts: forgetting a flag must not undo it, and nor must a full
disk. A choice that shares more holds only once it is stored.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from sqlite3 import Connection
from typing import Any

from peerd.base.errors import OwnFault
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import path_text
from peerd.store import catalogue, received, state
from peerd.store.database import Database
from peerd.store.rows import ONWARD

_KEY, _NAMES, _SHOWN, _DOWNLOADS = "shares", "share-names", "show-folders", "shown-downloads"
_EXCLUSIONS = "exclusions"


class Roots:
    def __init__(
        self,
        configured: Iterable[bytes],
        patterns: Sequence[str],
        show_folders: bool | None,
        database: Database,
    ) -> None:
        self.shows_folders = False
        self.patterns = list(patterns)  # in force; the last one that matches decides
        self._removed: set[bytes] = set()  # the shares whose removal has yet to be stored
        self._configured = list(configured)
        self._wanted_shown = show_folders
        self._database = database
        self._changes: dict[bytes, bool] = {}  # by folder: whether it was added, or removed
        self._unstored = Wakeup()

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
        for root in set(self._configured) - set(self.all):
            log.warning(
                "not shared, since you removed it; `peerd share add` undoes that", path=path_text(root)
            )
        # The remembered exclusions go last, so that no `!` pattern of this start takes one of them back.
        self.patterns += [
            each for each in await run(state.get, _EXCLUSIONS) or () if each not in self.patterns
        ]
        was_shown = await run(state.get, _SHOWN) is True
        self.shows_folders = was_shown if self._wanted_shown is None else self._wanted_shown
        if self._wanted_shown is None and not was_shown:
            log.info("this home hides the names of its folders from other peers; --show-folders shows them")
        await self._database.run_with_reserve(self._store)
        return _decoded(await run(state.get, _NAMES))

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._store_once_there_is_room)

    async def add(self, root: bytes) -> None:
        await self._database.run(state.put, _KEY, _encoded(self._changes | {root: True}))
        self._changes[root] = True

    def remove(self, root: bytes) -> None:
        """`ONWARD` stands for the downloads that are shared onward. Follow it with `save`."""
        self._removed.add(root)
        if root != ONWARD:
            self._changes[root] = False

    def exclude(self, pattern: str) -> None:
        """Follow it with `save`."""
        self.patterns = [*(each for each in self.patterns if each != pattern), pattern]

    async def stop_excluding(self, pattern: str) -> None:
        patterns = [each for each in self.patterns if each != pattern]
        await self._database.run(state.put, _EXCLUSIONS, _lasting(patterns))
        self.patterns = patterns

    async def save(self) -> None:
        try:
            self._removed -= await self._database.run_with_reserve(self._store)
        except OwnFault as error:
            self._unstored.set()
            raise OwnFault(
                f"{error}. The change is in force, but lasts only once it can be stored, which is tried again"
            ) from error

    async def _store_once_there_is_room(self) -> None:
        await self._unstored.wait()
        self._removed -= await self._database.run_retrying(self._store)

    def _store(self, db: Connection) -> set[bytes]:
        """Returns the removals that it has stored. It writes only what differs, as the disk may be full."""
        values = {
            _KEY: _encoded(self._changes.copy()),
            _EXCLUSIONS: _lasting(self.patterns),
            _SHOWN: self.shows_folders,
        }
        for key, value in values.items():
            if (state.get(db, key) or None) != (value or None):
                state.put(db, key, value)
        for root in (removed := self._removed.copy()):
            if root == ONWARD:
                state.put(db, "reshare", "never")
            else:
                received.withhold(db, root)
        return removed


def _lasting(patterns: Iterable[str]) -> list[str]:
    return [each for each in patterns if not each.startswith("!")]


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
