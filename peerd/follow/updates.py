"""One update of a followed folder: asking what has changed, and having the queue fetch that.

An update is an ordinary download of a folder, whose listing holds only the files that are new to us.
"""

import time
from collections.abc import Collection
from typing import NamedTuple

from peerd.base import limits
from peerd.base.errors import Refused
from peerd.download.disk.placement import has_had
from peerd.download.disk.places import Places
from peerd.download.driver import Downloads
from peerd.download.queue.download import Download
from peerd.download.queue.record import FolderRecord
from peerd.download.remote_folders import RemoteFolders, check_limits
from peerd.download.selection import Selection
from peerd.follow.calls import ask_for_changes, calling
from peerd.follow.record import FollowRecord, new_id
from peerd.network.directory import Directory
from peerd.protocol.changes import BUCKETS, ChangesRequest, ListingVersion, Marks, bucket_of
from peerd.store import folders, follows, placed
from peerd.store.database import Database

_KEPT_DOWNLOADS = 20  # of one follow, in the list of downloads


class _Listed(NamedTuple):
    version: ListingVersion
    whole: set[int]  # the buckets of which every file was listed
    files: int  # that are to be fetched
    awaited: set[int]  # their buckets
    empty_folders: bytes


class Updates:
    def __init__(
        self,
        remote: RemoteFolders,
        places: Places,
        directory: Directory,
        downloads: Downloads,
        database: Database,
    ) -> None:
        self._remote = remote
        self._places = places
        self._directory = directory
        self._downloads = downloads
        self._database = database

    async def check(
        self, follow: FollowRecord, *, fill_gaps: bool
    ) -> tuple[FollowRecord, FolderRecord | None]:
        """Returns the follow as it is now stored, and the download to begin, if any."""
        source = follow.source
        # guard: a follow heeds distrust
        if objection := await self._remote.objection(follow.peer, follow.folder, source.request):
            raise Refused(objection)
        listed = await self._store_listing(follow, follow.gaps if fill_gaps else ())
        has_other_folders = listed.empty_folders != follow.empty_folders
        if listed.files or has_other_folders or follow.place is None:
            source = source._replace(place=await self._places.choose(source))
        if has_other_folders:
            with calling(self._directory, follow.peer):
                await self._remote.make_empty_folders(source)
        follow = await self.store(
            follow,
            place=source.place,
            checked_at=time.time(),
            version=listed.version,
            empty_folders=listed.empty_folders,
            awaited=frozenset(listed.awaited),
            gaps=follow.gaps - listed.whole,
        )
        if not listed.files:
            return follow, None
        return follow, FolderRecord(
            wish=source.request,
            name=source.name,
            providers=[follow.peer],
            listed_by=follow.peer,
            folder=follow.folder,
            place=source.place,
            files=listed.files,
        )

    async def conclude(self, follow: FollowRecord, download: Download | None) -> FollowRecord:
        """Note which files an ended download has left out. Without the download, any may be."""
        gaps = await self._gaps_in(download) if download else frozenset()
        if download is None or download.id not in self._downloads.all:  # forgotten, along with its listing
            gaps = follow.awaited
            await self._database.run(folders.remove, follow.download)
        why = download.current.reason if download and gaps else follow.why_gaps
        follow = await self.store(
            follow, download=new_id(), awaited=frozenset(), gaps=follow.gaps | gaps, why_gaps=why
        )
        await self._tidy_history(follow)
        return follow

    async def store(self, follow: FollowRecord, **changes: object) -> FollowRecord:
        follow = follow.model_copy(update=changes)
        await self._database.run(follows.put, follow.id, follow.model_dump_json())
        return follow

    async def _store_listing(self, follow: FollowRecord, again: Collection[int]) -> _Listed:
        request = ChangesRequest(folder=follow.folder, known=follow.version.without(again))
        first, page = await ask_for_changes(self._directory, follow.peer, request)
        reply, version = first, request.known.without(first.whole)
        selection = Selection(follow.only, follow.paths)
        seen, stored, awaited = 0, 0, set[int]()
        while True:
            check_limits(page, seen)
            version = version.with_files(Marks.of([(f.path, f.sha256) for f in page.files]), first.newest)
            chosen = [each for each in page.files if selection.has(each.path)]
            earlier = await self._database.run(placed.at, follow.source.local, [each.path for each in chosen])
            wanted = [each for each in chosen if not has_had(earlier, each)]
            await self._database.run(folders.add, follow.download, stored, wanted)
            awaited.update(bucket_of(each.path) for each in wanted)
            seen, stored = seen + len(page.files), stored + len(wanted)
            if not (reply.next and page.files):
                whole = {*again, *first.whole} if request.known.newest else set(range(BUCKETS))
                return _Listed(version, whole, stored, awaited, first.empty_folders)
            reply, page = await ask_for_changes(
                self._directory, follow.peer, request.model_copy(update={"after": reply.next})
            )

    async def _gaps_in(self, download: Download) -> frozenset[int]:
        gaps, after = set[int](), 0
        while download.state != "done" and (
            rows := await self._downloads.files_of(
                download, ["queued", "refused", "failed"], after, limits.LISTED_AT_ONCE
            )
        ):
            gaps.update(bucket_of(file.path) for _, file, _, _ in rows)
            after = rows[-1][0]
        return frozenset(gaps)

    async def _tidy_history(self, follow: FollowRecord) -> None:
        """Keep a follow's newest downloads that brought something, and its last one if that has failed."""
        own = [each for each in self._downloads.all.values() if each.record.wish.follow == follow.id]
        fruitful = [
            each for each in own if (folder := each.record.folder) and folder.files_new + folder.files_updated
        ]
        kept = [*fruitful[-_KEPT_DOWNLOADS:], *(each for each in own[-1:] if each.state != "done")]
        for download in own:
            if download.finished and download not in kept and download.id in self._downloads.all:
                await self._downloads.cancel(download)
