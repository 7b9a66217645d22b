"""Connecting to SQLite or PostgreSQL."""

import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from peerd.base.errors import InvalidInput, PeerdError

POSTGRES_CONNECTIONS = 5
_OLDEST_SQLITE = (3, 35)  # for RETURNING
_POSTGRES_SETTINGS = (
    # These time-outs are shorter than the watchdog's, so a slow server reports an error and only a frozen one
    # is silent.
    "SET statement_timeout = '4s'",
    "SET lock_timeout = '2s'",
    # A replica that freezes while it holds the lock must not stop the others for long.
    "SET idle_in_transaction_session_timeout = '10s'",
    "SELECT set_config('synchronous_commit', 'on', false) "
    "WHERE current_setting('synchronous_commit') = 'off'",
)


def engine_for(url: str | URL) -> Engine:
    try:
        parsed = make_url(url)
        if parsed.get_backend_name() == "sqlite":
            return _sqlite(parsed)
        if parsed.get_backend_name() in ("postgresql", "postgres"):
            return _postgres(parsed)
    except (exc.ArgumentError, ValueError):
        pass
    raise InvalidInput("--database takes postgresql://USER:PASSWORD@HOST/NAME or sqlite:///PATH")


def sqlite_file(url: str | URL) -> Path | None:
    """The database file that the URL names, or None if it names no SQLite file."""
    with suppress(exc.ArgumentError, ValueError):
        parsed = make_url(url)
        if parsed.get_backend_name() == "sqlite" and parsed.database and parsed.database != ":memory:":
            return Path(parsed.database).absolute()
    return None


def _sqlite(url: URL) -> Engine:
    # guard: an old SQLite
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, needed = (".".join(map(str, each)) for each in (sqlite3.sqlite_version_info, _OLDEST_SQLITE))
        raise PeerdError(
            f"this Python has SQLite {found}, and the mediator needs SQLite {needed} or later. "
            "Use a Python with a newer one, or give --database postgresql://USER:PASSWORD@HOST/NAME"
        )
    engine = create_engine(
        url.set(drivername="sqlite"), connect_args={"isolation_level": None, "check_same_thread": False}
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA fullfsync = ON")  # on macOS, a plain sync stops at the drive's cache
        connection.execute("PRAGMA temp_store = MEMORY")  # a container may have no temporary folder

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        """sqlite3 by itself would run reads and DDL outside the transaction."""
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    return engine


def _postgres(url: URL) -> Engine:
    try:
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            pool_size=POSTGRES_CONNECTIONS,
            connect_args={"connect_timeout": 4, "client_encoding": "utf8"},
        )
    except ImportError as error:
        raise PeerdError(
            "PostgreSQL needs the `postgres` extra: pip install '.[postgres]' in the checkout"
        ) from error

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        for setting in _POSTGRES_SETTINGS:
            connection.execute(setting)
        connection.commit()

    return engine
