"""Relaying for members that cannot be dialled. A relay dials no one: both ends come to it with tickets."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic

from aiohttp import web

from peerd.base import limits
from peerd.base.errors import Busy, Refused
from peerd.base.tasks import Tasks
from peerd.network.directory import Directory
from peerd.network.reach.stream import Carrier, Stream
from peerd.network.reach.switchboard import Notices, Switchboard, new_ticket
from peerd.protocol import relay_calls
from peerd.protocol.model import Empty
from peerd.protocol.relay_calls import Ticket, TicketRequest
from peerd.transport.listener import Caller
from peerd.transport.ratelimit import Throttle
from peerd.transport.server import Server
from peerd.transport.sockets import descriptor_limit

_STALLED_SECONDS = 10.0  # a stream that has been idle this long may be ended to make room


class Relay:
    def __init__(
        self, directory: Directory, switchboard: Switchboard, throttles: Sequence[Throttle], tasks: Tasks
    ) -> None:
        self.carrier = Carrier(throttles)
        self.reservations = switchboard.reservations
        self.streams: dict[Stream, asyncio.Task[None]] = {}
        self._directory = directory
        self._access = directory.access
        self._switchboard = switchboard
        self._tasks = tasks
        self._most = min(limits.RELAYED_STREAMS, descriptor_limit() // 8)

    def start(self, server: Server) -> None:
        server.stream(relay_calls.RESERVE, self._on_reserve)
        server.answer(relay_calls.TICKET, self._on_ticket)
        self._access.removed.subscribe(
            lambda gone: self._end(lambda each: bool({each.caller, each.callee} & gone))
        )
        self._tasks.repeat(self._end_idle_streams)

    async def _on_reserve(self, caller: Caller, _: Empty, request: web.BaseRequest) -> web.StreamResponse:
        if caller.host is None or caller.peer not in self._directory.membership.members:
            raise Refused("a reservation is for a member that calls directly")
        if earlier := self.reservations.get(caller.peer):
            earlier.put_nowait(None)
        # guard: a relay's reservations
        elif len(self.reservations) >= limits.RESERVATIONS:
            raise Busy("this relay works for as many peers as it can")
        tickets = self.reservations[caller.peer] = asyncio.Queue()
        response = web.StreamResponse()
        try:
            with suppress(OSError):
                await response.prepare(request)
                while (ticket := await _next_notice(tickets)) is not None:
                    async with asyncio.timeout(limits.BODY_SECONDS):
                        await response.write(f"{ticket}\n".encode())
        finally:
            if self.reservations.get(caller.peer) is tickets:
                del self.reservations[caller.peer]
            caller.transport.abort()
        return response

    async def _on_ticket(self, caller: Caller, request: TicketRequest) -> Ticket:
        known = caller.peer in self._directory.membership.members
        is_guest = self._access.check_relayed_call(caller.peer, request.peer, request.guest, has_joined=known)
        notices = self._switchboard.notices_for(request.peer)
        stream = Stream(caller.peer, request.peer, is_for_guest=is_guest)
        self._make_room_for(stream)
        tickets = new_ticket(), new_ticket()
        self.streams[stream] = task = self._tasks.spawn(self._join(stream, tickets, notices))
        task.add_done_callback(lambda _: self.streams.pop(stream, None))
        return Ticket(ticket=tickets[0])

    async def _join(self, stream: Stream, tickets: tuple[str, str], notices: Notices) -> None:
        awaiting = self._switchboard.awaiting
        with suppress(OSError), awaiting(tickets[0]) as first, awaiting(tickets[1]) as second:
            notices.put_nowait(tickets[1])
            async with asyncio.timeout(limits.HEADER_SECONDS):
                ends = await first, await second
            async with asyncio.timeout(limits.GUEST_SECONDS if stream.is_for_guest else None):
                await stream.run(*ends, self.carrier)

    def _make_room_for(self, new: Stream) -> None:
        if new.is_for_guest:
            alike = [each for each in self.streams if each.is_for_guest and each.callee == new.callee]
        else:
            alike = [each for each in self.streams if each.caller == new.caller]
        if len(alike) >= (limits.GUEST_STREAMS if new.is_for_guest else limits.STREAMS_PER_CALLER):
            # guard: a caller's streams at a relay
            self._end_idlest(alike)
        # guard: a relay's streams
        elif len(self.streams) >= self._most:
            stalled = [each for each in self.streams if each.moved_at < monotonic() - _STALLED_SECONDS]
            if not stalled:
                raise Busy("this relay carries as many streams as it can")
            self._end_idlest(stalled)

    def _end_idlest(self, streams: list[Stream]) -> None:
        self.streams.pop(min(streams, key=lambda each: each.moved_at)).cancel()

    def _end(self, is_over: Callable[[Stream], bool]) -> None:
        for stream in list(filter(is_over, self.streams)):
            self.streams.pop(stream).cancel()

    async def _end_idle_streams(self) -> None:
        await asyncio.sleep(limits.IDLE_SECONDS)
        self._end(lambda each: each.moved_at < monotonic() - limits.UNREAD_SECONDS)


async def _next_notice(tickets: Notices) -> str | None:
    with suppress(TimeoutError):
        async with asyncio.timeout(relay_calls.NOTICE_SECONDS):
            return await tickets.get()
    return ""
