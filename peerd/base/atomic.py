"""Writes that a crash cannot leave half done."""

import errno
import fcntl
import os
from pathlib import Path

_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL)


def write_private(path: Path, data: bytes) -> None:
    """Replace `path` with a file that only its owner can read."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(data)
        file.flush()
        sync_file(file.fileno())
    draft.replace(path)
    sync_path(path.parent)


def sync_file(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache. Some file systems there, such as SMB, offer no more."""
    if (full := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        try:
            fcntl.fcntl(descriptor, full)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_file(descriptor)
    finally:
        os.close(descriptor)
