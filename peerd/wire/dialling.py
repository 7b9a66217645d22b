"""Opening a connection to a peer by the best way. Only the right key at its other end makes it count.

All of a peer's addresses are tried together. Its relays follow one by one, unless an address has answered.
"""

import asyncio
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from aiohttp.client_proto import ResponseHandler

from peerd.base import limits
from peerd.base.address import Address, may_dial
from peerd.base.errors import OwnFault, PeerdError
from peerd.base.ids import short
from peerd.wire.failures import PeerError, Unreachable, WrongPeer, failure_at
from peerd.wire.invitations import Pass
from peerd.wire.sockets import connect_to, hosts_of
from peerd.wire.tls import peer_of

_HEAD_STARTS = 0.3, 1.5  # seconds: of the addresses over the first relay, and of that over the second
_HANDSHAKE_SECONDS = 120.0  # for a caller that has no deadline


class Contact(NamedTuple):
    """Whom to dial. `peer` is None for a first contact; `loopback` is as in `may_dial`."""

    peer: str | None
    address: Address | None
    loopback: bool = False
    from_user: bool = False  # an address that the user gave is dialled whatever it is
    others: tuple[Address, ...] = ()
    relays: tuple["Contact", ...] = ()
    guest: Pass | None = None  # for the relays, while we are no member

    @property
    def addresses(self) -> list[Address]:
        return [each for each in (self.address, *self.others) if each]

    def __str__(self) -> str:
        return short(self.peer) if self.peer and (self.relays or not self.address) else str(self.address)


class Line(NamedTuple):
    protocol: ResponseHandler
    peer: str
    address: Address | None  # None through a relay


Tunnel = Callable[[Contact, Contact], Awaitable[socket.socket]]  # through a relay, to a peer


class Dialler:
    def __init__(self, context: ssl.SSLContext, tunnel: Tunnel) -> None:
        self._context = context
        self._tunnel = tunnel

    async def dial(self, contact: Contact, patience: float) -> Line:
        """`patience` is for an address to take the connection. A router that drops it says nothing."""
        addresses = await self._vetted(contact)
        if len(addresses) == 1 and not contact.relays:
            return await self._direct(contact, addresses[0], patience, set())
        answered: set[Any] = set()
        ways = [asyncio.create_task(self._direct(contact, each, patience, answered)) for each in addresses]
        line = None
        try:
            for relay, head_start in zip(contact.relays, _HEAD_STARTS, strict=False):
                if line := await _first_of(ways, head_start) or await _first_of(list(answered), patience):
                    return line
                ways.append(asyncio.create_task(self._relayed(contact, relay)))
            if line := await _first_of(ways, None):
                return line
            raise _worst_of([way.exception() for way in ways])
        finally:
            for way in ways:
                way.cancel()
                way.add_done_callback(lambda way: _close_unless(way, line))

    async def _vetted(self, contact: Contact) -> list[Address]:
        """The IP addresses to dial. A name is resolved once, so it cannot change after the check."""
        vetted: list[Address] = []
        failure: PeerdError = Unreachable(f"{contact} has no known address")
        for address in contact.addresses:
            try:
                hosts = await hosts_of(address)
            except (OSError, UnicodeError) as error:
                failure = failure_at(address, error, sent=False)
                continue
            for host in hosts:
                if contact.from_user or may_dial(host, loopback=contact.loopback):
                    vetted.append(Address(host, address.port))
                else:
                    cause = "is a local or reserved address, which a peer cannot send us to"
                    failure = Unreachable(f"{address} {cause}")
        if not vetted and not contact.relays:
            raise failure
        return list(dict.fromkeys(vetted))[: limits.ADDRESSES]

    async def _direct(self, contact: Contact, address: Address, patience: float, answered: set[Any]) -> Line:
        try:
            async with asyncio.timeout(patience):
                sock = await connect_to(address)
            answered.add(asyncio.current_task())
            return await self._greet(sock, contact, address)
        except OSError as error:
            raise failure_at(address, error, sent=False) from error

    async def _relayed(self, contact: Contact, relay: Contact) -> Line:
        """Whatever the relay says or does, it is never taken for the peer's own answer."""
        try:
            return await self._greet(await self._tunnel(relay, contact), contact, None)
        except OwnFault:
            raise
        except PeerdError as error:
            raise Unreachable(f"its relay {short(relay.peer or '')} did not reach it: {error}") from None
        except OSError as error:
            raise failure_at(f"through its relay {short(relay.peer or '')}", error, sent=False) from None

    async def _greet(self, sock: socket.socket, contact: Contact, address: Address | None) -> Line:
        loop = asyncio.get_running_loop()
        try:
            transport, protocol = await loop.create_connection(
                lambda: ResponseHandler(loop),
                sock=sock,
                ssl=self._context,
                server_hostname="",
                ssl_handshake_timeout=_HANDSHAKE_SECONDS,
            )
        except BaseException:
            sock.detach()  # uvloop has closed the descriptor, and may not have told the socket
            raise
        peer = peer_of(transport)
        if peer is None or contact.peer not in (None, peer):
            transport.abort()
            place, expected = address or "the other end", short(contact.peer or "a peer")
            raise WrongPeer(f"{place} is {short(peer or 'no peer')}, not {expected}")
        return Line(protocol, peer, address)


async def _first_of(ways: list[asyncio.Task[Line]], seconds: float | None) -> Line | None:
    """None once all have failed, or the time is up."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while not any(way.done() and not way.exception() for way in ways):
                if not (running := [way for way in ways if not way.done()]):
                    break
                await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
    return next((way.result() for way in ways if way.done() and not way.exception()), None)


def _close_unless(way: asyncio.Task[Line], taken: Line | None) -> None:
    if not way.cancelled() and not way.exception() and way.result() is not taken:
        way.result().protocol.abort()


def _worst_of(errors: list[Any]) -> BaseException:
    """A fault of our own, or else why the last way failed: that is a relay, if there is one."""
    worst: BaseException = next((each for each in errors if not isinstance(each, PeerError)), errors[-1])
    return worst
