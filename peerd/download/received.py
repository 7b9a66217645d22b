"""What becomes of downloaded files: kept in the downloads folder, or quarantined.

A file is recorded before it gets its name. The record is what holds it back from the shares, so no
crash can leave a download that passes for one of the user's own.
"""

import asyncio
import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from sqlite3 import Connection

from peerd.base.atomic import sync_path
from peerd.download import destination
from peerd.download.names import numbered
from peerd.download.staging import Staging
from peerd.share.disk import has_hash
from peerd.share.shares import Shares
from peerd.store import index, received
from peerd.store.database import Database
from peerd.store.received import Received


class ReceivedFiles:
    def __init__(
        self,
        folder: Path,
        quarantine: Path,
        staging: Staging,
        database: Database,
        shares: Shares,
    ) -> None:
        self.folder = folder
        self._quarantine = quarantine
        self._staging = staging
        self._database = database
        self._shares = shares
        self._being_named: dict[Path, asyncio.Event] = {}
        self._seen: set[int] = set()  # most downloads are new, which this tells without the database

    async def load(self) -> None:
        self._seen = set(map(hash, await self._database.run(received.hashes)))

    async def with_hashes(self, hashes: Iterable[str]) -> list[Received]:
        seen = {each for each in hashes if hash(each) in self._seen}
        return await self._database.run(received.with_hashes, seen) if seen else []

    async def judged(self, hashes: Iterable[str]) -> dict[str, Received]:
        """For each file that we have had, the weightiest word on it."""
        return {
            file.sha256: file
            for file in sorted(await self.with_hashes(hashes), key=lambda file: file.by_user)
        }

    async def keep(self, source: Path, file: Received) -> Received:
        """Give a synced file in staging its name in the downloads folder. Raises `OSError`."""
        self._seen.add(hash(file.sha256))
        while True:
            status, target, is_there = await asyncio.to_thread(self._name_for, source, file)
            if target in self._being_named:
                await self._being_named[target].wait()
                continue
            if not is_there and os.path.lexists(target):
                continue  # another of ours took it meanwhile, and has its record
            self._being_named[target] = asyncio.Event()
            try:
                arrived = None if is_there else min(status.st_mtime_ns, file.arrived or status.st_mtime_ns)
                placed = file._replace(path=os.fsencode(target), arrived=arrived)
                placed = await self._database.run(_record, placed)
                if is_there or await asyncio.to_thread(destination.claim, source, target):
                    if placed.judgement in self._shares.rule.reshared:
                        self._shares.reconsider_downloads()
                    return placed
                await self._database.run(received.remove, placed.path)
            finally:
                self._being_named.pop(target).set()

    async def reject(self, source: Path, file: Received) -> Received | None:
        """Quarantine what the scanner objects to. None if it is gone, or the home has no room for it."""
        self._seen.add(hash(file.sha256))
        target = await self._place_in_quarantine(file)
        file = file._replace(path=os.fsencode(target), arrived=0)
        await self._database.run(received.put, file)
        self._shares.reconsider_downloads()
        try:
            await asyncio.to_thread(destination.quarantine, source, target)
        except OSError:
            return None
        return file

    async def rejudge(self, file: Received) -> Received:
        """Store its new judgement, and move it into quarantine or out of it. Raises `OSError`."""
        try:
            return await (self._lock_away(file) if file.judgement == "bad" else self._release(file))
        finally:
            self._shares.reconsider_downloads()

    async def _lock_away(self, file: Received) -> Received:
        source, target = Path(os.fsdecode(file.path)), await self._place_in_quarantine(file)
        await self._database.run(received.put, file)
        # A file that the user has since edited or replaced is theirs, and stays where it is.
        if source.parent == self._quarantine or not await asyncio.to_thread(has_hash, file.path, file.sha256):
            return file
        await asyncio.to_thread(destination.quarantine, source, target)
        await self._database.run(received.put, locked := file._replace(path=os.fsencode(target)))
        await self._remove(file)
        return locked

    async def _release(self, file: Received) -> Received:
        source = Path(os.fsdecode(file.path))
        if source.parent != self._quarantine or not await asyncio.to_thread(has_hash, file.path, file.sha256):
            await self._database.run(received.put, file)
            return file
        key = secrets.token_hex(8)
        copy = self._staging.path_for(key, file.name)
        try:
            await asyncio.to_thread(self._staging.prepare, key, copy, source)
            await asyncio.to_thread(sync_path, copy)
            placed = await self.keep(copy, file)
        finally:
            await asyncio.to_thread(self._staging.discard, key)
        await self._remove(file)
        return placed

    async def _place_in_quarantine(self, file: Received) -> Path:
        """The same bytes under two names have a place each, so that each can be released."""
        taken = {each.path for each in await self.with_hashes([file.sha256]) if each.name != file.name}
        return next(
            path for name in numbered(file.sha256) if bytes(path := self._quarantine / name) not in taken
        )

    async def _remove(self, file: Received) -> None:
        """The record goes last, so that rating it again after a crash still finds the file."""
        await asyncio.to_thread(os.unlink, file.path)
        await self._database.run(received.remove, file.path)

    def _name_for(self, source: Path, file: Received) -> tuple[os.stat_result, Path, bool]:
        status = source.stat()
        return status, *destination.name_for(self.folder, file.name, file.sha256, status.st_size)


def _record(db: Connection, file: Received) -> Received:
    """Without `arrived`, the bytes were at that path already, and stay what they were."""
    if file.arrived is not None:
        index.vacate(db, file.path)
    elif earlier := [each for each in received.at(db, file.path) if each.sha256 == file.sha256]:
        file = file._replace(arrived=earlier[0].arrived)
    received.put(db, file)
    return file
