"""Finding changed folders by looking, where the system does not report them. These calls block.

A folder's own times show a file that came, went or was renamed. An edit shows only in the file's times,
which cost more to read. Each kind of look rests a hundred times as long as it worked: 1% of a core.
"""

import os
import time
from collections.abc import Callable, Collection
from contextlib import suppress

_LEAST_SECONDS = 1.0
_REST = 100


class Poller:
    def __init__(self) -> None:
        self._looks = _Look(_own_stamp), _Look(_stamps_within)

    def changed(self, folders: Collection[bytes]) -> set[bytes]:
        """One that is seen for the first time counts too, since it may have changed before."""
        return {folder for look in self._looks for folder in look.changed(folders)}


class _Look:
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
