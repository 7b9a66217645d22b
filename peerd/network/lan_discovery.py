"""Finds members on our LAN by mDNS, for when all the addresses that we know of them have changed.

A peer announces itself under a random nonce and a tag, which is a hash of the nonce, the network and its id.
So only someone who knows both can tell whose announcement it is, or that two are of one peer.
"""

import asyncio
import secrets
from collections.abc import Iterable
from hashlib import blake2b

from zeroconf import IPVersion, ServiceInfo, ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncZeroconf

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.network.announcer import Announcer
from peerd.network.directory import MEMBERS, Directory
from peerd.network.gossip import Gossip
from peerd.transport.dialer import Contact

SERVICE = "_peerd._tcp.local."
_HALF = 16  # hex digits of the nonce, and of the tag
_RETRY_SECONDS, _PAUSE_SECONDS = 30.0, 1.0


def name_for(network: str, peer: str, nonce: str) -> str:
    tag = blake2b(f"{nonce}\0{network}\0{peer}".encode(errors="replace"), digest_size=_HALF // 2)
    return f"{nonce}{tag.hexdigest()}.{SERVICE}"


def peer_behind(name: str, network: str, peers: Iterable[str]) -> str | None:
    return next((each for each in peers if name_for(network, each, name[:_HALF]) == name), None)


class LanDiscovery:
    def __init__(self, directory: Directory, announcer: Announcer, gossip: Gossip) -> None:
        self._directory = directory
        self._announcer = announcer
        self._gossip = gossip
        self._heard: dict[str, None] = {}  # the names that are announced, the oldest first
        self._news = Wakeup()
        announcer.moved.subscribe(self._news.set)
        directory.watch(MEMBERS, self._news.set)

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._stay)

    async def _stay(self) -> None:
        """Announce and listen for as long as this machine keeps its addresses. New ones get a new name."""
        if not (own := self._own_addresses()):
            await self._news.wait()
            return
        hosts, self._heard = [each.host for each in own], {}
        name = name_for(self._directory.identity.network, self._directory.me, secrets.token_hex(_HALF // 2))
        host_name = name.replace(SERVICE, "local.")  # the machine's own name may be its user's
        service = ServiceInfo(SERVICE, name, own[0].port, parsed_addresses=hosts, server=host_name)
        try:
            zeroconf = AsyncZeroconf(hosts, ip_version=IPVersion.V4Only)
        except OSError as error:
            log.warning("cannot look for members on the LAN", cause=error.strerror)
            while self._own_addresses() == own:
                await self._news.wait()
            return
        async with zeroconf, AsyncServiceBrowser(zeroconf.zeroconf, SERVICE, [self._on_change]):
            await zeroconf.async_register_service(service, cooperating_responders=True)
            while self._own_addresses() == own:
                await asyncio.gather(*(self._meet(zeroconf, *each) for each in self._lost_members()))
                await asyncio.sleep(_PAUSE_SECONDS)
                await self._news.wait(_RETRY_SECONDS)

    def _own_addresses(self) -> list[Address]:
        return sorted(each for each in self._announcer.local_addresses if ":" not in each.host)

    def _on_change(self, name: str, state_change: ServiceStateChange, **_: object) -> None:
        self._heard.pop(name, None)
        if state_change is not ServiceStateChange.Removed:
            self._heard[name] = None
            if len(self._heard) > limits.LAN_ANNOUNCEMENTS:
                del self._heard[next(iter(self._heard))]
            self._news.set()

    def _lost_members(self) -> list[tuple[str, str]]:
        """The names on the LAN that belong to members out of our reach, each with its member."""
        lost, network = self._directory.absent(), self._directory.identity.network
        return [(name, peer) for name in self._heard if (peer := peer_behind(name, network, lost))]

    async def _meet(self, zeroconf: AsyncZeroconf, name: str, peer: str) -> None:
        """The announcement proves nothing: the peer shows its key when it is dialled."""
        service = await zeroconf.async_get_service_info(SERVICE, name)
        if service and service.port and (hosts := service.parsed_addresses()):
            first, *others = (Address(each, service.port) for each in hosts)
            await self._gossip.meet(Contact(peer, first, others=tuple(others)))
