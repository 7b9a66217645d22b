"""Calling another peer. Its key is checked before a request is sent.

Every call is one POST of known length, so it is written out here, and aiohttp only parses the reply.
A `ClientSession` would cost a fifth of the whole call, for redirects, cookies and proxies that must stay off.
"""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from typing import Any, NamedTuple, Protocol, Self

from aiohttp import StreamReader
from aiohttp.client_exceptions import ClientError
from aiohttp.http import HttpProcessingError

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import InvalidInput, NotAMember
from peerd.base.ids import short
from peerd.wire import relaying
from peerd.wire.dialling import Contact, Dialler, Line
from peerd.wire.failures import Malformed, Rejected, Unanswered, Unreachable, WrongPeer, failure_at
from peerd.wire.model import PREFIX, Call, Problem, Reply, Request
from peerd.wire.pool import Pool
from peerd.wire.sockets import connect_to
from peerd.wire.timeout import AdaptiveTimeout

_LEAST_PATIENCE = 3.5  # seconds, in which TCP tries three times


class Response(NamedTuple):
    peer: str
    content_length: int | None
    content: StreamReader

    async def read(self, most: int) -> bytes:
        if self.content_length is None or self.content_length > most:
            raise Unanswered(f"the reply has no length, or is longer than {most:,} bytes")
        return await self.content.read()


class Members(Protocol):
    """Who belongs to the network, where the TLS handshake alone does not decide it."""

    def admits(self, peer: str) -> bool: ...

    async def introduce(self, client: "Client", contact: Contact) -> object:
        """Prove our membership to a peer that has turned us away."""


class OwnRelay(Protocol):
    """This peer as a relay. It reaches the peers that it relays for without calling itself."""

    id: str

    async def tunnel_to(self, peer: str) -> socket.socket: ...


class Client:
    def __init__(
        self,
        context: ssl.SSLContext,
        timeout: float,
        *,
        stretch: float = 1,
        members: Members | None = None,
        own_relay: OwnRelay | None = None,
    ) -> None:
        """While most answers are slow, the time-out grows, to at most `stretch` times its length."""
        self.bytes_sent: Counter[str] = Counter()
        self.reached_at: dict[str, Address | None] = {}  # when last dialled; None through a relay
        self._members = members
        self._own_relay = own_relay
        self._timeout = AdaptiveTimeout(timeout, stretch * timeout)
        self._dialler = Dialler(context, self._tunnel)
        self._pool = Pool(self._dial)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._pool.close()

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
            if error.code != NotAMember.code or self._members is None:
                raise
            await self._members.introduce(self, contact)
        return await self._exchange(contact, call, request, timeout)

    @asynccontextmanager
    async def stream(
        self, contact: Contact, call: Call[Request, Any], request: Request
    ) -> AsyncIterator[Response]:
        """The raw reply. It has no deadline, since only the caller can tell slow from dead."""
        async with self._post(contact, call, request, None) as reply:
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
        self._pool.hang_up_on(peers)

    async def _dial(self, contact: Contact) -> Line:
        line = await self._dialler.dial(contact, self.patience)
        self.reached_at.pop(line.peer, None)
        self.reached_at[line.peer] = line.address
        if len(self.reached_at) > limits.PEERS:
            del self.reached_at[next(iter(self.reached_at))]
        return line

    async def _tunnel(self, relay: Contact, to: Contact) -> socket.socket:
        assert relay.peer and to.peer
        if self._own_relay and self._own_relay.id == relay.peer:
            return await self._own_relay.tunnel_to(to.peer)
        reply = await self.call(relay, relaying.TICKET, relaying.TicketRequest(peer=to.peer, guest=to.guest))
        return await self.use_ticket(relay.peer, reply.ticket)

    async def _exchange(
        self, contact: Contact, call: Call[Request, Reply], request: Request, timeout: float | None
    ) -> tuple[str, Reply]:
        began = monotonic()
        async with self._post(contact, call, request, timeout or self._timeout.seconds) as response:
            body = await response.read(limits.MESSAGE_BYTES)
        self._timeout.note_answer(monotonic() - began)
        try:
            return response.peer, call.reply.decode(body)
        except InvalidInput as error:
            raise Malformed(f"{contact} sent a {error}") from None

    @asynccontextmanager
    async def _post(
        self, contact: Contact, call: Call[Request, Any], request: Request, timeout: float | None
    ) -> AsyncIterator[Response]:
        body, line, response = request.encode(), None, None
        try:
            async with asyncio.timeout(timeout):
                line = await self._pool.take(contact)
                if self._members and not (call.to_strangers or self._members.admits(line.peer)):
                    raise WrongPeer(f"{contact} is {short(line.peer)}, which is no member of this network")
                status, response = await _send(line, call, body)
                self.bytes_sent[call.name] += len(body)
                if status != 200:
                    raise await _rejection(status, response)
                yield response
        except (ClientError, HttpProcessingError, OSError) as error:
            raise failure_at(contact, error, sent=line is not None) from error
        finally:
            if line and response and response.content_length is not None and response.content.at_eof():
                self._pool.give_back(contact, line, call.kept_for)
            elif line:
                self._pool.drop(line)


async def _send(line: Line, call: Call[Any, Any], body: bytes) -> tuple[int, Response]:
    """Returns once the head of the reply is there."""
    if (transport := line.protocol.transport) is None or transport.is_closing():
        raise ConnectionResetError
    line.protocol.set_response_params(auto_decompress=False, read_bufsize=limits.MIB // 2)
    transport.write(
        f"POST {PREFIX}{call.name} HTTP/1.1\r\nHost: peer\r\n"
        f"Content-Type: {call.media}\r\nContent-Length: {len(body)}\r\n\r\n".encode()
        + body
    )
    head, content = await line.protocol.read()
    length = head.headers.get("Content-Length", "")
    is_stated = length.isascii() and length.isdigit() and len(length) < 20 and not head.chunked
    return head.code, Response(line.peer, int(length) if is_stated else None, content)


async def _rejection(status: int, response: Response) -> Rejected:
    try:
        return Rejected(Problem.decode(await response.read(limits.SMALL_BODY_BYTES)))
    except InvalidInput:
        return Rejected(Problem(detail=f"HTTP status {status}"))
