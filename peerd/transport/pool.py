"""Outbound connections, and the HTTP requests on them.

aiohttp keeps a connection open for the next request. The pool knows whose key is at the other end of each,
bounds how many stay open, and closes each when its time is up.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from aiohttp import ClientResponse, ClientSession, ClientTimeout, DummyCookieJar
from aiohttp.connector import Connection
from yarl import URL

from peerd.base import limits
from peerd.protocol.model import PREFIX, Call
from peerd.transport.connector import Connector, Source, choose_connection
from peerd.transport.dialer import Contact, Handshake, Line
from peerd.transport.errors import Unreachable
from peerd.transport.sockets import descriptor_limit

_SWEEP_SECONDS = 5.0
_NO_SERVER_NAME = "0.0.0.0"  # TLS sends a host name in the clear, but never an IP address


@dataclass(eq=False)
class _Kept:
    """An open connection."""

    line: Line
    contact: Contact
    protocol: Any  # aiohttp's protocol object, which knows if the peer has sent bytes unasked
    requests: int = 0  # requests under way. One may still be reading its buffered reply when the next is sent
    until: float = 0.0  # when it is closed, unless it is in use

    @property
    def is_spoilt(self) -> bool:
        return (
            self.line.transport.is_closing()
            # guard: bytes that no request asked for
            or self.protocol.should_close
        )


class Pool:
    def __init__(
        self, context: ssl.SSLContext, dial: Callable[[Contact, Handshake], Awaitable[Line]]
    ) -> None:
        self._dial = dial
        self._loop = asyncio.get_running_loop()
        self._session = ClientSession(
            connector=Connector(context),
            cookie_jar=DummyCookieJar(),
            auto_decompress=False,
            timeout=ClientTimeout(),  # no time-out here; each caller sets its own
            read_bufsize=limits.MIB // 2,
            skip_auto_headers=("User-Agent", "Accept", "Accept-Encoding"),
        )
        self._open: dict[asyncio.BaseTransport | None, _Kept] = {}
        self._most_kept = min(limits.KEPT_CONNECTIONS, descriptor_limit() // 8)
        self._sweep: asyncio.TimerHandle | None = None

    @asynccontextmanager
    async def post(
        self, contact: Contact, call: Call[Any, Any], body: bytes, before_sending: Callable[[Line], None]
    ) -> AsyncIterator[ClientResponse]:
        """Send a request, and yield the reply once its headers have come.

        If `before_sending` raises, nothing is sent.
        """
        kept: _Kept | None = None
        response: ClientResponse | None = None

        async def choose(source: Source) -> Connection:
            nonlocal kept
            connection = await self._connect(contact, source)
            kept = self._open[connection.transport]
            kept.requests += 1
            try:
                before_sending(kept.line)
            except BaseException:
                connection.close()
                raise
            return connection

        choose_connection.set(choose)
        try:
            response = await self._session.post(
                # aiohttp pools connections by host name. With a name for each contact, a peer's new address
                # gets a new connection.
                URL.build(
                    scheme="https", host=f"contact{hash(contact)}", path=PREFIX + call.name, encoded=True
                ),
                data=body,
                headers={"Host": "peer", "Content-Type": call.media},
                allow_redirects=False,
                server_hostname=_NO_SERVER_NAME,
            )
            yield response
        finally:
            if kept:
                kept.requests -= 1
                if response is not None and response.content.is_eof():
                    self._keep(kept, call.kept_for)
                else:
                    self._drop(kept)
            if response is not None:
                response.release()

    def hang_up(self, is_meant: Callable[[Line], bool]) -> None:
        for kept in [each for each in self._open.values() if is_meant(each.line)]:
            self._drop(kept)

    async def close(self) -> None:
        if self._sweep:
            self._sweep.cancel()
        self.hang_up(lambda line: True)
        await self._session.close()

    async def _connect(self, contact: Contact, source: Source) -> Connection:
        while connection := await source.idle():
            kept = self._open.get(connection.transport)
            if kept and kept.contact == contact and not kept.is_spoilt:
                return connection
            connection.close()
        made: dict[asyncio.BaseTransport, Connection] = {}

        async def shake_hands(sock: socket.socket) -> asyncio.Transport:
            connection = await source.over(sock)
            if (transport := connection.transport) is None:
                connection.close()
                raise ConnectionResetError
            made[transport] = connection
            return transport

        try:
            line = await self._dial(contact, shake_hands)
            connection = made.pop(line.transport)
        finally:
            for loser in made.values():
                loser.close()
        if connection.transport is None:
            connection.close()
            raise Unreachable(f"{contact}: the connection broke off")
        self._open.setdefault(line.transport, _Kept(line, contact, connection.protocol))
        return connection

    def _keep(self, kept: _Kept, seconds: float) -> None:
        """Keep a connection open for `seconds`.

        If the pool is full it is closed instead, since evicting another would only move the handshake to that
        peer.
        """
        if not kept.until and not kept.requests:
            contacts = {each.contact for each in self._open.values() if each.until}
            if kept.contact not in contacts and len(contacts) >= self._most_kept:
                self._drop(kept)
                return
        kept.until = max(kept.until, self._loop.time() + seconds)
        self._sweep = self._sweep or self._loop.call_later(_SWEEP_SECONDS, self._drop_the_unused)

    def _drop(self, kept: _Kept) -> None:
        """Abort a connection, since an orderly close would wait for a peer that may be gone."""
        if self._open.pop(kept.line.transport, None):
            kept.line.transport.abort()

    def _drop_the_unused(self) -> None:
        now = self._loop.time()
        for kept in list(self._open.values()):
            if not kept.requests and (now >= kept.until or kept.is_spoilt):
                self._drop(kept)
        self._sweep = self._loop.call_later(_SWEEP_SECONDS, self._drop_the_unused) if self._open else None
