"""Moving bad files into quarantine, and back to where they were.

Quarantine lies on a file's own disk, so a move takes no room and no time. Each move is stored before it is
made. Whatever cuts it short, `resolve` then finds the file at one end or the other, and mends the records.
"""

import asyncio
import errno
import os
import secrets
import stat
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from sqlite3 import Connection

from peerd.base import limits
from peerd.base.atomic import sync_path
from peerd.base.errors import OwnFault
from peerd.base.ids import short
from peerd.base.listing import may_be_there
from peerd.base.text import path_text
from peerd.download.disk import destination
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.mounts import on_one_mount
from peerd.download.disk.received import ReceivedFiles
from peerd.share.disk import has_hash
from peerd.share.paths import is_within
from peerd.share.shares import Shares
from peerd.store import quarantine as stored
from peerd.store import received
from peerd.store.database import Database
from peerd.store.quarantine import Move, QuarantineEntry
from peerd.store.received import Received

_PRIVATE = 0o600
_Plan = tuple[list[Move], list[QuarantineEntry]]


class Quarantine:
    def __init__(
        self,
        in_home: bytes,
        peer: str,
        downloads: DownloadsFolder,
        received_files: ReceivedFiles,
        shares: Shares,
        database: Database,
    ) -> None:
        self._in_home = in_home
        self._hidden_name = f".peerd-quarantine-{short(peer)}".encode()  # of the one on any other disk
        self._downloads = downloads
        self._received = received_files
        self._shares = shares
        self._database = database
        self._moving = asyncio.Lock()

    async def contents(self) -> list[tuple[Received, QuarantineEntry, int]]:
        """Newest first, each with its size. What has been deleted is left out."""
        rows = await self._database.run(stored.contents)
        sizes = await asyncio.to_thread(lambda: [_size_of(entry.path) for _, entry in rows])
        return [(*row, size) for row, size in zip(rows, sizes, strict=True) if size is not None]

    async def holding(self, paths: Iterable[bytes]) -> list[bytes]:
        """Those of the paths that lie in quarantine."""
        return list(await self._database.run(stored.at, list(paths)))

    async def resolve(self) -> None:
        """End the moves that a crash cut short."""
        async with self._moving:
            if moves := await self._database.run(stored.unfinished_moves):
                await self._database.run_with_reserve(
                    stored.end_moves, await asyncio.to_thread(_resolve, moves)
                )

    async def reject(self, staged: bytes, file: Received, objection: str) -> Received | None:
        """Take in a file that the scanner objects to. None if it cannot be kept."""
        async with self._moving:
            earlier = await self._received.with_hashes([file.sha256])
            held = await self._database.run(
                stored.at,
                [each.path for each in earlier if (each.folder, each.name) == (file.folder, file.name)],
            )
            folder = await asyncio.to_thread(self._folder_beside, bytes(self._downloads.path))
            mode = await asyncio.to_thread(_mode_of, staged)
            place = next(iter(held), None) or await asyncio.to_thread(_free_name, folder, file.sha256, set())
            entry = held.get(place) or QuarantineEntry(place, None, mode)
            file = file._replace(path=place, arrived=0)
            await self._database.run(_record, file, entry._replace(objection=objection))
            self._received.note(file)
            with suppress(OSError):
                await asyncio.to_thread(_take_in, staged, place)
                return file
            return None

    async def lock_away(self, files: Sequence[Received]) -> None:
        """A file that the user has edited or replaced is theirs, and stays. Raises `OwnFault`."""
        await self._move(files, self._plan_way_in)

    async def release(self, files: Sequence[Received]) -> None:
        """Each returns to the place and the permissions that it had. Raises `OwnFault`."""
        await self._move(files, self._plan_way_back)

    async def _move(
        self,
        files: Sequence[Received],
        plan: Callable[[Sequence[Received], dict[bytes, QuarantineEntry]], _Plan],
    ) -> None:
        run, faults = self._database.run_with_reserve, list[OSError]()
        for start in range(0, len(files), limits.BATCH_FILES):
            async with self._moving:
                some = files[start : start + limits.BATCH_FILES]
                try:
                    entries = await run(stored.at, [each.path for each in some])
                    moves, new_entries = await asyncio.to_thread(plan, some, entries)
                except OSError as error:
                    faults.append(error)
                    continue
                await run(_begin, moves, new_entries)
                outcomes = await asyncio.to_thread(_make, moves, faults)
                await run(stored.end_moves, outcomes)
                await asyncio.to_thread(
                    self._remove_if_empty, {os.path.dirname(each.source) for each in moves}
                )
            self._received.note(*some)
        if faults:
            raise OwnFault(
                f"the verdict counts, but {path_text(faults[0].filename or 'a file')} cannot be moved: "
                f"{faults[0].strerror}. Put that right, and rate it again"
            )

    def _plan_way_in(self, files: Sequence[Received], held: dict[bytes, QuarantineEntry]) -> _Plan:
        folder_beside, taken = cache(self._folder_beside), set[bytes]()
        moves, entries = [], []
        for file in files:
            if file.path not in held and has_hash(file.path, file.sha256):
                place = _free_name(folder_beside(os.path.dirname(file.path)), file.sha256, taken)
                moves.append(Move(file.path, place, file.sha256, _PRIVATE))
                entries.append(QuarantineEntry(place, file.path, _mode_of(file.path)))
        return moves, entries

    def _plan_way_back(self, files: Sequence[Received], held: dict[bytes, QuarantineEntry]) -> _Plan:
        moves, folders = [], destination.Folders(bytes(self._downloads.path), make=True)
        for file in files:
            if not (entry := held.get(file.path)) or not has_hash(file.path, file.sha256):
                continue
            if entry.origin:
                folder, name = os.path.dirname(entry.origin), path_text(os.path.basename(entry.origin))
                os.makedirs(folder, exist_ok=True)
            else:
                self._downloads.require()
                folder, name = folders.path_of(file.folder), file.name
            if entry.origin and not may_be_there(entry.origin):
                place = entry.origin
            else:
                place, _ = destination.name_for(folder, name, file.sha256, os.lstat(file.path).st_size)
            mode = os.stat(folder).st_mode & 0o666 if entry.mode is None else entry.mode
            moves.append(Move(file.path, place, file.sha256, mode))
        return moves, []

    def _folder_beside(self, folder: bytes) -> bytes:
        """The quarantine for a file in that folder: the home's, or a hidden one on the folder's own mount."""
        if on_one_mount(folder, os.path.dirname(self._in_home)):
            return self._in_home
        tops = [
            bytes(self._downloads.path),
            *(each for each in self._shares.roots.all if is_within(each, folder)),
        ]
        return os.path.join(
            next((top for top in tops if on_one_mount(folder, top)), folder), self._hidden_name
        )

    def _remove_if_empty(self, folders: Iterable[bytes]) -> None:
        for folder in folders:
            if os.path.basename(folder) == self._hidden_name:
                with suppress(OSError):
                    os.rmdir(folder)


