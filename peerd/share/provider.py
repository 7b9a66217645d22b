"""Answering searches and serving bytes. No byte leaves unless it is offered, and is what was indexed."""

import asyncio
import errno
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, nullcontext
from functools import partial
from typing import NamedTuple

from aiohttp import web

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound, OwnFault, PeerdError, TooLarge
from peerd.base.slots import Slots
from peerd.protocol import mediation, messages
from peerd.protocol.mediation import Acceptance, AcceptRequest, acceptance_of
from peerd.protocol.messages import BatchRequest, FileRequest, PieceRequest, Query, SignedOffers
from peerd.reputation.reputation import Reputation
from peerd.share.browser import Browser, fitting_a_reply
from peerd.share.disk import PieceReader, Unreadable, read_small_files
from peerd.share.gate import Gate, Meter, Wanted, batch_key, refuse_if_blocked
from peerd.share.shares import Shares
from peerd.share.upload_history import UploadHistory
from peerd.share.uploads import Read, Receiver, Uploads
from peerd.store.rows import Hashed, SharedFile
from peerd.transport.identity import Identity
from peerd.transport.listener import Caller
from peerd.transport.outbox import cut_short
from peerd.transport.server import Server

_WITHDRAWN = "the file is not shared here, or has changed and was withdrawn"


class _Part(NamedTuple):
    """What is read from the disk at one time: a piece, or small files that together are no larger."""

    files: list[Hashed]
    length: int
    read: Read
    piece: int = 0
    is_last: bool = True  # of its request


