"""Answering those who browse: signed listings of folders, and of the files that a batch asks for."""

from peerd.base.errors import Busy
from peerd.base.slots import Slots
from peerd.protocol import listing
from peerd.protocol.listing import Browse, FolderQuery, Listing, SignedListing
from peerd.protocol.messages import BatchRequest
from peerd.reputation.reputation import Reputation
from peerd.share.browser import Browser
from peerd.share.gate import refuse_if_blocked
from peerd.share.shares import Shares
from peerd.transport.identity import Identity
from peerd.transport.listener import Caller
from peerd.transport.server import Server


class ListingServer:
    def __init__(self, identity: Identity, shares: Shares, browser: Browser, reputation: Reputation) -> None:
        self._identity = identity
        self._shares = shares
        self._browser = browser
        self._reputation = reputation
        self._turns = Slots(1)  # peers take turns, so that a flood of requests cannot hog the database

    def start(self, server: Server) -> None:
        server.answer(listing.BROWSE, self._on_browse)
        server.answer(listing.FOLDERS, self._on_folders)
        server.answer(listing.HOLDS, self._on_holds)

    async def _on_browse(self, caller: Caller, request: Browse) -> SignedListing:
        await self._let_in(caller)
        async with self._turns.held_by(caller.peer):
            found = await self._browser.browse(request, self._reputation.confidence(), caller.peer)
        return SignedListing.of(found, self._identity)

    async def _on_folders(self, caller: Caller, query: FolderQuery) -> SignedListing:
        await self._let_in(caller)
        await self._shares.ready(self._shares.indexed)  # a new share is often small, and soon read
        async with self._turns.held_by(caller.peer):
            found = await self._browser.folders(query.words, caller.peer)
        if not (found.folders or found.hides_folders or self._shares.indexed.is_set()):
            raise Busy("it is still reading its shares")
        return SignedListing.of(found, self._identity)

    async def _on_holds(self, caller: Caller, request: BatchRequest) -> SignedListing:
        await self._let_in(caller)
        async with self._turns.held_by(caller.peer):
            found = await self._shares.with_hashes(request.hashes, caller.peer)
        listed, confidence = self._browser.listed, self._reputation.confidence()
        files = [listed(each.file, "", confidence)._replace(modified=None) for each in found.values()]
        return SignedListing.of(Listing(files=files), self._identity)

    async def _let_in(self, caller: Caller) -> None:
        # guard: a blocked peer browses nothing
        refuse_if_blocked(caller.peer, self._reputation)
        await self._shares.ready()
        self._shares.require_walked()
