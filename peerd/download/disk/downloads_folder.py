"""The downloads folder, and the folders that stand in for it by `--to`. Each is a download's *top*.

A top is made again if it is removed, but never while its disk is away. The home remembers the mount point
that it lay under. Otherwise it would be made on the disk that holds the mount point, and its files would be
hidden when the right disk is mounted again. An empty `top` stands for the downloads folder.
"""

import asyncio
import os
import tempfile
from pathlib import Path

from peerd.base.errors import InvalidInput, OwnFault, PeerdError
from peerd.base.paths import is_absent, names_in
from peerd.base.problems import Problem, Trouble
from peerd.base.program.home import looks_like_a_home
from peerd.base.tasks import Tasks
from peerd.base.text import path_text
from peerd.download.disk.mounts import is_mount_point, mount_point_of
from peerd.share.paths import is_within
from peerd.store import state
from peerd.store.database import Database

_KEY = "downloads-disk"
_LOOK_SECONDS = 5.0  # mounting and unmounting raise no event
_AWAY = Problem(
    "downloads-disk",
    "the disk that holds the downloads folder is not mounted, so downloads wait for it",
    "plug it in and mount it where it was, or give --downloads another folder",
)


class DownloadsFolder:
    def __init__(self, path: Path, home: Path, database: Database) -> None:
        self.path = path
        self._home = bytes(home)
        self._database = database
        self._mount_points: dict[bytes, bytes] = {}  # by top; none for a top on the root's disk
        self._trouble = Trouble()

    async def load(self) -> None:
        stored = await self._database.run(state.get, _KEY) or {}
        self._mount_points = {os.fsencode(top): os.fsencode(point) for top, point in stored.items()}
        try:
            await asyncio.to_thread(self.require)
        except OwnFault:
            self._trouble.begin(_AWAY)
        except OSError as error:
            raise PeerdError(
                f"cannot use {self.path} for downloads: {_cause_of(error)}. Choose another with --downloads"
            ) from error
        else:
            await self._remember_its_disk()

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._look)

    def problems(self) -> list[Problem]:
        return self._trouble.current

    def path_of(self, top: bytes) -> bytes:
        return top or bytes(self.path)

    def require(self, top: bytes = b"") -> None:
        """See that the folder exists. Raises `OwnFault` while its disk is away. It blocks."""
        # guard: nothing is written under a bare mount point
        if cause := self.why_away(top):
            raise OwnFault(cause)
        os.makedirs(self.path_of(top), exist_ok=True)

    def why_away(self, top: bytes = b"") -> str | None:
        """Says that the folder's disk is not mounted, or returns None if it is. It blocks."""
        point = self._mount_points.get(self.path_of(top), b"/")
        if self._is_mounted(point):
            return None
        return f"the disk at {path_text(point)}, where {'it goes' if top else 'downloads go'}, is not mounted"

    async def accept(self, folder: Path) -> str | None:
        """Check a folder that the user has named, without making it. Returns it as a request's `to`."""
        try:
            top, point = await asyncio.to_thread(self._accept, folder)
        except OSError as error:
            cause = "nothing can be made there" if isinstance(error, FileNotFoundError) else _cause_of(error)
            raise InvalidInput(f"cannot download to {path_text(folder)}: {cause}") from None
        if top:
            await self._store(top, point)
        return top.decode() or None

    def _accept(self, typed: Path) -> tuple[bytes, bytes]:
        """Returns the top and its mount point."""
        folder, downloads = Path(os.path.realpath(typed)), Path(os.path.realpath(self.path))
        if folder == downloads:
            return b"", b""
        if cause := self._objection_to(typed, folder, downloads):
            raise InvalidInput(f"cannot download to {path_text(typed)}: {cause}")
        nearest = next(each for each in (folder, *folder.parents) if not is_absent(each))
        os.rmdir(tempfile.mkdtemp(prefix=".peerd-", dir=nearest))  # only a write shows whether one works
        return bytes(folder), mount_point_of(bytes(nearest))

    def _objection_to(self, typed: Path, folder: Path, downloads: Path) -> str | None:
        if path_text(folder).encode() != bytes(folder):
            return "its path is not UTF-8"
        for each in (folder, *folder.parents):
            if each == downloads:
                break
            # guard: no download into a home
            if looks_like_a_home(names_in(each)) or each.name.startswith(".peerd-"):
                which = "it" if each == typed else path_text(each)
                return f"{which} holds the private state of a peer or a mediator"
        for each in (typed, *typed.parents):
            if each.is_symlink() and not each.exists():
                return f"{path_text(each)} is a link that leads nowhere. Is its disk plugged in?"
        for point in set(self._mount_points.values()):
            # Whoever has put something under a bare mount point has given up the disk that was there.
            is_bare = is_within(point, bytes(folder)) and not names_in(Path(os.fsdecode(point)))
            # guard: no folder is made for an unplugged disk
            if is_bare and not self._is_mounted(point):
                return (
                    f"the disk at {path_text(point)} is not mounted. "
                    "If it is gone for good, make a folder there yourself"
                )
        return None

    def _is_mounted(self, point: bytes) -> bool:
        # A disk that holds the home is there, however it is mounted.
        return is_within(point, self._home) or is_mount_point(point)

    async def _look(self) -> None:
        await asyncio.sleep(_LOOK_SECONDS)
        if await asyncio.to_thread(self.why_away):
            self._trouble.begin(_AWAY)
        else:
            self._trouble.end()
            await self._remember_its_disk()

    async def _remember_its_disk(self) -> None:
        """Store a mount point that lies deeper than the stored one. A higher one means that the disk left."""
        if found := await asyncio.to_thread(self._find_mount_point):
            await self._store(bytes(self.path), found)

    def _find_mount_point(self) -> bytes | None:
        found, known = mount_point_of(bytes(self.path)), self._mount_points.get(bytes(self.path), b"/")
        return found if os.path.isdir(found) and not is_within(found, known) else None

    async def _store(self, top: bytes, point: bytes) -> None:
        if point != self._mount_points.get(top, b"/"):
            self._mount_points = self._mount_points | {top: point}  # a new one, since threads read it
            stored = {os.fsdecode(top): os.fsdecode(point) for top, point in self._mount_points.items()}
            await self._database.run_with_reserve(state.put, _KEY, stored)


def _cause_of(error: OSError) -> str | None:
    return "it is not a folder" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
