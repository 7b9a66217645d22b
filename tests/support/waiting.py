"""Waiting on a condition. It holds once it returns something true without raising."""

import asyncio
import inspect
import time

PATIENCE = 60


async def eventually(condition, seconds=PATIENCE):
    until = time.monotonic() + seconds
    while True:
        result = condition()
        if result := (await result if inspect.isawaitable(result) else result):
            return result
        assert time.monotonic() < until, f"this never held: {_source(condition)}"
        await asyncio.sleep(0.03)


def wait_until(condition, seconds=PATIENCE, pause=0.03):
    until = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < until, f"this never held: {_source(condition)}"
        time.sleep(pause)
    return result


def _source(condition):
    return inspect.getsource(getattr(condition, "func", condition)).strip()
