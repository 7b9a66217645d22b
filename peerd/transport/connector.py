"""An aiohttp connector for sockets that peerd has connected itself.

aiohttp dials a host name. A peer is a key, which is reached at one of several addresses or through a relay.
So peerd makes the TCP connection, and aiohttp is handed that socket when it asks for a new one. From there
on all is aiohttp's: the TLS handshake, HTTP, and using the connection again.
"""

import socket
import ssl
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from typing import Any

from aiohttp import ClientConnectorError, TCPConnector
from aiohttp.abc import AbstractResolver, ResolveResult
from aiohttp.connector import Connection

from peerd.base import limits


class _Connected(socket.socket):
    """A socket that is already connected, so that aiohttp's `connect` has nothing to do."""

    is_taken = False

    def connect(self, address: Any) -> None:
        self.is_taken = True


class _NoneIsIdle(Exception):
    pass


# The socket for the current task's new connection. Several tasks may race for one request.
_socket: ContextVar[_Connected | None] = ContextVar("socket")


class Source:
    """The two ways in which one request can get its connection."""

    def __init__(self, connect: Callable[[], Awaitable[Connection]]) -> None:
        self._connect = connect

    async def idle(self) -> Connection | None:
        """A connection that an earlier request to the same URL has left open."""
        _socket.set(None)
        try:
            return await self._connect()
        except _NoneIsIdle:
            return None

    async def over(self, connected: socket.socket) -> Connection:
        """Do the TLS handshake on this socket, unless another connection has just become idle."""
        _socket.set(sock := _Connected(fileno=connected.detach()))
        try:
            return await self._connect()
        except BaseException as error:
            if sock.is_taken:
                sock.detach()  # uvloop has closed the descriptor, and may not have told the socket
            raise (error.os_error if isinstance(error, ClientConnectorError) else error) from None
        finally:
            if not sock.is_taken:
                sock.close()


# The pool sets this before each request. The connector awaits it to get the request's connection, before
# anything is sent.
choose_connection: ContextVar[Callable[[Source], Awaitable[Connection]]] = ContextVar("choose_connection")


class Connector(TCPConnector):
    def __init__(self, context: ssl.SSLContext) -> None:
        super().__init__(
            ssl=context,
            resolver=_Resolver(),
            use_dns_cache=False,
            socket_factory=lambda _: _given_socket(),
            limit=0,
            keepalive_timeout=limits.IDLE_SECONDS,
        )

    async def connect(self, *arguments: Any, **named: Any) -> Connection:
        connect = super().connect
        return await choose_connection.get()(Source(lambda: connect(*arguments, **named)))


class _Resolver(AbstractResolver):
    """Resolves every host name to the remote address of the socket that peerd has connected."""

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        sock = _given_socket()
        ip, port = sock.getpeername()[:2]
        return [ResolveResult(hostname=host, host=ip, port=port, family=sock.family, proto=0, flags=0)]

    async def close(self) -> None:
        pass


def _given_socket() -> _Connected:
    if (sock := _socket.get()) is None:
        raise _NoneIsIdle
    return sock
