"""Has an audience follow its folder through a rename, a move, or a restore on another machine.

The walker asks about each folder before its files are offered. A folder takes a restricted one's audience if
- it has that folder's device and inode; or
- none of its files has been indexed yet, and
  - it holds half of that folder's samples, which are no longer where they were; or
  - its name begins with that folder's, and it holds nothing but copies of that folder's files.

A subfolder that is moved out keeps the audience too. It is known by the inodes of its files in the index.
A wrong guess only shares less, and `peerd share list` shows it.
"""

import asyncio
import os
from collections.abc import Collection, Container
from contextlib import suppress
from itertools import islice
from pathlib import Path
from time import monotonic

from peerd.base.errors import OwnFault
from peerd.base.logs import log
from peerd.base.paths import names_in
from peerd.base.text import path_text
from peerd.share import disk
from peerd.share.audiences import Audience, Traits
from peerd.share.config import ShareConfig
from peerd.share.disk import FolderId, FolderListing
from peerd.share.paths import is_within
from peerd.store import index
from peerd.store.database import Database

_SAMPLES, _HEAD_BYTES = 16, 4096
# A folder that has left its path is sought by its inode for this long. Then only its samples count, since
# the inode of a deleted folder is given to the next new one.
_SOUGHT_SECONDS = 10.0


class MovedFolders:
    def __init__(self, config: ShareConfig, database: Database) -> None:
        self._config = config
        self._audiences = config.audiences
        self._database = database
        self._left_at: dict[bytes, float] = {}

    async def check_share(self, root: bytes) -> None:
        """A share may also be a part of a folder that has moved, so the folders above it are checked too."""
        if self._audiences.restricted:
            for folder in (root, *map(bytes, Path(os.fsdecode(root)).parents)):
                await self._check(folder, *await asyncio.to_thread(_look_at, folder))

    async def check(self, folder: bytes, contents: FolderListing) -> None:
        if self._audiences.restricted:
            await self._check(folder, contents.id, {*contents.stamps, *contents.folders})
            # guard: a subfolder that is moved out keeps its audience
            await self._check_former_place(folder, contents)

    async def update_traits(self, walked: Collection[bytes]) -> None:
        """Call this after each round of the walker, with the folders that it has listed."""
        for folder in self._audiences.restricted:
            is_touched = any(is_within(folder, each) or is_within(each, folder) for each in walked)
            if not (is_touched or folder in self._left_at):
                continue
            now = await asyncio.to_thread(traits_of, folder)
            peers, before = self._audiences.by_folder[folder]
            has_left = before.id not in (None, now.id)
            if has_left and monotonic() < self._left_at.setdefault(folder, monotonic()) + _SOUGHT_SECONDS:
                continue
            self._left_at.pop(folder, None)
            await self._put(folder, Audience(peers, Traits(now.id, now.samples or before.samples)))

    async def _check(self, folder: bytes, found: FolderId | None, entries: Container[bytes]) -> None:
        own = self._audiences.by_folder.get(folder)
        if found is None or (own and own.traits.id == found):  # its audience was given to this very folder
            return
        for origin in self._audiences.restricted.keys() - {folder}:
            traits = self._audiences.by_folder[origin].traits
            is_alike = _may_have_files_of(folder, entries, origin, traits)
            # guard: an audience follows its folder's inode
            if found == traits.id or (is_alike and await self._is_new_with_files_of(folder, origin)):
                await self._follow(folder, origin)

    async def _check_former_place(self, folder: bytes, contents: FolderListing) -> None:
        if not contents.stamps or any(is_within(each, folder) for each in self._audiences.by_folder):
            return
        for former in await self._database.run_retrying(index.former_folders, folder, contents.stamps):
            peers = self._audiences.of(former)
            if peers is not None and await asyncio.to_thread(disk.folder_id, former) is None:
                await self._restrict(folder, peers, former)

    async def _is_new_with_files_of(self, folder: bytes, origin: bytes) -> bool:
        return (
            await asyncio.to_thread(_has_files_of, folder, origin, self._audiences.by_folder[origin].traits)
            # guard: an open folder stays open
            and not await self._database.run_retrying(index.has_held, folder)
        )

    async def _follow(self, folder: bytes, origin: bytes) -> None:
        has_left = await asyncio.to_thread(_has_left, origin, self._audiences.by_folder[origin].traits)
        if (peers := self._audiences.of(origin)) is None:  # the user has opened it meanwhile
            return
        await self._restrict(folder, peers, origin)
        if has_left:  # the old path stays restricted, but only the new one is followed from now on
            await self._put(origin, self._audiences.by_folder[origin]._replace(traits=Traits(None, ())))

    async def _restrict(self, folder: bytes, peers: frozenset[str], origin: bytes) -> None:
        log.info("a folder keeps its audience", path=path_text(folder), was=path_text(origin))
        traits = await asyncio.to_thread(traits_of, folder)
        await self._put(folder, Audience(peers & self._audiences.restricted.get(folder, peers), traits))

    async def _put(self, folder: bytes, audience: Audience) -> None:
        if audience != self._audiences.by_folder.get(folder):
            self._audiences.put(folder, audience)
            with suppress(OwnFault):  # it is tried again
                await self._config.save()


