"""What this peer offers. Whatever is listed or served comes from here, and so has passed the rule."""

import asyncio
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from sqlite3 import Connection

from peerd.base.errors import Busy
from peerd.base.logs import log
from peerd.base.problems import Problem
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import path_text
from peerd.share import disk, roots
from peerd.share.exclusions import Exclusions
from peerd.share.hasher import Hasher
from peerd.share.paths import Paths, is_within
from peerd.share.roots import Roots
from peerd.share.rule import OfferRule
from peerd.share.tree import Tree
from peerd.share.walker import Walker
from peerd.store import catalogue, index
from peerd.store.database import Database
from peerd.store.received import Received
from peerd.store.rows import ONWARD, Hashed, SharedFile

_PATIENCE_SECONDS = 3.0  # a caller that comes right after a start or a change waits this long for the index
_GATHER_SECONDS = 0.5  # downloads that end together are looked at together
_GATHERED_A_SECOND = 2000  # each look is at all of them, so with many it comes more rarely
MOST_COUNTED = 100_000  # files in the folders that a pattern leaves out, which must be walked to be counted
_CATALOGUED_AT_ONCE = 500  # some 50 ms, after which others get the database


class Shares:
    def __init__(
        self, rule: OfferRule, shared: Roots, downloads: bytes, database: Database, rescan_seconds: float
    ) -> None:
        self.rule = rule
        self.roots = shared
        self.revision = 0  # grows whenever something may have been withdrawn
        self.indexed = asyncio.Event()  # all that was there at the start, or when a share was added
        self.catalogued = asyncio.Event()  # all that is in the index
        self._downloads = downloads
        self._database = database
        self._tree = Tree(rule, database)
        self._hasher = Hasher(self._tree, database)
        self._walker = Walker(self._tree, self._hasher, database, rescan_seconds)
        self._uncatalogued, self._fell_behind = Wakeup(), Wakeup()
        self._changing = asyncio.Lock()
        self.walked = self._tree.walked
        self.added: Signal[[list[SharedFile]]] = self._tree.added
        self.withdrawn: Signal[[]] = self._tree.withdrawn
        self.renamed: Signal[[]] = Signal()  # files may be shown under other paths, or no longer at all
        self.stopped_resharing: Signal[[]] = Signal()
        self.withdrawn.subscribe(self._count_revision)
        self.added.subscribe(lambda _: self._outdate_catalogue())

    async def load(self) -> None:
        self._apply(await self.roots.load())

    def start(self, tasks: Tasks) -> None:
        self.roots.start(tasks)
        self._walker.start(tasks)
        self._hasher.start(tasks)
        tasks.repeat(self._catalogue)
        tasks.repeat(self._notice_being_indexed)

    def stop(self) -> None:
        self._hasher.stop()

    def problems(self) -> list[Problem]:
        return self._walker.problems()

    @property
    def paths(self) -> Paths:
        return self.rule.paths

    @property
    def hashed(self) -> int:
        return self._hasher.hashed

    # Which folders

    async def add(self, root: bytes) -> None:
        async with self._changing:
            await self.roots.add(root)
            self._apply(self.paths.names)
            self._explore([root])

    async def remove(self, root: bytes) -> None:
        """Its files are withdrawn at once. `ONWARD` stands for the downloads that are shared onward."""
        async with self._changing:
            self.roots.remove(root)
            if root == ONWARD:
                self.rule.reshared = ()
                self.stopped_resharing.emit()
            await self._withdraw()

    async def exclude(self, pattern: str) -> None:
        """What it leaves out is withdrawn at once."""
        async with self._changing:
            self.roots.exclude(pattern)
            try:
                await self._withdraw()
            finally:
                self._explore(list(self._tree.folders))
        await self.ready(self.indexed)

    async def stop_excluding(self, pattern: str) -> None:
        async with self._changing:
            await self.roots.stop_excluding(pattern)
            self._apply(self.paths.names)
            self._explore([*self._tree.folders, ONWARD])
        await self.ready(self.indexed)

    async def left_out(self) -> dict[str, int]:
        """How many files each of the user's patterns leaves out of the shares."""
        counts = dict.fromkeys(self.roots.patterns, 0)
        if counts:
            await self.ready()
        folders: dict[str, list[bytes]] = {}
        for folder in self._tree.folders.values() if counts else ():
            for pattern, files, below in folder.excluded:
                if pattern in counts:
                    counts[pattern] += files
                    folders.setdefault(pattern, []).extend(below)
        for pattern, below in folders.items():
            counts[pattern] += await asyncio.to_thread(disk.count_files, below, MOST_COUNTED)
        return counts

    def share_for(self, file: Received) -> str | None:
        """The name of the share in which a download is offered where it lies, or is about to be."""
        folder = os.path.dirname(file.path)
        if file.judgement not in self.rule.reshared:
            return None
        if self.rule.is_present(folder) and self.rule.admits(file.path):
            return (self.paths.folder_of(file.path, folder) or "").partition("/")[0]
        return self.paths.names[ONWARD] if self.rule.admits_onward(file.path) and not file.withheld else None

    def problem_of(self, root: bytes) -> str | None:
        problems = self._tree.problems
        if root in problems:
            return problems[root]
        within = [path for path in problems if is_within(root, path)]
        more = f", and {len(within) - 1} more" if len(within) > 1 else ""
        return f"{path_text(within[0])} is left out: {problems[within[0]]}{more}" if within else None

    def _apply(self, earlier_names: dict[bytes, str]) -> None:
        """Put the user's choices in force."""
        self.rule.share(self.roots.all, Exclusions(self.roots.patterns), earlier_names)
        self._outdate_catalogue()
        self.renamed.emit()

    async def _withdraw(self) -> None:
        """Put in force a choice that shares less, and only then store it, which may fail."""
        self._apply(self.paths.names)
        for folder in sorted(self._tree.folders):
            if folder in self._tree.folders and not self._tree.leads_to(folder):
                self._tree.drop(folder)
        self._tree.forget_stale_warnings()
        self.withdrawn.emit()
        await self.roots.save()
        self._tree.mark_dirty([ONWARD])

    def _explore(self, folders: Iterable[bytes]) -> None:
        """More may be offered in these, so `indexed` waits for them."""
        self.indexed.clear()
        for folder in folders:
            self._tree.explore(folder)
        self._hasher.fall_behind()
        self._fell_behind.set()

    # Which files

    def folder_of(self, file: SharedFile) -> str:
        """The one that we show it in, unless we hide our folders."""
        return self.paths.folder_of(file.path, file.folder) or ""

    def public_folder_of(self, file: SharedFile) -> str:
        """All that leaves this peer takes a file's folder from here."""
        return self.folder_of(file) if self.roots.shows_folders else ""

    def is_reading(self, folder: str) -> bool:
        """Whether files have yet to be listed under this shown folder."""
        if not (self.walked.is_set() and self.catalogued.is_set()):
            return True
        unread = self._hasher.unread_folders()
        return any(f"{self.paths.folder_of(b'', each)}/".startswith(folder + "/") for each in unread)

    async def ready(self, *also: asyncio.Event) -> None:
        """Waits a little for the first walk, and for those."""
        if waits := [each for each in (self.walked, *also) if not each.is_set()]:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    for each in waits:
                        await each.wait()

    def require_walked(self) -> None:
        """Until then, that a file is not offered says nothing."""
        if not self.walked.is_set():
            raise Busy("it has only just started, and is looking through its shares")

    async def page(self, after: int, limit: int) -> list[SharedFile]:
        """The offered files with higher numbers. Fewer only at the end."""
        await self.ready()
        files: list[SharedFile] = []
        while len(files) < limit:
            rows = await self._database.run(index.page, after, batch := max(limit, 16))
            files += filter(self.rule.offers, rows)
            if len(rows) < batch:
                break
            after = rows[-1].number
        return files[:limit]

    async def with_hashes(self, hashes: Iterable[str]) -> dict[str, Hashed]:
        """An offered file for each hash that has one."""
        await self.ready()
        offered: dict[str, Hashed] = {}
        wanted, skip = set(hashes), 0
        while wanted:
            found = await self._database.run(index.with_hashes, wanted, skip)
            offered |= {sha256: each for sha256, each in found.items() if self.rule.offers(each.file)}
            wanted, skip = found.keys() - offered.keys(), skip + 1
        return offered

    async def census(self) -> tuple[int, list[SharedFile]]:
        """How many files are offered, and the downloads among them."""
        present, special = await self._database.run_retrying(index.census, self.rule.secrets.hashes)
        offered = list(filter(self.rule.offers, special))
        return present - len(special) + len(offered), offered

    # What others tell us

    def reconsider_downloads(self, among: int = 0) -> None:
        """One has arrived or been rated. Its record says whether to hold it back or to offer it."""
        self.withdrawn.emit()
        if self.rule.reshared:
            self._hasher.look_at(ONWARD, _GATHER_SECONDS + among / _GATHERED_A_SECOND)

    def note_filters(self) -> None:
        """They have changed, and with them perhaps which downloads are offered."""
        if self.rule.reshared:
            self.withdrawn.emit()

    async def note_unservable(self, file: SharedFile, *, stamp_shows_it: bool) -> None:
        if not stamp_shows_it:
            log.info("a shared file is not what was indexed; reading it again", name=file.name)
            await self._database.run(index.distrust, file, time.time())
            self.withdrawn.emit()
        self._tree.mark_dirty([file.folder])

    def _count_revision(self) -> None:
        self.revision += 1

    # Keeping the catalogue

    def _outdate_catalogue(self) -> None:
        self.catalogued.clear()
        self._uncatalogued.set()

    async def _catalogue(self) -> None:
        await self._uncatalogued.wait()
        run = self._database.run_retrying
        while await run(_catalogue_some, self.paths, self._downloads) or await self._uncatalogued.wait(0):
            pass
        self.catalogued.set()

    async def _notice_being_indexed(self) -> None:
        await self._hasher.caught_up.wait()
        await self.catalogued.wait()
        if self._hasher.caught_up.is_set():
            self.indexed.set()
            await self._fell_behind.wait()


def _catalogue_some(db: Connection, paths: Paths, downloads: bytes) -> bool:
    """Returns whether more may be left to do."""
    roots.rename(db, paths.names, downloads)
    return catalogue.update(db, paths.folder_of, _CATALOGUED_AT_ONCE)
