"""Hearing from the system which shared folders changed. What this misses is left to the periodic scan.

Each folder is watched by itself. A recursive watch would follow links out of the share.
"""

import asyncio
import os
import threading
from collections.abc import Callable, Collection, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor

from peerd.base.logs import log
from peerd.share.disk import FolderId

Report = Callable[[Collection[bytes]], object]
_POLL_MILLISECONDS = 500  # how soon a change is seen, and how often an idle peer wakes for it
_NO_WATCH = "the system refuses further watches; on Linux, raise fs.inotify.max_user_watches"


class Watcher:
    def __init__(self, on_change: Report) -> None:
        self._on_change = on_change
        self._wanted: Mapping[bytes, FolderId] = {}
        self._watched: dict[bytes, FolderId] = {}  # only the thread touches this
        self._stop = threading.Event()

    def watch(self, folders: Mapping[bytes, FolderId]) -> None:
        """A watch stays with a folder, not with its path, so one with a new id is watched anew."""
        self._wanted = folders

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        thread = ThreadPoolExecutor(1, "watcher")

        def report(changed: Collection[bytes]) -> None:
            if changed and not self._stop.is_set():
                loop.call_soon_threadsafe(self._on_change, changed)

        try:
            await loop.run_in_executor(thread, self._follow, report)
        finally:
            self._stop.set()
            thread.shutdown(wait=False)

    def _follow(self, report: Report) -> None:
        changes = self._changes_in(())
        while not self._stop.is_set():
            if (wanted := self._wanted) == self._watched:
                report(next(changes))
                continue
            # The old watch ends only once the new one stands, so just the new folders need another look.
            added = {path for path in wanted if wanted[path] != self._watched.get(path)}
            self._watched = dict(wanted)
            old, changes = changes, self._changes_in(wanted)
            report(next(changes) | added)
            report(next(old))
            old.close()
        changes.close()

    def _changes_in(self, folders: Collection[bytes]) -> Generator[set[bytes], None, None]:
        """Yields about twice a second, without end, and first when the watch stands."""
        # watchfiles takes and reports only paths that are valid UTF-8, in a locale that agrees.
        names = [
            name for folder in folders if (name := os.fsdecode(folder)) == folder.decode(errors="replace")
        ]
        while not self._stop.is_set() and (present := list(filter(os.path.isdir, names))):
            try:
                yield from self._events_in(present)
            except (RuntimeError, FileNotFoundError):  # an odd name, or a folder that has gone
                self._stop.wait(1)
                yield set(folders)
            except OSError:
                log.warning("cannot watch the shares; changes will be found by scanning", cause=_NO_WATCH)
                break
        while True:
            self._stop.wait(_POLL_MILLISECONDS / 1000)
            yield set()

    def _events_in(self, names: list[str]) -> Generator[set[bytes], None, None]:
        import watchfiles

        for events in watchfiles.watch(
            *names,
            recursive=False,
            watch_filter=None,
            step=_POLL_MILLISECONDS,
            rust_timeout=_POLL_MILLISECONDS,
            yield_on_timeout=True,
            stop_event=self._stop,
            ignore_permission_denied=True,
        ):
            # A folder that was replaced has lost its watch, though it may have got the same inode again.
            for change, path in events:
                if change is not watchfiles.Change.modified:
                    self._watched.pop(path.encode(), None)
            paths = {path.encode() for _, path in events}
            yield paths | {os.path.dirname(path) for path in paths}