def _may_have_files_of(folder: bytes, entries: Container[bytes], origin: bytes, traits: Traits) -> bool:
    """This rules out nearly every folder without a look at the disk, so that a walk costs no more."""
    tops = (folder + b"/" + way.partition(b"/")[0] for way, _ in traits.samples)
    is_alike = _is_named_after(folder, origin) or any(each in entries for each in tops)
    return is_alike and not (is_within(origin, folder) or is_within(folder, origin))


# These calls block.


def _look_at(folder: bytes) -> tuple[FolderId | None, set[bytes]]:
    names = names_in(Path(os.fsdecode(folder)))
    return disk.folder_id(folder), {folder + b"/" + os.fsencode(each) for each in names}


def traits_of(folder: bytes) -> Traits:
    sizes = ((path, _size_of(path)) for path in disk.visible_files(folder))
    samples = ((os.path.relpath(path, folder), size) for path, size in sizes if size)
    return Traits(disk.folder_id(folder), tuple(islice(samples, _SAMPLES)))


def _has_files_of(folder: bytes, origin: bytes, traits: Traits) -> bool:
    # guard: an audience follows its folder's files
    if _has_left(origin, traits) and _has_samples(folder, traits):
        return True
    # guard: an audience follows a copy of its folder
    if _is_named_after(folder, origin):
        with suppress(OSError):
            return _is_copy(folder, origin)
    return False


def _is_copy(folder: bytes, origin: bytes) -> bool:
    """A copy that is under way lacks files, and the ends of some."""

    def head_of(top: bytes, way: bytes) -> bytes:
        with disk.open_plain(os.path.join(top, way)) as file:
            return file.read(_HEAD_BYTES)

    entries = set(disk.visible(os.listdir(folder)))
    return (
        bool(entries)
        and entries <= set(os.listdir(origin))
        and all(head_of(origin, way).startswith(head_of(folder, way)) for way, _ in traits_of(folder).samples)
    )


def _has_left(origin: bytes, traits: Traits) -> bool:
    return os.path.realpath(origin) != origin or not _has_samples(origin, traits)


def _has_samples(folder: bytes, traits: Traits) -> bool:
    found = sum(_size_of(os.path.join(folder, way)) == size for way, size in traits.samples)
    return 2 * found >= len(traits.samples) > 0


def _is_named_after(folder: bytes, origin: bytes) -> bool:
    return os.path.basename(folder).startswith(os.path.basename(origin))


def _size_of(path: bytes) -> int | None:
    stamp = disk.stamps_of([path]).get(path)
    return stamp.size if stamp else None
