"""The jobs on the partial file: opening, writing, checking and removing it.

All work on one hash runs on one thread, in the order in which it was asked for. So a job that was
stopped half way cannot get in the way of the next.
"""

import asyncio
import os
from collections.abc import Callable, Container, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from peerd.base.errors import OwnFault
from peerd.base.text import path_text
from peerd.download.disk import destination
from peerd.download.disk.hidden_folders import HiddenFolders
from peerd.download.disk.partial_file import Chunks, PartialFile
from peerd.download.disk.received import ReceivedFiles
from peerd.download.queue import jobs
from peerd.download.queue.jobs import Event, Report
from peerd.protocol.pieces import Layout
from peerd.reputation.reputation import Reputation
from peerd.share.disk import has_hash
from peerd.store import state
from peerd.store.database import Database

Result = TypeVar("Result")


@dataclass
class _Lane:
    """The thread that does all work on one hash."""

    thread: ThreadPoolExecutor
    file: PartialFile | None = None
    closing: int = 0  # how many jobs that close or discard the file are under way


class Writer:
    def __init__(
        self, hidden: HiddenFolders, received: ReceivedFiles, reputation: Reputation, database: Database
    ) -> None:
        self._database = database
        self._hidden = hidden
        self._received = received
        self._reputation = reputation
        self._lanes: dict[str, _Lane] = {}
        self._idle: list[ThreadPoolExecutor] = []

    async def sweep(self, keep: Container[str], tops: Iterable[bytes]) -> None:
        """Remove the partial files whose hashes are not in `keep`, from `tops` and each downloads folder."""
        earlier = await self._database.run(state.get, "download-folders") or []
        others = map(Path, [*earlier, *map(os.fsdecode, tops)])
        in_use = await asyncio.to_thread(self._hidden.sweep, others, keep)
        if (folders := sorted(map(str, in_use))) != earlier:
            with suppress(OwnFault):
                await self._database.run(state.put, "download-folders", folders)

    async def hashes(self) -> set[str]:
        """The hashes of the downloads that have a partial file."""
        return await asyncio.to_thread(self._hidden.hashes)

    def shut_down(self) -> None:
        for lane in self._lanes.values():
            if lane.file:
                lane.thread.submit(lane.file.close)
        for thread in [*self._idle, *(lane.thread for lane in self._lanes.values())]:
            thread.shutdown(wait=False)

    def file(self, sha256: str) -> PartialFile:
        file = self._lanes[sha256].file
        assert file
        return file

    def write(self, sha256: str, piece: int, data: Chunks) -> asyncio.Future[bool]:
        """The future's result is whether the piece fits the piece list."""
        return self._run(sha256, partial(self.file(sha256).store, piece, data))

    async def open(self, job: jobs.Open, _: Report) -> Event:
        sha256 = job.offer.sha256
        earlier = await self._received.with_hashes([sha256])
        copies = [each.path for each in earlier if each.judgement != "bad"]
        # A user who names a provider wants that provider's bytes, and not our copy of another's.
        if copies and job.only_from and job.only_from not in await self._reputation.senders_of(sha256):
            copies = []
        file = self._lane(sha256).file = PartialFile(
            self._hidden.path_for(job.top, sha256, job.name), Layout(job.offer.size)
        )
        return await self._run(sha256, partial(self._open, job, file, copies))

    def _open(self, job: jobs.Open, file: PartialFile, copies: list[bytes]) -> Event:
        sha256, size = job.offer.sha256, job.offer.size
        if copies and not job.in_a_folder:  # a folder's download has already looked in its own place
            top = job.top or bytes(self._received.folder)
            target, is_there = destination.name_for(top, job.name, sha256, size)
            if is_there and target in copies:
                return jobs.AlreadyHere(path_text(target))
        if cause := self._hidden.lack_of_room(job.top, size, file.path):
            return jobs.NoRoom(cause)
        seed = next((Path(os.fsdecode(each)) for each in copies if has_hash(each, sha256)), None)
        self._hidden.prepare(job.top, sha256, file.path, seed)
        file.open()
        return jobs.Opened(file.had_bytes)

    async def check_pieces(self, job: jobs.CheckPieces, report: Report) -> Event:
        file = self.file(job.sha256)
        await self._run(job.sha256, partial(file.check_by, job.digests))
        for piece in range(file.layout.count if file.had_bytes else 0):
            if await self._run(job.sha256, partial(file.adopt, piece)):
                report(jobs.Piece(piece))
        return jobs.Succeeded()

    async def verify(self, job: jobs.Verify, _: Report) -> Event:
        file = self.file(job.sha256)

        def verify() -> Event:
            if file.finish() == job.sha256:
                return jobs.Succeeded()
            # guard: damage on our own disk
            if damaged := file.recheck():
                return jobs.Damaged(damaged)
            return jobs.Succeeded() if file.finish() == job.sha256 else jobs.WrongHash()

        return await self._run(job.sha256, verify)

    async def close(self, job: jobs.Close, _: Report) -> Event:
        if (lane := self._lanes.get(job.sha256)) and (file := lane.file):
            lane.file = None
            await self._last(job.sha256, file.close)
        return jobs.Succeeded()

    async def discard(self, job: jobs.Discard, _: Report) -> Event:
        await self._last(job.sha256, partial(self._hidden.discard, job.sha256))
        return jobs.Succeeded()

    def _lane(self, sha256: str) -> _Lane:
        if sha256 not in self._lanes:
            self._lanes[sha256] = _Lane(self._idle.pop() if self._idle else ThreadPoolExecutor(1, "download"))
        return self._lanes[sha256]

    def _run(self, sha256: str, work: Callable[[], Result]) -> asyncio.Future[Result]:
        return asyncio.wrap_future(self._lane(sha256).thread.submit(work))

    async def _last(self, sha256: str, work: Callable[[], None]) -> None:
        """Run a file's last job, and then free its thread, unless the file has been opened again."""
        lane = self._lane(sha256)
        lane.closing += 1
        with suppress(OSError):
            await self._run(sha256, work)
        lane.closing -= 1
        if not lane.closing and not lane.file:
            self._idle.append(self._lanes.pop(sha256).thread)
