"""One SQLite connection on one thread. When `run` returns, what it wrote is on the disk.

Calls that arrive while the thread is busy are committed together, so they share one sync.
"""

import asyncio
import os
import sqlite3
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from peerd.base.errors import OwnFault, PeerdError
from peerd.base.listing import is_absent
from peerd.base.logs import log
from peerd.store.schema import STEPS

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")
_RETRY_SECONDS = 2.0
_CAUSES = {
    sqlite3.SQLITE_FULL: "the home's disk is full",
    sqlite3.SQLITE_IOERR: "the home's disk is full or failing",
    sqlite3.SQLITE_BUSY: "another program has it locked",
    sqlite3.SQLITE_READONLY: "the home cannot be written to",
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened; check the home's permissions",
    **dict.fromkeys(
        (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB),
        "it is damaged; restore it from a backup, or move it away to start afresh under the same key",
    ),
}


@dataclass(slots=True)
class _Job:
    work: Callable[[], Any]
    done: asyncio.Future[Any]
    outcome: Any = None
    error: Exception | None = None


class Database:
    def __init__(self, connection: sqlite3.Connection, thread: ThreadPoolExecutor) -> None:
        self._connection = connection
        self._thread = thread
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[_Job] = deque()

    async def run(
        self,
        work: Callable[Concatenate[sqlite3.Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Call `work`, after all earlier calls. All of its changes are kept or none; it may be retried."""
        done: asyncio.Future[Outcome] = self._loop.create_future()
        self._waiting.append(_Job(partial(work, self._connection, *args, **kwargs), done))
        self._thread.submit(self._work_off)
        return await done

    run_with_reserve = run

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

    def _work_off(self) -> None:
        waiting = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if batch := [job for job in waiting if not job.done.cancelled()]:
            self._commit(batch)
            self._loop.call_soon_threadsafe(_settle, batch)

    def _commit(self, batch: list[_Job]) -> None:
        try:
            with self._connection:
                for job in batch:
                    job.outcome = job.work()
        except Exception as error:
            if len(batch) == 1:
                batch[0].error = error
            else:  # all are undone, and one job's failure is not the others'
                for job in batch:
                    self._commit([job])


def _cause_of(error: sqlite3.Error) -> str:
    if cause := _CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF):
        return cause
    log.warning("the state database failed", cause=str(error))
    return "it failed, as the daemon's log describes"


def _settle(batch: list[_Job]) -> None:
    for job in batch:
        if job.done.cancelled():
            continue
        if isinstance(job.error, sqlite3.OperationalError) or type(job.error) is sqlite3.DatabaseError:
            job.done.set_exception(OwnFault(f"cannot use the state database: {_cause_of(job.error)}"))
        elif job.error:
            job.done.set_exception(job.error)
        else:
            job.done.set_result(job.outcome)


@asynccontextmanager
async def open_database(path: Path, steps: Sequence[str] = STEPS) -> AsyncIterator[Database]:
    loop = asyncio.get_running_loop()
    with ThreadPoolExecutor(1, "database") as thread:
        try:
            connection = await loop.run_in_executor(thread, _connect, path, steps)
        except sqlite3.DatabaseError as error:
            raise PeerdError(f"cannot open {path}: {_cause_of(error)}. It was left as it is") from error
        try:
            yield Database(connection, thread)
        finally:
            await loop.run_in_executor(thread, connection.close)


def _connect(path: Path, steps: Sequence[str]) -> sqlite3.Connection:
    if not is_absent(path):
        os.stat(path)  # a link that leads nowhere is no reason to start afresh
        # Read-only first: closing a writable connection would fold the log into the file.
        mode = "immutable=1" if is_absent(Path(f"{path.resolve()}-wal")) else "mode=ro"
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as reader:
            if (found := _version(reader)) > len(steps):
                raise PeerdError(
                    f"{path} has format {found}, from a newer peerd; this one reads up to {len(steps)}. "
                    "Nothing was changed. Upgrade peerd, or use another --home"
                )
    else:
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    connection = sqlite3.connect(path)
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # NORMAL can lose commits in a power cut
        connection.execute("PRAGMA fullfsync = ON")  # on macOS, a plain sync stops at the drive's cache
        connection.execute("PRAGMA cache_size = -256")  # KiB; the system caches the file anyway
        for version in range(_version(connection), len(steps)):
            connection.executescript(f"BEGIN; {steps[version]}; PRAGMA user_version = {version + 1}; COMMIT;")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])
