"""Fetching one file from providers that signed the same size and piece list.

Blame follows signatures. A provider is a *cheat* only if it contradicts its own offer: by a piece
list or a piece that does not fit, or by having signed a list whose pieces make another file.
Anything else that goes wrong is a mere failure.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from peerd.base.errors import Busy, OwnFault
from peerd.files.partial import Chunks, PartialFile
from peerd.files.pieces import DIGEST_BYTES, Layout, list_hash
from peerd.files.plan import Plan
from peerd.files.seams import Ticket
from peerd.files.slots import Throttle
from peerd.files.stream import read_parts
from peerd.overlay.directory import Directory
from peerd.wire import messages
from peerd.wire.client import PeerError, Rejected
from peerd.wire.messages import FileRequest, Offer, PieceRequest
from peerd.wire.model import Call, Request

Outcome = TypeVar("Outcome")
_SHARED_RUN = 4  # pieces in one request, when others could take them over
_WRITES_AHEAD = 8  # pieces of one provider that may wait for the disk


@dataclass(eq=False)
class Supplier:
    provider: str
    offer: Offer
    ticket: Ticket
    pieces: int = 0
    failure: PeerError | None = None
    cheated: str | None = None  # how


class Transfer:
    def __init__(
        self,
        directory: Directory,
        suppliers: list[Supplier],
        throttle: Throttle,
        stall_timeout: float,
        progress: Callable[[int], None],
    ) -> None:
        self._directory = directory
        self._suppliers = suppliers
        self._offer = suppliers[0].offer
        self._throttle = throttle
        self._stall_timeout = stall_timeout
        self._progress = progress
        self._layout = Layout(self._offer.size)
        self._received = 0

    async def into(self, path: Path) -> bool:
        """Whether `path` now holds the offered file. The suppliers say what each did."""
        self._thread = ThreadPoolExecutor(1, "transfer")
        try:
            self._file = await self._on_disk(PartialFile, path, self._layout)
            try:
                return await self._fetch(path)
            finally:
                self._thread.submit(self._file.close)
        finally:
            self._thread.shutdown(wait=False)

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
                async with self._reply(supplier, messages.PIECE_LIST, request, [size]) as parts:
                    digests = b"".join(await anext(parts))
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
                for error in [task.exception() for task in done]:
                    if error:
                        raise error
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
        pieces = iter(run)
        writes: deque[tuple[int, asyncio.Future[bool]]] = deque()
        ahead = _WRITES_AHEAD if len(self._suppliers) == 1 else 0  # several keep the disk busy together
        try:
            async with self._reply(
                supplier, messages.PIECES, request, list(map(self._layout.length, run))
            ) as parts:
                async for chunks in parts:
                    piece = next(pieces)
                    stored = self._thread.submit(self._file.store, piece, chunks)
                    writes.append((piece, asyncio.wrap_future(stored)))
                    while writes and (len(writes) > ahead or writes[0][1].done()):
                        await self._settle(supplier, *writes.popleft())
                    if supplier.cheated:
                        return
            while writes:
                await self._settle(supplier, *writes.popleft())
        finally:
            for _, write in writes:
                write.cancel()

    async def _settle(self, supplier: Supplier, piece: int, write: Awaitable[bool]) -> None:
        if not await _own_fault_of(write):
            supplier.cheated = f"piece {piece} does not fit the list that it signed"
        elif self._plan.complete(piece):
            supplier.pieces += 1
            self._count(piece)

    @asynccontextmanager
    async def _reply(
        self, supplier: Supplier, call: Call[Request, Any], request: Request, lengths: list[int]
    ) -> AsyncIterator[AsyncIterator[Chunks]]:
        contact = self._directory.contact(supplier.provider)
        async with (
            self._directory.client.stream(contact, call, request, self._stall_timeout) as (reply, deadline),
            aclosing(read_parts(reply, lengths, deadline, self._stall_timeout, self._throttle)) as parts,
        ):
            yield parts

    def _count(self, piece: int) -> None:
        self._received += self._layout.length(piece)
        self._progress(self._received)

    async def _on_disk(self, work: Callable[..., Outcome], *args: object) -> Outcome:
        return await _own_fault_of(asyncio.wrap_future(self._thread.submit(work, *args)))


async def _own_fault_of(disk_work: Awaitable[Outcome]) -> Outcome:
    try:
        return await disk_work
    except OSError as error:
        raise OwnFault(f"cannot write the download: {error.strerror}") from error
