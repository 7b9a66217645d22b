"""Giving a finished file its name. These calls block.

No half file ever stands under a final name, and no file is ever overwritten.
"""

import errno
import os
import shutil
from pathlib import Path

from peerd.base.atomic import sync_path
from peerd.download.names import numbered, safe_name
from peerd.share.disk import has_hash


def name_for(folder: Path, name: str, sha256: str, size: int) -> tuple[Path, bool]:
    """A free path in `folder`, or the one that already holds these bytes; and whether it is that one."""
    for candidate in numbered(safe_name(name)):
        target = folder / os.fsdecode(candidate.encode())
        try:
            if target.lstat().st_size == size and has_hash(os.fsencode(target), sha256):
                return target, True
        except FileNotFoundError:
            return target, False
    raise AssertionError("there is no end to the numbers")


def claim(source: Path, target: Path) -> bool:
    """Give a synced file on the same mount its name, unless that has just been taken."""
    try:
        os.link(source, target)  # unlike a rename, this never replaces
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise
        if os.path.lexists(target):
            return False
        source.rename(target)  # a file system without hard links
    sync_path(target.parent)
    return True


def quarantine(source: Path, target: Path) -> None:
    """Make `target` a private file with the bytes of `source`, which may be on another mount."""
    target.parent.mkdir(mode=0o700, exist_ok=True)
    draft = target.with_name(f".{target.name}.new")
    draft.unlink(missing_ok=True)
    try:
        try:
            os.link(source, draft)
        except OSError:
            shutil.copyfile(source, draft)
            sync_path(draft)
        draft.chmod(0o600)
        draft.replace(target)
        sync_path(target.parent)
    finally:
        draft.unlink(missing_ok=True)
