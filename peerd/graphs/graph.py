"""One graph. A write goes to its file, then to its rows in memory, and then outdates its answers."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import Executor
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path
from sqlite3 import Connection
from typing import Any, Self

from peerd.base import limits
from peerd.base.errors import Busy, Conflict, InvalidInput, NotFound, OwnFault, TooLarge
from peerd.base.tasks import Tasks
from peerd.graphs.answers import Answers, Moment
from peerd.graphs.rows import Change, Extent, KeyedRating, Rows
from peerd.graphs.settings import GraphSettings
from peerd.store import graph_file, state
from peerd.store.database import Database, open_database
from peerd.tables.scale import Scale
from peerd.trust.offline import RatingList

_SETTINGS = "settings"
_ERASED_AT_ONCE = 2000  # the graph's other writes have their turn between two such steps
_LOG_PATIENCE_SECONDS = 120


class Graph:
    def __init__(self, name: str, database: Database, tasks: Tasks) -> None:
        self.name = name
        self.settings = GraphSettings()
        self.answers = Answers(self._copy, tasks)
        self._database, self._tasks = database, tasks
        self._rows = Rows([], bytearray())
        self._lock = asyncio.Lock()  # held by whoever reads or changes the rows and the file

    @classmethod
    @asynccontextmanager
    async def opened(cls, name: str, path: Path) -> AsyncIterator[Self]:
        async with open_database(path, graph_file.STEPS) as database, Tasks() as tasks:
            graph = cls(name, database, tasks)
            with closing(graph.answers):
                await graph._load()
                yield graph
                async with graph._lock:
                    tasks.closing = True
                    graph._rows = Rows([], bytearray())  # now, and not when the garbage collector comes

    async def _load(self) -> None:
        def read(db: Connection) -> Rows:
            return Rows(graph_file.read_ids(db), graph_file.read_ratings(db))

        self.settings = GraphSettings(**await self._database.run(state.get, _SETTINGS) or {})
        self._rows = await self._database.run(read)
        if self._rows.blanks > len(self._rows):
            with suppress(OwnFault):  # on a full disk it can wait
                await self._database.run(graph_file.drop_blanks)
            self._rows = await self._database.run(read)

    async def extent(self) -> Extent:
        async with self._locked():
            return await asyncio.to_thread(self._rows.extent)

    async def configure(self, changes: dict[str, Any]) -> None:
        async with self._locked():
            settings = self.settings._replace(**changes)
            if settings.scale is not None:
                scale = Scale(*settings.scale)
                if await asyncio.to_thread(self._rows.has_value_outside, scale):
                    raise Conflict(f"the graph has ratings outside the scale {scale}")
            await self._store(settings)

    async def rate(self, batch: Sequence[KeyedRating], default_time: float) -> Change:
        """All of the batch is stored, or none."""
        async with self._locked():
            rows = self._rows
            _check(batch, self.settings)
            known = await self._numbers_of([each.key for each in batch])
            change = await asyncio.to_thread(rows.change_for, batch, known, default_time)
            if len(rows) + len(change.added) > limits.GRAPH_RATINGS:
                raise TooLarge(f"a graph holds at most {limits.GRAPH_RATINGS:,} ratings")
            if len(rows.id_numbers) + len(change.new_ids) > limits.GRAPH_IDS:
                raise TooLarge(f"a graph holds at most {limits.GRAPH_IDS:,} ids")
            if change.added or change.corrected:
                # guard: a rating is stored before it is acknowledged
                await self._database.run(graph_file.write, *change)
                await asyncio.to_thread(rows.apply, change)
                self.answers.outdate()
        return change

    async def ratings(
        self, rater: str | None, rated: str | None, start: int, count: int
    ) -> tuple[list[KeyedRating], int | None]:
        """Those from the number `start` on, and where the next ones start."""
        async with self._locked():
            found = await asyncio.to_thread(
                lambda: self._rows.find(start, count + 1, rater=rater, rated=rated)
            )
            keys = await self._database.run(graph_file.keys_of, found[:count])
            listed = [self._rows.rating(number, keys[number]) for number in found[:count]]
        return listed, found[count] if found[count:] else None

    async def take_back(self, key: str) -> KeyedRating:
        async with self._locked():
            if (number := (await self._numbers_of([key])).get(key)) is None:
                raise NotFound(f"no rating in the graph {self.name} has the key {key!r}")
            rating = self._rows.rating(number, key)
            await self._blank([number])
        return rating

    async def erase(self, erased: str) -> int:
        """Remove an id, and all ratings by and of it, from the file too. Returns how many there were."""

        def some_of_its_ratings() -> list[int]:
            find = partial(self._rows.find, 0, _ERASED_AT_ONCE)
            return find(rater=erased) or find(rated=erased)

        count = 0
        while True:
            async with self._locked():
                if not (numbers := await asyncio.to_thread(some_of_its_ratings)):
                    await self._forget(erased)
                    break
                await self._blank(numbers)
            count += len(numbers)
        # guard: an erased id leaves the log
        await self._empty_log()
        return count

    async def _numbers_of(self, keys: list[str]) -> dict[str, int]:
        candidates = self._rows.keys.candidates(keys)
        found = await self._database.run(graph_file.keys_of, candidates) if candidates else {}
        return {key: number for number, key in found.items()}

    async def _blank(self, numbers: list[int]) -> None:
        await self._database.run_with_reserve(graph_file.blank_ratings, numbers)
        self._rows.blank_ratings(numbers)
        self.answers.outdate()

    async def _forget(self, erased: str) -> None:
        await self._store(self.settings.without(erased))
        if erased in self._rows.id_numbers:
            await self._database.run_with_reserve(graph_file.blank_id, self._rows.id_numbers[erased])
            self._rows.blank_id(erased)
            # guard: no older answer names an erased id
            self.answers.void()

    async def _empty_log(self) -> None:
        """The write-ahead log still has the pages as they were. A backup that reads them must end first."""
        until = time.monotonic() + _LOG_PATIENCE_SECONDS
        while time.monotonic() < until:
            async with self._locked():
                if await self._database.empty_log():
                    return
            await asyncio.sleep(0.1)
        raise Busy("the id no longer counts, but a program that reads the graph's file keeps it there; retry")

    async def _store(self, settings: GraphSettings) -> None:
        if settings != self.settings:
            await self._database.run_with_reserve(state.put, _SETTINGS, settings._asdict())
            self.settings = settings
            self.answers.void()

    async def _copy(self, until: float | None, thread: Executor) -> tuple[RatingList, GraphSettings, Moment]:
        async with self._locked():
            listed = await asyncio.wrap_future(thread.submit(self._rows.listed, until))
            return listed, self.settings, self.answers.moment

    @asynccontextmanager
    async def _locked(self) -> AsyncIterator[None]:
        async with self._lock:
            if self._tasks.closing:
                raise NotFound(f"the graph {self.name} has been removed")
            yield


def _check(batch: Sequence[KeyedRating], settings: GraphSettings) -> None:
    if not settings.scale:
        return
    scale = Scale(*settings.scale)
    for place, rating in enumerate(batch):
        # guard: a graph's values lie within its scale
        if not scale.low <= rating.value <= scale.high:
            raise InvalidInput(f"items.{place}.value: {rating.value:g} is outside the graph's scale {scale}")
