"""A peer, assembled. Parts are built, loaded and started in the order in which they need each other."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Self

from peerd.base.address import Address, MediatorAddress, is_loopback
from peerd.base.errors import InvalidInput, OwnFault
from peerd.base.events import Events
from peerd.base.ids import tag_of
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.base.tasks import Tasks
from peerd.clusters.clusters import Clusters
from peerd.clusters.filtering import Filtering
from peerd.download.choosing import Chooser
from peerd.download.fetcher import Fetcher
from peerd.download.queue import Downloads
from peerd.download.received import ReceivedFiles
from peerd.download.scanner import Scanner
from peerd.download.search import Search
from peerd.download.transfer import Transfers
from peerd.mediated.gatekeeper import Gatekeeper
from peerd.mediated.link import Link
from peerd.mediated.registrar import Registrar
from peerd.mediated.requester import Requester
from peerd.network.announcer import Announcer
from peerd.network.directory import MEMBERS, Directory
from peerd.network.gossip import Gossip
from peerd.network.joining import Joiner
from peerd.network.timers import PRESETS
from peerd.node.settings import Settings
from peerd.reputation.aggregator import Aggregator, MachineFactory
from peerd.reputation.reputation import Reputation
from peerd.share.provider import Provider
from peerd.share.shares import Shares
from peerd.share.upload import Uploads
from peerd.store.database import Database, open_database
from peerd.trust.pushsum import Parameters, PushSum
from peerd.trust.schemes import make_scheme
from peerd.wire.client import Client
from peerd.wire.identity import Identity
from peerd.wire.messages import Terms
from peerd.wire.server import Server
from peerd.wire.sockets import bound_address, listen_on
from peerd.wire.tls import make_contexts

_WARM_UP_SECONDS = 2.0


@dataclass(frozen=True)
class Parts:
    """The parts that can be swapped. The testbed's attackers are real nodes with other parts."""

    machine: MachineFactory = PushSum
    reputation: Callable[..., Reputation] = Reputation
    provider: Callable[..., Provider] = Provider


