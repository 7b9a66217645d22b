"""Keeps the published summary in line with the index, at a cost that follows the size of the change.

New files are added to the summary as it stands. A file that has gone cannot be taken out of a Bloom
filter, and only draws some searches in vain. Once enough has changed, the summary is built anew.
"""

import asyncio
import time
from collections.abc import Callable

from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import fold
from peerd.network.directory import Directory
from peerd.store import index
from peerd.store.database import Database
from peerd.store.index import SharedFile
from peerd.wire.records import SUMMARY
from peerd.wire.summary import Summary

_PAGE = 500  # files; a few milliseconds, after which others get the database and the loop
_DRIFT = 0.05  # of the files. That many more raise the false hits by a sixth


class Summariser:
    def __init__(self, database: Database, directory: Directory, on_published: Callable[[int], None]) -> None:
        self._database = database
        self._directory = directory
        self._on_published = on_published
        self._packed = b""
        self._count = 0
        self._slack = -1  # files that may yet come or go before the summary is built anew
        self._new: list[SharedFile] | None = []  # None if they are unknown, or too many to keep
        self._changed = Wakeup()

    def start(self, tasks: Tasks) -> None:
        self._changed.set()
        tasks.repeat(self._round)

    def note_added(self, files: list[SharedFile]) -> None:
        if self._new is None or len(self._new) + len(files) > _PAGE:
            self._new = None
        else:
            self._new += files
        self._changed.set()

    def note_gone(self) -> None:
        self._changed.set()

    def note_returned(self) -> None:
        self._new = None
        self._changed.set()

    async def _round(self) -> None:
        await self._changed.wait()
        began = time.monotonic()
        count = await self._database.run_retrying(index.count)
        new, self._new = self._new, []
        if new is None:
            self._slack = -1
        else:
            gone = max(0, self._count + len(new) - count)
            self._slack -= len(new) + gone
        if self._slack < 0:
            self._packed, self._slack = await self._build(), int(_DRIFT * count)
        elif new:
            self._packed = _with(self._packed, new)
        self._count = count
        self._directory.publish(SUMMARY, self._packed)
        self._on_published(count)
        # However large the share, summarising it takes a small part of our time.
        await asyncio.sleep(
            max(self._directory.every(self._directory.timers.publish), 10 * (time.monotonic() - began))
        )

    async def _build(self) -> bytes:
        summary, after = Summary(), 0
        while rows := await self._database.run_retrying(index.names_and_hashes, after, _PAGE):
            for _, name, sha256 in rows:
                summary.add(name, sha256)
            after = rows[-1][0]
        return summary.packed()


def _with(packed: bytes, files: list[SharedFile]) -> bytes:
    summary = Summary()
    for file in files:
        summary.add(fold(file.name), file.sha256)
    return summary.added_to(packed)
