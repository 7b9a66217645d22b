"""Keeps the index in line with the folders. It leaves hashing to the hasher, so withdrawals are quick."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field

from peerd.base.errors import OwnFault
from peerd.base.problems import Problem
from peerd.base.tasks import Tasks
from peerd.share import disk
from peerd.share.disk import FolderListing
from peerd.share.hasher import Hasher
from peerd.share.moved_folders import MovedFolders
from peerd.share.tree import SharedTree
from peerd.share.watcher import Watcher
from peerd.store import index
from peerd.store.database import Database
from peerd.store.index import Known
from peerd.store.rows import ONWARD, SharedFile

_MOUNT_CHECK_SECONDS = 5.0  # mounting and unmounting raise no event


@dataclass
class _Gone:
    """What a walk has found missing. It is withdrawn at the end, so a moved file is offered throughout."""

    folders: list[bytes] = field(default_factory=list)
    files: list[tuple[bytes, FolderListing, list[tuple[int, str]]]] = field(default_factory=list)


class Walker:
    def __init__(
        self, tree: SharedTree, hasher: Hasher, moved: MovedFolders, database: Database, rescan_seconds: float
    ) -> None:
        self._tree = tree
        self._roots = tree.rule.roots
        self._hasher = hasher
        self._moved = moved
        self._database = database
        self._rescan_seconds = rescan_seconds
        self._watcher = Watcher(tree.mark_dirty)
        self._watched: dict[bytes, disk.FolderId] = {}
        self._root_ids: dict[bytes, disk.FolderId | None] = {}
        self._rescan_at = 0.0
        self._to_retry: set[bytes] = set()  # the folders whose rows could not be written
        self._has_shares = asyncio.Event()

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._round)
        tasks.spawn(self._watch_once_there_is_a_share())

    def problems(self) -> list[Problem]:
        return self._watcher.problems()

    async def _watch_once_there_is_a_share(self) -> None:
        await self._has_shares.wait()
        await self._watcher.run()

    async def _round(self) -> None:
        tree = self._tree
        if self._roots:
            self._has_shares.set()
        await self._notice_mounts()
        if rescan := time.monotonic() >= self._rescan_at:
            tree.mark_dirty([*self._roots, *tree.folders, ONWARD])
        dirty, self._to_retry = tree.take_dirty() | self._to_retry, set()
        if dirty:
            await self._walk(dirty.copy())
            folders = {path: folder.id for path, folder in tree.folders.items()}
            if rescan or folders != self._watched:
                self._watcher.watch(folders)
                self._watched = folders
                with suppress(OwnFault):  # such rows are not offered anyway, and the next rescan tries again
                    await self._database.run(index.keep_only, folders, time.time())
        await self._moved.update_traits(dirty - {ONWARD})
        tree.walked.set()
        if rescan:
            self._rescan_at = time.monotonic() + self._rescan_seconds
            with suppress(OwnFault):
                await self._database.run(index.purge, time.time())
        await tree.dirtied.wait(_MOUNT_CHECK_SECONDS)

    async def _notice_mounts(self) -> None:
        if self._roots:
            ids = await asyncio.to_thread(lambda: {root: disk.folder_id(root) for root in self._roots})
            self._tree.mark_dirty([root for root in ids if ids[root] != self._root_ids.get(root)])
            self._root_ids = ids

    async def _walk(self, dirty: set[bytes]) -> None:
        tree, gone = self._tree, _Gone()
        # Parents go first. The downloads go last, when it is known which of them lie in a share.
        for start in sorted(dirty, key=lambda folder: (folder == ONWARD, folder)):
            below = [start] if start in dirty and tree.knows(start) else []
            while below:
                dirty.discard(folder := below.pop())
                below += await self._refresh(folder, gone)
        for folder in gone.folders:
            tree.drop(folder)
        try:
            if gone.files:
                await self._set_aside([row for _, _, absent in gone.files for row in absent])
        except OwnFault:
            for folder, contents, _ in gone.files:
                await self._hide_stale_rows(folder, contents)

    async def _refresh(self, folder: bytes, gone: _Gone) -> list[bytes]:
        """Bring one folder's rows in line with the disk. Returns its subfolders that are new or replaced."""
        tree, before = self._tree, self._tree.folders.get(folder)
        try:
            contents = await tree.look_at(folder)
        except OSError as error:
            if folder in self._roots or not isinstance(error, FileNotFoundError):
                tree.warn_once(folder, error.strerror)
            if isinstance(error, FileNotFoundError):
                gone.folders.append(folder)
            else:
                tree.drop(folder)
            return []
        if folder in self._roots:
            await self._moved.check_share(folder)
        elif folder != ONWARD:
            await self._moved.check(folder, contents)
        if (
            contents.is_empty
            and folder in self._roots
            and await self._database.run_retrying(index.has_held, folder)
        ):
            tree.warn_once(folder, "it is empty; is its disk mounted?")
        else:
            tree.forget_warning(folder)

        if before:
            gone.folders += [
                each for each in before.children if each not in contents.folders and each not in self._roots
            ]
        try:
            adopted = await self._update_rows(folder, contents, gone)
        except OwnFault:
            adopted = []
            await self._hide_stale_rows(folder, contents)
        else:
            tree.note_stale_rows(folder, set())
        tree.enter(folder, contents)
        if adopted:
            await tree.note_indexed(adopted)
        return [
            path
            for path, seen in contents.folders.items()
            if path not in tree.folders or tree.folders[path].id != seen
        ]

    async def _update_rows(self, folder: bytes, contents: FolderListing, gone: _Gone) -> list[SharedFile]:
        """Returns the files that were indexed without hashing. Raises `OwnFault` if it cannot write."""
        known, changed, absent, has_unknown = await self._database.run_retrying(
            index.compare, folder, contents.stamps
        )
        if contents.is_empty:  # its disk may return, so the rows are kept as missing
            changed, absent = changed + [number for number, _ in absent], []
        if changed:
            await self._database.run(index.mark_missing, changed, time.time())
            self._tree.withdrawn.emit()
        if absent and self._tree.is_current(folder):  # the files are on offer, and may only have moved
            gone.files.append((folder, contents, absent))
        elif absent:
            await self._set_aside(absent)
        adopted = await self._adopt(folder, known) if known else []
        if has_unknown or len(adopted) < len(known):
            self._hasher.look_at(folder)
        return adopted

    async def _adopt(self, folder: bytes, known: list[Known]) -> list[SharedFile]:
        """Index the files that were recognised, without hashing them again. Returns their new rows."""
        right = await asyncio.to_thread(lambda: [disk.is_as_known(each) for each in known])
        for each, is_right in zip(known, right, strict=True):
            if not is_right:
                await self._database.run(index.distrust, each.row, time.time())
                self._tree.mark_dirty([folder])
                self._tree.withdrawn.emit()
        kept = [each for each, is_right in zip(known, right, strict=True) if is_right]
        return await self._database.run(index.adopt, folder, kept)

    async def _set_aside(self, files: list[tuple[int, str]]) -> None:
        await self._database.run(index.set_aside, files)
        self._tree.withdrawn.emit()

    async def _hide_stale_rows(self, folder: bytes, contents: FolderListing) -> None:
        """The index takes no writes, as on a full disk. Until it does, the offer rule hides its errors."""
        rows = await self._database.run_retrying(index.in_folder, folder)
        on_disk = {path: stamp.text for path, stamp in contents.stamps.items()}
        # guard: a full disk delays no withdrawal
        self._tree.note_stale_rows(folder, {row.path for row in rows if on_disk.get(row.path) != row.stamp})
        self._to_retry.add(folder)
