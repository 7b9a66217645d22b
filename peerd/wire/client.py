"""Calling another peer. Its key is checked before a request is sent."""

import asyncio
import socket
import ssl
import weakref
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Any, Self

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from yarl import URL

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import InvalidInput, NotAMember
from peerd.base.ids import short
from peerd.wire import relaying
from peerd.wire.dialling import Contact, Dialler, Line
from peerd.wire.failures import Malformed, Rejected, Unanswered, Unreachable, WrongPeer, failure_at
from peerd.wire.model import PREFIX, Call, Problem, Reply, Request
from peerd.wire.sockets import connect_to, descriptor_limit
from peerd.wire.timeout import AdaptiveTimeout

_KEEP_SECONDS = limits.IDLE_SECONDS / 2  # well before the server gives the connection up
_LEAST_PATIENCE = 3.5  # seconds, in which TCP tries three times


@dataclass(slots=True)
class _Attempt:
    """One request, and what the connector learns on its behalf."""

    contact: Contact
    call: Call[Any, Any]
    peer: str | None = None


class _Connector(aiohttp.BaseConnector):
    """aiohttp's pool, filled by our own dialler."""

    def __init__(self, dial: Callable[[Contact], Awaitable[Line]], admits: Callable[[str], bool]) -> None:
        super().__init__(limit=0, keepalive_timeout=_KEEP_SECONDS)
        self.attempts: dict[object, _Attempt] = {}
        self.proven: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
        self._dial = dial
        self._admits = admits

    async def connect(self, req: aiohttp.ClientRequest, traces: Any, timeout: Any) -> Connection:
        attempt = self.attempts[asyncio.current_task()]
        connection = await super().connect(req, traces, timeout)
        peer = self.proven[connection.protocol]
        if attempt.contact.peer not in (None, peer) or not (attempt.call.to_strangers or self._admits(peer)):
            connection.close()
            raise WrongPeer(f"{attempt.contact} is {short(peer)}, which is no member of this network")
        attempt.peer = peer
        return connection

    async def _create_connection(self, req: Any, traces: Any, timeout: Any) -> ResponseHandler:
        line = await self._dial(self.attempts[asyncio.current_task()].contact)
        self.proven[line.protocol] = line.peer
        return line.protocol