class Node:
    def __init__(
        self,
        settings: Settings,
        home: Home,
        identity: Identity,
        listen: Address,
        database: Database,
        client: Client,
        parts: Parts,
    ) -> None:
        self.settings = settings
        self.home = home
        self.id = identity.id
        self.listen = listen
        self.events = Events()
        self.server = Server()
        self.client = client
        self.link: Link | None = None
        self._database = database

        self.directory = Directory(identity, client, database, PRESETS[settings.preset])
        self.directory.local_network = is_loopback(listen.host)
        parameters = Parameters(
            settings.damping, frozenset(map(tag_of, settings.pretrust)), settings.epsilon, settings.delta
        )
        self.aggregator = Aggregator(
            self.directory, database, parameters, settings.audit_tolerance, parts.machine
        )
        self.announcer = Announcer(self.directory, listen, settings.advertise)
        terms = Terms(damping=settings.damping, pretrust=sorted(set(settings.pretrust)))
        self.gossip = Gossip(self.directory, self.announcer, self.aggregator, terms)
        self._joiner = Joiner(self.directory, self.gossip, settings.join)
        scheme = make_scheme(settings.scheme, settings)
        self.reputation = parts.reputation(self.directory, self.aggregator, database, scheme, self.events)
        self.clusters = Clusters(self.directory, database, settings.cluster)
        self.filtering = Filtering(self.clusters, self.reputation, database, self.events)

        self.shares = Shares(settings.share, home, database, self.directory, self.events)
        if settings.network_secret_file:
            self.shares.hold_back(os.fsencode(settings.network_secret_file))
        folder = settings.downloads or home.downloads
        self.received = ReceivedFiles(
            home, folder, settings.reshare, database, self.shares, self.reputation, self.filtering
        )
        self.uploads = Uploads(
            self.server.outbox, settings.upload_slots, settings.upload_limit, settings.stall_timeout
        )
        self.provider = parts.provider(
            identity, self.shares, self.reputation, self.filtering, self.received.vouches_for, self.uploads
        )
        self.search = Search(self.directory, self.filtering)
        self._transfers = Transfers(self.directory, settings.download_limit, settings.stall_timeout)
        chooser = Chooser(self.search, self.reputation, self.received, settings.providers_per_download)
        scanner = Scanner(settings.scanner, settings.scanner_timeout) if settings.scanner else None
        self._fetcher = Fetcher(chooser, self.received, self.reputation, scanner, self._transfers)
        self.downloads = Downloads(
            self._fetcher, self.received, database, self.events, settings.parallel_downloads
        )

    @classmethod
    @asynccontextmanager
    async def running(cls, settings: Settings, home: Home, parts: Parts = Parts()) -> AsyncIterator[Self]:
        """The caller holds the home's lock."""
        _check_shares(settings, home)
        secret, timers = settings.secret(), PRESETS[settings.preset]
        async with AsyncExitStack() as stack:
            database = await stack.enter_async_context(open_database(home.database))
            sock = stack.enter_context(listen_on(settings.listen, "--listen"))
            identity = Identity.stored_at(home.key, settings.network)
            tls = make_contexts(identity, secret)
            client = await stack.enter_async_context(Client(tls.client, timers.request, stretch=4))
            node = cls(settings, home, identity, bound_address(sock), database, client, parts)
            stack.callback(node._transfers.close)
            await node._load()
            # A mediator that has gone silent must be given up well before our own callers give up on us.
            impatient = await stack.enter_async_context(Client(tls.client, timers.request / 2))
            stack.push_async_callback(node._save)
            tasks = await stack.enter_async_context(Tasks())
            if settings.mediator:
                await node._mediate(settings.mediator, impatient, tasks)
            node._start(tasks)
            await stack.enter_async_context(node.server.serving(sock, tls.server))
            stack.push_async_callback(node._leave)
            await node._warm_up()
            yield node

    async def _load(self) -> None:
        for part in (
            self.directory,
            self.aggregator,
            self.reputation,
            self.clusters,
            self.filtering,
            self.received,
            self.downloads,
        ):
            await part.load()

    async def _mediate(self, target: MediatorAddress, client: Client, tasks: Tasks) -> None:
        self.link = Link(target, client, self.directory, self.announcer, self.gossip, self._database)
        await self.link.load()
        requester = Requester(self.link, self.directory, self.reputation, self._database)
        gatekeeper = Gatekeeper(self.link, self.directory.identity)
        self.search.broker = self._fetcher.broker = requester
        self.provider.gate = gatekeeper
        gatekeeper.start(self.server, tasks)
        for part in (self.link, requester, Registrar(self.link, self.shares, self.provider)):
            part.start(tasks)

    def _start(self, tasks: Tasks) -> None:
        self.directory.watch(
            MEMBERS, lambda: self.events.emit("peers", live=len(self.directory.membership.live))
        )
        self.announcer.announce()
        self.provider.start(self.server)
        for caller in (self.aggregator, self.gossip, self.clusters):
            caller.start(self.server, tasks)
        for part in (self.directory, self._joiner, self.reputation, self.shares, self.downloads):
            part.start(tasks)

    async def _warm_up(self) -> None:
        """Whoever starts a peer and searches at once should find it joined, and a small share indexed."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_WARM_UP_SECONDS):
                for ready in (
                    self.shares.scanned,
                    self._joiner.tried,
                    *([self.link.tried] if self.link else []),
                ):
                    await ready.wait()

    async def _leave(self) -> None:
        self.shares.stop()
        await asyncio.gather(self.gossip.leave(), *([self.link.leave()] if self.link else []))

    async def _save(self) -> None:
        try:
            for part in (self.directory, self.aggregator, self.clusters):
                await part.save()
        except OwnFault as error:
            log.warning("what is known of the network was not saved", cause=str(error))


def _check_shares(settings: Settings, home: Home) -> None:
    for root in settings.share:
        if root in (home.path, home.partial, home.quarantine):
            raise InvalidInput(
                f"{root} holds this node's private state and cannot be shared; share another folder"
            )
        if root.exists() and not root.is_dir():
            raise InvalidInput(f"{root} is not a folder; --share takes folders")
