"""One graph: writes that are on the disk before they count, and answers that reflect them.

A write only notes that the snapshots are outdated. The next question that needs it has a new one computed,
which then serves all that wait, while further writes go on.
"""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable, Hashable, Sequence
from concurrent.futures import Executor
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from sqlite3 import Connection
from typing import Any, Self, TypeVar

from peerd.base import limits
from peerd.base.errors import Busy, Conflict, InvalidInput, NotFound, OwnFault, TooLarge
from peerd.base.tasks import Tasks
from peerd.graphs.rows import Change, Extent, KeyedRating, Rows
from peerd.graphs.settings import GraphSettings
from peerd.graphs.snapshot import Snapshot
from peerd.store import graph_file, state
from peerd.store.database import Database, open_database
from peerd.tables.scale import Scale

Outcome = TypeVar("Outcome")
_SETTINGS = "settings"
_ERASED_AT_ONCE = 2000  # the graph's other writes have their turn between two such steps
_KEPT_ANSWERS = 128
_LOG_PATIENCE_SECONDS = 120


@dataclass
class _Moment:
    """The graph as it was between two writes."""

    ended_at: float = math.inf
    extent: Extent | None = None


class _Computed:
    """A snapshot, which answers on a thread, and its latest answers."""

    def __init__(self, snapshot: Snapshot, moment: _Moment, at: float | None, threads: Executor) -> None:
        self.moment = moment
        self.at = at  # the past time up to which its ratings count
        self._snapshot, self._threads = snapshot, threads
        self._answers: OrderedDict[Hashable, Any] = OrderedDict()
        self._turn = asyncio.Lock()

    async def answer(self, question: Callable[..., Any], arguments: tuple[Hashable, ...]) -> Any:
        if (asked := (question, arguments)) not in self._answers:
            async with self._turn:
                if asked not in self._answers:
                    work = self._threads.submit(question, self._snapshot, *arguments)
                    self._answers[asked] = await asyncio.wrap_future(work)
        self._answers.move_to_end(asked)
        if len(self._answers) > _KEPT_ANSWERS:
            self._answers.popitem(last=False)
        return self._answers[asked]


class Graph:
    def __init__(self, name: str, database: Database, threads: Executor, tasks: Tasks) -> None:
        self.name = name
        self.settings = GraphSettings()
        self._database, self._threads, self._tasks = database, threads, tasks
        self._rows = Rows([], bytearray())
        self._rows_lock = asyncio.Lock()  # held by whoever reads or changes the rows and the file
        self._computing = asyncio.Lock()
        self._moment = _Moment()
        self._void_until = -math.inf  # no `max_age` allows a snapshot that was outdated by then
        self._present: _Computed | None = None
        self._past: _Computed | None = None

    @classmethod
    @asynccontextmanager
    async def opened(cls, name: str, path: Path, threads: Executor) -> AsyncIterator[Self]:
        async with open_database(path, graph_file.STEPS) as database, Tasks() as tasks:
            graph = cls(name, database, threads, tasks)
            await graph._load()
            yield graph
            async with graph._rows_lock:
                tasks.closing = True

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
            if self._moment.extent is None:
                self._moment.extent = await self._in_thread(self._rows.extent)
            return self._moment.extent

    async def configure(self, changes: dict[str, Any]) -> None:
        async with self._locked():
            settings = self.settings._replace(**changes)
            if settings.scale is not None:
                scale = Scale(*settings.scale)
                if await self._in_thread(self._rows.has_value_outside, scale):
                    raise Conflict(f"the graph has ratings outside the scale {scale}")
            await self._store(settings)

    async def rate(self, batch: Sequence[KeyedRating], default_time: float) -> Change:
        """All of the batch is stored, or none."""
        async with self._locked():
            rows = self._rows
            _check(batch, self.settings)
            known = await self._numbers_of([each.key for each in batch])
            change = await self._in_thread(rows.change_for, batch, known, default_time)
            if len(rows) + len(change.added) > limits.GRAPH_RATINGS:
                raise TooLarge(f"a graph holds at most {limits.GRAPH_RATINGS:,} ratings")
            if len(rows.id_numbers) + len(change.new_ids) > limits.GRAPH_IDS:
                raise TooLarge(f"a graph holds at most {limits.GRAPH_IDS:,} ids")
            if change.added or change.corrected:
                # guard: a rating is stored before it is acknowledged
                await self._database.run(graph_file.write, *change)
                await self._in_thread(rows.apply, change)
                self._outdate()
        return change

    async def ratings(
        self, rater: str | None, rated: str | None, start: int, count: int
    ) -> tuple[list[KeyedRating], int | None]:
        """Those from the number `start` on, and where the next ones start."""
        async with self._locked():
            found = await self._in_thread(lambda: self._rows.find(start, count + 1, rater=rater, rated=rated))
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
                if not (numbers := await self._in_thread(some_of_its_ratings)):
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
        await self._database.run(graph_file.blank_ratings, numbers)
        self._rows.blank_ratings(numbers)
        self._outdate()

    async def _forget(self, erased: str) -> None:
        await self._store(self.settings.without(erased))
        if erased in self._rows.id_numbers:
            await self._database.run(graph_file.blank_id, self._rows.id_numbers[erased])
            self._rows.blank_id(erased)
            # guard: no older answer names an erased id
            self._void()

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
            await self._database.run(state.put, _SETTINGS, settings._asdict())
            self.settings = settings
            self._void()

    def _outdate(self) -> None:
        self._moment.ended_at = time.monotonic()
        self._moment = _Moment()

    def _void(self) -> None:
        self._outdate()
        self._void_until = time.monotonic()
        self._present = self._past = None

    async def ask(
        self, question: Callable[..., Outcome], *arguments: Hashable, at: float | None, max_age: float
    ) -> tuple[Outcome, float]:
        """`question(snapshot, *arguments)`, and the age of the oldest write that the snapshot lacks."""
        asked_at = time.monotonic()
        since = max(asked_at - max_age, self._void_until)
        computed = self._lasting(since, at) or await self._compute(since, at)
        age = max(asked_at - computed.moment.ended_at, 0.0)
        if at is None and age > max_age / 2 and not self._computing.locked():
            self._tasks.spawn(self._compute_ahead(asked_at))
        return await computed.answer(question, arguments), age

    def _lasting(self, since: float, at: float | None) -> _Computed | None:
        """A snapshot that no write had outdated at the time `since`."""
        computed = self._present if at is None else self._past
        # guard: an answer reflects the writes before it
        if computed and computed.moment.ended_at <= since:
            return None
        return computed if computed and computed.at == at else None

    async def _compute(self, since: float, at: float | None) -> _Computed:
        async with self._computing:
            if computed := self._lasting(since, at):
                return computed
            self._past = None  # so that at most two snapshots are in memory
            async with self._locked():
                moment, settings = self._moment, self.settings
                listed = await self._in_thread(self._rows.listed, at)
            snapshot = await self._in_thread(Snapshot, listed, settings)
            computed = _Computed(snapshot, moment, at, self._threads)
            if at is None:
                self._present = computed
            else:
                self._past = computed
            return computed

    async def _compute_ahead(self, since: float) -> None:
        """Those who allow an older answer then need not wait when it gets too old."""
        with suppress(NotFound):
            await self._compute(since, None)

    async def _in_thread(self, work: Callable[..., Outcome], *arguments: object) -> Outcome:
        return await asyncio.wrap_future(self._threads.submit(work, *arguments))

    @asynccontextmanager
    async def _locked(self) -> AsyncIterator[None]:
        async with self._rows_lock:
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
