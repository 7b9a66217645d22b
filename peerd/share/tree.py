"""The shared folders as this run has seen them, and what the walker and the hasher tell each other."""

import asyncio
import os
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from peerd.base.listing import may_be_there
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Wakeup
from peerd.base.text import path_text
from peerd.share import disk
from peerd.share.disk import Contents, Excluded, FolderId
from peerd.share.rule import OfferRule
from peerd.store import index, received
from peerd.store.database import Database
from peerd.store.rows import ONWARD, SharedFile


class Folder(NamedTuple):
    id: FolderId
    children: tuple[bytes, ...]
    excluded: Sequence[Excluded]


class Tree:
    def __init__(self, rule: OfferRule, database: Database) -> None:
        self.rule = rule
        self.folders: dict[bytes, Folder] = {}
        self.walked = asyncio.Event()  # every folder has been looked at once
        self.added: Signal[[list[SharedFile]]] = Signal()
        self.withdrawn: Signal[[]] = Signal()
        self.explored: Signal[[]] = Signal()
        self.unexplored: set[bytes] = set()  # of a share that was added, the folders that are yet to be seen
        self.dirtied = Wakeup()
        self.problems: dict[bytes, str | None] = {}  # by path: why it is not offered
        self._database = database
        self._dirty: set[bytes] = set()

    def mark_dirty(self, folders: Collection[bytes]) -> None:
        self._dirty.update(each for each in folders if self.knows(each))
        if self._dirty:
            self.dirtied.set()

    def explore(self, root: bytes) -> None:
        self.unexplored.add(root)
        self.mark_dirty([root])

    def take_dirty(self) -> set[bytes]:
        dirty, self._dirty = self._dirty, set()
        return dirty

    def knows(self, folder: bytes) -> bool:
        return folder in self.folders or folder in self.rule.roots or folder == ONWARD

    def leads_to(self, folder: bytes) -> bool:
        """Whether it is a share, or would be found from one."""
        return folder in self.rule.roots or (
            os.path.dirname(folder) in self.folders and self.rule.admits(folder, is_folder=True)
        )

    def enter(self, folder: bytes, contents: Contents) -> None:
        if folder != ONWARD:
            if not self.leads_to(folder):  # its share was removed while it was being read
                self._note_explored(folder, ())
                return
            self.folders[folder] = Folder(contents.id, tuple(contents.folders), contents.excluded)
            for path in [each for each in list(self.problems) if os.path.dirname(each) == folder]:
                if not (path in contents.stamps or path in contents.folders or path in self.rule.roots):
                    del self.problems[path]
        self.rule.note_present(folder)
        self._note_explored(folder, (each for each in contents.folders if each not in self.folders))

    def drop(self, folder: bytes) -> None:
        """With all below it, except what is a share in its own right."""
        below = [folder]
        while below:
            self.rule.note_absent(path := below.pop())
            self._note_explored(path, ())
            if known := self.folders.pop(path, None):
                below += [each for each in known.children if each not in self.rule.roots]
                self.withdrawn.emit()
        self.forget_stale_warnings()

    async def look_at(self, folder: bytes) -> Contents:
        if folder != ONWARD:
            return await asyncio.to_thread(disk.list_folder, folder, self.rule)
        paths = await self._database.run_retrying(received.sharable_paths, self.rule.reshared)
        outside = [each for each in paths if os.path.dirname(each) not in self.folders]
        admitted = filter(self.rule.admits_onward, outside)
        stamps = await asyncio.to_thread(disk.stamps_of, admitted) if outside else {}
        return Contents(stamps, {})

    async def note_indexed(self, files: list[SharedFile]) -> None:
        for file in files:
            self.forget_warning(file.path)
            if file.download == file.sha256 and file.folder != ONWARD:
                await self._follow_download(file)
        self.added.emit(files)

    def warn_once(self, path: bytes, cause: str | None) -> None:
        if path not in self.problems:
            self.problems[path] = cause
            log.warning("part of a share is not offered", path=path_text(path), cause=cause)

    def forget_warning(self, path: bytes) -> None:
        self.problems.pop(path, None)

    def forget_stale_warnings(self) -> None:
        """Those on entries of folders that are gone, or are no longer shared."""
        for path in list(self.problems):
            if os.path.dirname(path) not in self.folders and path not in self.rule.roots:
                del self.problems[path]

    def _note_explored(self, folder: bytes, found: Iterable[bytes]) -> None:
        if folder in self.unexplored:
            self.unexplored.remove(folder)
            self.unexplored.update(found)
            if not self.unexplored:
                self.explored.emit()

    async def _follow_download(self, file: SharedFile) -> None:
        """Record a download where it was found, so that it is rated there and frees its old name."""
        if any(
            each.sha256 == file.sha256 for each in await self._database.run_retrying(received.at, file.path)
        ):
            return
        records = await self._database.run_retrying(received.with_hashes, [file.sha256])
        paths = [each.path for each in records if each.judgement != "bad"]
        if old := await asyncio.to_thread(_first_absent, paths):
            await self._database.run_retrying(received.move, old, file.path)
            await self._database.run_retrying(index.vacate, old)
            self.withdrawn.emit()


def _first_absent(paths: Iterable[bytes]) -> bytes | None:
    return next((path for path in paths if not may_be_there(path)), None)