def _record(db: Connection, file: Received, entry: QuarantineEntry) -> None:
    received.put(db, file)
    stored.add(db, [entry])


def _begin(db: Connection, moves: list[Move], entries: list[QuarantineEntry]) -> None:
    stored.begin_moves(db, moves)
    stored.add(db, entries)


def _free_name(folder: bytes, sha256: str, taken: set[bytes]) -> bytes:
    """Each copy of the same bytes has a place of its own, so that each can be released."""
    place = os.path.join(folder, sha256.encode())
    if place in taken or may_be_there(place):
        place += b"-" + secrets.token_hex(4).encode()
    taken.add(place)
    return place


def _take_in(staged: bytes, place: bytes) -> None:
    _make_folder_for(place)
    _set_mode(staged, _PRIVATE)
    destination.claim_staged(staged, place)
    _sync(os.path.dirname(place))


def _make(moves: list[Move], faults: list[OSError]) -> dict[Move, bool]:
    """Returns for each move whether its file has arrived."""
    for move in moves:
        try:
            _make_folder_for(move.target)
            if not os.access(os.path.dirname(move.source), os.W_OK):
                raise PermissionError(errno.EACCES, "its folder cannot be written to", move.source)
            destination.claim(move.source, move.target)
        except OSError as error:
            faults.append(OSError(error.errno, error.strerror, move.source))
    return _resolve(moves)


def _resolve(moves: list[Move]) -> dict[Move, bool]:
    """Leave each file under one name. A move is left out if the file is at neither end: its disk is away."""
    arrived = [each for each in moves if has_hash(each.target, each.sha256)]
    for folder in {os.path.dirname(each.target) for each in arrived}:
        _sync(folder)  # the new name must last before the old one goes
    for move in arrived:
        _set_mode(move.target, move.mode)
        if has_hash(move.source, move.sha256):
            os.unlink(move.source)
    for folder in {os.path.dirname(each.source) for each in arrived}:
        with suppress(FileNotFoundError):
            _sync(folder)
    for move in moves:
        with suppress(OSError):
            os.unlink(destination.draft_for(move.target))
    return {each: False for each in moves if may_be_there(each.source)} | dict.fromkeys(arrived, True)


def _make_folder_for(place: bytes) -> None:
    with suppress(FileExistsError):
        os.mkdir(os.path.dirname(place), 0o700)


def _sync(folder: bytes) -> None:
    sync_path(Path(os.fsdecode(folder)))


def _set_mode(path: bytes, mode: int) -> None:
    with suppress(OSError):  # exFAT and its like have none, and the folder is private anyway
        os.chmod(path, mode)


def _mode_of(path: bytes) -> int | None:
    with suppress(FileNotFoundError):  # the scanner may have deleted it
        return stat.S_IMODE(os.lstat(path).st_mode)
    return None


def _size_of(path: bytes) -> int | None:
    with suppress(OSError):
        return os.lstat(path).st_size
    return None
