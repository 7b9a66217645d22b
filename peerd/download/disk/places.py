"""Which folder in the downloads folder a fetched folder goes into. Two different ones never share it."""

import asyncio
import os
from itertools import chain

from peerd.base import limits
from peerd.base.listing import is_absent, may_be_there
from peerd.base.text import fold
from peerd.download.disk import destination
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.names import numbered, safe_name
from peerd.download.queue.folder_jobs import FolderSource
from peerd.store import folders, quarantine, received
from peerd.store.database import Database
from peerd.store.folders import FetchedFolder


class Places:
    def __init__(self, downloads: DownloadsFolder, database: Database) -> None:
        self._downloads = downloads
        self._database = database
        self._choosing = asyncio.Lock()

    async def choose(self, source: FolderSource) -> str:
        """Call it once the listing is stored. The place is this download's from then on."""
        async with self._choosing:
            await asyncio.to_thread(self._downloads.require)
            earlier = await self._database.run(folders.fetched)
            own = [each.place for each in reversed(earlier) if each.source == (source.provider, source.path)]
            for place in chain(own[:1], numbered(safe_name(source.name), is_folder=True)):
                if await self._is_free(place, source, earlier):
                    fetched = FetchedFolder(source.download, source.provider, source.path, place)
                    await self._database.run(folders.note_fetched, fetched)
                    return place
        raise AssertionError("there is no end to the numbers")

    async def _is_free(self, place: str, source: FolderSource, earlier: list[FetchedFolder]) -> bool:
        """Whether all that other downloads have put there, or will, is in this listing too."""
        run, top = self._database.run, bytes(self._downloads.path)
        path = os.path.join(top, safe_name(place).encode())
        if await asyncio.to_thread(destination.Folders(top, make=False).path_of, place) != path:
            return False  # a file, a link or a home has that name
        # Some disks ignore case.
        there = [each for each in earlier if fold(safe_name(each.place)) == fold(safe_name(place))]
        if not there:
            listed = await run(folders.page, source.download, ["queued"], 0, limits.LISTED_AT_ONCE)
            return await asyncio.to_thread(_is_empty_or_alike, path, [file.path for _, file, _, _ in listed])
        others = [each.download for each in there if each.source != (source.provider, source.path)]
        if not others:
            return True
        listed_hashes = await run(folders.hashes, source.download)
        for other in others:
            if not await run(folders.hashes, other, only_if_unfinished=True) <= listed_hashes:
                return False
        files = await run(received.of_downloads, others)
        strangers = [each.path for each in files if each.sha256 not in listed_hashes]
        will_return = await run(quarantine.at, [each.path for each in files if each.by_folder])
        inside = (each for each in strangers if each.lower().startswith(path.lower() + b"/"))
        return not await asyncio.to_thread(any, map(may_be_there, chain(will_return, inside)))


def _is_empty_or_alike(folder: bytes, listed: list[str]) -> bool:
    """A folder of the user's own is taken for a copy of this one only if it has one of the listed paths."""
    paths = (os.path.join(folder, *(safe_name(part).encode() for part in each.split("/"))) for each in listed)
    return is_absent(folder) or not os.listdir(folder) or any(map(os.path.lexists, paths))
