"""Giving a finished file its name. These calls block.

No half file ever stands under a final name, and no file is ever overwritten. A provider's path never
leads out of the downloads folder: each part is made safe by itself, and a link or a home is passed by.
"""

import errno
import hashlib
import os
import secrets
import shutil
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from peerd.base.atomic import sync_path
from peerd.base.listing import may_be_there
from peerd.base.program.home import looks_like_a_home
from peerd.download.disk.names import numbered, safe_name
from peerd.share.disk import has_hash

DRAFT_NOTE = b"draft-"
_LONGEST_PATH = 4000  # bytes. Beyond the system's limit, a file could be made but not opened by its path
# What is wrong with one name or one folder, and so is no reason for other files to wait.
_OF_ONE_PATH = {
    *(errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL, errno.EMLINK),
    *(errno.EACCES, errno.EPERM, errno.ENOTDIR),
}


def is_of_one_path(error: OSError) -> bool:
    return error.errno in _OF_ONE_PATH


class Folders:
    """From folders as a provider names them to those in the downloads folder. It remembers what it found."""

    def __init__(self, top: bytes, *, make: bool) -> None:
        self.made_in: set[bytes] = set()
        self._make = make
        self._found = {"": top}

    def path_of(self, folder: str) -> bytes:
        if folder not in self._found:
            above, _, name = folder.rpartition("/")
            self._found[folder] = self._step(self.path_of(above), name)
        return self._found[folder]

    def _step(self, parent: bytes, name: str) -> bytes:
        for candidate in numbered(safe_name(name), is_folder=True):
            path = _joined(parent, candidate)
            if self._make and not may_be_there(path):
                with suppress(FileExistsError):
                    os.mkdir(path)
                    self.made_in.add(parent)
            try:
                if stat.S_ISDIR(os.lstat(path).st_mode) and not _is_a_home(path):
                    return path
            except FileNotFoundError:
                return path
        raise AssertionError("there is no end to the numbers")


def name_for(folder: bytes, name: str, sha256: str, size: int) -> tuple[bytes, bool]:
    """A free path in `folder`, or the one that already holds these bytes; and whether it is that one."""
    for candidate in numbered(safe_name(name)):
        target = _joined(folder, candidate)
        try:
            if os.lstat(target).st_size == size and has_hash(target, sha256):
                return target, True
        except FileNotFoundError:
            return target, False
    raise AssertionError("there is no end to the numbers")


def claim(source: bytes, target: bytes, before_copying: Callable[[bytes], None] = lambda draft: None) -> bool:
    """Give a synced file a further name, unless that has just been taken. It may lose its old one.

    A file that cannot be linked there, as between the branches of mergerfs, is copied by way of a draft.
    No folder is synced.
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
    """As `claim`, for a partial file. A link beside it leads to the draft, which then goes when it does."""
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
    """Every home has one of these two, and most folders need not be listed."""
    suspect = may_be_there(folder + b"/lock") or may_be_there(folder + b"/key.pem")
    return suspect and looks_like_a_home(set(map(os.fsdecode, os.listdir(folder))))
