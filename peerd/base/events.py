"""Passes the daemon's events to the readers of `/v1/events`."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from peerd.base import limits
from peerd.base.errors import Busy

Event = tuple[str, dict[str, object]]
_BACKLOG = 256


class Events:
    def __init__(self) -> None:
        self._watchers: list[asyncio.Queue[Event]] = []

    def emit(self, kind: str, **fields: object) -> None:
        for queue in self._watchers:
            if queue.full():  # a slow watcher misses old events; it never holds the daemon up
                queue.get_nowait()
            queue.put_nowait((kind, fields))

    @contextmanager
    def watch(self) -> Iterator[asyncio.Queue[Event]]:
        if len(self._watchers) >= limits.EVENT_STREAMS:
            raise Busy(f"{limits.EVENT_STREAMS} event streams are already open")
        queue: asyncio.Queue[Event] = asyncio.Queue(_BACKLOG)
        self._watchers.append(queue)
        try:
            yield queue
        finally:
            self._watchers.remove(queue)
