"""One SQLite connection on one thread. When `run` returns, what it wrote is on the disk.

Calls that arrive while the thread is busy are committed together, so they share one sync.
"""

import asyncio
import os
import sqlite3
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from peerd.base.errors import OwnFault, PeerdError
from peerd.base.logs import log
from peerd.base.paths import is_absent
from peerd.base.problems import Problem, Trouble
from peerd.base.program.damage import sound_database
from peerd.base.program.home import Home
from peerd.base.reserve import Reserve
from peerd.base.tasks import Tasks
from peerd.store import faults
from peerd.store.schema import STEPS

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")
_RETRY_SECONDS = 2.0
_BUSY_MILLISECONDS = 5000


@dataclass(slots=True)
class _Job:
    work: Callable[[], Any]
    done: asyncio.Future[Any]
    may_use_reserve: bool
    outcome: Any = None
    error: Exception | None = None


class Database:
    def __init__(self, connection: sqlite3.Connection, thread: ThreadPoolExecutor, path: Path) -> None:
        self._connection = connection
        self._thread = thread
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[_Job] = deque()
        self._path = path
        self._reserve = Reserve(path.parent)
        self._fault: Problem | None = None  # of the latest failure, until a write succeeds
        self._trouble = Trouble()

    def problems(self) -> list[Problem]:
        if self._fault is not faults.DAMAGED and self._reserve.is_disk_full():
            self._trouble.begin(faults.FULL)
        elif fault := self._fault:
            self._trouble.begin(fault)
        else:
            self._trouble.end()
        return self._trouble.current

    async def run(
        self,
        work: Callable[Concatenate[sqlite3.Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Call `work`, after all earlier calls. All of its changes are kept or none; it may be retried."""
        return await self._submit(partial(work, self._connection, *args, **kwargs), may_use_reserve=False)

    async def run_with_reserve(
        self,
        work: Callable[Concatenate[sqlite3.Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Like `run`, on a full disk too: for a small write that narrows access, or that a start needs."""
        return await self._submit(partial(work, self._connection, *args, **kwargs), may_use_reserve=True)

    async def run_retrying(
        self,
        work: Callable[Concatenate[sqlite3.Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Like `run`, for background work that would otherwise be lost: it waits out a full disk."""
        warned = False
        while True:
            try:
                return await self.run(work, *args, **kwargs)
            except OwnFault as error:
                if not warned:
                    log.warning("will try again", cause=str(error))
                warned = True
            await asyncio.sleep(_RETRY_SECONDS)

    async def empty_log(self) -> bool:
        """Leave no earlier version of a page in the write-ahead log. False while another program reads it."""

        def checkpoint() -> bool:
            with _impatient(self._connection) as db:
                return not db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]

        try:
            return await self._loop.run_in_executor(self._thread, checkpoint)
        except sqlite3.OperationalError as error:
            raise _own_fault(error) from error

    async def look_after(self) -> None:
        """One round of taking the reserve back, and of seeing whether a fault is over."""
        await asyncio.sleep(_RETRY_SECONDS)
        await self._loop.run_in_executor(self._thread, self._recover)
        self.problems()

    def _submit(self, work: Callable[[], Outcome], *, may_use_reserve: bool) -> asyncio.Future[Outcome]:
        done: asyncio.Future[Outcome] = self._loop.create_future()
        self._waiting.append(_Job(work, done, may_use_reserve))
        self._thread.submit(self._work_off)
        return done

    def _work_off(self) -> None:
        waiting = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if batch := [job for job in waiting if not job.done.cancelled()]:
            self._commit(batch)
            self._loop.call_soon_threadsafe(_settle, batch)

    def _commit(self, batch: list[_Job]) -> None:
        changes = self._connection.total_changes
        try:
            self._transact(batch)
        except Exception as error:
            if len(batch) > 1:  # all are undone, and one job's failure is not the others'
                for job in batch:
                    self._commit([job])
                return
            self._note(faults.problem_of(error) or self._fault)
            # guard: the reserve is spent
            if batch[0].may_use_reserve and faults.may_lack_room(error):
                self._commit_with_reserve(batch[0])
            else:
                batch[0].error = error
        else:
            if self._connection.total_changes != changes:
                self._note(None)

    def _commit_with_reserve(self, job: _Job) -> None:
        with suppress(sqlite3.Error, OSError):
            self._fold_log()
        try:
            self._reserve.spend_on(lambda: self._transact([job]), faults.may_lack_room)
        except Exception as error:
            job.error = error

    def _fold_log(self) -> None:
        """Empty the write-ahead log into the file. That frees more room than it takes, but takes it first."""
        db = self._connection
        (size,) = db.execute(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        ).fetchone()
        if size - self._path.stat().st_size < self._reserve.size():
            self._reserve.spend_on(
                lambda: db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall(), faults.may_lack_room
            )

    def _transact(self, batch: list[_Job]) -> None:
        with self._connection:
            for job in batch:
                job.outcome = job.work()

    def _note(self, fault: Problem | None) -> None:
        if self._fault is not faults.DAMAGED:  # a write to a sound page does not mend a damaged one
            self._fault = fault

    def _recover(self) -> None:
        self._reserve.refill()
        if self._fault not in (None, faults.DAMAGED):
            with _impatient(self._connection) as db, suppress(sqlite3.Error):
                db.execute(f"PRAGMA user_version = {_version(db)}")  # a write that changes nothing
                self._note(None)


@contextmanager
def _impatient(db: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    """For a trial that other work must not wait behind: it fails at once if the file is locked."""
    db.execute("PRAGMA busy_timeout = 0")
    try:
        yield db
    finally:
        db.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")


def _own_fault(error: sqlite3.Error) -> OwnFault:
    return OwnFault(f"cannot use the state database: {faults.cause_of(error)}")


def _settle(batch: list[_Job]) -> None:
    for job in batch:
        if job.done.cancelled():
            continue
        if isinstance(job.error, sqlite3.OperationalError) or type(job.error) is sqlite3.DatabaseError:
            job.done.set_exception(_own_fault(job.error))
        elif job.error:
            job.done.set_exception(job.error)
        else:
            job.done.set_result(job.outcome)


@asynccontextmanager
async def open_database(path: Path, steps: Sequence[str] = STEPS) -> AsyncIterator[Database]:
    loop, reserve = asyncio.get_running_loop(), Reserve(path.parent)
    with ThreadPoolExecutor(1, "database") as thread:
        try:
            connection = await loop.run_in_executor(
                thread, reserve.spend_on, partial(_connect, path, steps), faults.may_lack_room
            )
        except sqlite3.DatabaseError as error:
            raise PeerdError(f"cannot open {path}: {faults.cause_of(error)}. It was left as it is") from error
        try:
            await loop.run_in_executor(thread, reserve.refill)
            database = Database(connection, thread, path)
            async with Tasks() as tasks:
                tasks.repeat(database.look_after)
                yield database
        finally:
            await loop.run_in_executor(thread, connection.close)


def _connect(path: Path, steps: Sequence[str]) -> sqlite3.Connection:
    if not is_absent(path):  # a link that leads nowhere is an error, and no reason to start afresh
        with sound_database(Home(path.parent), path) as reader:
            if (found := _version(reader)) > len(steps):
                raise PeerdError(
                    f"{path} has format {found}, from a newer peerd; this one reads up to {len(steps)}. "
                    "Nothing was changed. Upgrade peerd, or use another --home"
                )
    else:
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    connection = sqlite3.connect(path, _BUSY_MILLISECONDS / 1000)
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # NORMAL can lose commits in a power cut
        connection.execute("PRAGMA fullfsync = ON")  # on macOS, a plain sync stops at the drive's cache
        connection.execute("PRAGMA secure_delete = ON")  # what the user erases is overwritten
        connection.execute("PRAGMA cache_size = -256")  # KiB; the system caches the file anyway
        connection.execute("PRAGMA temp_store = MEMORY")  # a container may have no temporary folder
        for version in range(_version(connection), len(steps)):
            connection.executescript(f"BEGIN; {steps[version]}; PRAGMA user_version = {version + 1}; COMMIT;")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])
