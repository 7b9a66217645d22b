"""Moving bad files into quarantine, and back to where they were.

Quarantine lies on a file's own disk, so a move takes no room. Each move is stored before it is made.
If a crash cuts it short, `resolve` finds the file at one end or the other, and mends the records.
"""

import asyncio
import os
import secrets
import stat
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from sqlite3 import Connection

from peerd.base import limits
from peerd.base.errors import OwnFault
from peerd.base.ids import short
from peerd.base.paths import is_absent, may_be_there
from peerd.base.text import path_text
from peerd.download.disk import destination, moves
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

_MOST_TRIES = 100  # to move one file. A try fails when another file has just taken the chosen name


class _Plan:
    """The moves of some files, and the entries that they need."""

    def __init__(self) -> None:
        self.moves: list[Move] = []
        self.entries: list[QuarantineEntry] = []
        self.errors: dict[bytes, OSError] = {}  # by the path of each file that cannot be moved


_Planner = Callable[[Sequence[Received], dict[bytes, QuarantineEntry]], _Plan]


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
        self._hidden_name = f".peerd-quarantine-{short(peer)}".encode()  # its name on any other disk
        self._downloads = downloads
        self._received = received_files
        self._shares = shares
        self._database = database
        self._moving = asyncio.Lock()

    async def contents(self) -> list[tuple[Received, QuarantineEntry, int]]:
        """The files in quarantine, newest first, each with its size. Deleted files are left out."""
        rows = await self._database.run(stored.contents)
        sizes = await asyncio.to_thread(lambda: [_size_of(entry.path) for _, entry in rows])
        return [(*row, size) for row, size in zip(rows, sizes, strict=True) if size is not None]

    async def holding(self, paths: Iterable[bytes]) -> list[bytes]:
        """Those of the paths that lie in quarantine."""
        return list(await self._database.run(stored.at, list(paths)))

    async def resolve(self) -> None:
        """End the moves that a crash cut short."""
        async with self._moving:
            if unfinished := await self._database.run(stored.unfinished_moves):
                results = await asyncio.to_thread(moves.finish, unfinished)
                await asyncio.to_thread(self._remove_emptied_folders, unfinished)
                await self._database.run_with_reserve(stored.end_moves, results.arrived)

    async def reject(self, staged: bytes, file: Received, objection: str) -> Received | None:
        """Take in a file that the scanner objects to. Returns its record, or None if it cannot be kept."""
        async with self._moving:
            entry = await self._earlier_entry(file) or await asyncio.to_thread(self._new_entry, staged, file)
            file = file._replace(path=entry.path, arrived=0)
            await self._database.run(_record, file, entry._replace(objection=objection))
            self._received.note(file)
            with suppress(OSError):
                await asyncio.to_thread(moves.take_in, staged, entry.path)
                return file
            return None

    async def lock_away(self, files: Sequence[Received]) -> None:
        """Move files into quarantine, unless the user has edited or replaced them. Raises `OwnFault`."""
        await self._move(files, self._plan_way_in)

    async def release(self, files: Sequence[Received]) -> None:
        """Return files to the places and the permissions that they had. Raises `OwnFault`."""
        await self._move(files, self._plan_way_back)

    async def _earlier_entry(self, file: Received) -> QuarantineEntry | None:
        """A file that is fetched and rejected again takes no further room."""
        copies = await self._received.with_hashes([file.sha256])
        paths = [
            each.path
            for each in copies
            if (each.top, each.folder, each.name) == (file.top, file.folder, file.name)
        ]
        return next(iter((await self._database.run(stored.at, paths)).values()), None)

    def _new_entry(self, staged: bytes, file: Received) -> QuarantineEntry:
        folder = self._quarantine_for(self._downloads.path_of(file.top), file.top)
        return QuarantineEntry(_free_name(folder, file.sha256, set()), None, _mode_of(staged))

    async def _move(self, files: Sequence[Received], planner: _Planner) -> None:
        """A file that cannot be moved does not keep the others from moving."""
        waiting, errors = deque((each, 1) for each in files), dict[bytes, OSError]()
        while waiting:
            tries = dict(waiting.popleft() for _ in range(min(len(waiting), limits.BATCH_FILES)))
            overtaken = await self._move_batch(list(tries), planner, errors)
            self._received.note(*tries)
            waiting += ((each, tries[each] + 1) for each in overtaken if tries[each] < _MOST_TRIES)
        for path, error in errors.items():
            raise _unmoved(f"{path_text(path)} cannot be moved: {error.strerror}")
        # guard: a verdict tells of an unplugged disk
        await self._require_disk_of(files)

    async def _move_batch(
        self, files: list[Received], planner: _Planner, errors: dict[bytes, OSError]
    ) -> list[Received]:
        """Adds to `errors`. Returns the files whose chosen names were taken first by other files."""
        run = self._database.run_with_reserve
        async with self._moving:
            entries = await run(stored.at, [each.path for each in files])
            plan = await asyncio.to_thread(planner, files, entries)
            await run(_begin, plan)
            results = await asyncio.to_thread(moves.make, plan.moves)
            await asyncio.to_thread(self._remove_emptied_folders, plan.moves)
            await run(stored.end_moves, results.arrived)
        errors |= plan.errors | {move.source: error for move, error in results.errors.items()}
        stayed = {move.source for move, has_arrived in results.arrived.items() if not has_arrived}
        return [each for each in files if each.path in stayed and each.path not in errors]

    async def _require_disk_of(self, files: Sequence[Received]) -> None:
        """Files on an unplugged disk must not be taken for deleted."""
        for top in {each.top for each in files if is_within(self._downloads.path_of(each.top), each.path)}:
            if cause := await asyncio.to_thread(self._downloads.why_away, top):
                raise _unmoved(f"no file can be moved: {cause}")

    def _plan_way_in(self, files: Sequence[Received], held: dict[bytes, QuarantineEntry]) -> _Plan:
        plan, quarantine_for, taken = _Plan(), cache(self._quarantine_for), set[bytes]()
        for file in files:
            if file.path in held:
                continue
            # guard (always): an edited file stays out of quarantine
            if has_hash(file.path, file.sha256):
                place = _free_name(quarantine_for(os.path.dirname(file.path), file.top), file.sha256, taken)
                plan.moves.append(Move(file.path, place, file.sha256, moves.PRIVATE))
                plan.entries.append(QuarantineEntry(place, file.path, _mode_of(file.path)))
        return plan

    def _plan_way_back(self, files: Sequence[Received], held: dict[bytes, QuarantineEntry]) -> _Plan:
        plan = _Plan()
        for file in files:
            if (entry := held.get(file.path)) and has_hash(file.path, file.sha256):
                try:
                    plan.moves.append(self._move_back(file, entry))
                except OSError as error:
                    plan.errors[file.path] = error
        return plan

    def _move_back(self, file: Received, entry: QuarantineEntry) -> Move:
        if entry.origin:
            folder, name = os.path.dirname(entry.origin), path_text(os.path.basename(entry.origin))
            os.makedirs(folder, exist_ok=True)
        else:  # the scanner rejected it, so it has never had a place
            self._downloads.require(file.top)
            folders = destination.Folders(self._downloads.path_of(file.top), make=True)
            folder, name = folders.path_of(file.folder), file.name
        if entry.origin and is_absent(entry.origin):
            place = entry.origin
        else:
            place, _ = destination.name_for(folder, name, file.sha256, os.lstat(file.path).st_size)
        mode = os.stat(folder).st_mode & 0o666 if entry.mode is None else entry.mode
        return Move(file.path, place, file.sha256, mode)

    def _quarantine_for(self, folder: bytes, top: bytes) -> bytes:
        """Where the bad files of a folder go: into the home, or a hidden folder on their own mount."""
        # guard (always): quarantine on the file's own disk
        if on_one_mount(folder, os.path.dirname(self._in_home)):
            return self._in_home
        shares = (each for each in self._shares.rule.roots if is_within(each, folder))
        tops = (each for each in (self._downloads.path_of(top), *shares) if on_one_mount(folder, each))
        return os.path.join(next(tops, folder), self._hidden_name)

    def _remove_emptied_folders(self, made: Iterable[Move]) -> None:
        for folder in {os.path.dirname(path) for each in made for path in (each.source, each.target)}:
            if os.path.basename(folder) == self._hidden_name:
                with suppress(OSError):
                    os.rmdir(folder)


def _unmoved(why: str) -> OwnFault:
    return OwnFault(f"the verdict counts, but {why}. Put that right, and rate it again")


def _record(db: Connection, file: Received, entry: QuarantineEntry) -> None:
    received.put(db, file)
    stored.add(db, [entry])


def _begin(db: Connection, plan: _Plan) -> None:
    # guard: a move is stored before it is made
    stored.begin_moves(db, plan.moves)
    stored.add(db, plan.entries)


def _free_name(folder: bytes, sha256: str, taken: set[bytes]) -> bytes:
    """Each copy of the same bytes has a place of its own, so that each can be released."""
    place = os.path.join(folder, sha256.encode())
    if place in taken or may_be_there(place):
        place += b"-" + secrets.token_hex(4).encode()
    taken.add(place)
    return place


def _mode_of(path: bytes) -> int | None:
    with suppress(FileNotFoundError):  # the scanner may have deleted the file
        return stat.S_IMODE(os.lstat(path).st_mode)
    return None


def _size_of(path: bytes) -> int | None:
    with suppress(OSError):
        return os.lstat(path).st_size
    return None
