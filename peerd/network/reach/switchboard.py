"""Matches the connections that come to a relay with the tickets that the relay gave out."""

import asyncio
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from peerd.base import limits
from peerd.base.errors import Busy, NotFound
from peerd.base.ids import short
from peerd.transport.sockets import keep_alive
from peerd.transport.tickets import JOINED, read_ticket

Notices = asyncio.Queue[str | None]  # tickets to send down a reservation; None ends the reservation


def new_ticket() -> str:
    return secrets.token_hex(16)


class Switchboard:
    def __init__(self, me: str) -> None:
        self.id = me
        self.reservations: dict[str, Notices] = {}
        self._tickets: dict[str, asyncio.Future[socket.socket]] = {}

    async def take(self, sock: socket.socket) -> None:
        """Hand an inbound connection to the task that awaits its ticket."""
        end = self._tickets.pop(await read_ticket(sock), None)
        if end is None or end.done():
            raise ConnectionRefusedError("no such ticket")
        end.set_result(sock)

    async def tunnel_to(self, peer: str) -> socket.socket:
        """A connection for our own call to a peer that we relay for.

        The peer dials us, so nothing is copied.
        """
        with self.awaiting(ticket := new_ticket()) as end:
            self.notices_for(peer).put_nowait(ticket)
            async with asyncio.timeout(limits.HEADER_SECONDS):
                sock = await end
            keep_alive(sock)
            sock.send(JOINED)
            return sock.dup()

    @contextmanager
    def awaiting(self, ticket: str) -> Iterator[asyncio.Future[socket.socket]]:
        """Yield a future of the connection that shows this ticket.

        The connection is closed when the block ends.
        """
        end = self._tickets[ticket] = asyncio.get_running_loop().create_future()
        try:
            yield end
        finally:
            self._tickets.pop(ticket, None)
            if end.done() and not end.cancelled():
                end.result().close()

    def notices_for(self, peer: str) -> Notices:
        if (notices := self.reservations.get(peer)) is None:
            raise NotFound(f"{short(peer)} is not connected to this relay")
        if notices.qsize() >= limits.HANDSHAKES:
            raise Busy(f"{short(peer)} is not taking its calls")
        return notices
