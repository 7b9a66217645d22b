"""Outbound connections, kept open between calls.

aiohttp's own pool goes by host names, where ours must go by keys, and it does not bound the idle ones.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection

from peerd.base import limits
from peerd.wire.dialling import Contact, Line
from peerd.wire.sockets import descriptor_limit

_SWEEP_SECONDS = 5.0


class Pool:
    def __init__(self, dial: Callable[[Contact], Awaitable[Line]]) -> None:
        self._dial = dial
        self._loop = asyncio.get_running_loop()
        self._open: dict[Line, float] = {}  # each until when, unless it is in use
        self._idle: dict[Contact, list[Line]] = {}  # so new ways to a peer get new connections
        self._most_kept = min(limits.KEPT_CONNECTIONS, descriptor_limit() // 8)
        self._sweep: asyncio.TimerHandle | None = None

    async def take(self, contact: Contact) -> Line:
        """It is the caller's alone, until it is given back or dropped."""
        while idle := self._idle.get(contact):
            line = idle.pop()
            if self._is_usable(line):
                return line
            self.drop(line)
        self._open[line := await self._dial(contact)] = 0.0
        return line

    def give_back(self, contact: Contact, line: Line, seconds: float) -> None:
        """Beyond the bound, a connection is used once. To evict another would only move the handshake."""
        self._open[line] = max(self._open.get(line, 0.0), self._loop.time() + seconds)
        if not self._is_usable(line) or (contact not in self._idle and len(self._idle) >= self._most_kept):
            self.drop(line)
            return
        self._idle.setdefault(contact, []).append(line)
        self._sweep = self._sweep or self._loop.call_later(_SWEEP_SECONDS, self._drop_the_unused)

    def drop(self, line: Line) -> None:
        self._open.pop(line, None)
        if line.protocol.transport:
            line.protocol.transport.abort()

    def hang_up_on(self, peers: Collection[str]) -> None:
        for line in [each for each in self._open if each.peer in peers]:
            self.drop(line)

    async def close(self) -> None:
        self._most_kept = 0
        self._idle.clear()
        if self._sweep:
            self._sweep.cancel()
        for line in list(self._open):
            self.drop(line)
        await asyncio.sleep(0)  # in which the loop closes their sockets

    def _drop_the_unused(self) -> None:
        for contact, lines in list(self._idle.items()):
            for line in [each for each in lines if not self._is_usable(each)]:
                lines.remove(line)
                self.drop(line)
            if not lines:
                del self._idle[contact]
        self._sweep = self._loop.call_later(_SWEEP_SECONDS, self._drop_the_unused) if self._idle else None

    def _is_usable(self, line: Line) -> bool:
        is_due = self._loop.time() >= self._open.get(line, 0.0)
        return line.protocol.is_connected() and not (is_due or line.protocol.should_close)
