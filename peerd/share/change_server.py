"""Answering those who keep up with our folders."""

from bisect import bisect_right

from peerd.base import limits
from peerd.base.errors import Busy, NotFound
from peerd.base.slots import Slots
from peerd.protocol import changes
from peerd.protocol.changes import (
    Additions,
    AdditionsRequest,
    Changes,
    ChangesRequest,
    EmptyFolders,
    EmptyFoldersRequest,
)
from peerd.protocol.listing import ListedFolder, Listing, SignedListing
from peerd.reputation.reputation import Reputation
from peerd.share.browser import fitting_a_reply
from peerd.share.changes import ChangeLists
from peerd.share.followers import Followers
from peerd.share.gate import refuse_if_blocked
from peerd.share.shares import Shares
from peerd.transport.identity import Identity
from peerd.transport.listener import Caller
from peerd.transport.server import Server


class ChangeServer:
    def __init__(
        self,
        identity: Identity,
        shares: Shares,
        lists: ChangeLists,
        followers: Followers,
        reputation: Reputation,
    ) -> None:
        self._identity = identity
        self._shares = shares
        self._lists = lists
        self._followers = followers
        self._reputation = reputation
        self._turns = Slots(1)  # peers take turns, so that a flood of requests cannot hog the database

    def start(self, server: Server) -> None:
        server.answer(changes.CHANGES, self._on_changes)
        server.answer(changes.EMPTY_FOLDERS, self._on_empty_folders)
        server.answer(changes.ADDITIONS, self._on_additions)
        self._followers.start()

    async def _on_changes(self, caller: Caller, request: ChangesRequest) -> Changes:
        await self._let_in(caller)
        path, peer = request.folder, caller.peer
        async with self._turns.held_by(peer):
            snapshot = await self._lists.snapshot(path, peer)
        if not request.after:
            await self._followers.note(peer, path, snapshot)
        if snapshot is None:
            raise NotFound(f"it shares no folder {path!r}")
        # A first listing must be whole, since the follower chooses the folder's place by it.
        if not (request.known.newest or request.after) and self._shares.is_reading(path):
            raise Busy("it is still reading that folder")
        whole, numbers = snapshot.changes(request.known)
        rest = numbers[numbers > request.after]
        page = rest[: limits.LISTED_AT_ONCE].tolist()
        async with self._turns.held_by(peer):
            found = await self._lists.files(path, page, peer, self._reputation.confidence())
        files = fitting_a_reply([file for _, file in found])
        last = found[len(files) - 1][0] if len(files) < len(found) else max(page, default=0)
        return Changes(
            listing=SignedListing.of(Listing(folder=snapshot.folder, files=files), self._identity),
            newest=int(snapshot.added.max(initial=0)),
            whole=whole,
            empty_folders=snapshot.empty_folders,
            next=last if last < rest.max(initial=0) else 0,
        )

    async def _on_empty_folders(self, caller: Caller, request: EmptyFoldersRequest) -> EmptyFolders:
        await self._let_in(caller)
        async with self._turns.held_by(caller.peer):
            paths = await self._lists.empty_folders(request.folder, caller.peer)
        rest = paths[bisect_right(paths, request.after) :]
        page = fitting_a_reply([ListedFolder(each, 0, 0, 0) for each in rest[: limits.LISTED_AT_ONCE]])
        return EmptyFolders(paths=[each.path for each in page], has_more=len(page) < len(rest))

    async def _on_additions(self, caller: Caller, request: AdditionsRequest) -> Additions:
        await self._let_in(caller)
        async with self._turns.held_by(caller.peer):
            return await self._lists.additions(request, caller.peer, self._reputation.confidence())

    async def _let_in(self, caller: Caller) -> None:
        # guard: a blocked peer hears of no change
        refuse_if_blocked(caller.peer, self._reputation)
        await self._shares.ready(self._shares.catalogued)
        self._shares.require_walked()
