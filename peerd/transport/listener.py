"""Accepts TLS connections, within limits. A handler only sees callers that have proved their key."""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from aiohttp import web

from peerd.base import limits
from peerd.base.address import as_ip
from peerd.base.logs import log
from peerd.base.tasks import Tasks
from peerd.transport.sockets import descriptor_limit, has_hung_up, ready
from peerd.transport.tls import peer_of

_SWEEP_SECONDS = 1.0  # the least time between two searches for idle connections


@dataclass(slots=True, eq=False)
class Caller:
    """One inbound connection."""

    peer: str
    host: str | None  # None through a relay
    transport: asyncio.Transport
    idle_until: float  # when it is closed, unless a request is being served
    serving: bool = False


Plain = Callable[[socket.socket], Awaitable[None]]


class Listener(web.Server):
    def __init__(
        self,
        serve: Callable[[Caller, web.BaseRequest], Awaitable[web.StreamResponse]],
        context: ssl.SSLContext,
        plain: Plain | None,
        tasks: Tasks,
    ) -> None:
        """`plain` takes over each connection that begins with CONNECT.

        If it raises, the connection is closed.
        """
        super().__init__(
            self._handle, access_log=None, auto_decompress=False, lingering_time=1, handler_cancellation=True
        )
        self._serve = serve
        self._context = context
        self._plain = plain
        self._tasks = tasks
        self._relayed: set[object] = set()  # local addresses of relayed connections, during their handshakes
        self._clock = asyncio.get_running_loop().time
        self._callers: dict[object, Caller] = {}
        self._per_peer: Counter[str] = Counter()
        self._handshakes: dict[socket.socket, asyncio.Task[Any]] = {}
        self._most = min(limits.CONNECTIONS, descriptor_limit() // 2)

    def start(self, sock: socket.socket) -> None:
        self._tasks.spawn(self._accept(sock))
        self._tasks.repeat(self._close_idle)

    async def adopt(self, connection: socket.socket) -> None:
        """Serve a caller that comes through a relay, on a connection that we opened."""
        self._relayed.add(own_end := connection.getsockname()[:2])
        try:
            await self._shake_hands(connection)
        finally:
            self._relayed.discard(own_end)

    def hang_up_on(self, peers: set[str]) -> None:
        for handler in [handler for handler, caller in self._callers.items() if caller.peer in peers]:
            self._drop(handler)

    async def close(self) -> None:
        for caller in list(self._callers.values()):
            caller.transport.abort()
        await self.shutdown(0.5)

    async def _accept(self, sock: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                connection, _ = await loop.sock_accept(sock)
            except OSError as error:
                log.warning("cannot accept a connection", cause=error.strerror)
                await asyncio.sleep(0.5)
                continue
            if has_hung_up(connection):  # a handshake with a caller that has gone would delay the others
                connection.close()
            else:
                if len(self._handshakes) >= limits.HANDSHAKES:
                    self._handshakes.pop(next(iter(self._handshakes))).cancel()
                self._handshakes[connection] = self._tasks.spawn(self._greet(connection))
            await asyncio.sleep(0)

    async def _greet(self, connection: socket.socket) -> None:
        try:
            if not (self._plain and await _is_taken_by(self._plain, connection)):
                await self._shake_hands(connection)
        except OSError as error:
            log.debug("a connection came to nothing", cause=str(error))
        finally:
            self._handshakes.pop(connection, None)

    async def _shake_hands(self, connection: socket.socket) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                self,
                connection,
                ssl=self._context,
                ssl_handshake_timeout=limits.HEADER_SECONDS,
                ssl_shutdown_timeout=limits.IDLE_SECONDS,  # a slow link may still be carrying the reply
            )
        except OSError as error:
            log.debug("handshake failed", cause=str(error))

    def connection_made(self, handler: Any, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        peer, remote = peer_of(transport), transport.get_extra_info("peername")
        if peer is None or remote is None or self._per_peer[peer] >= limits.CONNECTIONS_PER_PEER:
            transport.abort()
            return
        if len(self._callers) >= self._most:
            idlest = min(
                self._callers, key=lambda each: (self._callers[each].serving, self._callers[each].idle_until)
            )
            self._drop(idlest)
        transport.set_write_buffer_limits(limits.SMALL_BODY_BYTES)  # beyond this, a reply waits in the outbox
        self._per_peer[peer] += 1
        host: str | None = str(as_ip(remote[0]))
        # guard: no dial-back through a relay
        if self._relayed and transport.get_extra_info("sockname")[:2] in self._relayed:
            host = None  # the remote address is the relay's, not the caller's
        self._callers[handler] = Caller(peer, host, transport, self._clock() + limits.HEADER_SECONDS)

    def connection_lost(self, handler: Any, exc: BaseException | None = None) -> None:
        super().connection_lost(handler, exc)
        self._forget(handler)

    def _forget(self, handler: object) -> None:
        if caller := self._callers.pop(handler, None):
            self._per_peer[caller.peer] -= 1
            if not self._per_peer[caller.peer]:
                del self._per_peer[caller.peer]

    def _drop(self, handler: object) -> None:
        self._callers[handler].transport.abort()
        self._forget(handler)

    async def _close_idle(self) -> None:
        """Close the connections that have been idle too long, and sleep until the next one is due."""
        now = self._clock()
        due = now + limits.HEADER_SECONDS
        for handler, caller in list(self._callers.items()):
            if caller.serving:
                continue
            if now > caller.idle_until:
                self._drop(handler)
            else:
                due = min(due, caller.idle_until)
        await asyncio.sleep(max(due - now, _SWEEP_SECONDS))

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        caller = self._callers.get(request.protocol)
        if caller is None:
            return web.Response(status=503)
        caller.serving = True
        try:
            return await self._serve(caller, request)
        finally:
            caller.serving, caller.idle_until = False, self._clock() + limits.IDLE_SECONDS


async def _is_taken_by(plain: Plain, connection: socket.socket) -> bool:
    try:
        async with asyncio.timeout(limits.HEADER_SECONDS):
            await ready(connection)
            if connection.recv(1, socket.MSG_PEEK) != b"C":
                return False
            await plain(connection)
    except BaseException:
        connection.close()
        raise
    return True
