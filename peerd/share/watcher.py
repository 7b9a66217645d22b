"""Hearing from the system which shared folders changed. Those that it cannot watch are polled.

On Linux each folder is watched by itself, since a recursive watch would follow links out of the share.
macOS reports on a whole tree at no such risk, and many watches there would harm the process.
"""

import asyncio
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from peerd.base.problems import Problem, Trouble
from peerd.share.disk import FolderId
from peerd.share.poller import Poller
from peerd.transport.sockets import descriptor_limit

Report = Callable[[Collection[bytes]], object]
Changes = Generator[set[bytes], None, None]
_STEP_MILLISECONDS = 500  # how soon a change is seen, and how often an idle peer wakes for it
_RETRY_SECONDS = 60.0  # a refused watch is tried again, since the user may have raised the limit


def _refusal(cause: str, remedy: str) -> Problem:
    return Problem("watching", f"the shares cannot be watched, so changes are found later: {cause}", remedy)


_NO_INSTANCE = _refusal(
    "no inotify instance is left",
    "raise fs.inotify.max_user_instances, as with `sudo sysctl fs.inotify.max_user_instances=1024`",
)
_NO_WATCH = _refusal(
    "too few inotify watches are left for their folders",
    "raise fs.inotify.max_user_watches, as with `sudo sysctl fs.inotify.max_user_watches=1048576`",
)
_REFUSED = _refusal("the system refuses", "see that the daemon may read every shared folder")


class Watcher:
    def __init__(self, on_change: Report, system: str = sys.platform) -> None:
        self._on_change = on_change
        self._system = system
        self._trouble = Trouble()
        self._stop = threading.Event()
        self._wanted: Mapping[bytes, FolderId] = {}
        # Only the watcher's thread touches the fields below.
        self._followed: dict[bytes, FolderId] = {}
        self._targets: dict[bytes, FolderId] = {}  # the folders that the current watch covers
        self._changes: Changes | None = None
        self._polled: Collection[bytes] = ()
        self._retry_at = 0.0

    def problems(self) -> list[Problem]:
        return self._trouble.current

    def watch(self, folders: Mapping[bytes, FolderId]) -> None:
        """A watch follows a folder, not its path, so a path with a new id is watched anew."""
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
        poller = Poller()
        while not self._stop.is_set():
            if (wanted := self._wanted) != self._followed or 0 < self._retry_at < time.monotonic():
                report(self._renew(wanted))
            elif self._changes:
                report(self._next_changes())
            else:
                self._stop.wait(_STEP_MILLISECONDS / 1000)
            report(poller.changed(self._polled))
        self._close()

    def _renew(self, wanted: Mapping[bytes, FolderId]) -> set[bytes]:
        """Watch the `wanted` folders. Returns those that may have changed while no watch covered them."""
        unseen = {path for path in wanted if wanted[path] != self._followed.get(path)}
        self._followed = dict(wanted)
        if time.monotonic() < self._retry_at:
            self._polled = wanted
            return unseen
        targets, polled = plan_watches(wanted, self._system)
        if targets != self._targets:
            try:
                unseen |= self._replace_watch(targets)
            except (OSError, RuntimeError) as error:
                return unseen | self._fall_back(error)
        self._trouble.end()
        unseen.update(set(self._polled).difference(polled))
        self._polled, self._retry_at = polled, 0.0
        return unseen

    def _replace_watch(self, targets: dict[bytes, FolderId]) -> set[bytes]:
        """Returns the changed folders. Given room for both, the new watch begins before the old ends."""
        new = self._events_in(targets) if targets else None
        try:
            unseen = next(new, set()) if new else set()
        except (OSError, RuntimeError) as error:
            if not (self._changes and _problem_of(error)):
                raise
            self._close()
            return self._watch_once_freed(targets) | set(self._wanted)
        unseen |= self._next_changes()
        self._close()
        self._changes, self._targets = new, targets
        return unseen

    def _watch_once_freed(self, targets: dict[bytes, FolderId]) -> set[bytes]:
        """A closed watch frees its inotify watches on another thread, so the new one is retried."""
        for pause in (0.02, 0.1, 0.5, 1.0):
            with suppress(OSError, RuntimeError):
                return self._replace_watch(targets)
            self._stop.wait(pause)
        return self._replace_watch(targets)

    def _next_changes(self) -> set[bytes]:
        try:
            return next(self._changes, set()) if self._changes else set()
        except (OSError, RuntimeError) as error:
            return self._fall_back(error)

    def _fall_back(self, error: Exception) -> set[bytes]:
        """Poll for a while. A name that is not UTF-8, or a folder that has just gone, is not reported."""
        self._close()
        self._polled = self._wanted
        if problem := _problem_of(error):
            self._trouble.begin(problem)
        self._retry_at = time.monotonic() + (_RETRY_SECONDS if problem else 5)
        return set(self._wanted) if not problem else set()

    def _close(self) -> None:
        if self._changes:
            self._changes.close()
        self._changes, self._targets = None, {}

    def _events_in(self, targets: dict[bytes, FolderId]) -> Changes:
        """Yields the changed paths about twice a second. The first yield shows that the watch has begun."""
        import watchfiles

        for events in watchfiles.watch(
            *(name for name in map(os.fsdecode, targets) if os.access(name, os.R_OK)),
            recursive=self._system == "darwin",
            watch_filter=None,
            step=_STEP_MILLISECONDS,
            rust_timeout=_STEP_MILLISECONDS,
            yield_on_timeout=True,
            stop_event=self._stop,
            force_polling=False,
            ignore_permission_denied=False,  # True would hide every error, also that of the limit
        ):
            # A folder that was replaced has lost its watch, though it may have got the same inode again.
            for change, path in events:
                if change is not watchfiles.Change.modified:
                    self._followed.pop(path.encode(), None)
                    targets.pop(path.encode(), None)
            paths = {path.encode() for _, path in events}
            yield paths | {os.path.dirname(path) for path in paths}


def plan_watches(folders: Mapping[bytes, FolderId], system: str) -> tuple[dict[bytes, FolderId], list[bytes]]:
    """Which folders to watch, and which to poll."""
    # watchfiles takes and reports only paths that are valid UTF-8, in a locale that agrees.
    named = {
        path: each for path, each in folders.items() if os.fsdecode(path) == path.decode(errors="replace")
    }
    odd = [path for path in folders if path not in named]
    if system == "linux":
        is_wsl = "microsoft" in os.uname().release.lower()  # where Windows' drives report nothing
        return named, list(folders) if is_wsl else odd
    tops = {path: each for path, each in named.items() if os.path.dirname(path) not in folders}
    # Given more paths than this, the library under watchfiles (notify 8.0) closes descriptor 0 on macOS.
    # The BSDs are polled, since a watch there takes a descriptor for each file.
    if system == "darwin" and len(tops) < descriptor_limit() // 10:
        return tops, odd
    return {}, list(folders)


def _problem_of(error: Exception) -> Problem | None:
    if "os error 24" in str(error) or "Too many open files" in str(error):
        return _NO_INSTANCE
    if "watch limit" in str(error) or "os error 28" in str(error):
        return _NO_WATCH
    return None if isinstance(error, (RuntimeError, FileNotFoundError, PermissionError)) else _REFUSED
