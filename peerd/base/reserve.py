"""Disk space that a home keeps back, so that a write which narrows access succeeds on a full disk.

The reserve is a file of random bytes, which no file system can compress. It is given up in slices,
since other programs take whatever is freed, and it grows back as soon as there is room.
"""

import errno
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from peerd.base.atomic import write_private

RESERVE_BYTES = 2 << 20  # the largest network.json, or some two hundred small commits
_FIRST_SLICE_BYTES = 64 << 10
_RESIZING = threading.RLock()  # one thread must not take back the room that another has just made

Outcome = TypeVar("Outcome")


def is_disk_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "reserve"

    def spend_on(
        self, write: Callable[[], Outcome], lacks_room: Callable[[Exception], bool] = is_disk_full
    ) -> Outcome:
        """Call `write`, and again with more of the reserve freed for as long as it lacks room."""
        with _RESIZING:
            freed = 0
            try:
                while True:
                    try:
                        return write()
                    except Exception as error:
                        if not lacks_room(error) or not (size := self._size()):
                            raise
                    freed += (more := max(freed, _FIRST_SLICE_BYTES))
                    os.truncate(self._path, max(0, size - more))
            finally:
                if freed:
                    self.refill()

    def refill(self) -> None:
        """Grow to full size, or as far as the disk allows."""
        with _RESIZING, suppress(OSError):
            if (lacking := RESERVE_BYTES - self._size()) > 0:
                descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
                with open(descriptor, "ab", buffering=0) as file:
                    file.write(os.urandom(lacking))

    def _size(self) -> int:
        try:
            return self._path.stat().st_size
        except FileNotFoundError:
            return 0


def write_with_reserve(path: Path, data: bytes) -> None:
    """`write_private`, for a file that lies directly in a home."""
    Reserve(path.parent).spend_on(lambda: write_private(path, data))
