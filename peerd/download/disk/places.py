"""Choosing the folder, in a download's top, that a fetched folder goes into.

A folder that is fetched again returns to its place. Two different folders never share a place.
"""

import asyncio
import os
from itertools import chain

from peerd.base.paths import may_be_there
from peerd.base.text import fold
from peerd.download.disk import destination
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.names import numbered, safe_name
from peerd.download.disk.samples import SAMPLE_FILES, sample_of
from peerd.download.queue.folder_jobs import FolderSource
from peerd.share.disk import has_hash, hash_of
from peerd.store import folders, placed, quarantine, received
from peerd.store.database import Database
from peerd.store.folders import FetchedFolder
from peerd.store.placed import Placed


class Places:
    def __init__(self, downloads: DownloadsFolder, database: Database) -> None:
        self._downloads = downloads
        self._database = database
        self._choosing = asyncio.Lock()

    async def choose(self, source: FolderSource) -> str:
        """Choose and store a folder's place. The folder's listing must be stored first."""
        async with self._choosing:
            await asyncio.to_thread(self._downloads.require, top := source.request.top)
            earlier = [each for each in await self._database.run(folders.fetched) if each.top == top]
            own = [each.place for each in earlier if each.source == (source.provider, source.path)]
            for place in chain(own[-1:], numbered(safe_name(source.name), is_folder=True)):
                # guard (always): different folders stay apart
                if await self._is_free(place, source, earlier):
                    fetched = FetchedFolder(source.download, source.provider, source.path, place, top=top)
                    await self._database.run(folders.note_fetched, fetched)
                    return place
        raise AssertionError("there is no end to the numbers")

    async def _is_free(self, place: str, source: FolderSource, earlier: list[FetchedFolder]) -> bool:
        top = self._downloads.path_of(source.request.top)
        path = os.path.join(top, safe_name(place).encode())
        if await asyncio.to_thread(destination.Folders(top, make=False).path_of, place) != path:
            return False  # a file, a link or a home has that name
        folded = fold(safe_name(place))  # some disks ignore case
        there = [each for each in earlier if fold(safe_name(each.place)) == folded]
        others = [each.download for each in there if each.source != (source.provider, source.path)]
        was_fetched_there = len(others) < len(there)
        if others and await self._have_other_files(others, path, source):
            return was_fetched_there and await self._is_still_there(place, source)
        return was_fetched_there or await self._is_empty_or_a_copy(path, source)

    async def _have_other_files(self, downloads: list[str], path: bytes, source: FolderSource) -> bool:
        """Whether these downloads have put, or will put, a file into `path` that the listing lacks."""
        run = self._database.run
        listed = await run(folders.hashes, source.download)
        for download in downloads:
            if await run(folders.is_unfinished, download) and await run(folders.hashes, download) - listed:
                return True
        files = await run(received.of_downloads, downloads)
        may_return = await run(quarantine.at, [each.path for each in files if each.by_folder])
        inside = path.lower() + b"/"
        unlisted = [each.path for each in files if each.sha256 not in listed]
        paths = chain(may_return, (each for each in unlisted if each.lower().startswith(inside)))
        return await asyncio.to_thread(any, map(may_be_there, paths))

    async def _is_still_there(self, place: str, source: FolderSource) -> bool:
        """Two friends' copies of an album share a place, and go on sharing it when one of them grows."""
        sample = await self._database.run(placed.sample, source.local, SAMPLE_FILES)
        known = destination.Folders(self._downloads.path_of(source.request.top), make=False)

        def is_there(file: Placed) -> bool:
            folder = known.path_of(f"{place}/{file.path}".rpartition("/")[0])
            return has_hash(os.path.join(folder, file.name.encode()), file.sha256)

        return 2 * await asyncio.to_thread(sum, map(is_there, sample)) > len(sample)

    async def _is_empty_or_a_copy(self, folder: bytes, source: FolderSource) -> bool:
        """A copy has mostly listed bytes. Names prove nothing, since every album has a `cover.jpg`."""
        sample = await asyncio.to_thread(sample_of, folder)
        if not sample:
            return True
        listed = await self._database.run(folders.hashes_by_size, source.download, set(sample.values()))
        matches = (size in listed and hash_of(path) in listed[size] for path, size in sample.items())
        return 2 * await asyncio.to_thread(sum, matches) > len(sample)
