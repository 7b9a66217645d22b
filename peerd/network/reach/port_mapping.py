"""Has the home router forward the peer port to this machine, for as long as the peer runs.

A router says nothing when it restarts or gets a new outside address, so it is asked again and again.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Literal, NamedTuple, Protocol

from peerd.base.address import Address, is_public_ipv4, is_wildcard
from peerd.base.errors import OwnFault
from peerd.base.ids import tag_of
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.store import state
from peerd.store.database import Database
from peerd.transport.sockets import local_host_towards

_LABEL, _STORED_ADDRESS = "peerd", "mapped-address"
_LEASE_SECONDS = 3600  # so that the port closes by itself after a crash
_CHECK_SECONDS, _FIRST_RETRY, _LONGEST_RETRY, _RELEASE_SECONDS = 10.0, 2.0, 60.0, 2.0
_SPARE_PORTS = 3


class Forwarding(NamedTuple):
    to: Address
    label: str


class RouterError(Exception):
    def __init__(self, detail: str, number: int | None = None) -> None:
        """`number` is the router's reason for a refusal. Without it, the router did not answer properly."""
        super().__init__(detail)
        self.number = number


class Router(Protocol):
    async def outside_host(self) -> str: ...

    async def forwarding(self, port: int) -> Forwarding | None: ...

    async def forward(self, port: int, forwarding: Forwarding, seconds: int) -> None: ...

    async def release(self, port: int) -> None: ...


FindRouters = Callable[[str], Awaitable[Sequence[Router]]]


class Mapping(NamedTuple):
    """What has come of asking the router."""

    state: Literal["off", "searching", "mapped", "failed"]
    address: Address | None = None  # on the outside
    detail: str | None = None
    remedy: str | None = None


class _Lease(NamedTuple):
    router: Router
    port: int
    to: Address
    renew_at: float = 0.0
    is_by_hand: bool = False  # the user has set it up, so we neither renew it nor give it back


async def find_by_upnp(own_host: str) -> Sequence[Router]:
    from peerd.network.reach.upnp import find_routers

    return await find_routers(own_host)


