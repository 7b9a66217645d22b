"""The downloads folder, which is made again if it is removed, but never while its disk is away.

The home remembers the mount point that the folder lay under. Otherwise the folder would be made on the
disk that holds the mount point, and its files would be hidden when the right disk is mounted again.
"""

import asyncio
import os
from pathlib import Path

from peerd.base.errors import OwnFault, PeerdError
from peerd.base.problems import Problem, Trouble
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
        self._mount_point = b"/"
        self._trouble = Trouble()

    async def load(self) -> None:
        stored = await self._database.run(state.get, _KEY) or {}
        self._mount_point = os.fsencode(stored.get(str(self.path), "/"))
        try:
            await asyncio.to_thread(self.require)
        except OwnFault:
            self._trouble.begin(_AWAY)
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise PeerdError(
                f"cannot use {self.path} for downloads: {cause}. Choose another with --downloads"
            ) from error
        else:
            await self._remember_its_disk()

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._look)

    def problems(self) -> list[Problem]:
        return self._trouble.current

    def require(self) -> None:
        """See that the folder exists. Raises `OwnFault` while its disk is away. It blocks."""
        # guard: nothing is written under a bare mount point
        if cause := self.why_away():
            raise OwnFault(cause)
        self.path.mkdir(parents=True, exist_ok=True)

    def why_away(self) -> str | None:
        """Says that the folder's disk is not mounted, or returns None if it is. It blocks."""
        # A disk that holds the home is there, however it is mounted.
        if is_within(self._mount_point, self._home) or is_mount_point(self._mount_point):
            return None
        return f"the disk at {path_text(self._mount_point)}, where downloads go, is not mounted"

    async def _look(self) -> None:
        await asyncio.sleep(_LOOK_SECONDS)
        if await asyncio.to_thread(self.why_away):
            self._trouble.begin(_AWAY)
        else:
            self._trouble.end()
            await self._remember_its_disk()

    async def _remember_its_disk(self) -> None:
        """Store a mount point that lies deeper than the stored one. A higher one means that the disk left."""
        found = await asyncio.to_thread(self._find_mount_point)
        if found and found != self._mount_point:
            self._mount_point = found
            await self._database.run_with_reserve(state.put, _KEY, {str(self.path): os.fsdecode(found)})

    def _find_mount_point(self) -> bytes | None:
        found = mount_point_of(bytes(self.path))
        return found if os.path.isdir(found) and not is_within(found, self._mount_point) else None
