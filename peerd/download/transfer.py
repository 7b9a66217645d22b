"""Fetching one file from providers that signed the same size and piece list.

Blame follows signatures. A provider is a *cheat* only if it contradicts its own offer: by a piece
list or a piece that does not fit, or by having signed a list whose pieces make another file.
Anything else that goes wrong is a mere failure.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from peerd.base.errors import Busy, OwnFault
from peerd.base.limits import MIB
from peerd.download.broker import Ticket
from peerd.download.partial import PartialFile
from peerd.download.plan import Plan
from peerd.download.stream import read_parts
from peerd.network.directory import Directory
from peerd.share.slots import Throttle
from peerd.wire import messages
from peerd.wire.client import PeerError, Rejected
from peerd.wire.messages import FileRequest, Offer, PieceRequest
from peerd.wire.model import Call, Request
from peerd.wire.pieces import DIGEST_BYTES, Layout, list_hash

Outcome = TypeVar("Outcome")
Parts = AsyncIterator[bytearray]
Ask = Callable[[str, Call[Any, Any], Any, list[int]], AbstractAsyncContextManager[Parts]]
_SHARED_RUN = 4  # pieces in one request, when others could take them over
_WRITES_AHEAD = 12 * MIB  # of a lone provider's pieces may wait for the disk


@dataclass(eq=False)
class Supplier:
    provider: str
    offer: Offer
    ticket: Ticket
    pieces: int = 0
    failure: PeerError | None = None
    cheated: str | None = None  # how


class Transfers:
    """What all transfers share: the rate limit, and threads for the disk, of which each has one to itself."""

    def __init__(self, directory: Directory, rate: int, stall_timeout: float) -> None:
        self._directory = directory
        self._throttle = Throttle(rate)
        self._stall_timeout = stall_timeout
        self._idle_threads: list[ThreadPoolExecutor] = []

    async def fetch(self, suppliers: list[Supplier], path: Path, progress: Callable[[int], None]) -> bool:
        """Whether `path` now holds the offered file. The suppliers say what each did."""
        thread = self._idle_threads.pop() if self._idle_threads else ThreadPoolExecutor(1, "transfer")
        try:
            return await _Transfer(suppliers, self._ask, thread, progress).into(path)
        finally:
            self._idle_threads.append(thread)

    def close(self) -> None:
        for thread in self._idle_threads:
            thread.shutdown(wait=False)

    @asynccontextmanager
    async def _ask(
        self, provider: str, call: Call[Request, Any], request: Request, lengths: list[int]
    ) -> AsyncIterator[Parts]:
        contact = self._directory.contact(provider)
        async with (
            self._directory.client.stream(contact, call, request, self._stall_timeout) as (reply, deadline),
            aclosing(read_parts(reply, lengths, deadline, self._stall_timeout, self._throttle)) as parts,
        ):
            yield parts


class _Transfer:
    def __init__(
        self, suppliers: list[Supplier], ask: Ask, thread: ThreadPoolExecutor, progress: Callable[[int], None]
    ) -> None:
        self._suppliers = suppliers
        self._offer = suppliers[0].offer
        self._ask = ask
        self._thread = thread
        self._progress = progress
        self._layout = Layout(self._offer.size)
        self._received = 0

    async def into(self, path: Path) -> bool:
        self._file = PartialFile(path, self._layout)
        try:
            await self._on_disk(self._file.open)
            return await self._fetch(path)
        finally:
            self._thread.submit(self._file.close)

    async def _fetch(self, path: Path) -> bool:
        missing = list(range(self._layout.count))
        # One provider and nothing to resume need no piece list: the whole hash says it all.
        if self._layout.count > 1 and (len(self._suppliers) > 1 or self._file.had_bytes):
            self._file.digests = await self._piece_list()
            if self._file.digests is None:
                return False
            if self._file.had_bytes:
                missing = [piece for piece in missing if not await self._adopt(piece)]
        self._plan = Plan(missing)
        await self._pull_from_all()
        if self._plan.missing:
            return False
        if await self._on_disk(self._file.finish) == self._offer.sha256:
            return True
        intact = self._file.digests is None or await self._on_disk(self._file.is_intact)
        await self._on_disk(path.unlink)
        if not intact:
            raise OwnFault("the partial file was damaged on our own disk")
        for supplier in self._suppliers:
            supplier.cheated = "its bytes do not have the hash that it offered"
        return False

    async def _adopt(self, piece: int) -> bool:
        if kept := await self._on_disk(self._file.adopt, piece):
            self._count(piece)
        return kept

    async def _piece_list(self) -> bytes | None:
        request, size = FileRequest(sha256=self._offer.sha256), self._layout.count * DIGEST_BYTES
        for supplier in self._suppliers:
            try:
                async with self._ask(supplier.provider, messages.PIECE_LIST, request, [size]) as parts:
                    digests = bytes(await anext(parts))
            except PeerError as error:
                supplier.failure = error
                continue
            if list_hash(digests) == self._offer.pieces:
                return digests
            supplier.cheated = "its piece list is not the one that it signed"
        return None

    async def _pull_from_all(self) -> None:
        pulling = {
            asyncio.create_task(self._pull(each))
            for each in self._suppliers
            if not (each.failure or each.cheated)
        }
        try:
            while pulling and self._plan.missing:
                done, pulling = await asyncio.wait(pulling, return_when=asyncio.FIRST_COMPLETED)
                _raise_any([task.exception() for task in done])
        finally:
            for task in pulling:
                task.cancel()
            await asyncio.gather(*pulling, return_exceptions=True)

    async def _pull(self, supplier: Supplier) -> None:
        most = _SHARED_RUN if len(self._suppliers) > 1 else self._layout.count
        refusals = 0
        while not supplier.cheated and (run := self._plan.claim(most)):
            try:
                await self._pull_run(supplier, run)
            except PeerError as error:
                refusals += 1
                if not (isinstance(error, Rejected) and error.code == Busy.code and refusals < 5):
                    supplier.failure = error
                    return
                await asyncio.sleep(0.2 * refusals)
            finally:
                self._plan.release(run)

    async def _pull_run(self, supplier: Supplier, run: range) -> None:
        request = PieceRequest(sha256=self._offer.sha256, first=run.start, count=len(run))
        pieces, lengths = iter(run), list(map(self._layout.length, run))
        writes: deque[asyncio.Task[None]] = deque()
        # Several providers keep the disk busy together.
        ahead = _WRITES_AHEAD // self._layout.piece_size if len(self._suppliers) == 1 else 0
        try:
            async with self._ask(supplier.provider, messages.PIECES, request, lengths) as parts:
                async for data in parts:
                    writes.append(asyncio.create_task(self._store(supplier, next(pieces), data)))
                    while writes and (len(writes) > ahead or writes[0].done()):
                        await writes.popleft()
                    if supplier.cheated:
                        return
        finally:  # what has arrived is kept, however the reply ended
            _raise_any(await asyncio.gather(*writes, return_exceptions=True))

    async def _store(self, supplier: Supplier, piece: int, data: bytearray) -> None:
        if not await self._on_disk(self._file.store, piece, data):
            supplier.cheated = f"piece {piece} does not fit the list that it signed"
        elif self._plan.complete(piece):
            supplier.pieces += 1
            self._count(piece)

    def _count(self, piece: int) -> None:
        self._received += self._layout.length(piece)
        self._progress(self._received)

    async def _on_disk(self, work: Callable[..., Outcome], *args: object) -> Outcome:
        try:
            return await asyncio.wrap_future(self._thread.submit(work, *args))
        except OSError as error:
            raise OwnFault(f"cannot write the download: {error.strerror}") from error


def _raise_any(errors: Iterable[BaseException | None]) -> None:
    for error in errors:
        if error:
            raise error
