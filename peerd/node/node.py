"""Wires a peer together. Its parts are built, loaded and started in the order of their dependencies."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Self

from peerd.base.address import Address, is_loopback
from peerd.base.errors import OwnFault
from peerd.base.events import Events
from peerd.base.ids import tag_of
from peerd.base.logs import log
from peerd.base.problems import Problem
from peerd.base.program.home import Home
from peerd.base.tasks import Tasks
from peerd.clusters.clusters import JoinedClusters
from peerd.clusters.filters import Filtering
from peerd.download.broker import Broker
from peerd.download.delivery import Delivery
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.hidden_folders import HiddenFolders
from peerd.download.disk.placement import Placement
from peerd.download.disk.places import Places
from peerd.download.disk.quarantine import Quarantine
from peerd.download.disk.received import ReceivedFiles
from peerd.download.disk.versions import Versions
from peerd.download.disk.writer import Writer
from peerd.download.driver import Downloads
from peerd.download.fetcher import Fetcher
from peerd.download.folder_contents import FolderContents
from peerd.download.history import History
from peerd.download.news import News
from peerd.download.objections import Objections
from peerd.download.queue.context import Policy
from peerd.download.remote_folders import RemoteFolders
from peerd.download.restricted import RestrictedHashes
from peerd.download.scanner import Scanner
from peerd.download.sources import Sources
from peerd.download.verdicts import UserVerdicts
from peerd.download.workers import workers
from peerd.follow.follows import Follows
from peerd.follow.updates import Updates
from peerd.graphs.graphs import Graphs
from peerd.mediated.client import MediatorClient
from peerd.mediated.gatekeeper import Gatekeeper
from peerd.mediated.registration import Registrar
from peerd.mediated.requester import Requester
from peerd.network.access import Access
from peerd.network.announcer import Announcer
from peerd.network.bootstrap import Joiner
from peerd.network.directory import MEMBERS, Directory
from peerd.network.gossip import Gossip
from peerd.network.groups import Groups
from peerd.network.invited.administration import Administration
from peerd.network.invited.charter import Charter
from peerd.network.invited.inviter import Inviter
from peerd.network.invited.roll_sync import RollKeeper
from peerd.network.names import Names
from peerd.network.reach.port_mapping import PortMapper, find_by_upnp
from peerd.network.reach.reachability import Reach
from peerd.network.reach.relay import Relay
from peerd.network.reach.switchboard import Switchboard
from peerd.network.timers import PRESETS
from peerd.node.keys import ApiKeys
from peerd.node.resources import Resources, open_resources
from peerd.node.settings import Settings
from peerd.protocol.messages import Terms
from peerd.reputation.aggregator import Aggregator, MachineFactory
from peerd.reputation.fallback import Fallback, scheme_for_a_daemon
from peerd.reputation.files import OwnFileVerdicts
from peerd.reputation.ratings import ApplicationRatings
from peerd.reputation.reputation import Reputation
from peerd.search.search import Search
from peerd.share.audiences import Audiences
from peerd.share.browser import Browser
from peerd.share.change_server import ChangeServer
from peerd.share.changes import ChangeLists
from peerd.share.config import ShareConfig
from peerd.share.followers import Followers
from peerd.share.gate import Gate
from peerd.share.listings import ListingServer
from peerd.share.private_summaries import PrivateSummaries
from peerd.share.provider import Provider
from peerd.share.rule import OfferRule, Secrets
from peerd.share.shares import Shares
from peerd.share.summariser import Summariser
from peerd.share.upload_history import UploadHistory
from peerd.share.uploads import Uploads
from peerd.transport.client import Client
from peerd.transport.identity import Identity
from peerd.transport.ratelimit import Throttle
from peerd.transport.server import Server
from peerd.transport.sockets import bound_address
from peerd.transport.tls import Contexts
from peerd.trust.pushsum.machine import Parameters, PushSum

_WARM_UP_SECONDS = 2.0
_NOWHERE = Address("127.0.0.1", 0)  # the address under `--listen off`, which is never published


@dataclass(frozen=True)
class Parts:
    """The parts that can be swapped. The testbed's attackers are real nodes with other parts."""

    machine: MachineFactory = PushSum
    reputation: Callable[..., Reputation] = Reputation
    provider: Callable[..., Provider] = Provider


