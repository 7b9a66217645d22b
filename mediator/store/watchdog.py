"""Ends a thread's wait for a PostgreSQL that has gone silent.

Neither libpq nor TCP would: the host of a frozen backend still acknowledges what is sent to it.
Shutting the socket down makes the driver see a lost connection, which the pool then replaces.
"""

import asyncio
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from sqlalchemy import Engine, event

SILENCE_SECONDS = 5.0  # for one statement; a live server has answered or cancelled it by then
_STUCK_SECONDS = 10.0
_ROUND_SECONDS = 0.5


@dataclass
class Watch:
    """What the watchdog knows of one running transaction."""

    patience: float = SILENCE_SECONDS
    asked_at: float = field(default_factory=monotonic)
    sock: socket.socket | None = None  # a duplicate, which the driver cannot close and reuse
    cut: bool = False


class Watchdog:
    def __init__(self) -> None:
        self._watches: dict[int, Watch] = {}  # by thread
        self._lock = threading.Lock()

    def attach(self, engine: Engine) -> None:
        def connect(dialect: Any, _: Any, arguments: Any, options: Any) -> Any:
            """Watch a new connection at once, since statements run on it before its first checkout."""
            self._follow(connection := dialect.connect(*arguments, **options))
            return connection

        for question in ("before_cursor_execute", "commit"):
            event.listen(engine, question, self._note_question)
        if engine.name == "postgresql":
            event.listen(engine, "do_connect", connect)
            event.listen(engine, "checkout", lambda connection, *_: self._follow(connection))

    def is_stuck(self, now: float) -> bool:
        """Whether a thread is stuck where no socket can be shut down, as on a dead disk or a name server."""
        with self._lock:
            return any(now - watch.asked_at > _STUCK_SECONDS for watch in self._watches.values())

    @contextmanager
    def watching(self) -> Iterator[Watch]:
        """Watch the connection that this thread uses within the block."""
        with self._lock:
            self._watches[threading.get_ident()] = watch = Watch()
        try:
            yield watch
        finally:
            with self._lock:
                del self._watches[threading.get_ident()]
            if watch.sock:
                watch.sock.close()

    def allow(self, seconds: float) -> None:
        """Give each further statement of this thread's transaction `seconds` to answer."""
        self._watches[threading.get_ident()].patience = seconds

    async def round(self) -> None:
        await asyncio.sleep(_ROUND_SECONDS)
        self.cut_silent(monotonic())

    def cut_silent(self, now: float) -> None:
        with self._lock:
            for watch in self._watches.values():
                if watch.sock and now - watch.asked_at > watch.patience:
                    watch.cut = True
                    with suppress(OSError):
                        watch.sock.shutdown(socket.SHUT_RDWR)

    def _follow(self, connection: Any) -> None:
        with self._lock:
            if watch := self._watches.get(threading.get_ident()):
                if watch.sock:
                    watch.sock.close()
                    watch.sock = None
                with suppress(OSError):  # if no descriptor is free, the connection goes unwatched
                    watch.sock = socket.socket(fileno=os.dup(connection.fileno()))
                watch.asked_at = monotonic()

    def _note_question(self, *_: Any) -> None:
        if watch := self._watches.get(threading.get_ident()):
            watch.asked_at = monotonic()
