"""Disk space that a home keeps back, so that a write which narrows access succeeds on a full disk.

The reserve is a file of random bytes, which no file system can compress. It is given up in slices,
since other programs take whatever is freed, and it grows back as soon as there is room.
"""

import errno
import os
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from peerd.base.atomic import write_private

RESERVE_BYTES = 2 << 20  # room for the largest network.json
_FIRST_SLICE_BYTES = 64 << 10
_HEADROOM_BYTES = 256 << 10  # a disk with less than this beside the reserve counts as full
_RESIZING = threading.RLock()  # one thread must not take back the room that another has just made

Outcome = TypeVar("Outcome")


def _is_no_space(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "reserve"

    def size(self) -> int:
        try:
            return self._path.stat().st_size
        except OSError:
            return 0

    def spend_on(
        self, write: Callable[[], Outcome], lacks_room: Callable[[Exception], bool] = _is_no_space
    ) -> Outcome:
        """Call `write`, and again with more of the reserve freed for as long as it lacks room."""
        with _RESIZING:
            before = size = self.size()
            try:
                while True:
                    try:
                        return write()
                    except Exception as error:
                        if not (size and lacks_room(error)):
                            raise
                    size = max(0, size - max(before - size, _FIRST_SLICE_BYTES))
                    os.truncate(self._path, size)
            finally:
                if size < before:  # the disk is full, so the reserve takes all that the write has left
                    self._grow_to(RESERVE_BYTES)

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Make a little room on a full disk, for work that cannot be repeated as one call."""
        if (before := self.size()) and self.is_disk_full():
            os.truncate(self._path, max(0, before - _HEADROOM_BYTES))
        try:
            yield
        finally:
            self._grow_to(before)

    def refill(self) -> None:
        """Grow towards the full size, as far as that leaves room for other writes."""
        if (size := self.size()) < RESERVE_BYTES:
            self._grow_to(min(RESERVE_BYTES, size + self._free() - _HEADROOM_BYTES))

    def is_disk_full(self) -> bool:
        return self._free() + self.size() < RESERVE_BYTES + _HEADROOM_BYTES

    def _grow_to(self, size: int) -> None:
        with _RESIZING, suppress(OSError):
            if (lacking := size - self.size()) > 0:
                descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
                with open(descriptor, "ab", buffering=0) as file:
                    file.write(os.urandom(lacking))

    def _free(self) -> int:
        """Plenty, on a file system that does not tell."""
        with suppress(OSError):
            if (usage := shutil.disk_usage(self._path.parent)).total:
                return usage.free
        return RESERVE_BYTES + _HEADROOM_BYTES


def write_with_reserve(path: Path, data: bytes) -> None:
    """`write_private`, for a file that lies directly in a home."""
    Reserve(path.parent).spend_on(lambda: write_private(path, data))
