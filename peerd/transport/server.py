"""Routing peers' calls to handlers. Lengths and rates are checked before a body is read."""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from peerd.base import limits
from peerd.base.errors import Busy, InvalidInput, NotAMember, NotFound, PeerdError, TooLarge
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks
from peerd.protocol.model import PREFIX, VERSION, Call, ErrorReply, Reply, Request, most_values_in
from peerd.transport.listener import Caller, Listener, Plain
from peerd.transport.outbox import Outbox
from peerd.transport.ratelimit import Bucket

StreamHandler = Callable[[Caller, Request, web.BaseRequest], Awaitable[web.StreamResponse]]


class Server:
    def __init__(self, admits: Callable[[str], bool], plain: Plain | None = None) -> None:
        """`admits` says whether a key is a member. `plain` takes the connections that come to a relay."""
        self.outbox = Outbox()
        self.refusals: Counter[str] = Counter()
        self.called: Signal[[Caller]] = Signal()
        # Emitted when a whole body came, and did not parse.
        self.malformed: Signal[[Caller, Call[Any, Any]]] = Signal()
        self._admits = admits
        self._plain = plain
        self._listener: Listener | None = None
        self._routes: dict[str, tuple[Call[Any, Any], StreamHandler[Any]]] = {}
        self._rates: dict[str, Bucket] = {}
        self._buffered = 0

    def answer(
        self, call: Call[Request, Reply], handler: Callable[[Caller, Request], Awaitable[Reply]]
    ) -> None:
        async def respond(caller: Caller, message: Request, _: web.BaseRequest) -> web.StreamResponse:
            reply = await handler(caller, message)
            return web.Response(body=reply.encode(), content_type=call.media)

        self.stream(call, respond)

    def stream(self, call: Call[Request, Any], handler: StreamHandler[Request]) -> None:
        self._routes[PREFIX + call.name] = (call, handler)

    @asynccontextmanager
    async def serving(self, sock: socket.socket, context: ssl.SSLContext) -> AsyncIterator[None]:
        self._listener = listener = Listener(self._serve, context, self._plain, tasks := Tasks())
        try:
            async with tasks:
                listener.start(sock)
                yield
        finally:
            await listener.close()

    async def adopt(self, connection: socket.socket) -> None:
        """Serve a caller that comes through a relay, on a connection that we opened."""
        if self._listener:
            await self._listener.adopt(connection)
        else:
            connection.close()

    def hang_up_on(self, peers: set[str]) -> None:
        if self._listener:
            self._listener.hang_up_on(peers)

    async def _serve(self, caller: Caller, request: web.BaseRequest) -> web.StreamResponse:
        try:
            return await self.outbox.deliver(request, await self._dispatch(caller, request))
        except PeerdError as error:
            self.refusals[error.code] += 1
            log.debug("refused a call", peer=short(caller.peer), cause=str(error))
            problem = ErrorReply(code=error.code, detail=str(error)[:2000]).encode()
            response = web.Response(
                status=error.http_status, body=problem, content_type="application/problem+json"
            )
            if not request.content.at_eof():
                response.force_close()
            return response

    async def _dispatch(self, caller: Caller, request: web.BaseRequest) -> web.StreamResponse:
        """Check, parse and handle a request.

        The reply is sent elsewhere, so that a slow reader does not keep the parsed message in memory.
        """
        rate, clock = self._rate_of(caller.peer), asyncio.get_running_loop().time
        if not rate.allows(clock()):
            raise Busy(f"more than {limits.REQUESTS_PER_SECOND} requests a second")
        length = min(request.content_length or 0, limits.MESSAGE_BYTES)
        rate.borrow(length // limits.REQUEST_UNIT_BYTES, clock())
        route = self._routes.get(request.path) if request.method == "POST" else None
        if route is None:
            raise NotFound(f"no such call; this peer speaks wire version {VERSION}, by POST under {PREFIX}")
        call, handler = route
        # guard: only members are served
        if not self._admits(caller.peer) and not (call.to_strangers and length <= limits.SMALL_BODY_BYTES):
            raise NotAMember("this network is joined by invitation, and you are not a member of it")
        body = await self._read(request)
        if len(body) > limits.REQUEST_UNIT_BYTES:
            rate.borrow(most_values_in(body) // limits.REQUEST_UNIT_VALUES, clock())
        try:
            message = call.request.decode(body)
        except InvalidInput:
            # guard: a half's framing
            self.malformed.emit(caller, call)
            raise
        self.called.emit(caller)
        return await handler(caller, message, request)

    def _rate_of(self, peer: str) -> Bucket:
        if peer not in self._rates:
            if len(self._rates) >= limits.PEERS:
                del self._rates[next(iter(self._rates))]
            now = asyncio.get_running_loop().time()
            self._rates[peer] = Bucket(limits.REQUESTS_PER_SECOND, 2 * limits.REQUESTS_PER_SECOND, now)
        return self._rates[peer]

    async def _read(self, request: web.BaseRequest) -> bytes:
        length = request.content_length
        if "Content-Encoding" in request.headers:
            raise InvalidInput("compressed bodies are not accepted")
        if length is None:
            raise InvalidInput("a request needs a Content-Length")
        if length > limits.MESSAGE_BYTES:
            raise TooLarge(f"a message of {length:,} bytes is over the limit of {limits.MESSAGE_BYTES:,}")
        if request.content.is_eof():
            return request.content.read_nowait()
        reserved = length if length > limits.SMALL_BODY_BYTES else 0
        if self._buffered + reserved > limits.BUFFERED_BYTES:
            raise Busy("too many large messages at once")
        self._buffered += reserved
        try:
            async with asyncio.timeout(limits.BODY_SECONDS):
                return await request.content.read()
        except TimeoutError:
            raise InvalidInput(f"the body did not arrive within {limits.BODY_SECONDS:g} s") from None
        except (HttpProcessingError, ConnectionError):
            raise InvalidInput("the body was cut short") from None
        finally:
            self._buffered -= reserved
