"""A fair semaphore: waiting peers get slots in turn, however many requests each has made."""

import asyncio
import math
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager


class Slots:
    def __init__(self, count: int, most_each: float = math.inf) -> None:
        self._free = count
        self._most_each = most_each
        self._held: Counter[str] = Counter()
        self._waiting: dict[str, deque[asyncio.Future[None]]] = {}  # in the order of their turns

    @asynccontextmanager
    async def held_by(self, peer: str) -> AsyncIterator[Callable[[], None]]:
        """Hold a slot for `peer` within the block. Yields a function that gives the slot back early."""
        turn = asyncio.get_running_loop().create_future()
        returned = False

        def give_back() -> None:
            nonlocal returned
            if turn.done() and not turn.cancelled() and not returned:
                returned = True
                self._held -= Counter([peer])
                self._free += 1
                self._grant()

        self._waiting.setdefault(peer, deque()).append(turn)
        self._grant()
        try:
            await turn
            yield give_back
        finally:
            give_back()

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
