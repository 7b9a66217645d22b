"""What the user has chosen to share, with whom, and to exclude, as the home remembers it.

A change that shares less holds at once, and lasts: neither a forgotten flag nor a full disk may undo it.
A change that shares more holds only once it is stored.
"""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from sqlite3 import Connection

from peerd.base.errors import OwnFault
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import path_text
from peerd.share.audiences import Audience, Audiences, Traits
from peerd.share.moved_exclusions import patterns_for_moved_share
from peerd.store import received, state
from peerd.store.database import Database
from peerd.store.rows import ONWARD

_CHANGES, _EVER_SHARED, _EXCLUSIONS, _SHOWS_FOLDERS = "shares", "ever-shared", "exclusions", "show-folders"
_AUDIENCES = "audiences"


class ShareConfig:
    def __init__(
        self,
        configured: Iterable[bytes],
        patterns: Sequence[str],
        show_folders: bool | None,
        audiences: Audiences,
        database: Database,
    ) -> None:
        """The first three arguments are this start's settings. None keeps what the home remembers."""
        self.audiences = audiences
        self.shows_folders = False
        self.patterns = list(patterns)  # the exclusions in force; the last one that matches decides
        self._configured = list(configured)
        self._show_folders_setting = show_folders
        self._database = database
        self._changes: dict[bytes, bool] = {}  # True for `share add`, and False for `share remove`
        self._ever_shared: list[bytes] = []
        self._unsaved_removals: set[bytes] = set()
        self._save_failed = Wakeup()

    @property
    def roots(self) -> list[bytes]:
        """The shared folders: those of the settings, with the changes that the user has made since."""
        chosen = dict.fromkeys(self._configured, True) | self._changes
        return [root for root, shared in chosen.items() if shared]

    @property
    def former_roots(self) -> list[bytes]:
        """The folders that were shares once. An exclusion may have been written with one of them in mind."""
        return sorted({*self._ever_shared} - {*self.roots})

    async def load(self) -> None:
        run = self._database.run
        changes = await run(state.get_by_path, _CHANGES)
        self._changes = {root: added for root, added in changes.items() if added or root in self._configured}
        for root in set(self._configured) - set(self.roots):
            log.warning(
                "not shared, since you removed it; `peerd share add` undoes that", path=path_text(root)
            )
        # guard: audiences are remembered
        for folder, audience in (await run(_stored_audiences)).items():
            self.audiences.put(folder, audience)
        remembered = await run(state.get, _EXCLUSIONS) or ()
        # The remembered exclusions go last, so that no `!` pattern of this start takes one of them back.
        # guard: exclusions are remembered
        self.patterns += [each for each in remembered if each not in self.patterns]
        self._ever_shared = list(await run(state.get_by_path, _EVER_SHARED))
        await self._note_new_roots(self.roots)
        if self._show_folders_setting is not None:
            self.shows_folders = self._show_folders_setting
        elif await run(state.get, _SHOWS_FOLDERS):
            self.shows_folders = True
        else:
            log.info("this home hides the names of its folders from other peers; --show-folders shows them")
        await self._database.run_with_reserve(self._store)

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._save_once_there_is_room)

    # Sharing more: each of these stores the change, and makes it only if that succeeds.

    async def add(self, root: bytes) -> None:
        await self._note_new_roots([root])
        await self._database.run(self._store)
        await self._database.run(state.put_by_path, _CHANGES, self._changes | {root: True})
        self._changes[root] = True

    async def set_audience(self, folder: bytes, audience: Audience) -> None:
        """Those who leave the audience do so at once, and those who join it once that is stored."""
        if (peers := audience.peers) is not None:
            staying = peers & self.audiences.restricted.get(folder, peers)
            self.audiences.put(folder, audience._replace(peers=staying))
            await self.save()
        await self._database.run(_store_audiences, self.audiences.by_folder | {folder: audience})
        self.audiences.put(folder, audience)

    async def remove_exclusion(self, pattern: str) -> None:
        patterns = [each for each in self.patterns if each != pattern]
        await self._database.run(state.put, _EXCLUSIONS, _without_exceptions(patterns))
        self.patterns = patterns

    # Sharing less: each of these makes the change in memory. The caller puts it in force, and calls `save`.

    def remove(self, root: bytes) -> None:
        """The root `ONWARD` stands for the downloads that are shared onward."""
        self._unsaved_removals.add(root)
        if root != ONWARD:
            self._changes[root] = False

    def exclude(self, pattern: str) -> None:
        self.patterns = [*(each for each in self.patterns if each != pattern), pattern]

    def remove_exception(self, pattern: str) -> None:
        """An exception is a `!` pattern."""
        self.patterns = [each for each in self.patterns if each != pattern]

    async def save(self) -> None:
        try:
            self._unsaved_removals -= await self._database.run_with_reserve(self._store)
        except OwnFault as error:
            self._save_failed.set()
            raise OwnFault(
                f"{error}. The change is in force, but lasts only once it can be stored, which is tried again"
            ) from error

    async def _save_once_there_is_room(self) -> None:
        await self._save_failed.wait()
        self._unsaved_removals -= await self._database.run_retrying(self._store)

    async def _note_new_roots(self, roots: Sequence[bytes]) -> None:
        """A folder that is shared for the first time may be an earlier share that has moved."""
        new = [root for root in roots if root not in self._ever_shared]
        for root in new:
            moved = await asyncio.to_thread(
                patterns_for_moved_share, root, self._ever_shared, self.roots, self.patterns
            )
            for pattern in moved:
                log.info("a share seems to have moved, so its exclusion follows it", excluded=pattern)
                # guard: an exclusion follows its share
                self.exclude(pattern)
        self._ever_shared += new

    def _store(self, db: Connection) -> set[bytes]:
        """Returns the removals that were stored. Only what differs is written, as the disk may be full."""
        state.put_by_path(db, _CHANGES, self._changes.copy())
        state.put_by_path(db, _EVER_SHARED, dict.fromkeys(self._ever_shared, True))
        state.put(db, _EXCLUSIONS, _without_exceptions(self.patterns))
        state.put(db, _SHOWS_FOLDERS, self.shows_folders)
        _store_audiences(db, self.audiences.by_folder)
        for root in (removals := self._unsaved_removals.copy()):
            if root == ONWARD:
                state.put(db, "reshare", "never")
            else:
                # guard: a removed share's downloads are withheld
                received.withhold(db, root)
        return removals


def begin_new_home(db: Connection) -> None:
    """A new home shows its folders. The schema hides them, as it cannot tell a new home from an old one."""
    state.put(db, _SHOWS_FOLDERS, True)


def _store_audiences(db: Connection, audiences: Mapping[bytes, Audience]) -> None:
    """Latin-1 carries any bytes through JSON."""
    documents = {
        folder: {
            "peers": None if peers is None else sorted(peers),
            "id": traits.id,
            "samples": {way.decode("latin-1"): size for way, size in traits.samples},
        }
        for folder, (peers, traits) in audiences.items()
    }
    state.put_by_path(db, _AUDIENCES, documents)


def _stored_audiences(db: Connection) -> dict[bytes, Audience]:
    return {
        folder: Audience(
            None if each["peers"] is None else frozenset(each["peers"]),
            Traits(
                each["id"] and tuple(each["id"]),
                tuple((way.encode("latin-1"), size) for way, size in each["samples"].items()),
            ),
        )
        for folder, each in state.get_by_path(db, _AUDIENCES).items()
    }


def _without_exceptions(patterns: Iterable[str]) -> list[str]:
    """A `!` pattern shares more, so it is never remembered."""
    return [each for each in patterns if not each.startswith("!")]
