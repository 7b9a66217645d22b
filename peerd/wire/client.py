"""Calling another peer. The server's key is checked before a request is sent.

A failure is either `OwnFault` or a `PeerError`, and a `PeerError` says whether the request may
have arrived. None of them is ever grounds for a bad verdict.
"""

import asyncio
import errno
import socket
import ssl
import weakref
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from typing import Any, NamedTuple, Self

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from peerd.base import limits
from peerd.base.address import Address, as_ip, may_dial
from peerd.base.errors import InvalidInput, OwnFault, PeerdError
from peerd.base.ids import short
from peerd.base.text import printable
from peerd.wire.model import PREFIX, Call, Problem, Reply, Request
from peerd.wire.sockets import descriptor_limit
from peerd.wire.timeout import AdaptiveTimeout
from peerd.wire.tls import peer_of

_OWN_FAULTS = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM}
_CAUSES = {
    errno.ECONNREFUSED: "nothing is listening there",
    errno.EHOSTUNREACH: "there is no route to it",
    errno.ENETUNREACH: "there is no route to it; is this machine online?",
    errno.EADDRNOTAVAIL: "this machine has no address from which to reach it",
}
_KEEP_SECONDS = limits.IDLE_SECONDS / 2  # well before the server gives the connection up


class Contact(NamedTuple):
    """Whom to dial. `peer` is None for a first contact; `loopback` is as in `may_dial`."""

    peer: str | None
    address: Address
    loopback: bool = False
    from_user: bool = False  # an address that the user gave is dialled whatever it is


class PeerError(PeerdError):
    pass


class Unreachable(PeerError):
    """The request was surely not sent."""


class WrongPeer(Unreachable):
    pass


class Unanswered(PeerError):
    """The request may or may not have been acted on."""


class Malformed(Unanswered):
    """A whole reply came, and is not of the call's form."""


