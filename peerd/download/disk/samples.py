"""A few files of a folder, by which to recognise it. These calls block."""

import hashlib
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from peerd.share.disk import open_plain

SAMPLE_FILES = 16


def sample_of(folder: bytes) -> dict[bytes, int]:
    """Some files and their sizes. Empty and hidden files say nothing of a folder, and are left out."""
    return dict(islice(_files_in(folder), SAMPLE_FILES))


def hash_of(path: bytes) -> str:
    """Returns an empty text if the file cannot be read."""
    with suppress(OSError), open_plain(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _files_in(top: bytes) -> Iterator[tuple[bytes, int]]:
    for folder, subfolders, names in os.walk(top):
        subfolders[:] = [each for each in subfolders if not each.startswith(b".")]
        for path in (os.path.join(folder, each) for each in names if not each.startswith(b".")):
            with suppress(OSError):
                if stat.S_ISREG((status := os.lstat(path)).st_mode) and status.st_size:
                    yield path, status.st_size
