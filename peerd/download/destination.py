"""Moving a finished file into place. These calls block.

No half file ever stands under a final name, and no file is ever overwritten.
"""

import errno
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from peerd.base.atomic import sync_path
from peerd.base.errors import OwnFault
from peerd.base.text import size_text
from peerd.download.names import numbered, safe_name
from peerd.share.disk import has_hash

_SPARE_BYTES = 4 << 20  # so that a download does not leave the database without room


class NoRoom(OwnFault):
    pass


def check_room(size: int, partial: Path, destination: Path) -> None:
    destination.mkdir(parents=True, exist_ok=True)
    already = partial.stat().st_blocks * 512 if partial.exists() else 0
    elsewhere = destination.stat().st_dev != partial.parent.stat().st_dev
    for folder, needed in ((partial.parent, size - already), (destination, size * elsewhere)):
        if needed > 0 and needed + _SPARE_BYTES > (free := shutil.disk_usage(folder).free):
            raise NoRoom(
                f"the file needs {size_text(needed)}, and the disk of {folder} has {size_text(free)} free"
            )


def place(source: Path, folder: Path, name: str, sha256: str, reserve: Callable[[bytes], None]) -> Path:
    """Move `source` to a free name in `folder`, or to the one that already holds the same bytes."""
    folder.mkdir(parents=True, exist_ok=True)
    staged = _on_same_disk(source, folder, sha256)
    for candidate in numbered(safe_name(name)):
        target = folder / os.fsdecode(candidate.encode())
        if not os.path.lexists(target):
            reserve(os.fsencode(target))
            if _claim(staged, target):
                break
        elif target.lstat().st_size == staged.stat().st_size and has_hash(os.fsencode(target), sha256):
            break
    sync_path(folder)
    staged.unlink(missing_ok=True)
    source.unlink(missing_ok=True)
    return target


def _on_same_disk(source: Path, folder: Path, sha256: str) -> Path:
    """Move or copy it to a hidden name, which a later attempt reuses."""
    staged = folder / f".peerd-{sha256[:16]}.part"
    staged.unlink(missing_ok=True)
    try:
        os.link(source, staged)
    except OSError:
        try:
            shutil.copyfile(source, staged)
            sync_path(staged)
        except OSError:
            staged.unlink(missing_ok=True)
            raise
    return staged


def _claim(staged: Path, target: Path) -> bool:
    try:
        os.link(staged, target)  # unlike a rename, this fails if the name has just been taken
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise
        staged.rename(target)  # a file system without hard links
    return True
