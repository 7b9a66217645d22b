"""Owned background tasks, and the waits that their loops are made of."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Self

from peerd.base.errors import OwnFault
from peerd.base.logs import log


class Tasks:
    """Owns tasks, and cancels them when its block ends. A task that fails is logged, and stops no other."""

    def __init__(self) -> None:
        self.closing = False
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._reap)
        return task

    def repeat(self, one_round: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        """Call `one_round`, which does its own waiting, again and again."""
        return self.spawn(self._until_closed(one_round))

    async def _until_closed(self, one_round: Callable[[], Awaitable[None]]) -> None:
        while not self.closing:  # a round may lose its cancellation, as in Python 3.11's `wait_for`
            try:
                await one_round()
            except OwnFault as error:
                log.warning("will try again", cause=str(error))
                await asyncio.sleep(5)
            except Exception:
                log.exception("a round failed", task=one_round.__qualname__)
                await asyncio.sleep(5)

    def _reap(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            log.error("a task failed", exc_info=task.exception())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.closing = True
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)


class Wakeup:
    """Wakes one waiting loop early.

    If it is set while the loop is busy, the loop's next wait ends at once.
    """

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def set(self) -> None:
        self._event.set()

    async def wait(self, seconds: float | None = None) -> bool:
        """Wait until it is set, or for `seconds`. Returns whether it was set."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._event.wait()
        was_set = self._event.is_set()
        self._event.clear()
        return was_set


def jittered(seconds: float) -> float:
    """Vary a pause by up to a quarter, so that peers that started together do not act in step."""
    return seconds * random.uniform(0.75, 1.25)
