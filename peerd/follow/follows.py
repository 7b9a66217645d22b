"""All the folders that we follow."""

import asyncio
from contextlib import suppress

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound, TooLarge
from peerd.base.events import Events
from peerd.base.ids import resolve
from peerd.base.problems import Problem
from peerd.base.tasks import Tasks
from peerd.download.disk.placement import Placement
from peerd.download.driver import Downloads
from peerd.download.queue import reasons
from peerd.download.queue.folder_jobs import FindFolder, FolderFound, Impossible
from peerd.download.remote_folders import RemoteFolders
from peerd.follow.calls import ask_for_changes
from peerd.follow.follow import Follow
from peerd.follow.record import FollowRecord
from peerd.follow.updates import Updates
from peerd.network.directory import MEMBERS, Directory
from peerd.protocol.changes import CHANGED, Changed, ChangesRequest
from peerd.protocol.model import COUNTER_END, Empty
from peerd.store import folders, follows, placed
from peerd.store.database import Database
from peerd.transport.listener import Caller
from peerd.transport.server import Server

_FIRST_CHECK_SECONDS = 10.0  # how long adding a follow waits to say how it has begun
_SET_ANEW = ("only", "paths", "version", "empty_folders", "checked_at")  # when a folder is followed again
_NO_DISK = Problem(
    "follow-disk",
    "a followed folder cannot be written to, so its new files wait",
    "see `peerd follows`",
)


class Follows:
    def __init__(
        self,
        updates: Updates,
        remote: RemoteFolders,
        placement: Placement,
        downloads: Downloads,
        directory: Directory,
        database: Database,
        events: Events,
        tasks: Tasks,
    ) -> None:
        self.all: dict[str, Follow] = {}
        self._updates = updates
        self._remote = remote
        self._placement = placement
        self._downloads = downloads
        self._directory = directory
        self._database = database
        self._events = events
        self._tasks = tasks
        self._running: dict[str, asyncio.Task[None]] = {}
        self._changing = asyncio.Lock()
        directory.watch(MEMBERS, self._hear_of_members)

    async def load(self) -> None:
        for document in await self._database.run(follows.load):
            self._enter(FollowRecord.model_validate_json(document))

    def start(self, server: Server) -> None:
        server.answer(CHANGED, self._on_changed)
        for follow in self.all.values():
            self._start(follow)

    def problems(self) -> list[Problem]:
        return [_NO_DISK] if any(each.waits_for_disk for each in self.all.values()) else []

    def get(self, prefix: str) -> Follow:
        return self.all[resolve(prefix, self.all, "follow")]

    async def holdings(self, follow: Follow) -> tuple[int, str | None]:
        """How many files a follow has brought or found here, and where its folder is."""
        local, place = follow.record.source.local, follow.record.place
        path = await asyncio.to_thread(self._placement.path_of, local.top, place) if place else None
        return await self._database.run(placed.count, local), path

    async def problem_of(self, follow: Follow, files: int) -> str | None:
        """Why a follow is not up to date. `files` is its count from `holdings`.

        Objections are looked up now, since the follow's last check may be an hour old.
        """
        record = follow.record
        if problem := follow.problem or await self._remote.objection(
            record.peer, record.folder, record.source.request
        ):
            return problem
        is_idle = record.checked_at is not None and not record.awaited
        if is_idle and (record.only or record.paths) and not files:
            return "no file there is among those chosen"
        return None

    async def add(self, wish: FollowRecord) -> Follow:
        """Following a folder to the same place again changes which files are wanted, and checks them all.

        The wish's `folder` is what the user typed.
        """
        record = wish.model_copy(update={"folder": await self._find(wish)})
        async with self._changing:
            local = record.source.local
            follow = next((each for each in self.all.values() if each.record.source.local == local), None)
            if follow:
                wants_other_files = (follow.record.only, follow.record.paths) != (wish.only, wish.paths)
                await self._stop(follow, cancel=wants_other_files)
                record = follow.record
            elif len(self.all) >= limits.FOLLOWS:
                raise TooLarge(f"{limits.FOLLOWS} folders are followed already; unfollow one")
            try:
                await self._forget_a_deleted_copy(record)
                anew = {name: getattr(wish, name) for name in _SET_ANEW}
                follow = self._enter(await self._updates.store(record, **anew))
            finally:
                if follow:  # if storing has failed, a follow that was stopped goes on as it was
                    self._start(follow)
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_CHECK_SECONDS):
                await follow.tried.wait()
        return follow

    async def remove(self, prefix: str) -> Follow:
        """Stop following a folder. The files that have come stay."""
        async with self._changing:
            follow = self.get(prefix)
            await self._stop(follow, cancel=True)
            try:
                await self._database.run_with_reserve(follows.remove, follow.record.id)
            except BaseException:
                self._start(follow)
                raise
            del self.all[follow.record.id]
        if follow.record.download not in self._downloads.all:
            await self._database.run_with_reserve(folders.remove, follow.record.download)
        self._events.emit("follows")
        return follow

    def hear_of_filters(self) -> None:
        for follow in self.all.values():
            follow.hear_of_filters()

    async def _find(self, wish: FollowRecord) -> str:
        """Words find only a folder that has files, so the exact path is tried first."""
        peer, path, request = wish.peer, wish.folder.strip("/"), wish.source.request
        if peer == self._directory.me:
            raise InvalidInput("that is this peer itself")
        with suppress(NotFound):
            # This asks only whether the folder exists: no file has a higher number.
            past_its_files = ChangesRequest(folder=path, after=COUNTER_END - 1)
            await ask_for_changes(self._directory, peer, past_its_files)
            if objection := await self._remote.objection(peer, path, request):
                raise reasons.ruled_out([objection])
            return path
        found = await self._remote.find(FindFolder(request, peer), lambda _: None)
        if isinstance(found, Impossible):
            raise found.error
        assert isinstance(found, FolderFound)
        return found.path

    async def _forget_a_deleted_copy(self, record: FollowRecord) -> None:
        """Whoever has deleted the whole folder, and then asks to follow it, wants all of it."""
        local = record.source.local
        fetches = await self._database.run(folders.fetched_from, local.provider, local.path)
        place = next((each.place for each in reversed(fetches) if each.top == local.top), None)
        if place is not None and await asyncio.to_thread(self._placement.is_deleted, local.top, place):
            await self._database.run(placed.forget, local)

    def _enter(self, record: FollowRecord) -> Follow:
        self.all[record.id] = follow = Follow(
            record, self._updates, self._downloads, self._directory, lambda: self._events.emit("follows")
        )
        return follow

    def _start(self, follow: Follow) -> None:
        self._running[follow.record.id] = self._tasks.repeat(follow.one_round)

    async def _stop(self, follow: Follow, *, cancel: bool) -> None:
        if task := self._running.pop(follow.record.id, None):
            task.cancel()
            await asyncio.wait([task])
        if cancel and (download := follow.download):
            await self._downloads.cancel(download)

    def _hear_of_members(self) -> None:
        for follow in self.all.values():
            follow.hear_of_members()

    async def _on_changed(self, caller: Caller, message: Changed) -> Empty:
        for follow in self.all.values():
            is_meant = follow.record.folder in message.folders or not message.folders
            if follow.record.peer == caller.peer and is_meant:
                follow.hear_of_changes()
        return Empty()
