"""Runs transactions in threads, in turns among the callers, and tracks whether the database is up."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import URL, Connection, exc

from mediator.store import faults, ledger
from mediator.store.engines import POSTGRES_CONNECTIONS, engine_for
from mediator.store.migrations import prepare
from mediator.store.watchdog import Watchdog
from peerd.base.errors import Busy, OwnFault, PeerdError
from peerd.base.logs import log
from peerd.base.slots import Slots
from peerd.base.tasks import Tasks

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")
_ANSWER_SECONDS = 3.0  # a peer waits at least four seconds, and could take a longer silence for an outage
_CHECK_SECONDS = 1.0  # how long the result of a successful check is reused


class MediatorDatabase:
    def __init__(self, url: str | URL) -> None:
        self.failed_at = 0.0
        self.engine = engine_for(url)
        self.shown = self.engine.url.set(drivername=self.engine.name, query={}).render_as_string()
        self.watchdog = Watchdog()
        self.watchdog.attach(self.engine)
        # SQLite has one writer. On PostgreSQL, long work has a thread apart, and holds up nothing else.
        threads = 1 if self.engine.name == "sqlite" else POSTGRES_CONNECTIONS - 1
        self._threads = ThreadPoolExecutor(threads, "database")
        self._long_thread = self._threads if threads == 1 else ThreadPoolExecutor(1, "database")
        self._turns = Slots(threads + 1)  # one spare, so that a thread finds its next transaction waiting
        self._long_turns = Slots(1)
        self._outage: str | None = None  # why the latest transaction failed
        self._silent_since = math.inf  # when a connection was first cut, if none has answered since
        self._checked_at = -math.inf
        self._checking = asyncio.Lock()
        self.serving = False  # true from the end of the migrations until `close`

    async def run(
        self,
        work: Callable[Concatenate[Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Call `work` in one transaction, which is durable when this returns.

        If the connection is lost before the commit, `work` is called once more.
        """
        return await asyncio.get_running_loop().run_in_executor(
            self._threads, self._transact, lambda db: work(db, *args, **kwargs)
        )

    async def run_for(
        self,
        caller: str,
        work: Callable[Concatenate[Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Like `run`, but in the caller's turn, so that a caller that floods us delays only itself."""
        async with self._turns.held_by(caller):
            return await self.run(work, *args, **kwargs)

    async def run_long(
        self,
        caller: str,
        work: Callable[Concatenate[Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Like `run_for`, for work that may take a thousand times as long.

        Only one such job runs at a time.
        """
        async with self._long_turns.held_by(caller):
            return await asyncio.get_running_loop().run_in_executor(
                self._long_thread, self._transact, lambda db: work(db, *args, **kwargs)
            )

    @asynccontextmanager
    async def promptly(self) -> AsyncIterator[None]:
        """Raise `Busy` or `OwnFault` if the block takes too long.

        A transaction that has begun still runs on.
        """
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                yield
        except TimeoutError:
            if self.watchdog.is_stuck(time.monotonic()):
                raise faults.outage(faults.SILENT) from None
            raise OwnFault(self._outage) if self._outage else faults.busy() from None

    async def check(self) -> None:
        """Raise `OwnFault` unless the database accepts a write.

        While it does, it is tried at most once a second.
        """
        async with self._checking:
            if self._outage or time.monotonic() - self._checked_at > _CHECK_SECONDS:
                await self.run_for("check", ledger.note_check, time.time())
                self._checked_at = time.monotonic()

    def close(self) -> None:
        self.serving = False
        for threads in (self._threads, self._long_thread):
            threads.shutdown(wait=False, cancel_futures=True)
        self.watchdog.cut_silent(math.inf)
        for threads in (self._threads, self._long_thread):
            threads.shutdown()
        self.engine.dispose()

    def _transact(self, work: Callable[[Connection], Outcome]) -> Outcome:
        try:
            outcome = self._attempt(work, again=True)
        except OwnFault as error:
            if self.serving and self._outage != str(error):
                log.warning(str(error))
            self._outage = str(error)
            raise
        except Busy:
            raise
        except PeerdError:  # `work` refused the request, so the database itself has answered
            self._note_answer()
            raise
        self._note_answer()
        return outcome

    def _attempt(self, work: Callable[[Connection], Outcome], *, again: bool) -> Outcome:
        began, committing = time.monotonic(), False
        with self.watchdog.watching() as watch:
            try:
                with self.engine.begin() as connection:
                    outcome = work(connection)
                    committing = True
                return outcome
            except exc.DBAPIError as error:
                fault = self._explain_silence(began) if watch.cut else faults.explain(error)
                if isinstance(fault, (OwnFault, Busy)):
                    self.failed_at = time.time()
                # A commit that was not acknowledged may still have succeeded, so it must not be repeated.
                if (
                    # guard: a commit is not repeated
                    committing or not (again and self.serving and error.connection_invalidated)
                ):
                    raise fault from error
        log.info("replacing the connections to the database", were="silent" if watch.cut else "lost")
        return self._attempt(work, again=False)

    def _explain_silence(self, began: float) -> PeerdError:
        """The error for a connection that the watchdog has cut.

        Load can stall one commit, so that is only `Busy`. It is an outage if the next connection is silent
        too.
        """
        self._silent_since = min(self._silent_since, time.monotonic())
        return faults.busy() if self.serving and began < self._silent_since else faults.outage(faults.SILENT)

    def _note_answer(self) -> None:
        if self._outage:
            log.info("the database answers again")
        self._outage, self._silent_since = None, math.inf


@asynccontextmanager
async def open_database(url: str | URL, key: str, rules: str) -> AsyncIterator[MediatorDatabase]:
    database = MediatorDatabase(url)
    try:
        async with Tasks() as tasks:
            # guard: a silent connection
            tasks.repeat(database.watchdog.round)
            try:
                await database.run(prepare, database.watchdog, key, rules)
            except PeerdError as error:
                raise PeerdError(f"{database.shown}: {error}") from error
            database.serving = True
            yield database
    finally:
        await asyncio.to_thread(database.close)
