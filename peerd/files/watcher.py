"""Hearing from the system which shared folders changed.

Each folder is watched by itself. A recursive watch would follow links out of the share.
"""

import asyncio
import os
import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor

from peerd.base.logs import log

Report = Callable[[Collection[bytes]], object]
_POLL_MILLISECONDS = 500  # how soon a change is seen, and how often an idle peer wakes for it


async def watch_folders(folders: Collection[bytes], on_change: Report) -> None:
    """Report folders until cancelled. What this misses is left to the periodic scan."""
    loop = asyncio.get_running_loop()
    stop = threading.Event()
    thread = ThreadPoolExecutor(1, "watcher")

    def report(changed: Collection[bytes]) -> None:
        if not stop.is_set():
            loop.call_soon_threadsafe(on_change, changed)

    try:
        await loop.run_in_executor(thread, _watch, folders, report, stop)
    except OSError as error:
        log.warning("cannot watch the shares; changes will be found by scanning", cause=str(error))
    finally:
        stop.set()
        thread.shutdown(wait=False)


def _watch(folders: Collection[bytes], report: Report, stop: threading.Event) -> None:
    import watchfiles

    # watchfiles takes and reports only paths that are valid UTF-8, in a locale that agrees.
    names = [
        os.fsdecode(folder) for folder in folders if os.fsdecode(folder) == folder.decode(errors="replace")
    ]
    while not stop.is_set() and (present := list(filter(os.path.isdir, names))):
        try:
            for changes in watchfiles.watch(
                *present,
                recursive=False,
                watch_filter=None,
                step=_POLL_MILLISECONDS,
                rust_timeout=0,
                stop_event=stop,
                ignore_permission_denied=True,
            ):
                paths = {path.encode() for _, path in changes}
                report(paths | {os.path.dirname(path) for path in paths})
        except (RuntimeError, FileNotFoundError):  # an odd name, or a folder that has gone
            stop.wait(1)
            report(folders)
