"""The shared folders as this run has seen them, and what the walker and the hasher tell each other."""

import asyncio
import os
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from peerd.base.logs import log
from peerd.base.paths import may_be_there
from peerd.base.signals import Signal
from peerd.base.tasks import Wakeup
from peerd.base.text import path_text
from peerd.share import disk
from peerd.share.disk import ExcludedEntries, FolderId, FolderListing
from peerd.share.paths import is_within
from peerd.share.rule import OfferRule
from peerd.store import index, received
from peerd.store.database import Database
from peerd.store.rows import ONWARD, SharedFile


class WalkedFolder(NamedTuple):
    id: FolderId
    children: tuple[bytes, ...]
    excluded: Sequence[ExcludedEntries]
    generation: int | None  # of the offer rule that admitted its indexed files; None if that is unknown
    has_files: bool


class SharedTree:
    def __init__(self, rule: OfferRule, database: Database) -> None:
        self.rule = rule
        self.folders: dict[bytes, WalkedFolder] = {}
        self.walked = asyncio.Event()  # every folder has been looked at once
        self.added: Signal[[list[SharedFile]]] = Signal()
        self.withdrawn: Signal[[]] = Signal()
        self.explored: Signal[[]] = Signal()  # `unexplored` has become empty
        self.unexplored: set[bytes] = set()  # the folders that are yet to be walked since the user's change
        self.dirtied = Wakeup()
        self._problems: dict[bytes, str | None] = {}  # why each of these files and folders is not offered
        self._database = database
        self._dirty: set[bytes] = set()

    def mark_dirty(self, folders: Collection[bytes]) -> None:
        """Have the walker list these folders again."""
        self._dirty.update(each for each in folders if self.knows(each))
        if self._dirty:
            self.dirtied.set()

    def explore(self, root: bytes) -> None:
        self.unexplored.add(root)
        self.mark_dirty([root])

    def outdated_folders(self) -> list[bytes]:
        """The folders in which the index may have files that are excluded, or lack files that are not."""
        return [path for path, folder in self.folders.items() if folder.generation != self.rule.generation]

    def is_current(self, folder: bytes) -> bool:
        """Whether the folder was walked under today's exclusions, and its rows could then be written."""
        walked = self.folders.get(folder)
        return (
            bool(walked and walked.generation == self.rule.generation) and folder not in self.rule.stale_rows
        )

    def note_stale_rows(self, folder: bytes, paths: set[bytes]) -> None:
        """The index's rows at these paths no longer fit the disk. This replaces the folder's earlier set."""
        before = self.rule.stale_rows.pop(folder, set())
        if paths:
            self.rule.stale_rows[folder] = paths
        if paths != before:
            self.withdrawn.emit()

    def outdate(self, folder: bytes) -> None:
        if folder in self.folders:
            self.folders[folder] = self.folders[folder]._replace(generation=None)
        self.mark_dirty([folder])

    def take_dirty(self) -> set[bytes]:
        dirty, self._dirty = self._dirty, set()
        return dirty

    def knows(self, folder: bytes) -> bool:
        return folder in self.folders or folder in self.rule.roots or folder == ONWARD

    def is_shared(self, folder: bytes) -> bool:
        """Whether the folder is a share's root, or an admitted subfolder of a walked folder."""
        return folder in self.rule.roots or (
            os.path.dirname(folder) in self.folders and self.rule.admits(folder, is_folder=True)
        )

    def enter(self, folder: bytes, contents: FolderListing) -> None:
        """Record a folder whose rows in the index agree with `contents`, and so offer its files."""
        if folder != ONWARD:
            if not self.is_shared(folder):  # its share was removed while it was being read
                self._note_explored(folder, ())
                return
            self.folders[folder] = WalkedFolder(
                contents.id,
                tuple(contents.folders),
                contents.excluded,
                contents.generation,
                contents.has_files,
            )
            if contents.generation != self.rule.generation:  # the exclusions changed while it was being read
                self.mark_dirty([folder])
            for path in [each for each in list(self._problems) if os.path.dirname(each) == folder]:
                if not (path in contents.stamps or path in contents.folders or path in self.rule.roots):
                    del self._problems[path]
        self.rule.note_present(folder)
        self._note_explored(folder, (each for each in contents.folders if each not in self.folders))

    def drop(self, folder: bytes) -> None:
        """Withdraw a folder and all below it, except what is a share in its own right."""
        self._drop(folder)
        self._forget_stale_warnings()

    def drop_unshared(self) -> None:
        """Withdraw the folders that the offer rule no longer admits."""
        for folder in sorted(self.folders):
            if folder in self.folders and not self.is_shared(folder):
                self._drop(folder)
        self._forget_stale_warnings()

    def _drop(self, folder: bytes) -> None:
        below = [folder]
        while below:
            self.rule.note_absent(path := below.pop())
            self._note_explored(path, ())
            if known := self.folders.pop(path, None):
                below += [each for each in known.children if each not in self.rule.roots]
                self.withdrawn.emit()

    async def look_at(self, folder: bytes) -> FolderListing:
        """List a folder. For `ONWARD`, list the downloads that may be shared onward and lie in no share."""
        if folder != ONWARD:
            return await asyncio.to_thread(disk.list_folder, folder, self.rule)
        paths = await self._database.run_retrying(received.sharable_paths, self.rule.reshared)
        outside = [each for each in paths if os.path.dirname(each) not in self.folders]
        admitted = filter(self.rule.admits_onward, outside)
        stamps = await asyncio.to_thread(disk.stamps_of, admitted) if outside else {}
        return FolderListing(stamps, {})

    async def note_indexed(self, files: list[SharedFile]) -> None:
        for file in files:
            self.forget_warning(file.path)
            if file.download == file.sha256 and file.folder != ONWARD:
                await self._follow_download(file)
        self.added.emit(files)

    def problem_of(self, root: bytes) -> str | None:
        """Why a share, or a part of it, is not offered."""
        if root in self._problems:
            return self._problems[root]
        within = [path for path in self._problems if is_within(root, path) and path not in self.rule.roots]
        more = f", and {len(within) - 1} more" if len(within) > 1 else ""
        return f"{path_text(within[0])} is left out: {self._problems[within[0]]}{more}" if within else None

    def warn_once(self, path: bytes, cause: str | None) -> None:
        if path not in self._problems or self._problems[path] != cause:
            self._problems[path] = cause
            log.warning("part of a share is not offered", path=path_text(path), cause=cause)

    def forget_warning(self, path: bytes) -> None:
        self._problems.pop(path, None)

    def _forget_stale_warnings(self) -> None:
        """Forget the warnings about entries of folders that are gone, or are no longer shared."""
        for path in list(self._problems):
            if os.path.dirname(path) not in self.folders and path not in self.rule.roots:
                del self._problems[path]

    def _note_explored(self, folder: bytes, found: Iterable[bytes]) -> None:
        if folder in self.unexplored:
            self.unexplored.remove(folder)
            self.unexplored.update(found)
            if not self.unexplored:
                self.explored.emit()

    async def _follow_download(self, file: SharedFile) -> None:
        """If a download was moved here, move its record too, so a verdict finds it and its name is free."""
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
