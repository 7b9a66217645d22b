"""Writes that a crash cannot leave half done."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedRandom
from pathlib import Path

_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL)


def write_private(path: Path, data: bytes) -> None:
    """Replace `path` with a file that only its owner can read."""
    with replacing(path) as file:
        file.write(data)


@contextmanager
def replacing(path: Path) -> Iterator[BufferedRandom]:
    """A private file that takes the place of `path` if the block ends well.

    Where the system allows, it has no name until it is whole, so a kill leaves no half file.
    Elsewhere, and for an instant before it replaces a file, it is a hidden draft that the next write removes.
    """
    draft = path.with_name(f".{path.name}.new")
    with ExitStack() as stack:
        folder = os.open(path.parent, os.O_RDONLY)
        stack.callback(os.close, folder)
        with suppress(OSError):  # two writers must not share the draft; NFS cannot lock a folder
            fcntl.flock(folder, fcntl.LOCK_EX)
        draft.unlink(missing_ok=True)
        stack.callback(draft.unlink, missing_ok=True)
        nameless = _open_nameless(path.parent)
        descriptor = (
            os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600) if nameless is None else nameless
        )
        with open(descriptor, "w+b") as file:
            yield file
            file.flush()
            sync_file(descriptor)
            if nameless is not None and os.path.lexists(path):  # a link cannot replace a file
                os.link(f"/proc/self/fd/{descriptor}", draft.name, dst_dir_fd=folder)
                os.replace(draft, path)
            elif nameless is not None:
                os.link(f"/proc/self/fd/{descriptor}", path.name, dst_dir_fd=folder)
        if nameless is None:
            os.replace(draft, path)
        sync_file(folder)


def _open_nameless(folder: Path) -> int | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o600)
    return None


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
