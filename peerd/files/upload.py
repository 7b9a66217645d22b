"""Sending pieces in turns. A turn is one piece or half a second, so no receiver keeps the others waiting."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import dataclass

from aiohttp import web

from peerd.base import limits
from peerd.files.slots import Slots, Throttle
from peerd.wire.outbox import PORTION_BYTES, Outbox

_TURN_SECONDS = 0.5
# The system takes bytes from us in bursts of up to a megabyte, however steadily they are read.
_STALLS_TO_GIVE_UP = 4


@dataclass(frozen=True)
class Receiver:
    peer: str
    request: web.BaseRequest
    response: web.StreamResponse


class Uploads:
    def __init__(self, outbox: Outbox, slots: int, rate: int, stall_timeout: float) -> None:
        self.bytes_sent = 0
        self._outbox = outbox
        # A rate limit is split among the turns in progress, so then each peer has but one.
        self._slots = Slots(slots, most_each=1 if rate else max(1, slots // 2))
        self._throttle = Throttle(rate)
        self._portion = min(PORTION_BYTES, max(4096, rate // 20)) if rate else PORTION_BYTES
        self._patience = _STALLS_TO_GIVE_UP * stall_timeout

    async def send(self, receiver: Receiver, read: Callable[[], Awaitable[bytearray]], length: int) -> None:
        """Send one piece. Between turns it is not kept in memory, but read again."""
        sent = 0
        while sent < length:
            # A small file fits in the socket's buffer, and need not wait behind large ones.
            small = length <= limits.SMALL_BODY_BYTES
            async with (
                nullcontext(lambda: None) if small else self._slots.held_by(receiver.peer) as step_aside
            ):
                sent = await self._take_turn(receiver, await read(), sent, step_aside)

    async def _take_turn(
        self, receiver: Receiver, piece: bytearray, sent: int, step_aside: Callable[[], None]
    ) -> int:
        def end_turn() -> None:
            nonlocal piece
            piece = bytearray()  # the portion under way is all that we keep
            step_aside()

        timer = asyncio.get_running_loop().call_later(_TURN_SECONDS, end_turn)
        try:
            while portion := piece[sent : sent + self._portion]:
                if delay := self._throttle.delay_for(len(portion)):
                    await asyncio.sleep(delay)
                await self._outbox.write(receiver.request, receiver.response, portion, self._patience)
                sent += len(portion)
                self.bytes_sent += len(portion)
        finally:
            timer.cancel()
        return sent
