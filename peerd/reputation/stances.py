"""The user's pins and blocks.

A change that narrows what a peer gets takes effect at once, even if it cannot be stored yet.
A change that widens it takes effect only once it is stored.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Literal

from peerd.base.errors import OwnFault
from peerd.base.tasks import Tasks, Wakeup
from peerd.store import state
from peerd.store.database import Database

Stance = Literal["pinned", "blocked"]
_KEY = "stances"
_RETRY_SECONDS = 1.0


class Stances:
    def __init__(self, database: Database, on_change: Callable[[str], None]) -> None:
        self.in_force: Mapping[str, Stance] = {}
        self._stored: Mapping[str, Stance] = {}
        self._database = database
        self._on_change = on_change
        self._storing = asyncio.Lock()  # all stances are one stored value, so two writers would lose one
        self._retry = Wakeup()

    async def load(self) -> None:
        self.in_force = self._stored = await self._database.run(state.get, _KEY) or {}

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._store_later)

    async def take(self, peer: str, stance: Stance | None) -> None:
        if stance == "blocked":  # without waiting for other changes to be stored
            self._enforce(peer, stance)
        # A caller that hangs up must not leave the disk and the memory at odds.
        await asyncio.shield(self._take_in_turn(peer, stance))

    async def _take_in_turn(self, peer: str, stance: Stance | None) -> None:
        # guard: stances are stored in turn
        async with self._storing:
            if stance == "blocked" or (stance is None and self.in_force.get(peer) == "pinned"):
                self._enforce(peer, stance)
                await self._store_what_is_in_force()
            else:
                changed = _with(self.in_force, peer, stance)
                await self._database.run(state.put, _KEY, changed)
                self._stored = changed
                self._enforce(peer, stance)

    def _enforce(self, peer: str, stance: Stance | None) -> None:
        self.in_force = _with(self.in_force, peer, stance)
        self._on_change(peer)

    async def _store_what_is_in_force(self) -> None:
        if (stances := self.in_force) == self._stored:
            return
        try:
            await self._database.run_with_reserve(state.put, _KEY, stances)
        except OwnFault as error:
            # guard: an unstored block is stored later
            self._retry.set()
            raise OwnFault(
                f"{error}. The change is in force, and will be stored as soon as it can be; "
                "a restart before then would undo it"
            ) from error
        self._stored = stances

    async def _store_later(self) -> None:
        await self._retry.wait()
        await asyncio.sleep(_RETRY_SECONDS)
        with suppress(OwnFault):  # the user was told, and the next attempt is already due
            async with self._storing:
                await self._store_what_is_in_force()


def _with(stances: Mapping[str, Stance], peer: str, stance: Stance | None) -> dict[str, Stance]:
    others = {other: kept for other, kept in stances.items() if other != peer}
    return others | {peer: stance} if stance else others
