"""Asking many peers the same thing, a few at a time, under one deadline."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from peerd.base import limits

STRAGGLER_SECONDS = 3.0  # how long the others are waited for, once one peer has had something


async def fan_out(peers: Sequence[str], ask: Callable[[str], Awaitable[bool]], seconds: float) -> None:
    """`ask` handles its own errors, and returns whether the peer had a result. That shortens the deadline."""
    turns, clock = iter(peers), asyncio.get_running_loop().time

    async def ask_in_turn() -> None:
        for peer in turns:
            if await ask(peer) and not deadline.expired():
                deadline.reschedule(min(deadline.when() or 0, clock() + STRAGGLER_SECONDS))

    with suppress(TimeoutError):
        async with asyncio.timeout(seconds) as deadline, asyncio.TaskGroup() as askers:
            for _ in peers[: limits.SEARCH_FANOUT]:
                askers.create_task(ask_in_turn())
