"""Cutting a provider's reply into parts without copying it, and giving up on one that drips."""

import asyncio
from collections.abc import AsyncGenerator

import aiohttp

from peerd.base import limits
from peerd.files.partial import Chunks
from peerd.files.slots import Throttle
from peerd.wire.client import Unanswered

_MOST_CHUNKS = 256  # a part that comes a byte at a time must not cost an object for each


async def read_parts(
    reply: aiohttp.ClientResponse,
    lengths: list[int],
    deadline: asyncio.Timeout,
    stall_timeout: float,
    throttle: Throttle,
) -> AsyncGenerator[Chunks, None]:
    """The deadline runs only while we wait for the peer, not for our own disk or rate limit."""
    if reply.content_length != sum(lengths):
        raise Unanswered(f"the provider announced {reply.content_length} bytes instead of {sum(lengths)}")
    clock, rest = asyncio.get_running_loop().time, memoryview(b"")
    for length in lengths:
        chunks: list[bytes | memoryview] = []
        progress = limits.STALL_BYTES
        while length:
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
            chunks.append(rest[:length])
            rest, length = rest[length:], max(0, length - len(rest))
            if len(chunks) > _MOST_CHUNKS:
                chunks = [b"".join(chunks)]
        deadline.reschedule(None)
        yield chunks
