"""Opening a connection to a peer by the best way. A connection counts only if the peer's key is at its end.

All of a peer's addresses are tried together. Its relays follow one by one, unless an address has answered.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from peerd.base import limits
from peerd.base.address import Address, may_dial
from peerd.base.errors import OwnFault, PeerdError
from peerd.base.ids import short
from peerd.protocol.invitations import Pass
from peerd.transport.errors import PeerError, Unreachable, WrongPeer, failure_at
from peerd.transport.sockets import connect_to, hosts_of
from peerd.transport.tls import peer_of

_HEAD_STARTS = 0.3, 1.5  # seconds to wait before trying the first relay, and then the second


class Contact(NamedTuple):
    """Whom to dial. `peer` is None if any key will do. `loopback` allows addresses of this machine."""

    peer: str | None
    address: Address | None
    loopback: bool = False
    from_user: bool = False  # an address that the user gave is exempt from `may_dial`
    others: tuple[Address, ...] = ()
    relays: tuple["Contact", ...] = ()
    guest: Pass | None = None  # a link's pass, which relays ask of a caller that is no member yet

    @property
    def addresses(self) -> list[Address]:
        return [each for each in (self.address, *self.others) if each]

    def __str__(self) -> str:
        return short(self.peer) if self.peer and (self.relays or not self.address) else str(self.address)


class Line(NamedTuple):
    """A connection whose other end has proved its key."""

    transport: asyncio.Transport
    peer: str
    address: Address | None  # None through a relay
    relay: Contact | None


# Connects through a relay (the first) to a peer (the second).
Tunnel = Callable[[Contact, Contact], Awaitable[socket.socket]]
Handshake = Callable[[socket.socket], Awaitable[asyncio.Transport]]  # TLS, on a connected socket


class Dial:
    """One attempt to reach a contact. `patience` is how long an address has to take the connection."""

    def __init__(self, contact: Contact, shake_hands: Handshake, tunnel: Tunnel, patience: float) -> None:
        self._contact = contact
        self._shake_hands = shake_hands
        self._tunnel = tunnel
        self._patience = patience
        self._connected: set[Any] = set()  # the tasks that have a TCP connection

    async def line(self) -> Line:
        contact, addresses = self._contact, await self._vetted()
        if len(addresses) == 1 and not contact.relays:
            return await self._direct(addresses[0])
        ways = [asyncio.create_task(self._direct(each)) for each in addresses]
        line = None
        try:
            for relay, head_start in zip(contact.relays, _HEAD_STARTS, strict=False):
                line = await _first_of(ways, head_start) or await _first_of(
                    list(self._connected), self._patience
                )
                if line:
                    return line
                ways.append(asyncio.create_task(self._relayed(relay)))
            if line := await _first_of(ways, None):
                return line
            raise _worst_of([way.exception() for way in ways])
        finally:
            for way in ways:
                way.cancel()
                way.add_done_callback(lambda way: _close_unless(way, line))

    async def _vetted(self) -> list[Address]:
        """The IP addresses that may be dialled.

        A name is resolved once, so it cannot change after the check.
        """
        contact = self._contact
        vetted: list[Address] = []
        failure: PeerdError = Unreachable(f"{contact} has no known address")
        for address in contact.addresses:
            try:
                hosts = await hosts_of(address)
            except (OSError, UnicodeError) as error:
                failure = failure_at(address, error, sent=False)
                continue
            for host in hosts:
                # guard (always): may_dial is asked
                if contact.from_user or may_dial(host, loopback=contact.loopback):
                    vetted.append(Address(host, address.port))
                else:
                    cause = "is a local or reserved address, which a peer cannot send us to"
                    failure = Unreachable(f"{address} {cause}")
        if not vetted and not contact.relays:
            raise failure
        return list(dict.fromkeys(vetted))[: limits.ADDRESSES]

    async def _direct(self, address: Address) -> Line:
        try:
            async with asyncio.timeout(self._patience):
                sock = await connect_to(address)
            self._connected.add(asyncio.current_task())
            return await self._greet(sock, address, None)
        except OSError as error:
            raise failure_at(address, error, sent=False) from error

    async def _relayed(self, relay: Contact) -> Line:
        """Connect through a relay.

        Its errors become `Unreachable`, so that they never pass for the peer's answer.
        """
        try:
            return await self._greet(await self._tunnel(relay, self._contact), None, relay)
        except OwnFault:
            raise
        except PeerdError as error:
            raise Unreachable(f"its relay {short(relay.peer or '')} did not reach it: {error}") from None
        except OSError as error:
            raise failure_at(f"through its relay {short(relay.peer or '')}", error, sent=False) from None

    async def _greet(self, sock: socket.socket, address: Address | None, relay: Contact | None) -> Line:
        contact, transport = self._contact, await self._shake_hands(sock)
        peer = peer_of(transport)
        if peer is None or contact.peer not in (None, peer):
            transport.abort()
            place, expected = address or "the other end", short(contact.peer or "a peer")
            raise WrongPeer(f"{place} is {short(peer or 'no peer')}, not {expected}")
        return Line(transport, peer, address, relay)


async def _first_of(ways: list[asyncio.Task[Line]], seconds: float | None) -> Line | None:
    """The first connection that is made, or None once all attempts have failed or the time is up."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while not any(way.done() and not way.exception() for way in ways):
                if not (running := [way for way in ways if not way.done()]):
                    break
                await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
    return next((way.result() for way in ways if way.done() and not way.exception()), None)


def _close_unless(way: asyncio.Task[Line], taken: Line | None) -> None:
    if not way.cancelled() and not way.exception() and way.result() is not taken:
        way.result().transport.abort()


def _worst_of(errors: list[Any]) -> BaseException:
    """The error to report: a fault of our own if there was one, or else that of the last way tried."""
    worst: BaseException = next((each for each in errors if not isinstance(each, PeerError)), errors[-1])
    return worst
