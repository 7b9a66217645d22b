"""Telling mounts apart. These calls block."""

import errno
import os
import secrets


def on_one_mount(first: bytes, second: bytes) -> bool:
    """Whether both folders exist, and a file can be renamed from one into the other.

    Two mounts of one file system have the same device number, but refuse such a rename. Linux refuses it
    before it looks for the file, so renaming a file that does not exist gives the answer.
    """
    name = b"/." + secrets.token_hex(16).encode()
    try:
        if os.stat(first).st_dev != os.stat(second).st_dev:
            return False
    except OSError:
        return False
    try:
        os.rename(first + name, second + name)
    except OSError as error:
        return error.errno != errno.EXDEV
    return True


def mount_point_of(folder: bytes) -> bytes:
    folder = os.path.realpath(folder)
    while (parent := os.path.dirname(folder)) != folder and on_one_mount(folder, parent):
        folder = parent
    return folder


def is_mount_point(folder: bytes) -> bool:
    return os.path.isdir(folder) and mount_point_of(folder) == folder
