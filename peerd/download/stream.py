"""Cutting a provider's reply into parts, and giving up on one that drips."""

import asyncio
from collections.abc import AsyncGenerator

import aiohttp

from peerd.base import limits
from peerd.share.slots import Throttle
from peerd.wire.client import Unanswered


async def read_parts(
    reply: aiohttp.ClientResponse,
    lengths: list[int],
    deadline: asyncio.Timeout,
    stall_timeout: float,
    throttle: Throttle,
) -> AsyncGenerator[bytearray, None]:
    """The deadline runs only while we wait for the peer, not for our own disk or rate limit."""
    if reply.content_length != sum(lengths):
        raise Unanswered(f"the provider announced {reply.content_length} bytes instead of {sum(lengths)}")
    clock, rest = asyncio.get_running_loop().time, memoryview(b"")
    for length in lengths:
        part = bytearray(length)
        room, progress = memoryview(part), limits.STALL_BYTES
        while room:
            if not rest:
                if progress >= limits.STALL_BYTES:
                    deadline.reschedule(clock() + stall_timeout)
                    progress = 0
                rest = memoryview((await reply.content.readchunk())[0])
                if not rest and reply.content.at_eof():
                    raise Unanswered("the reply was cut short")
                progress += len(rest)
                if delay := throttle.delay_for(len(rest)):
                    deadline.reschedule((deadline.when() or clock()) + delay)
                    await asyncio.sleep(delay)
            count = min(len(room), len(rest))
            room[:count] = rest[:count]
            room, rest = room[count:], rest[count:]
        deadline.reschedule(None)
        yield part
