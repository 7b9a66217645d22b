"""An owner's tasks end with it."""

import asyncio
from contextlib import suppress

from peerd.base.tasks import Tasks


async def test_a_round_that_loses_its_cancellation_is_not_repeated():
    rounds = asyncio.Queue()

    async def one_round():
        rounds.put_nowait(None)
        with suppress(asyncio.CancelledError):
            await asyncio.Future()

    async with asyncio.timeout(5), Tasks() as tasks:
        tasks.repeat(one_round)
        await rounds.get()
    assert rounds.empty()
