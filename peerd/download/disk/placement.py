"""What a listed file means for the folder here, given what earlier downloads of that folder have placed.

    the file here                     `get`                        a follow
    --------------------------------  ---------------------------  ---------------------------
    has the listed bytes              leaves it                    leaves it
    is as peerd wrote it              replaces it, and keeps it    replaces it, and keeps it
    was edited, or was there before   puts the listed one beside   puts a new version beside
    was deleted                       fetches it                   leaves it deleted

No file is ever removed.
"""

import asyncio
import os
from collections.abc import Container, Sequence
from contextlib import suppress
from functools import cache
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.paths import is_absent, may_be_there
from peerd.base.text import path_text
from peerd.download.disk import destination
from peerd.download.disk.barrier import barrier
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.names import safe_name
from peerd.download.disk.received import ReceivedFiles, Staged
from peerd.download.disk.replacement import Earlier
from peerd.download.queue import reasons
from peerd.download.queue.folder_jobs import FolderEntry, FolderSource
from peerd.download.queue.record import ListedRequest
from peerd.protocol.listing import ListedFile
from peerd.store import folders, placed, received
from peerd.store.database import Database
from peerd.store.placed import Placed
from peerd.store.received import Received
from peerd.store.rows import Change, LocalFolder, Outcome


class _Placing(NamedTuple):
    number: int  # in the download's listing
    row: Placed
    change: Change | None


class Placement:
    def __init__(self, downloads: DownloadsFolder, received_files: ReceivedFiles, database: Database) -> None:
        self._downloads = downloads
        self._received = received_files
        self._database = database

    def path_of(self, top: bytes, place: str) -> str | None:
        """Where a fetched folder is, if any of it is here. It blocks."""
        try:
            path = destination.Folders(self._downloads.path_of(top), make=False).path_of(place)
        except OSError:
            return None
        return path_text(path) if may_be_there(path) else None

    def is_deleted(self, top: bytes, place: str) -> bool:
        """Whether all of a fetched folder is gone, though its disk is there. It blocks."""
        return not (self.path_of(top, place) or self._downloads.why_away(top))

    async def look_for(self, source: FolderSource, entries: Sequence[FolderEntry]) -> dict[int, Outcome]:
        """The outcomes of the files that need not be fetched, and of those whose paths cannot be made."""
        run, local = self._database.run, source.local
        earlier = await run(placed.at, local, [each.file.path for each in entries])
        needless = await self._outdated(source.download, earlier)
        if source.request.follow:
            needless |= {each.file.path for each in entries if has_had(earlier, each.file)}
            where = {each.file.path: source.folder_for(each.file) for each in entries}
            needless |= (await self._deleted(source.download, local.top, earlier, where)).keys()
        settled = {each.number: each.outcome("done") for each in entries if each.file.path in needless}
        rest = [each for each in entries if each.number not in settled]
        found = await asyncio.to_thread(self._find_all, source, rest, earlier, settled)
        if found:
            # A file has no row yet if it came out of quarantine, or a crash followed its naming.
            writers = await run(_writers_of, list(found.values()))
            own = {each.download for each in await run(folders.fetched_from, source.provider, source.path)}
            placings = [
                _placing(source.download, source.request_for(entry), path, earlier, writers.get(path), own)
                for entry, path in found.items()
            ]
            await run(_store, local, source.download, placings)
        return settled | {each.number: each.outcome("done") for each in found}

    async def keep_all(
        self, download: str, files: Sequence[tuple[ListedRequest, Staged]]
    ) -> list[Received | OSError]:
        """Like `ReceivedFiles.keep_all`, for files of one folder."""
        first = files[0][0]
        local = LocalFolder(first.listed_by, first.listed_in, first.top)
        earlier = await self._database.run(placed.at, local, [request.path for request, _ in files])
        # The user may have deleted a file while its new version was on the way.
        where = {request.path: request.folder for request, _ in files if request.follow}
        deleted = await self._deleted(download, local.top, earlier, where)
        wanted = [(request, each) for request, each in files if request.path not in deleted]
        results = await self._received.keep_all(
            [each._replace(replaces=_replaceable(earlier.get(request.path))) for request, each in wanted]
        )
        kept = {request.number: result for (request, _), result in zip(wanted, results, strict=True)}
        placings = []
        for request, _ in wanted:
            if isinstance(file := kept[request.number], Received):
                writer = None if file.arrived is None else download
                placings.append(_placing(download, request, file.path, earlier, writer, {download}))
        await self._database.run(_store, local, download, placings)
        return [
            kept.get(request.number) or each.file._replace(path=deleted[request.path])
            for request, each in files
        ]

    async def make_empty_folders(self, source: FolderSource, paths: Sequence[str]) -> None:
        rows = [Placed(each + "/", "", "", True, source.download) for each in paths]
        if source.request.follow:
            made_before = await self._database.run(placed.at, source.local, [each.path for each in rows])
            rows = [each for each in rows if each.path not in made_before]
        if rows:
            await asyncio.to_thread(self._make_folders, source, [each.path[:-1] for each in rows])
            await self._database.run(placed.put, source.local, rows)

    def _make_folders(self, source: FolderSource, paths: Sequence[str]) -> None:
        self._downloads.require(source.request.top)
        made = destination.Folders(top := self._downloads.path_of(source.request.top), make=True)
        with barrier(top) as changed:
            for path in paths:
                try:
                    made.path_of(f"{source.place}/{path}")
                except OSError as error:
                    if not destination.is_of_one_path(error):
                        raise
            changed |= made.made_in

    async def _outdated(self, download: str, earlier: dict[str, Placed]) -> set[str]:
        """The files that have been placed by a newer listing than this download's, which was held up."""
        others = {each.download for each in earlier.values()}
        newer = await self._database.run(placed.listed_after, download, others) if others else ()
        return {each.path for each in earlier.values() if each.download in newer}

    async def _deleted(
        self, download: str, top: bytes, earlier: dict[str, Placed], where: dict[str, str]
    ) -> dict[str, bytes]:
        """The files that the user has deleted or moved, each with where it was. `where` has their folders."""

        def absent() -> dict[str, bytes]:
            known, gone = destination.Folders(self._downloads.path_of(top), make=False), {}
            for row in rows:
                with suppress(OSError):  # what cannot be looked at is not known to be deleted
                    # To remove a numbered copy is to settle a clash with an edit, and not to drop the file.
                    folder, names = known.path_of(where[row.path]), (row.name, _usual_name(row.path))
                    paths = [os.path.join(folder, each.encode()) for each in names]
                    if all(map(is_absent, paths)):
                        gone[row.path] = paths[0]
            # guard: an unplugged disk is no deletion
            self._downloads.require(top)
            return gone

        if not (rows := [each for each in earlier.values() if each.path in where]):
            return {}
        gone = await asyncio.to_thread(absent)
        writers = await self._database.run(_writers_of, list(gone.values()))
        records = await self._received.with_hashes({earlier[path].sha256 for path in gone})
        quarantined = {each.sha256 for each in records if each.judgement == "bad"}
        return {
            path: local
            for path, local in gone.items()
            # A crash may have cut this download's replacement of it short.
            if writers.get(local) != download and earlier[path].sha256 not in quarantined
        }

    def _find_all(
        self,
        source: FolderSource,
        entries: Sequence[FolderEntry],
        earlier: dict[str, Placed],
        failed: dict[int, Outcome],
    ) -> dict[FolderEntry, bytes]:
        """Where each file lies that is here already. Adds to `failed`."""
        known, found = destination.Folders(self._downloads.path_of(source.request.top), make=False), {}
        is_there = cache(may_be_there)
        for entry in entries:
            file, row = entry.file, earlier.get(entry.file.path)
            try:
                if is_there(folder := known.path_of(source.folder_for(file))):
                    path, has_it = destination.name_for(
                        folder, file.name, file.sha256, file.size, row and row.name
                    )
                    # A file of ours is brought up to date, even if a numbered namesake has its new bytes.
                    stale = row.name.encode() if row and row.is_ours and row.sha256 != file.sha256 else None
                    if has_it and stale in (None, os.path.basename(path)):
                        found[entry] = path
            except OSError as error:
                if not destination.is_of_one_path(error):
                    raise
                failed[entry.number] = entry.outcome("failed", reasons.unplaceable(error))
        return found