class Node:
    def __init__(self, home: Home, resources: Resources, parts: Parts) -> None:
        self.settings = settings = resources.settings
        self.home = home
        self.id = resources.identity.id
        self.listen = bound_address(resources.listener) if resources.listener else None
        self.events = Events()
        self._database = resources.database
        self._tasks = Tasks()
        self.keys = ApiKeys(self._database)
        self.graphs = Graphs(home, self.id)
        self.downloads_folder = DownloadsFolder(
            settings.downloads or home.downloads, home.path, self._database
        )
        self._uplink = Throttle(settings.upload_limit)
        self._restricted = RestrictedHashes(self._database)
        self._build_network(resources.identity, resources.charter, resources.tls)
        self._build_reputation(parts)
        self._build_mediator_client(resources.tls)
        self._build_share(resources.secrets, parts)
        self._build_download()

    def _build_network(self, identity: Identity, charter: Charter | None, tls: Contexts) -> None:
        settings, database, tasks = self.settings, self._database, self._tasks
        timers = PRESETS[settings.preset]
        self._keeper = keeper = RollKeeper(charter, self.home, identity, tasks) if charter else None
        self.access = access = keeper or Access("open" if settings.secret() is None else "secret")
        self.is_open = self.listen is not None and access.kind == "open"
        relays = access.kind != "open" if settings.relay == "auto" else settings.relay == "on"
        switchboard = Switchboard(self.id) if relays else None
        self.client = Client(tls.client, timers.request, stretch=4, members=access, own_relay=switchboard)
        self.server = Server(access.admits, switchboard.take if switchboard else None)
        self.directory = directory = Directory(identity, access, self.client, database, timers)
        listen = self.listen or _NOWHERE
        directory.note_user_host(listen.host)
        self.names = Names(directory, database)
        self.announcer = Announcer(directory, listen, settings.advertise, settings.name)
        self.groups = Groups(directory, self.announcer)
        throttles = self._uplink, Throttle(settings.relay_limit)
        relay = Relay(directory, switchboard, throttles, tasks) if switchboard else None
        mapper = PortMapper(self.id, listen, settings.advertise, database, find_by_upnp)
        self.reach = Reach(directory, self.announcer, mapper, self.server, relay, tasks)
        self.inviter = (
            Inviter(keeper, directory, self.announcer, self.reach) if keeper and self.listen else None
        )
        self.administration = Administration(keeper, directory) if keeper and self.listen else None

    def _build_reputation(self, parts: Parts) -> None:
        settings, directory, database, tasks = self.settings, self.directory, self._database, self._tasks
        scheme = scheme_for_a_daemon(settings.scheme, settings)
        self.fallback = scheme if isinstance(scheme, Fallback) else None
        parameters = Parameters(
            settings.damping,
            self._pretrusted(),
            settings.epsilon,
            settings.delta,
            urgent=scheme.uses_trust,
        )
        self.aggregator = Aggregator(
            directory, database, parameters, settings.audit_tolerance, parts.machine, tasks
        )
        self.access.changed.subscribe(lambda: self.aggregator.set_pretrusted(self._pretrusted()))
        # The first founder stands for the present one, or members could not sync across a hand-over.
        anchors = {*settings.pretrust, *([self._keeper.charter.founder] if self._keeper else [])}
        terms = Terms(damping=settings.damping, pretrust=sorted(anchors))
        self.gossip = Gossip(directory, self.announcer, self.access, self.aggregator, terms, tasks)
        self.gossip.complained.subscribe(self.reach.dial_backs.hear_complaint)
        self.gossip.seen_from.subscribe(self.reach.dial_backs.hear_seen_from)
        self._joiner = Joiner(directory, self.gossip, self.access, settings.join, tasks)
        files = OwnFileVerdicts(self._restricted, publishes=settings.publishes_hashes)
        self.reputation = parts.reputation(
            directory, self.access, self.aggregator, database, scheme, files, self.events
        )
        self.ratings = ApplicationRatings(directory, self.names, self.reputation, database)
        self.clusters = JoinedClusters(directory, database, settings.cluster)
        self.filtering = Filtering(self.clusters, self.reputation, self._restricted, database)
        directory.watch(MEMBERS, self._on_peers)
        self.access.changed.subscribe(self._on_peers)
        self.filtering.changed.subscribe(lambda: self.events.emit("filters"))

    def _pretrusted(self) -> frozenset[int]:
        return frozenset(tag_of(peer) for peer in (self.access.founder, *self.settings.pretrust) if peer)

    def _on_peers(self) -> None:
        self.events.emit("peers", live=len(self.directory.membership.live))

    def _build_mediator_client(self, tls: Contexts) -> None:
        directory, database, target = self.directory, self._database, self.settings.mediator
        # A mediator that has gone silent must be given up well before our own callers give up on us.
        self._mediator_line = client = Client(tls.client, directory.timers.request / 2, members=self.access)
        self.mediator = (
            MediatorClient(
                target, client, self.access, directory, self.announcer, self.gossip, database, self._tasks
            )
            if target and self.listen
            else None
        )
        if self.mediator is None and self.settings.scheme == "mediated":
            log.warning("--scheme mediated needs --mediator HOST:PORT; without one, `robust` decides")

    def _build_share(self, secrets: Secrets, parts: Parts) -> None:
        settings, directory = self.settings, self.directory
        audiences = Audiences(lambda peer: directory.presence_of(peer).discreet)
        config = ShareConfig(
            map(os.fsencode, settings.share),
            settings.exclude,
            settings.show_folders,
            audiences,
            self._database,
        )
        downloads = bytes(self.downloads_folder.path)
        rule = OfferRule(
            downloads, secrets, settings.reshare, self.filtering.check, audiences, self._restricted
        )
        self.shares = Shares(rule, config, self._database, directory.timers.rescan)
        if settings.publish_hashes == "auto":
            self.shares.stopped_resharing.subscribe(self.reputation.stop_publishing_hashes)
        self.browser = Browser(self.shares, self._database)
        self._listings = ListingServer(directory.identity, self.shares, self.browser, self.reputation)
        lists = ChangeLists(self.shares, self.browser, self._database)
        self._followers = Followers(
            self.shares, lists, directory, self.reputation, self._database, self._tasks
        )
        self._changes = ChangeServer(directory.identity, self.shares, lists, self._followers, self.reputation)
        self.filtering.changed.subscribe(self.shares.note_filters)
        self._private_summaries = PrivateSummaries(self.shares, directory, self.reputation, self._database)
        self.summariser = Summariser(self.shares, directory)
        self.summariser.published.subscribe(lambda: self.events.emit("files", count=self.summariser.count))
        self._registrar, gate = None, Gate()
        if self.mediator:
            self._registrar = Registrar(self.mediator, self.shares, self.summariser)
            gate = Gatekeeper(self.mediator, self._registrar, self.id, self._tasks)
        self.uploads = Uploads(self.server.outbox, settings.upload_slots, self._uplink)
        self.upload_history = history = UploadHistory(self._database)
        self.provider = parts.provider(
            directory.identity, self.shares, self.browser, self.reputation, gate, self.uploads, history
        )

    def _build_download(self) -> None:
        settings, home, database = self.settings, self.home, self._database
        directory, reputation, filtering = self.directory, self.reputation, self.filtering
        folder = self.downloads_folder
        hidden = HiddenFolders(folder, home.partial, self.id)
        self._scanner = scanner = (
            Scanner(
                home.path / "scanner",
                settings.scanner,
                settings.scanner_timeout,
                settings.parallel_scans,
                settings.scanner_max_size,
            )
            if settings.scanner
            else None
        )
        self.broker = broker = (
            Requester(self.mediator, directory, reputation, database, self._tasks)
            if self.mediator
            else Broker()
        )
        self.search = Search(directory, self.groups, filtering, reputation, broker.providers_of)
        self.received = ReceivedFiles(folder, database, self.shares, self.id)
        self.versions = Versions(folder, self.received, database)
        placement = Placement(folder, self.received, database)
        self.quarantine = quarantine = Quarantine(
            bytes(home.quarantine), self.id, folder, self.received, self.shares, database
        )
        self.verdicts = UserVerdicts(self.received, quarantine, reputation, filtering, database)
        self.history = History(folder.path, database)
        self._writer = writer = Writer(hidden, self.received, reputation, database)
        self.objections = objections = Objections(reputation, filtering, self.received)
        sources = Sources(self.search, objections, reputation.advisor, settings.providers_per_download)
        policy = Policy(
            settings.parallel_downloads,
            settings.providers_per_download,
            settings.stall_timeout,
            reputation.advisor.pick,
            directory.why_out_of_reach,
        )
        fetcher = Fetcher(directory, reputation, broker, objections, writer, settings.download_limit)
        delivery = Delivery(
            writer,
            hidden,
            self.received,
            self._restricted,
            placement,
            quarantine,
            reputation,
            broker,
            scanner,
            database,
        )
        contents = FolderContents(
            self.search,
            objections,
            placement,
            reputation,
            hidden,
            database,
            settings.providers_per_download,
        )
        places = Places(folder, database)
        self.remote_folders = remote = RemoteFolders(
            directory, self.search, objections, places, placement, contents, reputation.advisor, database
        )
        jobs = workers(sources, remote, contents, fetcher, writer, delivery)
        self.downloads = Downloads(policy, jobs, writer, News(directory), database, self.events, self._tasks)
        updates = Updates(remote, places, directory, self.downloads, database)
        self.follows = Follows(
            updates, remote, placement, self.downloads, directory, database, self.events, self._tasks
        )
        filtering.changed.subscribe(self.follows.hear_of_filters)

    def problems(self) -> list[Problem]:
        # Advice on addresses and relays misleads a peer that is expelled, or whose key runs twice.
        causes = [part for part in (self.access, self.directory) if part.problems()]
        network = causes or (self._joiner, self.administration, self.reach)
        parts = (
            *network,
            self._database,
            self.shares,
            self._private_summaries,
            self.downloads_folder,
            self.follows,
            self._scanner,
            self.fallback,
        )
        return [problem for part in parts if part for problem in part.problems()]

    @classmethod
    @asynccontextmanager
    async def running(cls, settings: Settings, home: Home, parts: Parts = Parts()) -> AsyncIterator[Self]:
        """The caller must hold the home's lock. The parts stop in the reverse order of their start."""
        async with open_resources(settings, home) as resources, AsyncExitStack() as stack:
            node, listener = cls(home, resources, parts), resources.listener
            for client in (node.client, node._mediator_line):
                await stack.enter_async_context(client)
            stack.callback(node._writer.shut_down)
            stack.push_async_callback(node.graphs.close)
            await node._load()
            if listener:
                stack.push_async_callback(node._save)
            await stack.enter_async_context(node._tasks)
            node._start()
            if listener:
                node._join()
                await stack.enter_async_context(node.server.serving(listener, resources.tls.server))
                stack.push_async_callback(node._leave)
            stack.callback(node.shares.stop)
            await node._warm_up()
            yield node

    async def _load(self) -> None:
        if self.listen:  # a peer in no network knows no members, and so calls none
            await self.directory.load()
            await self.aggregator.load()
            await self.reach.mapper.load()
        for part in (
            self.keys,
            self.names,
            self._restricted,
            self.reputation,
            self.clusters,
            self.filtering,
            self.shares,
            self.downloads_folder,
            self.received,
            self.downloads,
            self.follows,
            self._followers,
        ):
            await part.load()
        if self.mediator:
            await self.mediator.load()

    def _start(self) -> None:
        for part in (
            self.reputation,
            self.shares,
            self.summariser,
            self.upload_history,
            self.downloads_folder,
            self.versions,
        ):
            part.start(self._tasks)
        if self._scanner:
            self._scanner.start(self._tasks)
        self.downloads.start()
        self._tasks.spawn(self.verdicts.resume())

    def _join(self) -> None:
        """Start the parts that talk to other peers."""
        server, tasks = self.server, self._tasks
        self.announcer.start(tasks)
        for caller in (
            self.access,
            self.reach,
            self.groups,
            self.provider,
            self._listings,
            self._changes,
            self.follows,
            self._private_summaries,
            self.aggregator,
            self.gossip,
        ):
            caller.start(server)
        if self.inviter:
            self.inviter.start(server)
        self.clusters.start(server, tasks)
        for part in (self.directory, self._registrar):
            if part:
                part.start(tasks)
        for owner in (self.mediator, self.broker, self._joiner):
            if owner:
                owner.start()
        if self.listen and not (self.is_open or is_loopback(self.listen.host)):
            self._use_the_lan()

    def _use_the_lan(self) -> None:
        if self.settings.port_mapping == "auto":
            self.reach.mapper.start(self._tasks)
        if self.settings.lan_discovery == "auto":
            from peerd.network.lan_discovery import LanDiscovery

            LanDiscovery(self.directory, self.announcer, self.gossip).start(self._tasks)

    async def _warm_up(self) -> None:
        """Whoever starts a peer and searches at once should find it joined, and a small share indexed."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_WARM_UP_SECONDS):
                await self.verdicts.resumed.wait()
                await self.shares.indexed.wait()
                if self.listen:
                    await self._joiner.tried.wait()
                if self.mediator:
                    await self.mediator.tried.wait()

    async def _leave(self) -> None:
        await asyncio.gather(self.gossip.leave(), *([self.mediator.leave()] if self.mediator else []))

    async def _save(self) -> None:
        try:
            for part in (self._keeper, self.directory, self.aggregator, self.clusters, self.upload_history):
                if part:
                    await part.save()
        except OwnFault as error:
            log.warning("what is known of the network was not saved", cause=str(error))
