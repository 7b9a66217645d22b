"""The world that the scheme sees, kept from one piece of news to the next.

A small world is rebuilt when it is next wanted. A large one would hold up the event loop, so it is rebuilt
in a thread after news, and the last one is used meanwhile.
"""

import asyncio
import time
from collections.abc import Callable

from peerd.base.tasks import Tasks, Wakeup
from peerd.network.records import RecordStore
from peerd.protocol.records import CHECKS, RATINGS
from peerd.reputation.published import Published, build_world
from peerd.trust.robust.anchors import anchoring_in
from peerd.trust.view import World

LARGE = 1 << 20  # bytes of published verdicts: some 30,000 of them, which take about 15 ms
_LEAST_PAUSE = 1.0  # or longer, so that rebuilding takes a twentieth of our time at most


class WorldCache:
    def __init__(
        self, records: RecordStore, gather: Callable[[], Published], on_rebuilt: Callable[[], None]
    ) -> None:
        self._records = records
        self._gather = gather
        self._on_rebuilt = on_rebuilt
        self._world: World | None = None
        self._is_current = False
        self._news = Wakeup()

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._rebuild_if_large)

    def outdate(self) -> None:
        self._is_current = False
        self._news.set()

    def latest(self, will_do: Callable[[World], bool]) -> World:
        """If the last world will not do, another is built at once, whatever its size."""
        if self._world is None or not will_do(self._world) or not (self._is_current or self._is_large()):
            self._world, self._is_current = build_world(self._gather()), True
        return self._world

    def _is_large(self) -> bool:
        sections = map(self._records.section, (RATINGS, CHECKS))
        return sum(len(each.record.body) for section in sections for each in section) > LARGE

    async def _rebuild_if_large(self) -> None:
        await self._news.wait()
        began, last = time.monotonic(), self._world
        if not self._is_current and self._is_large():
            world = await asyncio.to_thread(_ready_for_picks, self._gather())
            if self._world is last:  # or a newer one was built meanwhile
                self._world = world
                self._on_rebuilt()
        await asyncio.sleep(max(_LEAST_PAUSE, 20 * (time.monotonic() - began)))


def _ready_for_picks(published: Published) -> World:
    world = build_world(published)
    anchoring_in(world, [world.index[peer] for peer in published.pinned])
    return world
