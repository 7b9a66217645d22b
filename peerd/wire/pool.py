"""Outbound connections, kept open between calls.

aiohttp's own pool goes by host names, where ours must go by keys, and it does not bound the idle ones.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass, field

from peerd.base import limits
from peerd.wire.dialling import Contact, Line
from peerd.wire.sockets import descriptor_limit

_KEEP_SECONDS = limits.IDLE_SECONDS - 10  # outlasts a round of the neighbours, but not the server's wait


@dataclass(slots=True)
class _Kept:
    used_at: float = 0.0
    idle: dict[Line, float] = field(default_factory=dict)  # each since when


class Pool:
    def __init__(self, dial: Callable[[Contact], Awaitable[Line]]) -> None:
        self._dial = dial
        self._loop = asyncio.get_running_loop()
        self._open: set[Line] = set()
        self._kept: dict[Contact, _Kept] = {}  # so new ways to a peer get new connections
        self._most_kept = min(limits.KEPT_CONNECTIONS, descriptor_limit() // 8)
        self._sweep: asyncio.TimerHandle | None = None

    async def take(self, contact: Contact) -> Line:
        """It is the caller's alone, until it is given back or dropped."""
        kept = self._kept.get(contact)
        while kept and kept.idle:
            line, since = kept.idle.popitem()
            if _is_usable(line) and self._loop.time() - since < _KEEP_SECONDS:
                return line
            self.drop(line)
        self._open.add(line := await self._dial(contact))
        return line

    def give_back(self, contact: Contact, line: Line) -> None:
        """Beyond the bound, a connection is used once. To evict another would only move the handshake."""
        if not _is_usable(line) or (contact not in self._kept and len(self._kept) >= self._most_kept):
            self.drop(line)
            return
        kept = self._kept.setdefault(contact, _Kept())
        kept.used_at = kept.idle[line] = self._loop.time()
        self._sweep = self._sweep or self._loop.call_later(_KEEP_SECONDS / 4, self._drop_the_unused)

    def drop(self, line: Line) -> None:
        self._open.discard(line)
        if line.protocol.transport:
            line.protocol.transport.abort()

    def hang_up_on(self, peers: Collection[str]) -> None:
        for line in [each for each in self._open if each.peer in peers]:
            self.drop(line)

    async def close(self) -> None:
        self._most_kept = 0
        self._kept.clear()
        if self._sweep:
            self._sweep.cancel()
        for line in list(self._open):
            self.drop(line)
        await asyncio.sleep(0)  # in which the loop closes their sockets

    def _drop_the_unused(self) -> None:
        oldest = self._loop.time() - _KEEP_SECONDS
        for contact, kept in list(self._kept.items()):
            for line in [each for each, since in kept.idle.items() if since <= oldest]:
                del kept.idle[line]
                self.drop(line)
            if kept.used_at <= oldest:
                del self._kept[contact]
        self._sweep = self._loop.call_later(_KEEP_SECONDS / 4, self._drop_the_unused) if self._kept else None


def _is_usable(line: Line) -> bool:
    return line.protocol.is_connected() and not line.protocol.should_close
