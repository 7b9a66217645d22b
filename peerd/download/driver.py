"""Runs the download queue: each job that it asks for becomes a task, whose reports return to it as events."""

import asyncio
import errno
import math
import os
import secrets
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from peerd.base import limits
from peerd.base.errors import Busy, OwnFault
from peerd.base.events import Events
from peerd.base.ids import resolve
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import path_text
from peerd.download.disk.partial_file import PartialFileRemoved
from peerd.download.disk.writer import Writer
from peerd.download.fetcher import event_for
from peerd.download.news import News
from peerd.download.queue import jobs
from peerd.download.queue.context import Policy
from peerd.download.queue.download import Download
from peerd.download.queue.jobs import Action, Event, Job, Report
from peerd.download.queue.queue import Queue
from peerd.download.queue.record import DownloadRecord, DownloadRequest, FolderRecord
from peerd.store import folders
from peerd.store import queue as stored
from peerd.store.database import Database
from peerd.store.rows import Change, FileState
from peerd.transport.errors import PeerError

Workers = Mapping[type[Job], Callable[[Any, Report], Awaitable[Event]]]
_NEWS_SECONDS = 0.25  # between looks at whether a provider has come within reach
_RETRY_SECONDS = 2.0  # between tries to store downloads on a full disk


class Downloads:
    def __init__(
        self,
        policy: Policy,
        workers: Workers,
        writer: Writer,
        news: News,
        database: Database,
        events: Events,
        tasks: Tasks,
    ) -> None:
        self._queue = Queue(policy)
        self.all = self._queue.downloads
        self._writer = writer
        self._news = news
        self._database = database
        self._events = events
        self._tasks = tasks
        self._workers: Workers = {**workers, jobs.Save: self._save}
        self._clock = asyncio.get_running_loop().time
        self._running: dict[Job, asyncio.Task[None]] = {}
        self._restored: list[DownloadRecord] = []
        self._ended: dict[str, asyncio.Event] = {}
        self._unsaved: dict[str, str | None] = {}
        self._wake, self._wake_at = Wakeup(), math.inf

    async def load(self) -> None:
        self._restored = list(map(DownloadRecord.model_validate_json, await self._database.run(stored.load)))
        files = (file for each in self._restored for file in each.files)
        # A home of the first release has partial files of failed downloads, from which a new try can go on.
        of_use = (file for file in files if not file.finished or (file.state == "failed" and file.received))
        in_folders = await self._awaited_in_folders(self._restored)
        tops = {each.wish.top for each in self._restored} - {b""}
        await self._writer.sweep({file.sha256 for file in of_use if file.sha256} | in_folders, tops)

    def start(self) -> None:
        for record in self._restored:
            self._act(self._queue.add(record, self._clock(), restored=True))
        self._restored.clear()
        self._tasks.repeat(self._round)

    def get(self, prefix: str) -> Download:
        return self.all[resolve(prefix, self.all, "download")]

    def is_fetching(self, folder: folders.FetchedFolder) -> bool:
        """Whether any download of that folder from that provider is unfinished."""
        records = (each.record.folder for each in self.all.values() if not each.finished)
        return any(each and (each.listed_by, each.folder) == folder.source for each in records)

    def rate_of(self, download: Download) -> float:
        return download.rate(self._clock())

    async def files_of(
        self, download: Download, states: Iterable[FileState], after: int, limit: int
    ) -> list[folders.Row]:
        return await self._database.run(folders.page, download.id, list(states), after, limit)

    async def changes_of(self, download: Download, numbers: Iterable[int]) -> dict[int, Change | None]:
        return await self._database.run(folders.changes_of, download.id, numbers)

    async def add(self, *requests: DownloadRequest) -> Download:
        return await self._add(DownloadRecord.new(secrets.token_hex(8), list(requests)))

    async def add_folder(self, request: DownloadRequest, listed_by: str | None) -> Download:
        return await self._add(DownloadRecord.of_folder(secrets.token_hex(8), request, listed_by))

    async def add_listed(self, key: str, folder: FolderRecord) -> Download:
        """Begin a folder whose listing is stored under `key`, and whose place has been chosen."""
        return await self._add(DownloadRecord(id=key, files=[], folder=folder))

    async def _add(self, record: DownloadRecord) -> Download:
        if self._queue.unfinished >= limits.QUEUED_DOWNLOADS:
            raise Busy(
                f"{limits.QUEUED_DOWNLOADS:,} downloads are already waiting; let some finish, or cancel some"
            )
        await self._database.run(stored.put, record.id, record.model_dump_json())
        self._act(self._queue.add(record, self._clock()))
        return self.all[record.id]

    async def wait(self, download: Download, seconds: float | None = None) -> None:
        if not download.finished:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._ended.setdefault(download.id, asyncio.Event()).wait()

    async def cancel(self, download: Download) -> None:
        """Stop an unfinished download, or forget a finished one. A downloaded file stays."""
        if download.id not in self.all:  # another request has just forgotten it
            return
        if download.finished:
            self._act(actions := self._queue.forget(download))
            await asyncio.wait([self._running[each] for each in actions if isinstance(each, Job)])
        else:
            self._act(self._queue.cancel(download, self._clock()))
            await self.wait(download)
        try:
            # guard: a cancel on a full disk is stored
            await self._store_unsaved([download.id], self._database.run_with_reserve)
        except OwnFault as error:
            raise OwnFault(f"{error}. The download has stopped, but a restart may bring it back") from error

    async def set_paused(self, downloads: Sequence[Download], paused: bool) -> None:
        """Returns once the change is stored. A change that cannot be stored is undone, with `OwnFault`."""
        changed = [each for each in downloads if each.record.paused != paused]
        self._act(actions := self._queue.set_paused(changed, paused, self._clock()))
        if saves := [self._running[each] for each in actions if isinstance(each, jobs.Save)]:
            await asyncio.wait(saves)
        try:
            await self._store_unsaved([each.id for each in changed], self._database.run_with_reserve)
        except OwnFault as error:
            self._act(self._queue.set_paused(changed, not paused, self._clock()))
            raise OwnFault(f"{error}. Nothing was {'paused' if paused else 'resumed'}") from error

    async def _round(self) -> None:
        if self._queue.unfinished:
            self._wake_at = min(self._queue.wake_at, self._clock() + _NEWS_SECONDS)
            await self._wake.wait(max(0.001, self._wake_at - self._clock()))
        else:
            self._wake_at = math.inf
            await self._wake.wait()
        self._wake_at = -math.inf
        for seeker, provider in self._news.for_seekers(self._queue.seeking()):
            self._act(self._queue.hear_of(seeker, provider, self._clock()))
        self._act(self._queue.tick(self._clock()))

    def _act(self, actions: Iterable[Action]) -> None:
        for action in actions:
            if isinstance(action, Job):
                self._running[action] = self._tasks.spawn(self._run(action))
            elif isinstance(action, jobs.Stop):
                self._running.pop(action.job).cancel()
            else:
                self._tell(*action)
        if self._queue.wake_at < self._wake_at or (self._wake_at == math.inf and self._queue.unfinished):
            self._wake.set()

    async def _run(self, job: Job) -> None:
        try:
            event = await self._workers[type(job)](job, partial(self._report, job))
        except PeerError as error:
            event = event_for(error)
        except OwnFault as error:
            event = jobs.Fault(str(error))
        except PartialFileRemoved as error:
            event = jobs.Fault(str(error.strerror))
        except OSError as error:
            named = isinstance(error.filename, (str, bytes, Path))
            where = path_text(os.path.dirname(error.filename)) if named else "its disk"
            event = jobs.Fault(
                f"the download cannot be stored in {where}: {error.strerror}", error.errno == errno.EFBIG
            )
        except Exception:
            log.exception("a download's job failed", job=type(job).__name__)
            event = jobs.Fault("peerd has run into a fault of its own, which its log describes")
        self._report(job, event)

    def _report(self, job: Job, event: Event) -> None:
        if job not in self._running or self._tasks.closing:
            return
        if not isinstance(event, jobs.Progress):
            task = self._running.pop(job)
            if task is not asyncio.current_task():  # a callback has ended the job
                task.cancel()
        if isinstance(event, jobs.Fault):
            log.debug("a download has to wait", cause=event.cause)
        self._act(self._queue.handle(job, event, self._clock()))

    def _tell(self, key: str, state: str) -> None:
        self._events.emit("download", id=key, state=state)
        if (download := self.all.get(key)) and download.finished:
            if ended := self._ended.pop(key, None):
                ended.set()
            file = download.current
            log.info(f"download {state}", name=file.name, **({"reason": file.reason} if file.reason else {}))

    async def _save(self, job: jobs.Save, _: Report) -> Event:
        """While the home's disk is full, the newest state of each download waits for room."""
        if (download := self.all.get(job.download)) and download.folder and job is download.last_save:
            await self._discard_leftovers()
        if job.download in self._unsaved:
            self._unsaved[job.download] = job.document
            return jobs.Succeeded()
        try:
            await self._database.run(stored.put, job.download, job.document)
        except OwnFault:
            if not self._unsaved:
                self._tasks.spawn(self._save_once_there_is_room())
            self._unsaved[job.download] = job.document
        return jobs.Succeeded()

    async def _save_once_there_is_room(self) -> None:
        while self._unsaved:
            with suppress(OwnFault):
                await self._store_unsaved(list(self._unsaved), self._database.run)
            await asyncio.sleep(_RETRY_SECONDS * bool(self._unsaved))

    async def _store_unsaved(self, keys: Iterable[str], run: Callable[..., Awaitable[None]]) -> None:
        for key in keys:
            if key in self._unsaved:
                await run(stored.put, key, document := self._unsaved[key])
                if self._unsaved.get(key, "") is document:
                    del self._unsaved[key]

    async def _discard_leftovers(self) -> None:
        """Remove unused partial files. A folder that ends soon after a restart has not met all of its own."""
        with suppress(OwnFault):
            if found := await self._writer.hashes():
                awaited = await self._awaited_in_folders(each.record for each in self.all.values())
                for sha256 in found - awaited:
                    if not self._queue.keeps(sha256):
                        await self._writer.discard(jobs.Discard(sha256), lambda _: None)

    async def _awaited_in_folders(self, records: Iterable[DownloadRecord]) -> set[str]:
        unfinished = [each.id for each in records if each.folder and not each.folder.finished]
        return await self._database.run(folders.queued_hashes, unfinished, limits.SMALL_FILE_BYTES)