class Rejected(PeerError):
    """The peer answered with an error, and did not act."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(printable(problem.detail))
        self.code = problem.code


class _Attempt:
    """What the connector learns on behalf of one request."""

    def __init__(self, expected: str | None) -> None:
        self.expected = expected
        self.peer: str | None = None


class _Connector(aiohttp.TCPConnector):
    """Hands a connection to a request only if the right key is at its other end."""

    def __init__(self, context: ssl.SSLContext) -> None:
        super().__init__(ssl=context, limit=0, keepalive_timeout=_KEEP_SECONDS)
        self.attempts: dict[object, _Attempt] = {}
        self._proven: weakref.WeakKeyDictionary[Any, str | None] = weakref.WeakKeyDictionary()

    async def connect(self, req: aiohttp.ClientRequest, traces: Any, timeout: Any) -> Connection:
        attempt = self.attempts[asyncio.current_task()]
        connection = await super().connect(req, traces, timeout)
        if connection.protocol not in self._proven:
            self._proven[connection.protocol] = peer_of(connection.transport)
        peer = self._proven[connection.protocol]
        if peer is None or attempt.expected not in (None, peer):
            connection.close()
            raise WrongPeer(
                f"{req.host}:{req.port} is {short(peer or 'no peer')}, "
                f"not {short(attempt.expected or 'a peer')}"
            )
        attempt.peer = peer
        return connection


class Client:
    def __init__(self, context: ssl.SSLContext, timeout: float, *, stretch: float = 1) -> None:
        """While most answers are slow, the time-out grows, to at most `stretch` times its length."""
        self._timeout = AdaptiveTimeout(timeout, stretch * timeout)
        self.bytes_sent: Counter[str] = Counter()
        self._connector = _Connector(context)
        self._session = aiohttp.ClientSession(
            connector=self._connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            timeout=aiohttp.ClientTimeout(),  # our own deadlines also cover a reply that drips
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
            read_bufsize=limits.MIB // 2,
        )
        self._kept: dict[Address, float] = {}
        self._most_kept = min(limits.KEPT_CONNECTIONS, descriptor_limit() // 8)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def call(self, contact: Contact, call: Call[Request, Reply], request: Request) -> Reply:
        return (await self.meet(contact, call, request))[1]

    async def meet(
        self, contact: Contact, call: Call[Request, Reply], request: Request, timeout: float | None = None
    ) -> tuple[str, Reply]:
        """Like `call`, and also tells who answered."""
        attempt, began = _Attempt(contact.peer), monotonic()
        async with self._post(contact, call, request, attempt, timeout or self._timeout.seconds) as response:
            body = await read_bounded(response, limits.MESSAGE_BYTES)
        self._timeout.note_answer(monotonic() - began)
        assert attempt.peer
        try:
            return attempt.peer, call.reply.decode(body)
        except InvalidInput as error:
            raise Malformed(f"{contact.address} sent a {error}") from None

    @asynccontextmanager
    async def stream(
        self, contact: Contact, call: Call[Request, Any], request: Request
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """The raw reply. It has no deadline, since only the caller can tell slow from dead."""
        async with self._post(contact, call, request, _Attempt(contact.peer), None) as reply:
            yield reply

    @asynccontextmanager
    async def _post(
        self,
        contact: Contact,
        call: Call[Request, Any],
        request: Request,
        attempt: _Attempt,
        timeout: float | None,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        body, task = request.encode(), asyncio.current_task()
        self._connector.attempts[task] = attempt
        try:
            async with asyncio.timeout(timeout):
                address = await self._vetted(contact)
                url = URL.build(scheme="https", authority=str(address), path=PREFIX + call.name, encoded=True)
                headers = {"Content-Type": call.media}
                if not self._keeps(address):
                    headers["Connection"] = "close"
                async with self._session.post(
                    url, data=body, headers=headers, allow_redirects=False
                ) as response:
                    self.bytes_sent[call.name] += len(body)
                    if response.status != 200:
                        raise await _rejection(response)
                    yield response
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError) as error:
            raise _failure(contact.address, error, sent=attempt.peer is not None) from error
        finally:
            self._connector.attempts.pop(task, None)

    async def _vetted(self, contact: Contact) -> Address:
        """The IP address to dial. A name is resolved once, so it cannot change after the check."""
        host, port = contact.address
        if contact.from_user:
            return contact.address
        hosts = [host]
        if as_ip(host) is None:
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
            hosts = [str(entry[4][0]) for entry in sorted(found, key=lambda entry: entry[0])]
        for each in hosts:
            if may_dial(each, loopback=contact.loopback):
                return Address(each, port)
        raise Unreachable(f"{contact.address} is a local or reserved address, which a peer cannot send us to")

    def _keeps(self, address: Address) -> bool:
        """aiohttp does not bound idle connections, so beyond our bound each is used once."""
        now = asyncio.get_running_loop().time()
        if address not in self._kept and len(self._kept) >= self._most_kept:
            self._kept = {kept: used for kept, used in self._kept.items() if now - used < _KEEP_SECONDS}
            if len(self._kept) >= self._most_kept:
                return False
        self._kept[address] = now
        return True


async def read_bounded(response: aiohttp.ClientResponse, most: int) -> bytes:
    if response.content_length is None or response.content_length > most:
        raise Unanswered(f"the reply has no length, or is longer than {most:,} bytes")
    return await response.read()


async def _rejection(response: aiohttp.ClientResponse) -> Rejected:
    try:
        return Rejected(Problem.decode(await read_bounded(response, limits.SMALL_BODY_BYTES)))
    except InvalidInput:
        return Rejected(Problem(detail=f"HTTP status {response.status}"))


def _failure(address: Address, error: Exception, *, sent: bool) -> PeerdError:
    if isinstance(error, OSError) and error.errno in _OWN_FAULTS:
        return OwnFault(f"cannot open a connection: {error.strerror}")
    return (Unanswered if sent else Unreachable)(f"{address}: {cause_of(error)}")


def cause_of(error: Exception) -> str:
    """In our own words. A library's would mean nothing to a user."""
    if isinstance(error, aiohttp.ClientSSLError):
        return "the handshake failed: it is on another network, has another secret, or is no peer"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if isinstance(error, aiohttp.ClientConnectorError):
        error = error.os_error
    if isinstance(error, (socket.gaierror, UnicodeError)):
        return "no host of that name can be found"
    if isinstance(error, OSError) and error.errno in _CAUSES:
        return _CAUSES[error.errno]
    if isinstance(error, (aiohttp.ClientResponseError, aiohttp.http_exceptions.BadStatusLine)):
        return "its answer is not a peer's"
    return "the connection broke off"
