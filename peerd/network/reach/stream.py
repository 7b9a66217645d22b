"""Copies bytes between the two connections of a relayed stream.

The relay buffers nothing: it peeks at the source, and consumes only as much as the sink has accepted.
"""

import asyncio
import math
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic

from peerd.base import limits
from peerd.transport.ratelimit import Throttle
from peerd.transport.sockets import keep_alive, ready, set_tcp_options
from peerd.transport.tickets import JOINED

_PORTION_BYTES = 256 * limits.KIB
# On Linux, this consumes bytes without copying them.
_DISCARD = socket.MSG_TRUNC if sys.platform == "linux" else 0


class Carrier:
    """What all streams share: one buffer, and the limits on their rate."""

    def __init__(self, throttles: Sequence[Throttle]) -> None:
        self.bytes_carried = 0
        self._throttles = [each for each in throttles if each.rate]
        slowest = min((each.rate for each in self._throttles), default=math.inf)
        self._buffer = memoryview(bytearray(int(min(_PORTION_BYTES, max(4096, slowest / 20)))))

    async def carry(self, source: socket.socket, sink: socket.socket, most: float) -> int:
        """Copy one portion of up to `most` bytes. Returns its size, which is 0 at the end of the stream."""
        await ready(source)
        wanted = int(min(len(self._buffer), most))
        # guard: a relay's rate
        if self._throttles and wanted:
            wanted = source.recv_into(self._buffer, wanted, socket.MSG_PEEK)
            await asyncio.sleep(max(each.delay_for(wanted) for each in self._throttles))
        while wanted and (size := source.recv_into(self._buffer, wanted, socket.MSG_PEEK)):
            try:
                sent = sink.send(self._buffer[:size])
            except BlockingIOError:
                await ready(sink, to_write=True)
                continue
            source.recv_into(self._buffer, sent, _DISCARD)
            self.bytes_carried += sent
            return sent
        return 0


class Stream:
    def __init__(self, caller: str, callee: str, *, is_for_guest: bool) -> None:
        self.caller = caller
        self.callee = callee
        self.is_for_guest = is_for_guest
        self.moved_at = monotonic()

    async def run(self, first: socket.socket, second: socket.socket, carrier: Carrier) -> None:
        for end in (first, second):
            keep_alive(end)
            # Without this the kernel would queue megabytes.
            set_tcp_options(end, TCP_NOTSENT_LOWAT=_PORTION_BYTES)
            end.send(JOINED)
        async with asyncio.TaskGroup() as directions:
            directions.create_task(self._flow(first, second, carrier))
            directions.create_task(self._flow(second, first, carrier))

    async def _flow(self, source: socket.socket, sink: socket.socket, carrier: Carrier) -> None:
        """Copy one direction.

        It is closed on its own, so that bytes under way in the other direction still arrive.
        """
        allowance = math.inf
        # guard: a guest's stream is short
        if self.is_for_guest:
            allowance = limits.GUEST_BYTES
        with suppress(OSError):
            while size := await carrier.carry(source, sink, allowance):
                allowance -= size
                self.moved_at = monotonic()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)
