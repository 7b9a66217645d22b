"""Finding changed folders by looking, where the system does not report them. These calls block.

There are two polls. The folders' own times show a file that came, went or was renamed. An edit shows only
in the files' times, which cost more to read. Each poll rests 100 times as long as it worked: 1% of a core.
"""

import os
import time
from collections.abc import Callable, Collection
from contextlib import suppress

_LEAST_SECONDS = 1.0
_REST = 100


class Poller:
    def __init__(self) -> None:
        self._polls = _Poll(_own_stamp), _Poll(_stamps_within)

    def changed(self, folders: Collection[bytes]) -> set[bytes]:
        """A folder that is polled for the first time counts as changed, since it may have."""
        return {folder for poll in self._polls for folder in poll.changed(folders)}


class _Poll:
    def __init__(self, stamp: Callable[[bytes], int]) -> None:
        self._stamp = stamp
        self._seen: dict[bytes, int] = {}
        self._due = 0.0

    def changed(self, folders: Collection[bytes]) -> list[bytes]:
        if time.monotonic() < self._due:
            return []
        began, before = time.thread_time(), self._seen
        self._seen = {folder: self._stamp(folder) for folder in folders}
        changed = [folder for folder, stamp in self._seen.items() if before.get(folder) != stamp]
        self._due = time.monotonic() + max(_LEAST_SECONDS, _REST * (time.thread_time() - began))
        return changed


def _own_stamp(path: bytes) -> int:
    try:
        status = os.lstat(path)
    except OSError:
        return 0
    return hash((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def _stamps_within(folder: bytes) -> int:
    with suppress(OSError), os.scandir(folder) as entries:
        return sum(_own_stamp(each.path) for each in entries if not each.is_dir(follow_symlinks=False))
    return 0
