"""Making many files durable at once. These calls block."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from peerd.base.atomic import sync_path

_FEW = 16  # up to this many files are synced one by one, since `syncfs` waits for other programs' writes too
# ext4, XFS and Btrfs. On others, such as FUSE and NFS, `syncfs` need not reach the disk.
_SYNCED_WHOLE = {0xEF53, 0x58465342, 0x9123683E}


@contextmanager
def barrier(folder: bytes) -> Iterator[set[bytes]]:
    """Yields a set, to which the caller adds the paths that it changes. At the end they are on the disk.

    Enter it before writing: `syncfs` reports only the errors since its descriptor was opened.
    """
    descriptor, changed = os.open(folder, os.O_RDONLY), set[bytes]()
    try:
        yield changed
        if len(changed) <= _FEW or not _is_synced_whole(descriptor):
            for path in changed:
                sync_path(Path(os.fsdecode(path)))
        elif _libc().syncfs(descriptor):
            raise OSError(code := ctypes.get_errno(), os.strerror(code))
    finally:
        os.close(descriptor)


def _is_synced_whole(descriptor: int) -> bool:
    # Before 5.8, `syncfs` reports no failed write.
    if sys.platform != "linux" or tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) < (5, 8):
        return False
    statfs = (ctypes.c_ulong * 64)()  # room for a `struct statfs`, whose first field is the type
    return not _libc().fstatfs(descriptor, statfs) and statfs[0] in _SYNCED_WHOLE


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)
