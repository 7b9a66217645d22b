"""The replaced versions of files: listing them, putting one back, and deleting each after 30 days."""

import asyncio
import math
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

from peerd.base import limits
from peerd.base.errors import NotFound, OwnFault
from peerd.base.ids import resolve
from peerd.base.paths import may_be_there
from peerd.base.tasks import Tasks
from peerd.base.text import path_text
from peerd.download.disk import replacement
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.received import ReceivedFiles, Staged
from peerd.download.disk.replacement import Earlier
from peerd.share.disk import has_hash
from peerd.store import received, versions
from peerd.store.database import Database
from peerd.store.received import Received
from peerd.store.versions import Version

KEPT_SECONDS = 30 * 86_400
_PURGE_SECONDS = 3600.0


class Versions:
    def __init__(self, downloads: DownloadsFolder, received_files: ReceivedFiles, database: Database) -> None:
        self._downloads = downloads
        self._received = received_files
        self._database = database
        self._moving = asyncio.Lock()

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._purge_round)

    async def below(self, path: bytes = b"/") -> list[Version]:
        """The versions of a file, or of the files in a folder, that can be had back now. Newest first."""
        found = await self._database.run(versions.below, path)
        return await asyncio.to_thread(lambda: [each for each in found if may_be_there(each.path)])

    async def get(self, prefix: str) -> Version:
        known = {each.id: each for each in await self.below()}
        return known[resolve(prefix, known, "version")]

    async def as_of(self, path: bytes, since: float | None) -> list[Version]:
        """Of each file at or below `path`, the version that it was at that time, or else its last one."""
        found = [each for each in await self.below(path) if each.replaced_at >= (since or 0)]
        if not found:
            when = "" if since is None else " in that time"
            raise NotFound(f"no version of {path_text(path)} was replaced{when}; see `peerd versions`")
        if since is None:
            return list({each.origin: each for each in reversed(found)}.values())
        # A file that is put back keeps its time of arrival. So asking for this twice does not undo it.
        records = await self._database.run(
            received.at, *(p for each in found for p in (each.path, each.origin))
        )
        arrived = {each.path: each.arrived or 0 for each in records}
        found.sort(key=lambda each: arrived.get(each.path, 0), reverse=True)
        oldest = {each.origin: each for each in found}.values()
        return [each for each in oldest if arrived.get(each.path, 0) <= arrived.get(each.origin, math.inf)]

    async def restore(self, wanted: Sequence[Version]) -> list[Received]:
        """A version replaces the file in its place, unless the user has edited that. Then it goes beside."""
        restored: list[Received] = []
        async with self._moving:
            for start in range(0, len(wanted), limits.BATCH_FILES):
                staged = sorted(await self._staged(wanted[start : start + limits.BATCH_FILES]), key=_top_of)
                for _, group in groupby(staged, _top_of):
                    restored += await self._put_back(list(group))
        return restored

    async def _staged(self, wanted: Sequence[Version]) -> list[tuple[Version, Staged]]:
        paths = (path for each in wanted for path in (each.path, each.origin))
        records, staged = {each.path: each for each in await self._database.run(received.at, *paths)}, []
        for version in wanted:
            kept, current = records.get(version.path), records.get(version.origin)
            if kept is None or not await asyncio.to_thread(has_hash, version.path, version.sha256):
                raise NotFound(
                    f"{path_text(version.path)} has been changed or removed, so it is not put back"
                )
            is_ours = current is not None and current.arrived is not None
            name = path_text(os.path.basename(version.origin))
            earlier = Earlier(name, current.sha256) if current and is_ours else None
            file = kept._replace(superseded=False)
            staged.append((version, Staged(version.path, version.size, file, replaces=earlier)))
        return staged

    async def _put_back(self, files: Sequence[tuple[Version, Staged]]) -> list[Received]:
        try:
            results = await self._received.keep_all([each for _, each in files])
            back = [
                version for (version, _), to in zip(files, results, strict=True) if isinstance(to, Received)
            ]
            await self._delete(back)
            for result in results:
                if isinstance(result, OSError):
                    raise result
        except OSError as error:
            raise OwnFault(f"a version cannot be put back, and is still kept: {error.strerror}") from error
        return [each for each in results if isinstance(each, Received)]

    async def _purge_round(self) -> None:
        async with self._moving:
            expired = await self._database.run(versions.replaced_before, time.time() - KEPT_SECONDS)
            records = await self._database.run(received.at, *(each.path for each in expired))
            why_away = self._downloads.why_away
            away = await asyncio.to_thread(lambda: {each.path for each in records if why_away(each.top)})
            await self._delete([each for each in expired if each.path not in away])
        await asyncio.sleep(_PURGE_SECONDS)

    async def _delete(self, kept: Sequence[Version]) -> None:
        if kept:
            await asyncio.to_thread(_delete_files, kept)
            await self._database.run(versions.remove, kept)


def _top_of(file: tuple[Version, Staged]) -> bytes:
    return file[1].file.top


def _delete_files(kept: Sequence[Version]) -> None:
    """A version that the user has edited where it lies is the user's own, and stays."""
    for version in kept:
        with suppress(OSError):
            if has_hash(version.path, version.sha256):
                os.unlink(version.path)
            folder = os.path.dirname(version.path)
            while b"/" + replacement.PREFIX in folder:
                os.rmdir(folder)  # which fails at the first folder that is not empty
                folder = os.path.dirname(folder)
