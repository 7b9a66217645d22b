"""Reads the files that the index lacks, once they have settled."""

import asyncio
import math
import threading
import time
from collections.abc import Iterator, Mapping
from time import monotonic

from peerd.base.limits import MIB
from peerd.base.tasks import Tasks, Wakeup
from peerd.share import disk
from peerd.share.settling import SETTLE_SECONDS, SettleTimer
from peerd.share.tree import SharedTree
from peerd.store import index
from peerd.store.database import Database
from peerd.store.rows import ONWARD, Hashed, Stamp

_LARGE_BYTES = 256 * MIB  # larger files have a task of their own, so that small ones do not wait
_BATCH_SECONDS = 1.0  # hashes are stored this often, so that files appear while a large share is read


class Hasher:
    def __init__(self, tree: SharedTree, database: Database) -> None:
        self.hashed = 0  # files, since the start
        self.caught_up = asyncio.Event()  # the files that were there at the start are hashed
        self._tree = tree
        self._database = database
        self._settling = SettleTimer()
        self._due: dict[bytes, float] = {}  # when to look at each folder; the newest entry goes first
        self._reading: list[bytes] = []
        self._large: dict[bytes, tuple[bytes, Stamp]] = {}
        self._work, self._large_work = Wakeup(), Wakeup()
        self._settled_by = math.inf  # when the files that were there at the start will have settled
        self._stop = threading.Event()
        tree.explored.subscribe(self._work.set)

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._round)
        tasks.repeat(self._large_round)

    def stop(self) -> None:
        self._stop.set()

    def fall_behind(self) -> None:
        """More is shared now, so `caught_up` must wait for the new files."""
        self.caught_up.clear()
        self._settled_by = math.inf

    def unread_folders(self) -> list[bytes]:
        """The folders with files to hash. Once caught up, it ignores unsettled files: some never settle."""
        by = monotonic() if self.caught_up.is_set() else math.inf
        due = (folder for folder, when in self._due.items() if when <= by)
        return [*self._tree.unexplored, *due, *self._reading, *(folder for folder, _ in self._large.values())]

    def look_at(self, folder: bytes, after: float = 0.0) -> None:
        self._due[folder] = min(self._due.pop(folder, math.inf), monotonic() + after)
        self._work.set()

    async def _round(self) -> None:
        await self._tree.walked.wait()  # the walk recognises moved files, which need no hashing
        now = monotonic()
        folder = next((each for each, due in reversed(self._due.items()) if due <= now), None)
        if folder is not None:
            del self._due[folder]
            self._reading = [folder]
            try:
                await self._read_folder(folder)
            finally:
                self._reading = []
            return
        if not self._tree.unexplored:
            self._settled_by = min(self._settled_by, now + SETTLE_SECONDS)
        soonest = min(self._due.values(), default=math.inf)
        if soonest > self._settled_by and not self._large:
            self.caught_up.set()
        self._settling.forget_settled(now)
        await self._work.wait(min(soonest - now, 600))

    async def _read_folder(self, folder: bytes) -> None:
        try:
            stamps = (await self._tree.look_at(folder)).stamps if self._tree.knows(folder) else {}
        except OSError:
            self._tree.mark_dirty([folder])
            return
        now, wall, ready = monotonic(), time.time(), {}
        wall += SETTLE_SECONDS * (folder == ONWARD)  # a named download is whole, and need not settle
        for path, again in (await self._database.run_retrying(index.unknown, folder, stamps)).items():
            if (due := self._settling.due(path, stamps[path], now, wall, again=again)) > now:
                self._due[folder] = min(due, self._due.get(folder, due))
            elif stamps[path].size < _LARGE_BYTES:
                ready[path] = stamps[path]
            else:
                self._large[path] = folder, stamps[path]
                self._large_work.set()
        await self._read(folder, ready)

    async def _large_round(self) -> None:
        await self._large_work.wait()
        while self._large:
            path, (folder, stamp) = next(iter(self._large.items()))
            try:
                if await self._database.run_retrying(index.unknown, folder, {path: stamp}):
                    await self._read(folder, {path: stamp})
            finally:
                if self._large.get(path) == (folder, stamp):
                    del self._large[path]
        self._work.set()

    async def _read(self, folder: bytes, stamps: Mapping[bytes, Stamp]) -> None:
        tree, remaining, read = self._tree, iter(stamps.items()), 0
        while read < len(stamps) and tree.knows(folder) and not self._stop.is_set():
            batch = await asyncio.to_thread(self._read_some, folder, remaining)
            read += len(batch)
            hashed = [(each, stamps[path]) for path, each in batch.items() if isinstance(each, Hashed)]
            for path, outcome in batch.items():
                self._settling.note_read(path)
                if isinstance(outcome, OSError) and tree.knows(folder):
                    tree.warn_once(path, outcome.strerror)
            if hashed and tree.knows(folder):
                files = await self._database.run_retrying(index.put, hashed)
                self.hashed += len(files)
                # guard: a file that is excluded while it is hashed
                if not all(tree.rule.admits(file.path) for file in files):
                    tree.outdate(folder)
                await tree.note_indexed(files)
            # A file may have changed after it was hashed, and the walker have come by before it was stored.
            if await asyncio.to_thread(disk.stamps_of, batch) != {path: stamps[path] for path in batch}:
                tree.mark_dirty([folder])

    def _read_some(
        self, folder: bytes, stamps: Iterator[tuple[bytes, Stamp]]
    ) -> dict[bytes, Hashed | OSError | None]:
        """Hash files for about a second, on a thread. A file that has changed or gone gets None."""
        batch: dict[bytes, Hashed | OSError | None] = {}
        until = monotonic() + _BATCH_SECONDS
        for path, stamp in stamps:
            batch[path] = None
            try:
                batch[path] = disk.hash_file(path, folder, stamp, self._stop)
            except (disk.FileChanged, FileNotFoundError):
                pass
            except OSError as error:
                batch[path] = error
            if self._stop.is_set() or monotonic() > until:
                break
        return batch
