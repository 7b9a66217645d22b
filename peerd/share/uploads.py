"""Sending pieces in turns, so that no receiver keeps the others waiting.

A turn needs a slot, which bounds our memory, and lasts for one piece or half a second. It also counts
against its peer's allowance, so that more connections win a peer no more of the uplink.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic

from aiohttp import web

from peerd.base import limits
from peerd.base.meter import RateMeter
from peerd.base.slots import Slots
from peerd.transport.outbox import PORTION_BYTES, Outbox
from peerd.transport.ratelimit import Throttle

Read = Callable[[], Awaitable[bytearray]]
_TURN_SECONDS = 0.5
_LINGER_SECONDS = 2.0  # an unfinished upload stays listed this long between two requests
_ALLOWANCE_SECONDS = 3.0  # after this long, a slow turn no longer holds up its peer's other uploads


@dataclass(eq=False)
class ActiveUpload:
    """A file or a batch on its way to one peer, over however many requests."""

    peer: str
    path: str
    size: int
    files: int
    sent: int = 0
    meter: RateMeter = field(default_factory=RateMeter)
    requests: int = 0  # under way
    idle_since: float = 0.0


@dataclass(frozen=True)
class Receiver:
    peer: str
    request: web.BaseRequest
    response: web.StreamResponse
    upload: ActiveUpload


class Uploads:
    def __init__(self, outbox: Outbox, slots: int, uplink: Throttle) -> None:
        rate = uplink.rate
        self.bytes_sent = 0
        self._outbox = outbox
        self._tracked: dict[tuple[str, str], ActiveUpload] = {}
        self._slots = Slots(slots)
        # A rate limit is split among the turns in progress, so under a limit each peer gets one turn.
        self._allowances = Slots(limits.CONNECTIONS, most_each=1 if rate else max(1, slots // 2))
        self._throttle = uplink
        self._portion = min(PORTION_BYTES, max(4096, rate // 20)) if rate else PORTION_BYTES

    def current(self) -> list[ActiveUpload]:
        stale = monotonic() - _LINGER_SECONDS
        self._tracked = {
            key: each for key, each in self._tracked.items() if each.requests or each.idle_since > stale
        }
        return list(self._tracked.values())

    @contextmanager
    def track(self, peer: str, key: str, path: str, size: int, files: int = 1) -> Iterator[ActiveUpload]:
        self.current()
        upload = self._tracked.setdefault((peer, key), ActiveUpload(peer, path, size, files))
        upload.requests += 1
        try:
            yield upload
        finally:
            upload.requests -= 1
            upload.idle_since = monotonic() if upload.sent < size else -math.inf

    async def send(self, receiver: Receiver, read: Read, length: int) -> None:
        """Send one piece. Between turns the piece is not kept in memory, but read again."""
        if length <= limits.SMALL_BODY_BYTES:  # it fits in the socket's buffer, and need not wait its turn
            async with asyncio.timeout(limits.UNREAD_SECONDS):
                await self._write(receiver, await read())
            return
        sent = 0
        while sent < length:
            async with self._allowances.held_by(receiver.peer) as free_allowance:
                with _after(_ALLOWANCE_SECONDS, free_allowance):
                    sent = await self._take_turn(receiver, read, sent)

    async def _take_turn(self, receiver: Receiver, read: Read, sent: int) -> int:
        async with self._slots.held_by(receiver.peer) as free_slot:
            piece = await read()

            def end_turn() -> None:
                nonlocal piece
                piece = bytearray()  # the portion under way is all that we keep
                free_slot()

            with _after(_TURN_SECONDS, end_turn):
                async with asyncio.timeout(limits.UNREAD_SECONDS):
                    while portion := piece[sent : sent + self._portion]:
                        await self._write(receiver, portion)
                        sent += len(portion)
        return sent

    async def _write(self, receiver: Receiver, portion: bytearray) -> None:
        if delay := self._throttle.delay_for(len(portion)):
            await asyncio.sleep(delay)
        await self._outbox.write(receiver.request, receiver.response, portion)
        self.bytes_sent += len(portion)
        receiver.upload.sent += len(portion)
        receiver.upload.meter.add(len(portion), monotonic())


@contextmanager
def _after(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Call `action` if the block still runs after `seconds`. The block is not interrupted."""
    timer = asyncio.get_running_loop().call_later(seconds, action)
    try:
        yield
    finally:
        timer.cancel()