class Client:
    def __init__(self, context: ssl.SSLContext, timeout: float, *, stretch: float = 1) -> None:
        """While most answers are slow, the time-out grows, to at most `stretch` times its length."""
        self.bytes_sent: Counter[str] = Counter()
        self.reached_at: dict[str, Address | None] = {}  # when last dialled; None through a relay
        self.admits: Callable[[str], bool] = lambda peer: True
        self.introduce: Callable[[Contact], Awaitable[object]] | None = None  # to one that knows us not
        self.own_tunnels: dict[str, Callable[[str], Awaitable[socket.socket]]] = {}  # if we are the relay
        self._timeout = AdaptiveTimeout(timeout, stretch * timeout)
        self._dialler = Dialler(context, self._tunnel)
        self._connector = _Connector(self._dial, lambda peer: self.admits(peer))
        self._session = aiohttp.ClientSession(
            connector=self._connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            timeout=aiohttp.ClientTimeout(),  # our own deadlines also cover a reply that drips
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
            read_bufsize=limits.MIB // 2,
        )
        self._kept: dict[str, float] = {}
        self._most_kept = min(limits.KEPT_CONNECTIONS, descriptor_limit() // 8)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    @property
    def patience(self) -> float:
        """For the first sign of life from a peer."""
        return max(_LEAST_PATIENCE, self._timeout.seconds / 3)

    async def call(self, contact: Contact, call: Call[Request, Reply], request: Request) -> Reply:
        return (await self.meet(contact, call, request))[1]

    async def meet(
        self, contact: Contact, call: Call[Request, Reply], request: Request, timeout: float | None = None
    ) -> tuple[str, Reply]:
        """Like `call`, and also tells who answered."""
        try:
            return await self._exchange(contact, call, request, timeout)
        except Rejected as error:
            if error.code != NotAMember.code or self.introduce is None:
                raise
            await self.introduce(contact)
        return await self._exchange(contact, call, request, timeout)

    @asynccontextmanager
    async def stream(
        self, contact: Contact, call: Call[Request, Any], request: Request
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """The raw reply. It has no deadline, since only the caller can tell slow from dead."""
        async with self._post(_Attempt(contact, call), request, None) as reply:
            yield reply

    async def finds(self, contact: Contact) -> bool:
        """Whether the peer takes a new connection there. No request is sent."""
        try:
            async with asyncio.timeout(2 * self.patience):
                (await self._dialler.dial(contact, self.patience)).protocol.abort()
        except (Unreachable, TimeoutError):
            return False
        return True

    async def use_ticket(self, relay: str, ticket: str) -> socket.socket:
        """One end of a stream through a relay that we have just called."""
        if (address := self.reached_at.get(relay)) is None:
            raise Unreachable(f"{short(relay)} cannot be dialled")
        async with asyncio.timeout(self._timeout.seconds):
            sock = await connect_to(address)
            try:
                await relaying.show_ticket(sock, ticket)
            except BaseException:
                sock.close()
                raise
        return sock

    def hang_up_on(self, peers: set[str]) -> None:
        for protocol, peer in list(self._connector.proven.items()):
            if protocol.transport and peer in peers:
                protocol.transport.abort()

    async def _dial(self, contact: Contact) -> Line:
        line = await self._dialler.dial(contact, self.patience)
        self.reached_at.pop(line.peer, None)
        self.reached_at[line.peer] = line.address
        if len(self.reached_at) > limits.PEERS:
            del self.reached_at[next(iter(self.reached_at))]
        return line

    async def _tunnel(self, relay: Contact, to: Contact) -> socket.socket:
        assert relay.peer and to.peer
        if own := self.own_tunnels.get(relay.peer):
            return await own(to.peer)
        reply = await self.call(relay, relaying.TICKET, relaying.TicketRequest(peer=to.peer, guest=to.guest))
        return await self.use_ticket(relay.peer, reply.ticket)

    async def _exchange(
        self, contact: Contact, call: Call[Request, Reply], request: Request, timeout: float | None
    ) -> tuple[str, Reply]:
        attempt, began = _Attempt(contact, call), monotonic()
        async with self._post(attempt, request, timeout or self._timeout.seconds) as response:
            body = await read_bounded(response, limits.MESSAGE_BYTES)
        self._timeout.note_answer(monotonic() - began)
        assert attempt.peer
        try:
            return attempt.peer, call.reply.decode(body)
        except InvalidInput as error:
            raise Malformed(f"{contact} sent a {error}") from None

    @asynccontextmanager
    async def _post(
        self, attempt: _Attempt, request: Request, timeout: float | None
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        body, task, call = request.encode(), asyncio.current_task(), attempt.call
        # The host only names the pool, so that new ways to a peer get new connections.
        pool = f"p{hash(attempt.contact):x}"
        url = URL.build(scheme="https", authority=pool, path=PREFIX + call.name, encoded=True)
        headers = {"Content-Type": call.media}
        if not self._keeps(pool):
            headers["Connection"] = "close"
        self._connector.attempts[task] = attempt
        try:
            async with (
                asyncio.timeout(timeout),
                self._session.post(url, data=body, headers=headers, allow_redirects=False) as response,
            ):
                self.bytes_sent[call.name] += len(body)
                if response.status != 200:
                    raise await _rejection(response)
                yield response
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError) as error:
            raise failure_at(attempt.contact, error, sent=attempt.peer is not None) from error
        finally:
            self._connector.attempts.pop(task, None)

    def _keeps(self, pool: str) -> bool:
        """aiohttp does not bound idle connections, so beyond our bound each is used once."""
        now = asyncio.get_running_loop().time()
        if pool not in self._kept and len(self._kept) >= self._most_kept:
            self._kept = {kept: used for kept, used in self._kept.items() if now - used < _KEEP_SECONDS}
            if len(self._kept) >= self._most_kept:
                return False
        self._kept[pool] = now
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
