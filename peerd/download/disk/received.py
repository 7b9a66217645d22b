"""The records of downloaded files, kept in step with `destination.py`, which puts them in place.

A file is recorded before it gets its name. Its record is what keeps an unchecked download from being
shared, so no crash can leave a download that passes for one of the user's own files.
"""

import asyncio
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from sqlite3 import Connection
from typing import NamedTuple

from peerd.download.disk import destination, replacement
from peerd.download.disk.barrier import barrier
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.hidden_folders import set_time
from peerd.download.disk.replacement import Earlier, Replacement
from peerd.share.shares import Shares
from peerd.store import index, received, versions
from peerd.store.database import Database
from peerd.store.received import Received


class Staged(NamedTuple):
    """A whole, synced file that still lies in its hidden folder."""

    path: bytes
    size: int
    file: Received
    modified: int | None = None  # the modification time to give it, in nanoseconds
    replaces: Earlier | None = None  # in the same folder


class _Named(NamedTuple):
    file: Received
    replacement: Replacement | None = None


class ReceivedFiles:
    def __init__(self, downloads: DownloadsFolder, database: Database, shares: Shares, peer: str) -> None:
        self.folder = downloads.path
        self._peer = peer
        self._database = database
        self._shares = shares
        # Deliveries run side by side, and may pick the same free path. These two let only one record it.
        self._being_named: dict[bytes, asyncio.Event] = {}  # each event is set once its path is settled
        self._named_meanwhile: dict[object, set[bytes]] = {}  # paths settled during each search for names
        # Short hashes of all recorded files, which spare the database a query for each new download.
        self._seen: set[int] = set()

    async def load(self) -> None:
        self._seen = set(map(hash, await self._database.run(received.hashes)))

    async def with_hashes(self, hashes: Iterable[str]) -> list[Received]:
        seen = {each for each in hashes if hash(each) in self._seen}
        return await self._database.run(received.with_hashes, seen) if seen else []

    async def judged(self, hashes: Iterable[str]) -> dict[str, Received]:
        """One record for each of these hashes that was downloaded before, the user's own verdict first."""
        files = (each for each in await self.with_hashes(hashes) if not each.by_folder)
        return {file.sha256: file for file in sorted(files, key=lambda file: file.by_user)}

    def note(self, *files: Received) -> None:
        """Call this when records are new or their verdicts change, since that may change what is offered."""
        self._seen.update(hash(each.sha256) for each in files)
        self._shares.reconsider_downloads(len(self._seen))

    async def keep_all(self, files: Sequence[Staged]) -> list[Received | OSError]:
        """Give staged files of one top their names, with one commit and one sync.

        Raises `OSError`. But an error in the path of one file of a folder is returned in that file's place.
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
            for place, each in named.items():
                if (path := each.file.path) in self._being_named:
                    awaited = self._being_named[path]
                elif path not in taken:  # else another delivery took the name; try again
                    ours[place], self._being_named[path] = each, done
            try:
                await self._place(ours, rest, kept)
            finally:
                for file, _ in ours.values():
                    del self._being_named[file.path]
                for paths in self._named_meanwhile.values():
                    paths.update(file.path for file, _ in ours.values())
                done.set()
            if awaited:
                await awaited.wait()
        if any(each.file.judgement in self._shares.rule.reshared for each in files):
            self._shares.reconsider_downloads(len(self._seen))
        return [kept[place] for place in range(len(files))]

    async def _place(
        self, named: dict[int, _Named], staged: dict[int, Staged], kept: dict[int, Received | OSError]
    ) -> None:
        if not named:
            return
        recorded = dict(zip(named, await self._database.run(_record, named.values()), strict=True))
        new = {place: each for place, each in named.items() if each.file.arrived is not None}
        unclaimed = await asyncio.to_thread(_claim_all, self._top_of(staged), new, staged) if new else {}
        for place, file in recorded.items():
            if place not in unclaimed:
                kept[place] = file
                continue
            await self._database.run(_unrecord, named[place])
            if error := unclaimed[place]:
                kept[place] = _if_its_own(error, file)

    def _top_of(self, files: dict[int, Staged]) -> bytes:
        return next(iter(files.values())).file.top or bytes(self.folder)

    def _name_all(self, files: dict[int, Staged], kept: dict[int, Received | OSError]) -> dict[int, _Named]:
        """Find each file a name. If that name already holds the file's bytes, `arrived` is None."""
        folders, named = destination.Folders(top := self._top_of(files), make=True), {}
        hidden = destination.Folders(replacement.hidden_folder(top, self._peer), make=True)
        now = os.stat(next(iter(files.values())).path).st_ctime_ns  # by the disk's clock, not ours
        with barrier(top) as changed:
            for place, (source, size, file, modified, earlier) in files.items():
                try:
                    folder = folders.path_of(file.folder)
                    old = earlier and replacement.plan(folder, earlier, file, hidden)
                    target, is_there = (
                        (old.version.origin, False)
                        if old
                        else destination.name_for(
                            folder, file.name, file.sha256, size, earlier and earlier.name
                        )
                    )
                except OSError as error:
                    kept[place] = _if_its_own(error, file)
                    continue
                if modified is not None:
                    set_time(source, modified)
                arrived = None if is_there else min(now, file.arrived or now)
                named[place] = _Named(file._replace(path=target, arrived=arrived), old)
            changed |= folders.made_in | hidden.made_in
        return named


def _if_its_own(error: OSError, file: Received) -> OSError:
    """Returns an error that concerns only this file of a folder, and raises any other."""
    if not (file.folder and destination.is_of_one_path(error)):
        raise error
    return error


def _claim_all(top: bytes, named: dict[int, _Named], staged: dict[int, Staged]) -> dict[int, OSError | None]:
    """Returns the files that got no name, each with its error, or with None if another file has the name."""
    keeping = {
        place: (partial(replacement.keep_old, old), old.version.path)
        for place, (_, old) in named.items()
        if old
    }
    unclaimed = _link_all(top, keeping) if keeping else {}
    claims = {
        place: (
            partial(replacement.put_new, staged[place].path, old)
            if old
            else partial(destination.claim_staged, staged[place].path, file.path),
            file.path,
        )
        for place, (file, old) in named.items()
        if place not in unclaimed
    }
    return unclaimed | _link_all(top, claims)


def _link_all(top: bytes, links: Mapping[int, tuple[Callable[[], bool], bytes]]) -> dict[int, OSError | None]:
    """Each link is given as the call that makes it, and its path. Those that were made are synced."""
    failed: dict[int, OSError | None] = {}
    with barrier(top) as changed:
        for place, (link, target) in links.items():
            try:
                if link():
                    changed.add(os.path.dirname(target))
                else:
                    failed[place] = None
            except OSError as error:
                failed[place] = error
    return failed


def _unrecord(db: Connection, named: _Named) -> None:
    received.remove(db, named.file.path)
    if named.replacement:
        versions.take_back(db, named.replacement.version)


def _record(db: Connection, named: Collection[_Named]) -> list[Received]:
    """Store the records. A file that was at its path already keeps its time of arrival, if any."""
    for file, old in named:
        if old:
            versions.add(db, old.version, file)
    files = [each.file for each in named]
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
