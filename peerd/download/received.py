"""What becomes of downloaded files: kept in the downloads folder, or quarantined.

A file is recorded before it gets its name. The record is what holds it back from the shares, so no
crash can leave a download that passes for one of the user's own.
"""

import asyncio
import os
import secrets
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.atomic import sync_path
from peerd.download import destination
from peerd.download.barrier import barrier
from peerd.download.names import numbered
from peerd.download.staging import Staging, set_time
from peerd.share.disk import has_hash
from peerd.share.shares import Shares
from peerd.store import index, received
from peerd.store.database import Database
from peerd.store.received import Received


class Staged(NamedTuple):
    path: bytes
    size: int
    file: Received
    modified: int | None = None  # the time that it is to have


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
        self._being_named: dict[bytes, asyncio.Event] = {}
        self._named_meanwhile: dict[object, set[bytes]] = {}  # for each search for free names under way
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

    async def keep_all(self, files: Sequence[Staged]) -> list[Received | OSError]:
        """Give synced files in staging their names, with one commit and one sync.

        Raises `OSError`, except that a file in a folder may fail by itself.
        """
        self._seen.update(hash(each.file.sha256) for each in files)
        kept: dict[int, Received | OSError] = {}
        while rest := {place: each for place, each in enumerate(files) if place not in kept}:
            self._named_meanwhile[naming := object()] = taken = set[bytes]()
            try:
                named = await asyncio.to_thread(self._name_all, rest, kept)
            finally:
                del self._named_meanwhile[naming]
            ours, done, awaited = {}, asyncio.Event(), None
            for place, file in named.items():
                if file.path in self._being_named:
                    awaited = self._being_named[file.path]
                elif file.path not in taken:  # or another of ours has that name now, and its record
                    ours[place], self._being_named[file.path] = file, done
            try:
                await self._place(ours, rest, kept)
            finally:
                for file in ours.values():
                    del self._being_named[file.path]
                for paths in self._named_meanwhile.values():
                    paths.update(file.path for file in ours.values())
                done.set()
            if awaited:
                await awaited.wait()
        if any(each.file.judgement in self._shares.rule.reshared for each in files):
            self._shares.reconsider_downloads(len(self._seen))
        return [kept[place] for place in range(len(files))]

    async def _place(
        self, named: dict[int, Received], staged: dict[int, Staged], kept: dict[int, Received | OSError]
    ) -> None:
        if not named:
            return
        recorded = dict(zip(named, await self._database.run(_record, named.values()), strict=True))
        new = {
            place: (staged[place].path, file.path)
            for place, file in named.items()
            if file.arrived is not None
        }
        unclaimed = await asyncio.to_thread(_claim_all, bytes(self.folder), new) if new else {}
        for place, file in recorded.items():
            if place not in unclaimed:
                kept[place] = file
                continue
            await self._database.run(received.remove, file.path)
            if error := unclaimed[place]:
                kept[place] = _if_its_own(error, file)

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
            self._shares.reconsider_downloads(len(self._seen))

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
            status = await asyncio.to_thread(source.stat)
            modified = status.st_mtime_ns if file.folder else None
            (placed,) = await self.keep_all([Staged(bytes(copy), status.st_size, file, modified)])
            if isinstance(placed, OSError):
                raise placed
        finally:
            await asyncio.to_thread(self._staging.discard, key)
        await self._remove(file)
        return placed

    async def _place_in_quarantine(self, file: Received) -> Path:
        """Each copy of the same bytes has a place of its own, so that each can be released."""
        copies = await self.with_hashes([file.sha256])
        taken = {each.path for each in copies if (each.folder, each.name) != (file.folder, file.name)}
        return next(
            path for name in numbered(file.sha256) if bytes(path := self._quarantine / name) not in taken
        )

    async def _remove(self, file: Received) -> None:
        """The record goes last, so that rating it again after a crash still finds the file."""
        await asyncio.to_thread(os.unlink, file.path)
        await self._database.run(received.remove, file.path)

    def _name_all(self, files: dict[int, Staged], kept: dict[int, Received | OSError]) -> dict[int, Received]:
        """Without `arrived`, the bytes are at that path already."""
        folders, named = destination.Folders(top := bytes(self.folder), make=True), {}
        now = os.stat(next(iter(files.values())).path).st_ctime_ns  # or a moment ago, by the disk's own clock
        with barrier(top) as changed:
            for place, (source, size, file, modified) in files.items():
                try:
                    folder = folders.path_of(file.folder)
                    target, is_there = destination.name_for(folder, file.name, file.sha256, size)
                except OSError as error:
                    kept[place] = _if_its_own(error, file)
                    continue
                if modified is not None:
                    set_time(source, modified)
                arrived = None if is_there else min(now, file.arrived or now)
                named[place] = file._replace(path=target, arrived=arrived)
            changed |= folders.made_in
        return named


def _if_its_own(error: OSError, file: Received) -> OSError:
    if not (file.folder and destination.is_of_one_path(error)):
        raise error
    return error


def _claim_all(top: bytes, links: dict[int, tuple[bytes, bytes]]) -> dict[int, OSError | None]:
    """Returns those that did not get their names. Without an error, the name was taken."""
    unclaimed: dict[int, OSError | None] = {}
    with barrier(top) as changed:
        for place, (source, target) in links.items():
            try:
                if destination.claim(source, target):
                    changed.add(target.rpartition(b"/")[0] or b"/")
                else:
                    unclaimed[place] = None
            except OSError as error:
                unclaimed[place] = error
    return unclaimed


def _record(db: Connection, files: Collection[Received]) -> list[Received]:
    """Bytes that were at their path already stay what they were."""
    there = received.at(db, *(file.path for file in files if file.arrived is None))
    arrivals = {(each.path, each.sha256): each.arrived for each in there}
    recorded = [
        file._replace(arrived=arrivals[file.path, file.sha256])
        if (file.path, file.sha256) in arrivals
        else file
        for file in files
    ]
    index.vacate(db, *(file.path for file in files if file.arrived is not None))
    received.put(db, *recorded)
    return recorded
