"""Remembers who has fetched which files. A file is one entry, however many requests it took.

A receiver may get the other pieces elsewhere, and does not tell us when it is done. So an upload counts as
finished whenever its last request was answered in full.
"""

import asyncio
import random
import time
from contextlib import suppress
from dataclasses import dataclass, field

from peerd.base import limits
from peerd.base.errors import OwnFault
from peerd.base.tasks import Tasks, Wakeup
from peerd.protocol.pieces import Layout
from peerd.store import uploads
from peerd.store.database import Database
from peerd.store.uploads import PastUpload

_GATHER_SECONDS = 2.0  # so that a folder of small files costs a few syncs, and not one for each batch
_IN_PART = 1024  # unfinished uploads that a later request can go on with


@dataclass
class _Progress:
    key: int = field(default_factory=lambda: random.getrandbits(63))
    pieces: int = 0  # a bit for each piece that was sent, so that a repeated piece counts once
    sent: int = 0


class UploadHistory:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._in_part: dict[tuple[str, str, int], _Progress] = {}
        self._unsaved: dict[int, PastUpload] = {}
        self._changed = Wakeup()

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._save_later)

    def note(self, peer: str, path: str, size: int, piece: int, *, ends_request: bool) -> None:
        """A piece has been sent."""
        progress = self._in_part.pop((peer, path, size), None) or _Progress()
        if not progress.pieces >> piece & 1:
            progress.pieces |= 1 << piece
            progress.sent += Layout(size).length(piece)
        if progress.sent < size:
            self._in_part[peer, path, size] = progress
        finished_at = time.time() if ends_request or progress.sent == size else None
        self._unsaved.pop(progress.key, None)
        self._unsaved[progress.key] = PastUpload(progress.key, peer, path, size, progress.sent, finished_at)
        if len(self._in_part) > _IN_PART:
            del self._in_part[next(iter(self._in_part))]
        if len(self._unsaved) > limits.PAST_UPLOADS:
            del self._unsaved[next(iter(self._unsaved))]
        self._changed.set()

    async def page(self, before: int | None, limit: int) -> list[tuple[int, PastUpload]]:
        await self.save()
        return await self._database.run(uploads.page, before, limit)

    async def save(self) -> None:
        """On a full disk the entries stay in memory, for the next try."""
        if rows := list(self._unsaved.values()):
            with suppress(OwnFault):
                await self._database.run(uploads.put, rows)
                for row in rows:
                    if self._unsaved.get(row.key) is row:
                        del self._unsaved[row.key]

    async def _save_later(self) -> None:
        await self._changed.wait()
        await asyncio.sleep(_GATHER_SECONDS)
        await self.save()
