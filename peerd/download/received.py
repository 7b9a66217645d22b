"""What becomes of downloaded files: kept or quarantined, and the user's last word on them.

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
from peerd.base.errors import NotFound, OwnFault
from peerd.base.text import path_text
from peerd.clusters.filtering import Filtering
from peerd.download import destination
from peerd.download.staging import Staging
from peerd.filters.lists import Entry
from peerd.filters.matching import PERSONAL
from peerd.filters.rules import Content, Rule
from peerd.reputation.reputation import Reputation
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
        reputation: Reputation,
        filtering: Filtering,
    ) -> None:
        self.folder = folder
        self._quarantine = quarantine
        self._staging = staging
        self._database = database
        self._shares = shares
        self._reputation = reputation
        self._filtering = filtering
        self._being_named: dict[Path, asyncio.Event] = {}
        self._rating = asyncio.Lock()

    async def with_hashes(self, hashes: Iterable[str]) -> list[Received]:
        return await self._database.run(received.with_hashes, set(hashes))

    async def judged(self, hashes: Iterable[str]) -> dict[str, Received]:
        """For each file that we have had, the weightiest word on it."""
        return {
            file.sha256: file
            for file in sorted(await self.with_hashes(hashes), key=lambda file: file.by_user)
        }

    async def keep(self, source: Path, file: Received) -> Received:
        """Give a synced file in staging its name in the downloads folder. Raises `OSError`."""
        while True:
            status, target, is_there = await asyncio.to_thread(self._name_for, source, file)
            if target in self._being_named:
                await self._being_named[target].wait()
                continue
            if not is_there and os.path.lexists(
                target
            ):  # another of ours took it meanwhile, and has its record
                continue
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
        target = self._quarantine / file.sha256
        file = file._replace(path=os.fsencode(target), arrived=0)
        await self._database.run(received.put, file)
        self._shares.reconsider_downloads()
        try:
            await asyncio.to_thread(destination.quarantine, source, target)
        except OSError:
            return None
        return file

    async def rate(self, sha256: str, good: bool) -> tuple[Received, list[str]]:
        """The user's verdict. Returns where the file now is, and who served it."""
        async with self._rating:
            files = await self.with_hashes([sha256])
            if not files:
                raise NotFound(
                    f"no file with the hash {sha256} has been downloaded here; see `peerd downloads`"
                )
            providers = await self._reputation.correct(sha256, good)
            await self._follow_with_a_rule(sha256, good)
            rated = []
            for file in files:
                file = file._replace(judgement="good" if good else "bad", by_user=True)
                try:
                    rated.append(await (self._release(file) if good else self._lock_away(file)))
                except OSError as error:
                    raise OwnFault(
                        f"the verdict counts, but {path_text(file.path)} cannot be moved: {error.strerror}. "
                        "Put that right, and rate it again"
                    ) from error
                finally:
                    self._shares.reconsider_downloads()
            return await asyncio.to_thread(max, rated, key=lambda file: os.path.lexists(file.path)), providers

    async def _follow_with_a_rule(self, sha256: str, good: bool) -> None:
        rule = Rule(sha256)
        if not good:
            await self._filtering.add([Entry(rule)])
            self._filtering.check(Content("", sha256, 0, None))  # counts as a hit, which tells the clusters
        elif rule.id_in(PERSONAL) in self._filtering.entries:
            await self._filtering.remove(rule.id_in(PERSONAL))

    async def _lock_away(self, file: Received) -> Received:
        source, target = Path(os.fsdecode(file.path)), self._quarantine / file.sha256
        await self._database.run(received.put, file)
        # A file that the user has since edited or replaced is theirs, and stays where it is.
        if source == target or not await asyncio.to_thread(has_hash, file.path, file.sha256):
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
