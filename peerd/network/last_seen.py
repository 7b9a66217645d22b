"""When we last heard from each peer, by the wall clock, so that it outlasts a restart."""

import time
from collections.abc import Collection

from peerd.store import state
from peerd.store.database import Database


class LastSeen:
    def __init__(self, database: Database, network: str) -> None:
        self._database = database
        self._key = f"last-seen/{network}"
        self._times: dict[str, int] = {}

    async def load(self) -> None:
        self._times = await self._database.run(state.get, self._key) or {}

    async def save(self, known: Collection[str]) -> None:
        self._times = {peer: at for peer, at in self._times.items() if peer in known}
        await self._database.run(state.put, self._key, dict(self._times))

    def note(self, peer: str) -> None:
        self._times[peer] = int(time.time())

    def of(self, peer: str) -> int | None:
        return self._times.get(peer)
