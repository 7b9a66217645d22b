"""Answering searches and serving pieces. No byte leaves unless it is what was indexed."""

import asyncio
import errno
from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import partial

from aiohttp import web

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound, OwnFault, PeerdError
from peerd.base.text import fold
from peerd.clusters.filtering import Filtering
from peerd.filters.rules import Content
from peerd.reputation.reputation import Reputation
from peerd.share.disk import Changed, PieceReader
from peerd.share.gate import Gate
from peerd.share.shares import Shares
from peerd.share.slots import Slots
from peerd.share.upload import Receiver, Uploads
from peerd.store.index import ONWARD, Hashed, SharedFile
from peerd.wire import messages
from peerd.wire.identity import Identity
from peerd.wire.listener import Caller
from peerd.wire.messages import FileRequest, Offer, PieceRequest, Query, SignedOffers
from peerd.wire.outbox import cut_short
from peerd.wire.server import Server

_WITHDRAWN = "the file is not shared here, or has changed and was withdrawn"


class Provider:
    def __init__(
        self,
        identity: Identity,
        shares: Shares,
        reputation: Reputation,
        filtering: Filtering,
        vouches_for: Callable[[bytes], bool],
        uploads: Uploads,
    ) -> None:
        self.gate = Gate()
        self._scans = Slots(1)
        self._identity = identity
        self._shares = shares
        self._reputation = reputation
        self._filtering = filtering
        self._vouches_for = vouches_for
        self._uploads = uploads

    def start(self, server: Server) -> None:
        server.answer(messages.SEARCH, self._on_search)
        server.stream(messages.PIECE_LIST, self._on_piece_list)
        server.stream(messages.PIECES, self._on_pieces)

    def offers(self, file: SharedFile) -> bool:
        """Filters hold back downloads that we would pass on, never the user's own shares."""
        return file.folder != ONWARD or not self._filtering.check(
            Content(fold(file.name), file.sha256, file.size, None)
        )

    async def matches(self, query: Query) -> list[SharedFile]:
        return [file for file in await self._shares.find(query) if self.offers(file)]

    async def _on_search(self, caller: Caller, query: Query) -> SignedOffers:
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
                confidence=confidence if self._vouches_for(file.path) else 0,
            )
            for file in files
        ]
        return SignedOffers.of(offers, self._identity)

    async def _find(self, caller: Caller, sha256: str) -> Hashed:
        self.gate.check(caller.peer, sha256)
        for copy in await self._shares.copies(sha256):
            if self.offers(copy.file):
                return copy
        raise NotFound(_WITHDRAWN)

    async def _on_piece_list(
        self, caller: Caller, wanted: FileRequest, _: web.BaseRequest
    ) -> web.StreamResponse:
        return web.Response(body=(await self._find(caller, wanted.sha256)).digests)

    async def _on_pieces(
        self, caller: Caller, wanted: PieceRequest, request: web.BaseRequest
    ) -> web.StreamResponse:
        reader = PieceReader(await self._find(caller, wanted.sha256))
        run, layout = range(wanted.first, wanted.first + wanted.count), reader.layout
        if not run.start < run.stop <= layout.count:
            raise InvalidInput(f"the file has {layout.count} pieces")
        response = web.StreamResponse(headers={"Content-Length": str(layout.length(run.start, len(run)))})
        receiver = Receiver(caller.peer, request, response)
        try:
            with closing(reader):
                for piece in run:
                    await self._uploads.send(
                        receiver, partial(self._read, reader, piece), layout.length(piece)
                    )
        except (PeerdError, OSError):
            if not response.prepared:
                raise
            cut_short(request)  # to the receiver that is a failure, never a bad file
            return response
        if run.stop == layout.count:
            self.gate.finished(caller.peer, wanted.sha256, whole=run.start == 0)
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
            await self._shares.reindex(reader.indexed.file)
            raise NotFound(_WITHDRAWN) from None
