"""A few files of a folder, by which to recognise it. These calls block."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from peerd.share.disk import visible_files

SAMPLE_FILES = 16


def sample_of(folder: bytes) -> dict[bytes, int]:
    """Some files and their sizes. Empty and hidden files say nothing of a folder, and are left out."""
    return dict(islice(_files_in(folder), SAMPLE_FILES))


def _files_in(top: bytes) -> Iterator[tuple[bytes, int]]:
    for path in visible_files(top):
        with suppress(OSError):
            if stat.S_ISREG((status := os.lstat(path)).st_mode) and status.st_size:
                yield path, status.st_size
