"""Opening SQLite or PostgreSQL, and running transactions off the event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any, Concatenate, ParamSpec, TypeVar

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, inspect, make_url, select, text

from mediator.store import schema
from peerd.base.errors import InvalidInput, OwnFault, PeerdError
from peerd.base.ids import short

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")
_POSTGRES_CONNECTIONS = 4
_SCHEMA_LOCK = 0x7065657264  # "peerd"


class Database:
    def __init__(self, url: str | URL) -> None:
        self.failed_at = 0.0
        parsed = _parse(url)
        self.shown = parsed.set(query={}).render_as_string(hide_password=True)
        self.engine = _sqlite(parsed) if parsed.get_backend_name() == "sqlite" else _postgres(parsed)
        self._threads = ThreadPoolExecutor(
            1 if self.engine.name == "sqlite" else _POSTGRES_CONNECTIONS, "database"
        )

    async def run(
        self,
        work: Callable[Concatenate[Connection, Arguments], Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """Call `work` in one transaction. When this returns, it is durable."""

        def transaction() -> Outcome:
            try:
                with self.engine.begin() as connection:
                    return work(connection, *args, **kwargs)
            except exc.DBAPIError as error:
                self.failed_at = time.time()
                cause = str(error.orig).strip().partition("\n")[0]
                raise OwnFault(f"the mediator cannot use its database: {cause}") from error

        return await asyncio.get_running_loop().run_in_executor(self._threads, transaction)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self.engine.dispose()


@asynccontextmanager
async def open_database(url: str | URL, key: str, rules: str) -> AsyncIterator[Database]:
    database = Database(url)
    try:
        try:
            await database.run(_prepare, key, rules)
        except PeerdError as error:
            raise PeerdError(f"{database.shown}: {error}") from error
        yield database
    finally:
        await asyncio.to_thread(database.close)


def _prepare(db: Connection, key: str, rules: str) -> None:
    if db.dialect.name == "postgresql":  # replicas that start together take turns
        db.execute(text(f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})"))
    if not inspect(db).has_table(schema.mediator.name):
        schema.metadata.create_all(db)
        db.execute(schema.mediator.insert().values(version=schema.VERSION, key=key, rules=rules, sequence=0))
    version = db.execute(select(schema.mediator.c.version)).scalar_one()
    if version > schema.VERSION:
        raise PeerdError(
            f"it has format {version}, from a newer mediator; "
            f"this one reads up to {schema.VERSION}. Nothing was changed"
        )
    for start in range(version, schema.VERSION):
        schema.MIGRATIONS[start](db)
        db.execute(schema.mediator.update().values(version=start + 1))
    found = db.execute(select(schema.mediator)).one()
    if found.key != key:
        raise PeerdError(
            f"it belongs to the mediator {short(found.key)}, and our key is {short(key)}. "
            "Replicas share one key: see --key"
        )
    if found.rules != rules:
        raise PeerdError(
            f"its trust was earned under --rules {found.rules}; other rules need a database of their own"
        )


def _parse(url: str | URL) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("sqlite", "postgresql", "postgres"):
        raise InvalidInput("--database takes postgresql://USER:PASSWORD@HOST/NAME or sqlite:///PATH")
    return parsed


def _sqlite(url: URL) -> Engine:
    engine = create_engine(url, connect_args={"isolation_level": None, "check_same_thread": False})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:  # sqlite3 by itself would leave reads and DDL outside
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    return engine


def _postgres(url: URL) -> Engine:
    try:
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            pool_size=_POSTGRES_CONNECTIONS,
            pool_pre_ping=True,
            connect_args={"connect_timeout": 5, "client_encoding": "utf8"},
        )
    except ImportError as error:
        raise PeerdError(
            "PostgreSQL needs the `postgres` extra: pip install '.[postgres]' in the checkout"
        ) from error

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A replica that freezes while it holds the lock must not stop the others for long.
        connection.execute("SET idle_in_transaction_session_timeout = '20s'")
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', "
            "false) WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    return engine
