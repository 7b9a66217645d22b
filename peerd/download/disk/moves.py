"""Moving files so that a crash at any point leaves each under its old name, its new one, or both.

A file first gains its new name, and loses the old one only once the new one is on the disk.
These calls block.
"""

import errno
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from peerd.base.atomic import sync_path
from peerd.base.paths import may_be_there
from peerd.download.disk import destination
from peerd.share.disk import has_hash
from peerd.store.quarantine import Move

PRIVATE = 0o600


class MoveResults(NamedTuple):
    arrived: dict[Move, bool]  # a move is left out if its file is at neither end, since its disk is away
    errors: dict[Move, OSError]


def make(moves: Sequence[Move]) -> MoveResults:
    """A move whose target has just been taken by another file does not arrive, and has no error."""
    linked, errors = [], {}
    for move in moves:
        try:
            _make_folder_for(move.target)
            if not os.access(os.path.dirname(move.source), os.W_OK):
                raise PermissionError(errno.EACCES, "its folder cannot be written to")
            if destination.claim(move.source, move.target) or has_hash(move.target, move.sha256):
                linked.append(move)
        except OSError as error:
            errors[move] = error
    return _drop_old_names(moves, linked, errors)


def finish(moves: Sequence[Move]) -> MoveResults:
    """Leave each file under one name, after a crash has cut its move short."""
    return _drop_old_names(moves, [each for each in moves if has_hash(each.target, each.sha256)], {})


def take_in(staged: bytes, place: bytes) -> None:
    """Give a file that has just been fetched a name in quarantine. Its hidden folder is removed later."""
    _make_folder_for(place)
    _set_mode(staged, PRIVATE)
    destination.claim_staged(staged, place)
    _sync_folders_of([place])


def _drop_old_names(moves: Sequence[Move], linked: list[Move], errors: dict[Move, OSError]) -> MoveResults:
    """`linked` are the moves whose targets hold their files."""
    _sync_folders_of(each.target for each in linked)
    arrived = []
    for move in linked:
        is_one_file = are_one_file(move.source, move.target)
        try:
            if is_one_file or has_hash(move.source, move.sha256):
                os.unlink(move.source)
        except OSError as error:  # as in a sticky folder, where only a file's owner may remove it
            errors[move] = error
            if is_one_file:
                with suppress(OSError):
                    os.unlink(move.target)
        else:
            _set_mode(move.target, move.mode)
            arrived.append(move)
    _sync_folders_of(each.source for each in arrived)
    for move in moves:
        with suppress(OSError):
            os.unlink(destination.draft_for(move.target))
    stayed = {each: False for each in moves if may_be_there(each.source)}
    return MoveResults(stayed | dict.fromkeys(arrived, True), errors)


def are_one_file(first: bytes, second: bytes) -> bool:
    try:
        return os.path.samestat(os.lstat(first), os.lstat(second))
    except OSError:
        return False


def _make_folder_for(place: bytes) -> None:
    with suppress(FileExistsError):
        os.mkdir(os.path.dirname(place), 0o700)


def _sync_folders_of(paths: Iterable[bytes]) -> None:
    for folder in set(map(os.path.dirname, paths)):
        with suppress(FileNotFoundError):
            sync_path(Path(os.fsdecode(folder)))


def _set_mode(path: bytes, mode: int) -> None:
    with suppress(OSError):  # exFAT and its like keep no permissions
        os.chmod(path, mode)