class Provider:
    def __init__(
        self,
        identity: Identity,
        shares: Shares,
        browser: Browser,
        reputation: Reputation,
        gate: Gate,
        uploads: Uploads,
        history: UploadHistory,
    ) -> None:
        self._identity = identity
        self._shares = shares
        self._browser = browser
        self._reputation = reputation
        self._gate = gate
        self._uploads = uploads
        self._history = history
        self._searches = Slots(1)  # peers take turns, so that a flood of searches cannot hog the database

    def start(self, server: Server) -> None:
        server.answer(messages.SEARCH, self._on_search)
        server.answer(mediation.ACCEPT, self._on_accept)
        server.stream(messages.PIECE_LIST, self._on_piece_list)
        server.stream(messages.PIECES, self._on_pieces)
        server.stream(messages.BATCH, self._on_batch)

    async def matches(self, query: Query, peer: str) -> list[SharedFile]:
        return await self._browser.search(query, limits.OFFERS_PER_REPLY, peer)

    async def _on_search(self, caller: Caller, query: Query) -> SignedOffers:
        refuse_if_blocked(caller.peer, self._reputation)
        async with self._searches.held_by(caller.peer) if query.words else nullcontext():
            files = await self.matches(query, caller.peer)
        if not files:
            self._shares.require_walked()
        confidence = self._reputation.confidence() if files else 1.0
        offers = [self._browser.offer_of(file, confidence) for file in files]
        return SignedOffers.of(fitting_a_reply(offers), self._identity)

    async def _on_accept(self, caller: Caller, request: AcceptRequest) -> Acceptance:
        """This is answered without a mediator too: the one of our last run may still broker for us."""
        files = [found := await self._find(request.sha256, caller.peer)]
        wanted = Wanted(found.file.sha256, found.file.size)
        if request.batch:
            files += (batch := await self._find_batch(request.batch, caller.peer))
            wanted = Wanted(batch_key(request.batch), sum(each.file.size for each in batch))
        await self._gate_for(files).admit(caller.peer, request, found.file, wanted)
        if request.transfer is None:
            return Acceptance()
        content = acceptance_of(request.transfer, caller.peer, request.sha256)
        return Acceptance(signature=self._identity.sign(mediation.ACCEPTANCE, content))

    def _gate_for(self, files: list[Hashed]) -> Gate:
        """A mediator must not hear of a restricted file, so the audience takes the place of its gate."""
        # guard: no gate for a restricted file
        if any(self._shares.is_restricted(each.file) for each in files):
            return Gate()
        return self._gate

    async def _find(self, sha256: str, peer: str) -> Hashed:
        return (await self._find_all([sha256], peer))[0]

    async def _find_batch(self, hashes: list[str], peer: str) -> list[Hashed]:
        files = await self._find_all(hashes, peer)
        sizes = [each.file.size for each in files]
        if max(sizes) > limits.SMALL_FILE_BYTES or sum(sizes) > limits.BATCH_BYTES:
            raise TooLarge(f"a batch has files of up to 1 MiB, and {limits.BATCH_BYTES:,} bytes in all")
        return files

    async def _find_all(self, hashes: list[str], peer: str) -> list[Hashed]:
        refuse_if_blocked(peer, self._reputation)
        if not (found := await self._shares.with_hashes(hashes, peer)).keys() >= set(hashes):
            raise NotFound(_WITHDRAWN)
        return [found[each] for each in hashes]

    async def _on_piece_list(
        self, caller: Caller, wanted: FileRequest, _: web.BaseRequest
    ) -> web.StreamResponse:
        found = await self._find(wanted.sha256, caller.peer)
        spend = self._gate_for([found]).check(caller.peer, wanted.sha256)
        spend(len(found.digests))
        return web.Response(body=found.digests)

    async def _on_pieces(
        self, caller: Caller, wanted: PieceRequest, request: web.BaseRequest
    ) -> web.StreamResponse:
        revision = self._shares.revision
        reader = PieceReader(found := await self._find(wanted.sha256, caller.peer))
        spend = self._gate_for([found]).check(caller.peer, wanted.sha256)
        run, layout = range(wanted.first, wanted.first + wanted.count), reader.layout
        if not run.start < run.stop <= layout.count:
            raise InvalidInput(f"the file has {layout.count} pieces")
        parts = (
            _Part([found], layout.length(piece), partial(self._read, reader, piece), piece, piece == run[-1])
            for piece in run
        )
        path = self._shares.path_of(found.file)
        with closing(reader), self._uploads.track(caller.peer, wanted.sha256, path, layout.size) as upload:
            receiver = Receiver(caller.peer, request, _reply_of(layout.length(run.start, len(run))), upload)
            if await self._send(receiver, parts, spend, revision) and run.stop == layout.count:
                self._gate.finished(caller.peer, wanted.sha256, whole=run.start == 0)
        return receiver.response

    async def _on_batch(
        self, caller: Caller, wanted: BatchRequest, request: web.BaseRequest
    ) -> web.StreamResponse:
        key, revision = batch_key(wanted.hashes), self._shares.revision
        files = await self._find_batch(wanted.hashes, caller.peer)
        spend = self._gate_for(files).check(caller.peer, key)
        parts = [
            _Part(group, sum(each.file.size for each in group), partial(self._read_small, group))
            for group in _grouped(files)
        ]
        size, path = sum(part.length for part in parts), self._shares.folder_of(files[0].file)
        with self._uploads.track(caller.peer, key, path, size, len(files)) as upload:
            receiver = Receiver(caller.peer, request, _reply_of(size), upload)
            if await self._send(receiver, parts, spend, revision):
                self._gate.finished(caller.peer, key, whole=True)
        return receiver.response

    async def _send(self, receiver: Receiver, parts: Iterable[_Part], spend: Meter, revision: int) -> bool:
        """Returns whether every part was sent. `revision` is the shares' when the files were looked up."""

        async def read_if_still_offered(part: _Part) -> bytearray:
            refuse_if_blocked(receiver.peer, self._reputation)
            hashes = tuple(each.file.sha256 for each in part.files)
            # guard: a withdrawn file is cut off
            if checked_at.get(hashes, revision) != self._shares.revision:
                checked_at[hashes] = self._shares.revision
                await self._find_all(list(hashes), receiver.peer)
            return await part.read()

        checked_at: dict[tuple[str, ...], int] = {}
        try:
            for part in parts:
                spend(part.length)
                await self._uploads.send(receiver, partial(read_if_still_offered, part), part.length)
                for file, *_ in part.files:
                    path = self._shares.path_of(file)
                    self._history.note(receiver.peer, path, file.size, part.piece, ends_request=part.is_last)
        except (PeerdError, OSError):
            if not receiver.response.prepared:
                raise
            cut_short(receiver.request)  # so the receiver sees a failed transfer, never a bad file
            return False
        spend(0)  # tells the gate that the admission is in use, however long the last piece took
        return True

    async def _read(self, reader: PieceReader, piece: int) -> bytearray:
        if data := reader.read_cached(piece):
            await asyncio.sleep(0)  # a fast receiver must not keep the event loop to itself
            return data
        return await self._from_disk(partial(reader.read, piece))

    async def _read_small(self, files: list[Hashed]) -> bytearray:
        return await self._from_disk(partial(read_small_files, files))

    async def _from_disk(self, read: Callable[[], bytearray]) -> bytearray:
        try:
            return await asyncio.to_thread(read)
        except Unreadable as unreadable:
            error = unreadable.__cause__
            if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):
                raise OwnFault(f"the provider cannot open the file: {error.strerror}") from error
            await self._shares.note_unservable(unreadable.file, stamp_shows_it=unreadable.stamp_shows_it)
            raise NotFound(_WITHDRAWN) from None


def _reply_of(length: int) -> web.StreamResponse:
    return web.StreamResponse(headers={"Content-Length": str(length)})


def _grouped(files: list[Hashed]) -> Iterator[list[Hashed]]:
    group: list[Hashed] = []
    size = 0
    for each in files:
        if (size := size + each.file.size) > limits.MIB:
            yield group
            group, size = [], each.file.size
        group.append(each)
    yield group
