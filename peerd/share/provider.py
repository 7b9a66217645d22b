"""Answering searches and serving pieces. No byte leaves unless it is offered, and is what was indexed."""

import asyncio
import errno
from contextlib import closing, nullcontext
from functools import partial

from aiohttp import web

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound, OwnFault, PeerdError
from peerd.base.slots import Slots
from peerd.reputation.reputation import Reputation
from peerd.share.disk import Changed, ChangedUnseen, PieceReader
from peerd.share.gate import Gate, Meter, refuse_if_blocked
from peerd.share.shares import Shares
from peerd.share.upload import Receiver, Uploads
from peerd.store.rows import Hashed, SharedFile
from peerd.wire import mediation, messages
from peerd.wire.identity import Identity
from peerd.wire.listener import Caller
from peerd.wire.mediation import Acceptance, AcceptRequest, acceptance_of
from peerd.wire.messages import FileRequest, Offer, PieceRequest, Query, SignedOffers
from peerd.wire.outbox import cut_short
from peerd.wire.server import Server

_WITHDRAWN = "the file is not shared here, or has changed and was withdrawn"


class Provider:
    def __init__(
        self, identity: Identity, shares: Shares, reputation: Reputation, gate: Gate, uploads: Uploads
    ) -> None:
        self._identity = identity
        self._shares = shares
        self._reputation = reputation
        self._gate = gate
        self._uploads = uploads
        self._scans = Slots(1)

    def start(self, server: Server) -> None:
        server.answer(messages.SEARCH, self._on_search)
        server.answer(mediation.ACCEPT, self._on_accept)
        server.stream(messages.PIECE_LIST, self._on_piece_list)
        server.stream(messages.PIECES, self._on_pieces)

    async def matches(self, query: Query) -> list[SharedFile]:
        return await self._shares.page(0, limits.OFFERS_PER_REPLY, query)

    async def _on_search(self, caller: Caller, query: Query) -> SignedOffers:
        refuse_if_blocked(caller.peer, self._reputation)
        # Words are found by reading every name. Taking turns keeps a flood from owning the database.
        async with self._scans.held_by(caller.peer) if query.words else nullcontext():
            files = await self.matches(query)
        confidence = self._reputation.confidence() if files else 1.0
        offers = [
            Offer(
                name=file.name[: limits.NAME_CHARS],
                sha256=file.sha256,
                size=file.size,
                pieces=file.pieces,
                confidence=0 if file.judgement == "unchecked" else confidence,
            )
            for file in files
        ]
        return SignedOffers.of(offers, self._identity)

    async def _on_accept(self, caller: Caller, request: AcceptRequest) -> Acceptance:
        """Answered without a mediator too: one that we used before a restart may still broker for us."""
        refuse_if_blocked(caller.peer, self._reputation)
        if not (files := await self._shares.page(0, 1, Query(sha256=request.sha256))):
            raise NotFound(_WITHDRAWN)
        await self._gate.admit(caller.peer, request, files[0])
        if request.transfer is None:
            return Acceptance()
        content = acceptance_of(request.transfer, caller.peer, request.sha256)
        return Acceptance(signature=self._identity.sign(mediation.ACCEPTANCE, content))

    def _let_in(self, caller: Caller, sha256: str) -> Meter:
        refuse_if_blocked(caller.peer, self._reputation)
        return self._gate.check(caller.peer, sha256)

    async def _find(self, caller: Caller, sha256: str) -> Hashed:
        if found := await self._shares.with_hash(sha256):
            return found
        raise NotFound(_WITHDRAWN)

    async def _on_piece_list(
        self, caller: Caller, wanted: FileRequest, _: web.BaseRequest
    ) -> web.StreamResponse:
        spend = self._let_in(caller, wanted.sha256)
        found = await self._find(caller, wanted.sha256)
        spend(len(found.digests))
        return web.Response(body=found.digests)

    async def _on_pieces(
        self, caller: Caller, wanted: PieceRequest, request: web.BaseRequest
    ) -> web.StreamResponse:
        revision = self._shares.revision
        spend = self._let_in(caller, wanted.sha256)
        reader = PieceReader(await self._find(caller, wanted.sha256))
        run, layout = range(wanted.first, wanted.first + wanted.count), reader.layout
        if not run.start < run.stop <= layout.count:
            raise InvalidInput(f"the file has {layout.count} pieces")

        async def read_if_still_offered(piece: int) -> bytearray:
            nonlocal revision
            refuse_if_blocked(caller.peer, self._reputation)
            if revision != self._shares.revision:
                revision = self._shares.revision
                if not await self._shares.page(0, 1, Query(sha256=wanted.sha256)):
                    raise NotFound(_WITHDRAWN)
            return await self._read(reader, piece)

        response = web.StreamResponse(headers={"Content-Length": str(layout.length(run.start, len(run)))})
        receiver = Receiver(caller.peer, request, response)
        try:
            with closing(reader):
                for piece in run:
                    spend(layout.length(piece))
                    await self._uploads.send(
                        receiver, partial(read_if_still_offered, piece), layout.length(piece)
                    )
        except (PeerdError, OSError):
            if not response.prepared:
                raise
            cut_short(request)  # to the receiver that is a failure, never a bad file
            return response
        spend(0)  # however long the last piece took, the admission has not been idle
        if run.stop == layout.count:
            self._gate.finished(caller.peer, wanted.sha256, whole=run.start == 0)
        return response

    async def _read(self, reader: PieceReader, piece: int) -> bytearray:
        if data := reader.read_cached(piece):
            await asyncio.sleep(0)  # a fast receiver must not keep the event loop to itself
            return data
        try:
            return await asyncio.to_thread(reader.read, piece)
        except (Changed, OSError) as error:
            if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):
                raise OwnFault(f"the provider cannot open the file: {error.strerror}") from error
            moved_or_edited = isinstance(error, (Changed, FileNotFoundError, NotADirectoryError))
            shown = moved_or_edited and not isinstance(error, ChangedUnseen)
            await self._shares.note_unservable(reader.indexed.file, stamp_shows_it=shown)
            raise NotFound(_WITHDRAWN) from None
