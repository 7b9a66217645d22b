"""Answering from snapshots of a graph, without holding up the event loop or the graph's writes.

A write only notes that the snapshots are outdated. The next question that needs a newer one has it computed,
and it then serves all that wait.
"""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from peerd.base.errors import NotFound
from peerd.base.tasks import Tasks
from peerd.graphs.settings import GraphSettings
from peerd.graphs.snapshot import Snapshot
from peerd.trust.offline import RatingList

Outcome = TypeVar("Outcome")
_KEPT_ANSWERS = 128


@dataclass
class Moment:
    """The graph as it was between two writes."""

    ended_at: float = math.inf


# Copies a graph's ratings up to a time, or all of them, on the given thread.
Copier = Callable[[float | None, Executor], Awaitable[tuple[RatingList, GraphSettings, Moment]]]


@dataclass
class _Computed:
    snapshot: Snapshot
    moment: Moment
    at: float | None  # the past time up to which its ratings count
    answers: OrderedDict[Hashable, Any] = field(default_factory=OrderedDict)


class Answers:
    def __init__(self, copy: Copier, tasks: Tasks) -> None:
        self.moment = Moment()
        self._copy, self._tasks = copy, tasks
        # Each kind of work keeps to one thread, since memory that one thread frees is not reused by another.
        self._builder, self._answerer = ThreadPoolExecutor(1, "snapshots"), ThreadPoolExecutor(1, "answers")
        self._computing = asyncio.Lock()
        self._void_until = -math.inf
        self._has_lenient_askers = False  # whether an outdated snapshot is of use to anyone
        self._present: _Computed | None = None
        self._past: _Computed | None = None

    def outdate(self) -> None:
        self.moment.ended_at = time.monotonic()
        self.moment = Moment()

    def void(self) -> None:
        """Outdate the snapshots so that no `max_age` allows them."""
        self.outdate()
        self._void_until = time.monotonic()
        self._present = self._past = None

    def close(self) -> None:
        self.void()
        for thread in (self._builder, self._answerer):
            thread.shutdown(wait=False)

    async def ask(
        self, question: Callable[..., Outcome], *arguments: Hashable, at: float | None, max_age: float
    ) -> tuple[Outcome, float]:
        """`question(snapshot, *arguments)`, and the age of the oldest write that the snapshot lacks."""
        asked_at, asked = time.monotonic(), (question, arguments)
        self._has_lenient_askers |= max_age > 0
        since = max(asked_at - max_age, self._void_until)
        computed = self._lasting(since, at) or await self._compute(since, at)
        age = max(asked_at - computed.moment.ended_at, 0.0)
        if at is None and age > max_age / 2 and not self._computing.locked():
            self._tasks.spawn(self._compute_ahead(asked_at))
        if asked not in (answers := computed.answers):
            answers[asked] = await self._on(self._answerer, question, computed.snapshot, *arguments)
        answers.move_to_end(asked)
        if len(answers) > _KEPT_ANSWERS:
            answers.popitem(last=False)
        return answers[asked], age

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
            if at is None and not self._has_lenient_askers:
                self._present = None
            listed, settings, moment = await self._copy(at, self._builder)
            computed = _Computed(await self._on(self._builder, Snapshot, listed, settings), moment, at)
            del listed
            await self._on(self._builder, computed.snapshot.prepare)
            if at is None:
                self._present = computed
            else:
                self._past = computed
            return computed

    async def _compute_ahead(self, since: float) -> None:
        """Those who allow an older answer then need not wait when it gets too old."""
        with suppress(NotFound):
            await self._compute(since, None)

    async def _on(self, thread: Executor, work: Callable[..., Outcome], *arguments: Any) -> Outcome:
        if self._tasks.closing:
            raise NotFound("the graph has been removed")
        return await asyncio.wrap_future(thread.submit(work, *arguments))
