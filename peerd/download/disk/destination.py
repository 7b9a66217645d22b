"""Giving a finished file its name. These calls block.

No half file ever stands under a final name, and no file is overwritten here. A provider's path never
leads out of the download's top folder: each part of it is made safe, and no link or home is entered.
"""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from peerd.base.atomic import sync_path
from peerd.base.paths import is_absent, may_be_there
from peerd.base.program.home import looks_like_a_home
from peerd.download.disk.names import numbered, safe_name
from peerd.share.disk import has_hash

DRAFT_NOTE = b"draft-"
_LONGEST_PATH = 4000  # bytes. Beyond the system's limit, a file could be made but not opened by its path
# Errors that concern one name or one folder only, and so are no reason for other files to wait.
_OF_ONE_PATH = {
    *(errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL, errno.EMLINK),
    *(errno.EACCES, errno.EPERM, errno.ENOTDIR),
}


def is_of_one_path(error: OSError) -> bool:
    return error.errno in _OF_ONE_PATH


class Folders:
    """Maps the folders that a provider names to safe paths under `top`, and with `make` creates them."""

    def __init__(self, top: bytes, *, make: bool) -> None:
        self.made_in: set[bytes] = set()  # the folders that have gained a subfolder, and need a sync
        self._make = make
        self._found = {"": top}

    def path_of(self, folder: str) -> bytes:
        if folder not in self._found:
            above, _, name = folder.rpartition("/")
            self._found[folder] = self._step(self.path_of(above), name)
        return self._found[folder]

    def _step(self, parent: bytes, name: str) -> bytes:
        """The subfolder of that name, or a numbered one if a file, a link or a home has the name."""
        # guard: a folder's name is made safe
        name = safe_name(name)
        for candidate in numbered(name, is_folder=True):
            path = _joined(parent, candidate)
            if self._make and not may_be_there(path):
                with suppress(FileExistsError):
                    os.mkdir(path)
                    self.made_in.add(parent)
            if is_absent(path) or (
                os.path.isdir(path)
                # guard: no folder through a link
                and not os.path.islink(path)
                # guard: no folder into a home
                and not _is_a_home(path)
            ):
                return path
        raise AssertionError("there is no end to the numbers")


def name_for(folder: bytes, name: str, sha256: str, size: int, had: str | None = None) -> tuple[bytes, bool]:
    """Returns a path in `folder` that is free or already holds these bytes, and whether it holds them.

    `had` is a name that the file was given before, under which it is looked for first.
    """

    def holds_them(target: bytes) -> bool:
        return os.lstat(target).st_size == size and has_hash(target, sha256)

    with suppress(FileNotFoundError):
        if had and holds_them(target := _joined(folder, had)):
            return target, True
    for candidate in numbered(safe_name(name)):
        target = _joined(folder, candidate)
        try:
            if holds_them(target):
                return target, True
        except FileNotFoundError:
            return target, False
    raise AssertionError("there is no end to the numbers")


def claim(source: bytes, target: bytes, before_copying: Callable[[bytes], None] = lambda draft: None) -> bool:
    """Give a synced file the name `target`. Returns False if another file has that name.

    The file keeps its old name, except on a disk without hard links. Where no link reaches the target,
    as between the branches of mergerfs, the file is copied by way of a hidden draft. No folder is synced.
    """
    try:
        return _link(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
    before_copying(draft := draft_for(target))
    try:
        shutil.copyfile(source, draft)
        with suppress(OSError):  # not every disk keeps times and permissions
            shutil.copystat(source, draft)
        sync_path(Path(os.fsdecode(draft)))
        return _link(draft, target)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)


def claim_staged(source: bytes, target: bytes) -> bool:
    """Like `claim`, for a partial file. A symlink beside it names any draft, for cleanup after a crash."""
    note = os.path.join(os.path.dirname(source), DRAFT_NOTE + secrets.token_hex(4).encode())
    return claim(source, target, lambda draft: os.symlink(draft, note))


def draft_for(target: bytes) -> bytes:
    folder, name = os.path.split(target)
    return os.path.join(folder, b".peerd-draft-" + hashlib.sha256(name).hexdigest()[:16].encode())


def _link(source: bytes, target: bytes) -> bool:
    try:
        os.link(source, target)  # unlike a rename, this never replaces
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise
        if may_be_there(target):
            return False
        os.rename(source, target)  # a file system without hard links
    return True


def _joined(folder: bytes, name: str) -> bytes:
    if len(path := folder.rstrip(b"/") + b"/" + name.encode()) > _LONGEST_PATH:
        raise OSError(errno.ENAMETOOLONG, "its path would be too long here")
    return path


def _is_a_home(folder: bytes) -> bool:
    """Every home has a lock or a key, so a folder with neither need not be listed."""
    suspect = may_be_there(folder + b"/lock") or may_be_there(folder + b"/key.pem")
    return suspect and looks_like_a_home(set(map(os.fsdecode, os.listdir(folder))))
