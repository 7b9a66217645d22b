"""What this peer offers. Whatever is listed or served comes from here, and so has passed the rule."""

import asyncio
import time
from contextlib import suppress

from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks
from peerd.share.hasher import Hasher
from peerd.share.rule import OfferRule
from peerd.share.tree import Tree
from peerd.share.walker import Walker
from peerd.store import index
from peerd.store.database import Database
from peerd.store.index import ONWARD
from peerd.store.rows import Hashed, SharedFile
from peerd.wire.messages import Query

_FIRST_WALK_SECONDS = 3.0  # a caller that comes right after a start waits this long for it
_GATHER_SECONDS = 0.5  # downloads that end together are looked at together


class Shares:
    def __init__(self, rule: OfferRule, database: Database, rescan_seconds: float) -> None:
        self.rule = rule
        self.revision = 0  # grows whenever something may have been withdrawn
        self._database = database
        self._tree = Tree(rule, database)
        self._hasher = Hasher(self._tree, database)
        self._walker = Walker(self._tree, self._hasher, database, rescan_seconds)
        self.walked = self._tree.walked
        self.indexed = self._hasher.caught_up
        self.added: Signal[[list[SharedFile]]] = self._tree.added
        self.withdrawn: Signal[[]] = self._tree.withdrawn
        self.withdrawn.subscribe(self._count_revision)

    def start(self, tasks: Tasks) -> None:
        self._walker.start(tasks)
        self._hasher.start(tasks)

    def stop(self) -> None:
        self._hasher.stop()

    @property
    def hashed(self) -> int:
        return self._hasher.hashed

    async def page(self, after: int, limit: int, query: Query | None = None) -> list[SharedFile]:
        """The offered files with higher numbers, or those of them that match. Fewer only at the end."""
        await self._first_walk()
        files: list[SharedFile] = []
        while len(files) < limit:
            rows = await self._database.run(index.page, query, after, batch := max(limit, 16))
            files += filter(self.rule.offers, rows)
            if len(rows) < batch:
                break
            after = rows[-1].number
        return files[:limit]

    async def with_hash(self, sha256: str) -> Hashed | None:
        files = await self.page(0, 1, Query(sha256=sha256))
        return await self._database.run(index.with_hashes, files[0]) if files else None

    async def census(self) -> tuple[int, list[SharedFile]]:
        """How many files are offered, and the downloads among them."""
        present, special = await self._database.run_retrying(index.census, self.rule.secrets.hashes)
        offered = list(filter(self.rule.offers, special))
        return present - len(special) + len(offered), offered

    def reconsider_downloads(self) -> None:
        """One has arrived or been rated. Its record says whether to hold it back or to offer it."""
        self.withdrawn.emit()
        if self.rule.reshared:
            self._hasher.look_at(ONWARD, _GATHER_SECONDS)

    def note_filters(self) -> None:
        """They have changed, and with them perhaps which downloads are offered."""
        if self.rule.reshared:
            self.withdrawn.emit()

    async def note_unservable(self, file: SharedFile, *, stamp_shows_it: bool) -> None:
        if not stamp_shows_it:
            log.info("a shared file is not what was indexed; reading it again", name=file.name)
            await self._database.run(index.distrust, file, time.time())
            self.withdrawn.emit()
        self._tree.mark_dirty([file.folder])

    async def _first_walk(self) -> None:
        if not self.walked.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self.walked.wait(), _FIRST_WALK_SECONDS)

    def _count_revision(self) -> None:
        self.revision += 1
