"""Running a service as a process, until a signal stops it."""

import asyncio
import gc
import os
import signal
import sys
import threading
from contextlib import AbstractAsyncContextManager

import uvloop

from peerd.base.logs import log

# A thread stuck on a dead disk cannot be cancelled. State is crash-safe, so we leave without it.
_STOP_SECONDS = 4.5


def run_until_signalled(service: AbstractAsyncContextManager[object]) -> None:
    uvloop.run(_serve(service))


async def _serve(service: AbstractAsyncContextManager[object]) -> None:
    stop = asyncio.Event()

    def on_signal() -> None:
        stop.set()
        deadline = threading.Timer(_STOP_SECONDS, _abandon)
        deadline.daemon = True
        deadline.start()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, on_signal)
    async with service:
        gc.freeze()  # or each full collection would stall the loop to go through all that was imported
        await stop.wait()
    log.info("stopped")


def _abandon() -> None:
    log.warning("stopped without waiting for unfinished work")
    sys.stderr.flush()
    os._exit(0)
