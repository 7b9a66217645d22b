"""Upload slots, handed to waiting peers in turn however many requests each has made."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from peerd.base.bucket import Bucket


class Slots:
    def __init__(self, count: int, most_each: int = 1) -> None:
        self._free = count
        self._most_each = most_each
        self._held: Counter[str] = Counter()
        self._waiting: dict[str, deque[asyncio.Future[None]]] = {}  # in the order of their turns

    @asynccontextmanager
    async def held_by(self, peer: str) -> AsyncIterator[Callable[[], None]]:
        """Yields a way to step aside: others get the slot, but it still counts as one of this peer's."""
        turn = asyncio.get_running_loop().create_future()
        aside = False

        def step_aside() -> None:
            nonlocal aside
            self._free += not aside
            aside = True
            self._grant()

        self._waiting.setdefault(peer, deque()).append(turn)
        self._grant()
        try:
            await turn
            yield step_aside
        finally:
            if turn.done() and not turn.cancelled():
                self._held -= Counter([peer])
                step_aside()

    def _grant(self) -> None:
        while self._free:
            ready = [peer for peer in self._waiting if self._held[peer] < self._most_each]
            if not ready:
                return
            peer = min(ready, key=self._held.__getitem__)
            turns = self._waiting.pop(peer)
            turn = turns.popleft()
            if turns:
                self._waiting[peer] = turns
            if not turn.done():
                self._free -= 1
                self._held[peer] += 1
                turn.set_result(None)


class Throttle:
    """Bytes a second, shared by all transfers in one direction. 0 is no limit."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self._bucket = Bucket(rate, rate / 20, asyncio.get_running_loop().time())

    def delay_for(self, size: int) -> float:
        return self._bucket.borrow(size, asyncio.get_running_loop().time()) if self.rate else 0.0
