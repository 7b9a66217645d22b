"""Keeps the index in line with the shared folders, hashing only what is new or changed."""

import asyncio
import os
import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from peerd.base.events import Events
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import path_text
from peerd.network.directory import Directory
from peerd.share import disk
from peerd.share.summariser import Summariser
from peerd.share.watcher import Watcher
from peerd.store import index
from peerd.store.database import Database
from peerd.store.index import ONWARD, Hashed, SharedFile
from peerd.wire.messages import Query

_MOUNT_CHECK_SECONDS = 5.0  # mounting and unmounting raise no event


class Shares:
    def __init__(
        self, roots: Sequence[Path], home: Home, database: Database, directory: Directory, events: Events
    ) -> None:
        self.count = 0
        self.hashed = 0  # files, since the start
        self.scanned = asyncio.Event()
        self.on_change: Callable[[], None] = lambda: None
        self._roots = [os.fsencode(root) for root in roots]
        self._database = database
        self._rescan_seconds = directory.timers.rescan
        self._events = events
        self._excluded = {os.fsencode(home.path)}
        key = home.key.stat()
        self._key = (key.st_dev, key.st_ino)
        self._onward: dict[bytes, str] = {}  # with the hash that was vouched for
        self._new_onward: set[bytes] = set()
        self._folders: set[bytes] = set()
        self._dirty: set[bytes] = set()
        self._mounts: dict[bytes, tuple[int, int] | None] = {}
        self._unreadable: set[bytes] = set()
        self._watcher = Watcher(self._mark)
        self._summariser = Summariser(database, directory, self._on_summary)
        self._wake = Wakeup()
        self._stop = threading.Event()
        self._scan_at = 0.0

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._index_round)
        self._summariser.start(tasks)
        if self._roots:
            tasks.spawn(self._watcher.run())

    def stop(self) -> None:
        self._stop.set()

    async def find(self, query: Query) -> list[SharedFile]:
        return await self._database.run(index.find, query)

    async def copies(self, sha256: str) -> list[Hashed]:
        return await self._database.run(index.copies, sha256)

    async def page(self, after: int, limit: int) -> list[SharedFile]:
        return await self._database.run(index.page, after, limit)

    def hold_back(self, path: bytes) -> None:
        """A download or a secret is not shared just because it lies in a shared folder."""
        self._excluded.add(path)

    def share_onward(self, path: bytes, sha256: str) -> None:
        self._onward[path] = sha256
        self._new_onward.add(path)
        self._wake.set()

    async def withdraw(self, path: bytes) -> None:
        """Stop offering a download."""
        self._onward.pop(path, None)
        self._new_onward.discard(path)
        await self._database.run(index.remove, path)
        self._summariser.note_gone()

    async def reindex(self, file: SharedFile) -> None:
        log.info("a shared file has changed; indexing it again", name=file.name)
        await self._database.run(index.remove, file.path)
        self._summariser.note_gone()
        self._mark([file.folder])

    def _mark(self, folders: Collection[bytes]) -> None:
        self._dirty.update(folder for folder in folders if folder in self._folders or folder == ONWARD)
        self._wake.set()

    async def _index_round(self) -> None:
        mounts = await asyncio.to_thread(_mounts_of, self._roots) if self._roots else {}
        remounted, self._mounts = mounts != self._mounts, mounts
        rescan = remounted or time.monotonic() >= self._scan_at
        if rescan:
            self._scan_at = time.monotonic() + self._rescan_seconds
            self._dirty |= {ONWARD, *self._roots, *self._folders}
        before = set(self._folders)
        while self._dirty:
            await self._refresh(self._dirty.pop())
        if self._new_onward:
            paths, self._new_onward = list(self._new_onward), set()
            stamps = await asyncio.to_thread(disk.stamps_of, paths)
            await self._hash(await self._database.run_retrying(index.unknown, stamps), ONWARD, stamps)
        if (rescan or self._folders != before) and await self._database.run_retrying(
            index.keep_only, self._folders, time.time()
        ):
            self._summariser.note_gone()
        if remounted or self._folders != before:
            self._watcher.watch(self._folders, anew=remounted)
        self.scanned.set()
        await self._wake.wait(_MOUNT_CHECK_SECONDS)

    async def _refresh(self, folder: bytes) -> None:
        if folder == ONWARD:
            stamps = await asyncio.to_thread(disk.stamps_of, list(self._onward))
        else:
            stamps = await self._list(folder)
        found = await self._database.run_retrying(index.reconcile, folder, stamps, time.time())
        if found.gone:
            self._summariser.note_gone()
        if found.returned:
            self._summariser.note_returned()
        await self._hash(found.to_hash, folder, stamps)

    async def _list(self, folder: bytes) -> dict[bytes, str]:
        try:
            listing = await asyncio.to_thread(disk.list_folder, folder, self._excluded, self._key)
        except OSError as error:
            if folder in self._roots or not isinstance(error, FileNotFoundError):
                self._warn_once(folder, error)
            self._folders = {each for each in self._folders if not (each + b"/").startswith(folder + b"/")}
            return {}
        if (
            folder in self._roots
            and not any(listing)
            and await self._database.run_retrying(index.has_held, folder)
        ):
            self._warn_once(folder, OSError(0, "it is empty; is its disk mounted?"))
        else:
            self._unreadable.discard(folder)
        self._folders.add(folder)
        self._dirty.update(each for each in listing.folders if each not in self._folders)
        return listing.stamps

    async def _hash(self, paths: list[bytes], folder: bytes, stamps: dict[bytes, str]) -> None:
        remaining = iter(paths)
        while paths and (batch := await asyncio.to_thread(self._hash_some, remaining, folder, stamps)):
            wanted = [each for each in batch if folder != ONWARD or self._still_as_received(each.file)]
            await self._database.run_retrying(index.put, wanted)
            self.hashed += len(batch)
            self._summariser.note_added([each.file for each in wanted])

    def _still_as_received(self, file: SharedFile) -> bool:
        """What the user has written into a download since is not ours to share."""
        if self._onward.get(file.path) != file.sha256:
            self._onward.pop(file.path, None)
        return file.path in self._onward

    def _hash_some(self, paths: Iterable[bytes], folder: bytes, stamps: dict[bytes, str]) -> list[Hashed]:
        """About a second's worth, so that files appear while a large share is being indexed."""
        batch, until = [], time.monotonic() + 1
        for path in paths:
            try:
                batch.append(disk.hash_file(path, folder, stamps[path], self._stop))
            except (disk.Changed, FileNotFoundError):
                pass  # the watcher will bring it up again
            except OSError as error:
                self._warn_once(path, error)
            if self._stop.is_set() or (batch and time.monotonic() > until):
                break
        return batch

    def _warn_once(self, path: bytes, error: OSError) -> None:
        if path not in self._unreadable:
            self._unreadable.add(path)
            log.warning("cannot read part of a share", path=path_text(path), cause=error.strerror)

    def _on_summary(self, count: int) -> None:
        self.count = count
        self._events.emit("files", count=count)
        self.on_change()


def _mounts_of(roots: list[bytes]) -> dict[bytes, tuple[int, int] | None]:
    mounts: dict[bytes, tuple[int, int] | None] = {}
    for root in roots:
        try:
            status = os.stat(root)
            mounts[root] = status.st_dev, status.st_ino
        except OSError:
            mounts[root] = None
    return mounts
