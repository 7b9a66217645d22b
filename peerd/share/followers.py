"""Calls the peers that follow our folders, when what they are offered there has changed.

Nothing is gossiped, so a change among restricted files shows to their audience alone. Asking for a folder's
changes is what makes a peer its follower, and one call ends that. So unfollowing needs no message.
"""

import asyncio
import time
from contextlib import suppress

from peerd.base import limits
from peerd.base.errors import OwnFault
from peerd.base.tasks import Tasks, Wakeup
from peerd.network.directory import Directory
from peerd.protocol.changes import CHANGED, Changed
from peerd.reputation.reputation import Reputation
from peerd.share.changes import ChangeLists, Snapshot
from peerd.share.shares import Shares
from peerd.store import state
from peerd.store.database import Database

_KEY = "followers"
_LOOK_SECONDS = 5.0  # a follower's return and a new empty folder raise no signal


class Followers:
    def __init__(
        self,
        shares: Shares,
        changes: ChangeLists,
        directory: Directory,
        reputation: Reputation,
        database: Database,
        tasks: Tasks,
    ) -> None:
        self._shares = shares
        self._changes = changes
        self._directory = directory
        self._reputation = reputation
        self._database = database
        self._tasks = tasks
        self._told: dict[str, dict[str, bytes | None]] = {}  # by peer and folder: the fingerprint it knows
        self._stored: set[str] = set()  # the peers to call after a restart, when we no longer know the above
        self._restarted: set[str] = set()  # those of them that have yet to be called
        self._calling: set[str] = set()
        self._changed = Wakeup()
        shares.added.subscribe(lambda _: self._changed.set())
        shares.withdrawn.subscribe(self._changed.set)
        shares.reconfigured.subscribe(self._changed.set)

    async def load(self) -> None:
        self._stored = set(await self._database.run(state.get, _KEY) or ())
        self._restarted = set(self._stored)

    def start(self) -> None:
        self._changed.set()
        self._tasks.repeat(self._round)

    async def note(self, peer: str, folder: str, snapshot: Snapshot | None) -> None:
        """The peer is being told of this snapshot, or that there is no such folder."""
        self._told.setdefault(peer, {})[folder] = snapshot and snapshot.fingerprint
        longest = max(self._told.values(), key=len)
        if len(longest) > limits.FOLLOWS or sum(map(len, self._told.values())) > limits.FOLLOWED:
            del longest[next(iter(longest))]
        self._changed.set()
        if peer not in self._stored:
            self._told = {each: told for each, told in self._told.items() if told}
            self._restarted &= self._directory.membership.members.keys()
            followers = {*self._told, *self._restarted, *self._calling}
            with suppress(OwnFault):
                await self._database.run(state.put, _KEY, sorted(followers))
                self._stored = followers

    async def _round(self) -> None:
        await self._changed.wait(_LOOK_SECONDS if self._restarted or any(self._told.values()) else None)
        await self._shares.walked.wait()
        await self._shares.catalogued.wait()
        began, is_within_reach = time.monotonic(), self._directory.membership.is_within_reach
        for peer in {*self._told, *self._restarted} - self._calling:
            if is_within_reach(peer) and not self._reputation.blocks(peer):
                outdated = await self._outdated(peer)
                if outdated or peer in self._restarted:
                    self._calling.add(peer)
                    self._tasks.spawn(self._call(peer, outdated))
        # However large the folders, looking through them takes a small part of our time.
        shortest = self._directory.every(self._directory.timers.publish)
        await asyncio.sleep(max(shortest, 10 * (time.monotonic() - began)))

    async def _outdated(self, peer: str) -> dict[str, bytes | None]:
        outdated = {}
        for folder, known in list(self._told.get(peer, {}).items()):
            snapshot = await self._changes.snapshot(folder, peer)
            # guard (always): a follower hears only of its own changes
            if known != (snapshot and snapshot.fingerprint):
                outdated[folder] = known
        return outdated

    async def _call(self, peer: str, outdated: dict[str, bytes | None]) -> None:
        """The folders are dropped first, since the peer may ask again before the call has returned."""
        for folder in outdated:
            self._told.get(peer, {}).pop(folder, None)
        try:
            message = Changed(folders=[] if peer in self._restarted else list(outdated))
            if await self._directory.attempt(peer, CHANGED, message) is None:
                self._told[peer] = outdated | self._told.get(peer, {})
            else:
                self._restarted.discard(peer)
        finally:
            self._calling.discard(peer)