def has_had(earlier: dict[str, Placed], file: ListedFile) -> bool:
    """Whether this version was placed before, whatever the user has done with it since."""
    return file.path in earlier and earlier[file.path].sha256 == file.sha256


def _usual_name(path: str) -> str:
    return safe_name(path.rpartition("/")[2])


def _replaceable(row: Placed | None) -> Earlier | None:
    # guard: only what peerd wrote is replaced
    if row and not row.is_ours:
        return None
    return row and Earlier(row.name, row.sha256)


def _placing(
    download: str,
    request: ListedRequest,
    path: bytes,
    earlier: dict[str, Placed],
    writer: str | None,
    own: Container[str],
) -> _Placing:
    """`writer` is the download that wrote the file, if any did. `own` are the downloads of this folder."""
    name, row = path_text(os.path.basename(path)), earlier.get(request.path)
    before = row if row and row.name == name else None
    change: Change | None
    if writer != download:
        change = None
    elif before:
        change = "new" if before.sha256 == request.sha256 else "updated"
    else:
        change = "new" if name == _usual_name(request.path) else "beside"
    # Names that are not UTF-8 can be listed alike, so such a path may stand for several files.
    is_ours = (writer in own or bool(before and before.is_ours)) and "\ufffd" not in request.path
    return _Placing(
        request.number, Placed(request.path, name, request.sha256 or "", is_ours, download), change
    )


def _writers_of(db: Connection, paths: list[bytes]) -> dict[bytes, str | None]:
    return {each.path: each.download for each in received.at(db, *paths) if each.arrived is not None}


def _store(db: Connection, local: LocalFolder, download: str, placings: Sequence[_Placing]) -> None:
    placed.put(db, local, (each.row for each in placings))
    folders.note_changes(db, download, [(each.number, each.change) for each in placings if each.change])
