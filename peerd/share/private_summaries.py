"""Tells each member of an audience, and no one else, which restricted names and hashes we may have for it.

Gossip only says that we have audiences. With its private summary a member can tell that a download is
one of ours, before it has named the file to anyone.
"""

import asyncio
from hashlib import blake2b

from peerd.base.ids import short
from peerd.base.problems import Problem
from peerd.base.text import some
from peerd.network.directory import Directory
from peerd.protocol import messages
from peerd.protocol.messages import PrivateSummary, PrivateSummaryRequest
from peerd.protocol.records import AUDIENCES
from peerd.protocol.summary import Summary
from peerd.reputation.reputation import Reputation
from peerd.share.gate import refuse_if_blocked
from peerd.share.shares import Shares
from peerd.store import index
from peerd.store.database import Database
from peerd.store.rows import SharedFile
from peerd.transport.listener import Caller
from peerd.transport.server import Server

_PAGE = 500  # files; a few milliseconds, after which others get the database and the loop
_BITS_PER_TERM = 48  # one false hit in 25,000, since a false hit tells us a name that a member fetches


class PrivateSummaries:
    def __init__(
        self, shares: Shares, directory: Directory, reputation: Reputation, database: Database
    ) -> None:
        self._shares = shares
        self._audiences = shares.audiences
        self._directory = directory
        self._reputation = reputation
        self._database = database
        self._additions = 0
        self._built: dict[tuple[bytes, ...], PrivateSummary] = {}  # by the folders that it covers
        self._built_at: object = None
        self._building = asyncio.Lock()
        shares.added.subscribe(self._note_added)

    def start(self, server: Server) -> None:
        server.answer(messages.PRIVATE_SUMMARY, self._on_request)
        self._audiences.changed.subscribe(self._announce)
        self._announce()

    def problems(self) -> list[Problem]:
        live, presence_of = self._directory.membership.live, self._directory.presence_of
        old = sorted(short(each) for each in self._audiences.members & live if not presence_of(each).discreet)
        detail = f"the peerd of {some(old)} is too old for audiences, so it is offered no restricted file"
        return [Problem("must-upgrade", detail, "ask its owner to upgrade peerd")] if old else []

    def _announce(self) -> None:
        """A new version makes the members that were in no audience ask again."""
        directory, has_audiences = self._directory, bool(self._audiences.restricted)
        directory.publish(AUDIENCES, b"1" * has_audiences, anew=has_audiences)
        if has_audiences:
            directory.urgent.emit(directory.records.pick([(directory.me, AUDIENCES)]))

    def _note_added(self, files: list[SharedFile]) -> None:
        self._additions += any(map(self._shares.is_restricted, files))

    async def _on_request(self, caller: Caller, request: PrivateSummaryRequest) -> PrivateSummary:
        if caller.peer not in self._audiences.members:
            return PrivateSummary()
        refuse_if_blocked(caller.peer, self._reputation)
        await self._shares.ready()
        async with self._building:
            # A file that has gone only draws a search in vain, so a withdrawal is no reason to build anew.
            revision = self._audiences.revision, self._shares.rule.revision, self._additions
            if revision != self._built_at:
                self._built, self._built_at = {}, revision
            if (folders := self._audiences.folders_for(caller.peer)) not in self._built:
                self._built[folders] = await self._build(folders, caller.peer)
            built = self._built[folders]
        return PrivateSummary(tag=built.tag) if built.tag == request.tag else built

    async def _build(self, folders: tuple[bytes, ...], peer: str) -> PrivateSummary:
        shares, summary = self._shares, Summary()
        for folder in folders:
            after = b""
            while files := await self._database.run(index.below, folder, after, _PAGE):
                offered = [each for each in files if shares.rule.offers_to(each, peer)]
                shown = {name for each in offered for name in shares.public_folder_of(each).split("/")}
                summary.add_whole(
                    [*shown, *(each.name for each in offered)], [each.sha256 for each in offered]
                )
                after = files[-1].path
        packed = summary.packed(_BITS_PER_TERM)
        return PrivateSummary(tag=blake2b(packed, digest_size=16).digest(), summary=packed)