class PortMapper:
    def __init__(
        self, me: str, listen: Address, advertise: Address | None, database: Database, find: FindRouters
    ) -> None:
        self.mapping = Mapping("off")
        self.last_address: Address | None = None  # that was mapped, in this run or an earlier one
        self.changed: Signal[[]] = Signal()
        self._listen = listen
        self._database = database
        self._find = find
        self._advertised_port = advertise and (advertise.port or listen.port)
        # A housemate may have our port. The spare ones follow from our id, so they never change.
        self._ports = [listen.port, *(20_000 + (tag_of(me) + each) % 10_000 for each in range(_SPARE_PORTS))]
        self._lease: _Lease | None = None
        self._wake = Wakeup()
        self._checked = asyncio.Event()  # set at the end of the next check that begins

    async def load(self) -> None:
        if stored := await self._database.run(state.get, _STORED_ADDRESS):
            self.last_address = Address.parse(stored)

    def start(self, tasks: Tasks) -> None:
        self.mapping = Mapping("searching")
        self.changed.emit()
        tasks.repeat(self._run)

    @property
    def by_hand(self) -> str:
        port = self._advertised_port or self._listen.port
        advertise = f" and run with `--advertise OUTSIDE_ADDRESS:{port}`" * (not self._advertised_port)
        return f"forward TCP port {port} to this machine by hand{advertise}"

    def check_now(self) -> None:
        self._wake.set()

    async def settle(self) -> None:
        """Ask the router now, and wait for the outcome. The user may have just turned UPnP on."""
        if self.mapping.state != "off":
            self._wake.set()
            await self._checked.wait()

    async def _run(self) -> None:
        retry = _FIRST_RETRY
        try:
            while True:
                checked, self._checked = self._checked, asyncio.Event()
                await self._note(await self._map())
                checked.set()
                is_mapped = self.mapping.state == "mapped"
                await self._wake.wait(_CHECK_SECONDS if is_mapped else retry)
                retry = _FIRST_RETRY if is_mapped else min(2 * retry, _LONGEST_RETRY)
        finally:
            await self._release()

    async def _note(self, mapping: Mapping) -> None:
        if mapping == self.mapping:
            return
        self.mapping, self.last_address = mapping, mapping.address or self.last_address
        self.changed.emit()
        if mapping.address:
            log.info("the router forwards a port", outside=str(mapping.address))
            with suppress(OwnFault):
                await self._database.run(state.put, _STORED_ADDRESS, str(mapping.address))
        else:
            log.info("no port is mapped", cause=mapping.detail)

    async def _map(self) -> Mapping:
        host = local_host_towards("192.0.2.1") if is_wildcard(self._listen.host) else self._listen.host
        if host is None or ":" in host:
            return Mapping("off", detail="this machine has no IPv4 route to the internet")
        if is_public_ipv4(host):
            return Mapping("off", detail="this machine has a public address")
        ours = Forwarding(Address(host, self._listen.port), _LABEL)
        if self._lease:
            with suppress(RouterError):  # after a restart it may answer elsewhere
                if (mapping := await self._map_at(self._lease.router, ours)).address:
                    return mapping
        failure = _failure(
            "no router answers UPnP", f"turn on UPnP in the router's settings, or {self.by_hand}"
        )
        try:
            for router in await self._find(host):
                with suppress(RouterError):
                    if (failure := await self._map_at(router, ours)).address:
                        break
        except RouterError as error:
            log.debug("cannot search for a router", cause=str(error))
        return failure

    async def _map_at(self, router: Router, ours: Forwarding) -> Mapping:
        outside = await router.outside_host()
        # guard: no mapping under carrier NAT
        if not is_public_ipv4(outside):
            return _failure(
                "the router has no public address: it is offline, or behind a router or its provider's NAT",
                "let a member that can be reached make the invitations and relay, "
                "or ask your provider for a public IPv4 address",
            )
        for port in self._ports_to_try():
            try:
                if await self._take(router, port, ours):
                    return Mapping("mapped", Address(outside, port))
            except RouterError as error:
                log.debug("the router refuses a port", port=port, cause=str(error))
                if error.number is None:
                    raise
        return _failure(
            "the router refuses to forward a port, or has given it to another machine",
            f"allow this machine to use UPnP in the router's settings, or {self.by_hand}",
        )

    def _ports_to_try(self) -> list[int]:
        """The last port goes first, since links and offline members know it."""
        if self._advertised_port:
            return [self._advertised_port]
        last = self.last_address and self.last_address.port
        return sorted(self._ports, key=lambda port: port != last)

    async def _take(self, router: Router, port: int, ours: Forwarding) -> bool:
        """Returns whether the port now leads here."""
        found, lease = await router.forwarding(port), self._lease
        held = lease if lease and lease.port == port and not lease.is_by_hand else None
        # guard: another's mapping is left alone
        if found and found != ours and not (held and found.to == held.to):  # some routers change the label
            if found.to == ours.to:
                self._lease = _Lease(router, port, ours.to, is_by_hand=True)
            return found.to == ours.to
        if (
            not (found and held and (held.router, held.to) == (router, ours.to))
            or monotonic() >= held.renew_at
        ):
            # The lease is noted first, so that it is given back even if we stop before the router answers.
            self._lease = _Lease(router, port, ours.to)
            await router.forward(port, ours, _LEASE_SECONDS)
            self._lease = self._lease._replace(renew_at=monotonic() + _LEASE_SECONDS / 2)
        return True

    async def _release(self) -> None:
        if (lease := self._lease) and not lease.is_by_hand:
            with suppress(RouterError, TimeoutError):
                async with asyncio.timeout(_RELEASE_SECONDS):
                    if (found := await lease.router.forwarding(lease.port)) and found.to == lease.to:
                        await lease.router.release(lease.port)


def _failure(detail: str, remedy: str) -> Mapping:
    return Mapping("failed", None, detail, remedy)
