"""Calling another peer. Its key is checked before the request is sent."""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from time import monotonic
from typing import Any, NamedTuple, Protocol, Self

from aiohttp import StreamReader
from aiohttp.client_exceptions import ClientError
from aiohttp.http import HttpProcessingError

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import InvalidInput, NotAMember, PeerdError
from peerd.base.ids import short
from peerd.base.tasks import Tasks
from peerd.protocol import relay_calls
from peerd.protocol.messages import PING
from peerd.protocol.model import Call, Empty, ErrorReply, Reply, Request
from peerd.transport.dialer import Contact, Dial, Handshake, Line
from peerd.transport.errors import Malformed, Rejected, Unanswered, Unreachable, WrongPeer, failure_at
from peerd.transport.pool import Pool
from peerd.transport.sockets import connect_to
from peerd.transport.tickets import show_ticket
from peerd.transport.timeout import AdaptiveTimeout
from peerd.transport.watchdog import RelayWatchdog

_LEAST_PATIENCE = 3.5  # seconds; enough for TCP to try three times
_LEAST_RELAY_WAIT = 2.0  # seconds for a relay to answer, when all calls through it are silent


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
        """While most answers are slow, the time-out grows from `timeout` to at most `stretch` times that."""
        self.bytes_sent: Counter[str] = Counter()
        self.bytes_received: Counter[str] = Counter()
        # Where each peer was last reached; None through a relay.
        self.reached_at: dict[str, Address | None] = {}
        self._members = members
        self._own_relay = own_relay
        self._timeout = AdaptiveTimeout(timeout, stretch * timeout)
        self._context = context
        self._tasks = Tasks()
        self._pool = Pool(context, self._dial)
        self._watchdog = RelayWatchdog(self._answers, self._hang_up_through, self._tasks)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.__aexit__()
        await self._pool.close()

    @property
    def patience(self) -> float:
        """How many seconds to wait for the first sign of life from a peer."""
        return max(_LEAST_PATIENCE, self._timeout.seconds / 3)

    async def call(self, contact: Contact, call: Call[Request, Reply], request: Request) -> Reply:
        return (await self.meet(contact, call, request))[1]

    async def meet(
        self, contact: Contact, call: Call[Request, Reply], request: Request, timeout: float | None = None
    ) -> tuple[str, Reply]:
        """Like `call`, but also returns the id of the peer that answered."""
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
        """Yield the raw reply. There is no deadline, since only the caller can tell slow from dead."""
        async with self._post(contact, call, request, None) as reply:
            yield reply

    async def finds(self, contact: Contact) -> bool:
        """Whether the peer takes a new connection at the contact's address. No request is sent."""
        try:
            async with asyncio.timeout(2 * self.patience):
                (await Dial(contact, self._shake_hands, self._tunnel, self.patience).line()).transport.abort()
        except (Unreachable, TimeoutError):
            return False
        return True

    async def use_ticket(self, relay: str, ticket: str) -> socket.socket:
        """Connect to a relay that we have just called, and show the ticket. Returns our end of the stream."""
        if (address := self.reached_at.get(relay)) is None:
            raise Unreachable(f"{short(relay)} cannot be dialled")
        async with asyncio.timeout(self._timeout.seconds):
            sock = await connect_to(address)
            try:
                await show_ticket(sock, ticket)
            except BaseException:
                sock.close()
                raise
        return sock

    def hang_up_on(self, peers: set[str]) -> None:
        self._pool.hang_up(lambda line: line.peer in peers)

    def _hang_up_through(self, relay: Contact) -> None:
        self._pool.hang_up(lambda line: line.relay is not None and line.relay.peer == relay.peer)

    async def _answers(self, relay: Contact) -> bool:
        """Whether a relay is alive.

        A refusal shows that it is, and a fault of our own is not held against it.
        """
        try:
            await self._exchange(relay, PING, Empty(), max(_LEAST_RELAY_WAIT, self._timeout.seconds / 6))
        except PeerdError as error:
            return not isinstance(error, Unreachable | Unanswered)
        return True

    async def _shake_hands(self, sock: socket.socket) -> asyncio.Transport:
        """Do the TLS handshake without aiohttp, for a connection that will carry no request."""
        try:
            transport, _ = await asyncio.get_running_loop().create_connection(
                asyncio.Protocol, sock=sock, ssl=self._context, server_hostname=""
            )
        except BaseException:
            sock.detach()  # uvloop has closed the descriptor, and may not have told the socket
            raise
        return transport

    async def _dial(self, contact: Contact, shake_hands: Handshake) -> Line:
        contact = contact._replace(relays=self._watchdog.frozen_last(contact.relays))
        line = await Dial(contact, shake_hands, self._tunnel, self.patience).line()
        self.reached_at.pop(line.peer, None)
        self.reached_at[line.peer] = line.address
        if len(self.reached_at) > limits.PEERS:
            del self.reached_at[next(iter(self.reached_at))]
        return line

    def _is_own(self, relay: Contact) -> bool:
        return self._own_relay is not None and self._own_relay.id == relay.peer

    async def _tunnel(self, relay: Contact, to: Contact) -> socket.socket:
        assert relay.peer and to.peer
        if self._own_relay and self._is_own(relay):
            return await self._own_relay.tunnel_to(to.peer)
        reply = await self.call(
            relay, relay_calls.TICKET, relay_calls.TicketRequest(peer=to.peer, guest=to.guest)
        )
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
        body, peer, response = request.encode(), "", None

        def before_sending(line: Line) -> None:
            nonlocal peer
            # guard: only members are called
            if self._members and not (call.to_strangers or self._members.admits(line.peer)):
                raise WrongPeer(f"{contact} is {short(line.peer)}, which is no member of this network")
            if line.relay and not self._is_own(line.relay):
                watch.enter_context(self._watchdog.watching(line.relay, progress))
            peer = line.peer

        def progress() -> int:
            return 1 + response.content.total_bytes if response else 0

        try:
            with ExitStack() as watch:
                async with (
                    asyncio.timeout(timeout),
                    self._pool.post(contact, call, body, before_sending) as reply,
                ):
                    self.bytes_sent[call.name] += len(body)
                    response = Response(peer, reply.content_length, reply.content)
                    if reply.status != 200:
                        raise await _rejection(reply.status, response)
                    yield response
                    self.bytes_received[call.name] += reply.content.total_bytes
        except (ClientError, HttpProcessingError, OSError) as error:
            raise failure_at(contact, error, sent=bool(peer)) from error


async def _rejection(status: int, response: Response) -> Rejected:
    try:
        return Rejected(ErrorReply.decode(await response.read(limits.SMALL_BODY_BYTES)))
    except InvalidInput:
        return Rejected(ErrorReply(detail=f"HTTP status {status}"))
