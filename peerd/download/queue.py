"""The download queue. It survives a restart, and a fault of our own only makes a download wait."""

import asyncio
import secrets
import time
from collections import deque
from contextlib import suppress

from peerd.base import limits
from peerd.base.errors import Busy, NotFound, OwnFault, PeerdError, Refused
from peerd.base.events import Events
from peerd.base.ids import resolve
from peerd.base.logs import log
from peerd.base.tasks import Tasks
from peerd.download.destination import NoRoom
from peerd.download.download import Download, DownloadRequest
from peerd.download.fetcher import Fetcher
from peerd.download.received import ReceivedFiles
from peerd.store import queue as stored
from peerd.store.database import Database

# After a restart the providers may be restarting too, and we have yet to find them.
_PATIENCE_SECONDS = 600.0
_LONGEST_PAUSE = 15.0


class Downloads:
    def __init__(
        self, fetcher: Fetcher, shelf: ReceivedFiles, database: Database, events: Events, parallel: int
    ) -> None:
        self.all: dict[str, Download] = {}
        self._fetcher = fetcher
        self._received = shelf
        self._database = database
        self._events = events
        self._turns = asyncio.Semaphore(parallel)
        self._workers: dict[str, asyncio.Task[None]] = {}
        self._history: deque[str] = deque()

    async def load(self) -> None:
        for document in await self._database.run(stored.load):
            download = Download.model_validate_json(document)
            self.all[download.id] = download

    def start(self, tasks: Tasks) -> None:
        self._tasks = tasks
        for download in self.all.values():
            if download.finished:
                self._history.append(download.id)
            else:
                download.state = "queued"
                self._begin(download, patient_until=time.monotonic() + _PATIENCE_SECONDS)

    def get(self, prefix: str) -> Download:
        return self.all[resolve(prefix, self.all, "download")]

    async def add(self, wish: DownloadRequest) -> Download:
        if len(self._workers) >= limits.QUEUED_DOWNLOADS:
            raise Busy(f"{limits.QUEUED_DOWNLOADS:,} downloads are already waiting")
        download = Download(
            id=secrets.token_hex(8), state="queued", wish=wish, name=wish.name, sha256=wish.sha256
        )
        await self._save(download)
        self.all[download.id] = download
        self._begin(download, patient_until=0)
        return download

    async def wait(self, download: Download, seconds: float | None = None) -> None:
        if worker := self._workers.get(download.id):
            await asyncio.wait([worker], timeout=seconds)

    async def cancel(self, download: Download) -> None:
        """Stop an unfinished download, or forget a finished one. A downloaded file stays."""
        if download.finished:
            await self._database.run(stored.remove, [download.id])
            self.all.pop(download.id, None)
            self._events.emit("download", id=download.id, state="removed")
            return
        if worker := self._workers.get(download.id):
            worker.cancel()
            await asyncio.wait([worker])
        if not download.finished:
            await self._finish(download, PeerdError("cancelled"))
            if download.sha256 and not any(
                self.all[other].sha256 == download.sha256 for other in self._workers
            ):
                await self._received.discard_partial(download.sha256)

    def _begin(self, download: Download, patient_until: float) -> None:
        worker = self._workers[download.id] = self._tasks.spawn(self._work(download, patient_until))
        worker.add_done_callback(lambda _: self._workers.pop(download.id))

    async def _work(self, download: Download, patient_until: float) -> None:
        pause, stalled = 0.25, False
        while True:
            error = await self._try(download)
            if isinstance(error, OwnFault):
                # A file that never fitted is refused. One that ran out of room on the way waits for it.
                wait = stalled = stalled or bool(patient_until) or not isinstance(error, NoRoom)
            else:
                wait = type(error) in (NotFound, PeerdError) and time.monotonic() < patient_until
            if not wait:
                await self._finish(download, Refused(str(error)) if isinstance(error, NoRoom) else error)
                return
            if stalled and download.code != OwnFault.code:
                log.warning("a download is waiting", name=download.name, cause=str(error))
            download.state = "queued"
            download.reason = str(error)
            download.code = error.code if error else None
            self._events.emit("download", id=download.id, state="queued")
            del download.attempts[:-20]
            await asyncio.sleep(pause := min(1.5 * pause, _LONGEST_PAUSE))

    async def _try(self, download: Download) -> PeerdError | None:
        async with self._turns:
            download.state = "running"
            self._events.emit("download", id=download.id, state="running")
            try:
                await self._fetcher.fetch(download, lambda: self._save(download))
            except PeerdError as error:
                return error
            except Exception as error:
                log.exception("a download failed", name=download.name)
                return PeerdError(f"internal error: {error!r}")
            return None

    async def _finish(self, download: Download, error: PeerdError | None) -> None:
        """The outcome is on the disk before anyone is told of it."""
        outcome = download.model_copy()
        outcome.state = "done" if error is None else "refused" if isinstance(error, Refused) else "failed"
        outcome.reason, outcome.code = (str(error), error.code) if error else (download.reason, None)
        self._history.append(download.id)
        forgotten = [self._history.popleft()] if len(self._history) > limits.QUEUED_DOWNLOADS else []
        with suppress(OwnFault):  # unsaved, it is merely done again after a restart
            await self._database.run(stored.put, download.id, outcome.model_dump_json(), forgotten)
        for old in forgotten:
            self.all.pop(old, None)
        download.state = outcome.state
        download.reason = outcome.reason
        download.code = outcome.code
        self._events.emit("download", id=download.id, state=download.state)
        log.info(
            f"download {download.state}",
            name=download.name,
            **({"reason": download.reason} if download.reason else {}),
        )

    async def _save(self, download: Download) -> None:
        await self._database.run(stored.put, download.id, download.model_dump_json())
