"""Putting a newer version in the place of a file, which is kept in a hidden folder. These calls block.

The old file first gains its name there, and the new one then takes its place in one step.
"""

import errno
import os
import secrets
import time
from contextlib import suppress
from typing import NamedTuple

from peerd.base.ids import short
from peerd.base.paths import is_absent
from peerd.download.disk import destination
from peerd.download.disk.moves import are_one_file
from peerd.download.disk.names import split_extension
from peerd.share.disk import has_hash, stamps_of
from peerd.store.received import Received
from peerd.store.rows import Stamp
from peerd.store.versions import Version

PREFIX = b".peerd-versions-"


class Earlier(NamedTuple):
    """A file as peerd left it."""

    name: str
    sha256: str


class Replacement(NamedTuple):
    version: Version
    stamp: Stamp  # of the old file, from before its hash was checked
    is_kept: bool  # the hidden folder has these bytes under that name already


def hidden_folder(top: bytes, peer: str) -> bytes:
    return os.path.join(top, PREFIX + short(peer).encode())


def plan(parent: bytes, earlier: Earlier, new: Received, hidden: destination.Folders) -> Replacement | None:
    """Returns None unless the earlier file in `parent` is as we left it, and differs from the new one."""
    origin = os.path.join(parent, earlier.name.encode())
    if earlier.sha256 == new.sha256 or not (stamp := stamps_of([origin]).get(origin)):
        return None
    # guard: an edited file is not replaced
    if not has_hash(origin, earlier.sha256):
        return None
    with suppress(FileExistsError):
        os.mkdir(hidden.path_of(""), 0o700)
        hidden.made_in.add(os.path.dirname(hidden.path_of("")))
    stem, extension = split_extension(earlier.name)
    name = f"{stem}~{time.strftime('%Y%m%d-%H%M%S')}{extension}"
    path, is_kept = destination.name_for(hidden.path_of(new.folder), name, earlier.sha256, stamp.size)
    version = Version(secrets.token_hex(8), path, origin, earlier.sha256, stamp.size, time.time())
    return Replacement(version, stamp, is_kept)


def keep_old(replacement: Replacement) -> bool:
    """Give the old file its name in the hidden folder. Returns False if another file has just taken that."""
    # guard: a replaced version is kept
    if not replacement.is_kept:
        return destination.claim(replacement.version.origin, replacement.version.path)
    return True


def put_new(source: bytes, replacement: Replacement) -> bool:
    """Call this once the old file's new name is synced. Returns False if the file was edited meanwhile."""
    origin, before = replacement.version.origin, replacement.stamp
    if is_absent(origin):  # on a disk without hard links, the old file has moved
        return destination.claim_staged(source, origin)
    try:
        is_replaced = _replace(source, origin, before)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        draft = destination.draft_for(origin + b"~")  # the name that a copy to `origin` uses is left free
        with suppress(FileNotFoundError):
            os.unlink(draft)
        try:
            is_replaced = destination.claim_staged(source, draft) and _replace(draft, origin, before)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft)
    if not (is_replaced or replacement.is_kept) and are_one_file(origin, replacement.version.path):
        os.unlink(replacement.version.path)
    return is_replaced


def _replace(source: bytes, target: bytes, before: Stamp) -> bool:
    now = stamps_of([target]).get(target)
    # guard: an edit at the last moment is not replaced
    if not (now and now.same_bytes_as(before) and now.inode == before.inode):
        return False
    os.replace(source, target)
    return True
