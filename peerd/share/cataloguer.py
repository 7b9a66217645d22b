"""Keeps the catalogue, which serves browsing and searches by words, in line with the index."""

import asyncio
import os
from sqlite3 import Connection

from peerd.base.tasks import Tasks, Wakeup
from peerd.share.paths import Paths
from peerd.share.rule import OfferRule
from peerd.store import catalogue, state
from peerd.store.database import Database
from peerd.store.rows import ONWARD

_SHARE_NAMES, _DOWNLOADS_FOLDER = "share-names", "shown-downloads"
_FILES_AT_ONCE = 500  # some 50 ms of work, after which others get the database


class Cataloguer:
    def __init__(self, rule: OfferRule, database: Database) -> None:
        self.caught_up = asyncio.Event()  # the catalogue has every file of the index, under its current path
        self._rule = rule
        self._database = database
        self._work = Wakeup()

    async def stored_names(self) -> dict[bytes, str]:
        """The name under which each share's files were last catalogued."""
        return await self._database.run(state.get_by_path, _SHARE_NAMES)

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._round)

    def outdate(self) -> None:
        """Call this when files have entered the index, or the shares' names may have changed."""
        self.caught_up.clear()
        self._work.set()

    async def _round(self) -> None:
        await self._work.wait()
        while await self._database.run_retrying(_catalogue_some, self._rule.paths) or await self._work.wait(
            0
        ):
            pass
        self.caught_up.set()


def _catalogue_some(db: Connection, paths: Paths) -> bool:
    """Returns whether more files may be left to catalogue."""
    store_names(db, paths)
    return catalogue.update(db, paths.folder_of, _FILES_AT_ONCE)


def store_names(db: Connection, paths: Paths) -> None:
    """Store the shares' names, and have the files of each renamed share catalogued anew."""
    before, names = state.get_by_path(db, _SHARE_NAMES), paths.names
    renamed = {root for root in {*before, *names} if before.get(root) != names.get(root)}
    if state.get(db, _DOWNLOADS_FOLDER) != os.fsdecode(paths.downloads):
        state.put(db, _DOWNLOADS_FOLDER, os.fsdecode(paths.downloads))
        renamed.add(ONWARD)
    state.put_by_path(db, _SHARE_NAMES, names)
    catalogue.outdate(db, renamed)
