"""Writes long replies, so that receivers that do not read cannot fill our memory.

A reply goes out in portions. While one waits for its receiver it counts against a shared budget,
and when that is spent, the connection that has gone longest without progress is cut.
"""

import asyncio

from aiohttp import web

from peerd.base import limits

PORTION_BYTES = 128 * limits.KIB
_COPIES = 3  # a waiting portion is in memory thrice: our copy, the encrypted one, and the portion before it


class Outbox:
    def __init__(self) -> None:
        self.cut_off = 0
        self._waiting: dict[asyncio.Transport, int] = {}  # the longest wait comes first
        self._held = 0

    async def deliver(self, request: web.BaseRequest, reply: web.StreamResponse) -> web.StreamResponse:
        """Send a long reply in portions.

        A short reply, or a reply that is already written, is returned as it is.
        """
        body = reply.body if isinstance(reply, web.Response) else None
        if not isinstance(body, bytes) or len(body) <= PORTION_BYTES:
            return reply
        response = web.StreamResponse(headers={**reply.headers, "Content-Length": str(len(body))})
        try:
            for start in range(0, len(body), PORTION_BYTES):
                portion = body[start : start + PORTION_BYTES]
                async with asyncio.timeout(limits.BODY_SECONDS):
                    await self.write(request, response, portion, beside=len(body))
        except OSError:
            cut_short(request)
        return response

    async def write(
        self,
        request: web.BaseRequest,
        response: web.StreamResponse,
        portion: bytes | bytearray,
        beside: int = 0,
    ) -> None:
        """Send one portion.

        `beside` is how many other bytes the caller holds meanwhile, which count against the budget too.
        Raises `OSError` if the receiver is cut off.
        """
        await response.prepare(request)
        if (transport := request.transport) is None:
            raise ConnectionResetError
        self._waiting[transport] = size = beside + _COPIES * len(portion)
        self._held += size
        try:
            while self._held > limits.UNREAD_BYTES and len(self._waiting) > 1:
                slowest = next(iter(self._waiting))
                self._held -= self._waiting.pop(slowest)
                self.cut_off += 1
                slowest.abort()
            await response.write(portion)
        finally:
            self._held -= self._waiting.pop(transport, 0)


def cut_short(request: web.BaseRequest) -> None:
    """Abort the connection. Once a reply has begun, that is the only way to say that it has failed."""
    if request.transport:
        request.transport.abort()
