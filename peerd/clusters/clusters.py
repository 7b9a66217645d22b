"""Cluster traffic, after Sakuma, Kita, Park and Okazaki: rules go up to the leader and down through relays.

An author's rules for a cluster are one signed, versioned record. Merging is keeping the newest of
each author, so a withdrawn rule stays withdrawn, and every member holds all that a new leader needs.
"""

import asyncio
import random
import time
from collections.abc import Collection, Iterable, Iterator

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup, jittered
from peerd.filters.matching import Origin
from peerd.filters.roles import Roles
from peerd.filters.rules import Rule
from peerd.network.directory import MEMBERS, Directory
from peerd.network.records import RecordStore
from peerd.protocol import messages
from peerd.protocol.messages import ClusterRecords, ClusterSync, Difference
from peerd.protocol.model import Empty
from peerd.protocol.records import CLUSTERS, Record
from peerd.protocol.records import Clusters as ClusterList
from peerd.protocol.rules import section_for, unpack_rules
from peerd.store import state
from peerd.store.database import Database
from peerd.transport.listener import Caller
from peerd.transport.server import Server

_BYPASS_EVERY = 4  # rounds; syncing with a random member gets around a leader or relay that withholds rules


class JoinedClusters:
    def __init__(self, directory: Directory, database: Database, configured: Iterable[str]) -> None:
        self.names = set(configured)
        self.changed: Signal[[]] = Signal()
        self._directory = directory
        self._database = database
        self._changing = asyncio.Lock()  # the clusters are one stored value, so two writers would lose one
        self._records = RecordStore("rules", directory.identity, time.time, knows=lambda section: True)
        self._joined: set[str] = set()  # the clusters joined by `cluster join`, not by the settings
        self._roles: dict[str, Roles] = {}
        self._own_rules = b""
        self._unreported: set[str] = set()  # the clusters whose leaders lack our latest rules
        self._to_hand_down: dict[str, set[str]] = {}  # by cluster, the authors whose new rules to pass on
        self._wake, self._rejoined = Wakeup(), Wakeup()
        self._rounds = 0

    async def load(self) -> None:
        await self._records.load(self._database)
        self._joined = set(await self._database.run(state.get, "clusters") or ())
        self.names = set([*self.names, *(self._joined - self.names)][: limits.CLUSTERS])

    def start(self, server: Server, tasks: Tasks) -> None:
        server.answer(messages.CLUSTER_SYNC, self._on_sync)
        server.answer(messages.CLUSTER_RULES, self._on_rules)
        self._directory.watch(MEMBERS, self._roles.clear)
        self._directory.watch(CLUSTERS, self._on_memberships)
        self._announce()
        tasks.repeat(self._collect_round)
        tasks.repeat(self._hand_down_round)

    async def save(self) -> None:
        await self._records.save(self._database)

    async def join(self, name: str) -> None:
        async with self._changing:
            if name not in self.names and len(self.names) >= limits.CLUSTERS:
                raise InvalidInput(f"a peer joins at most {limits.CLUSTERS} clusters")
            await self._set_joined(self._joined | {name}, self.names | {name})

    async def leave(self, name: str) -> None:
        async with self._changing:
            self._require(name)
            await self._set_joined(self._joined - {name}, self.names - {name})

    def roles(self, cluster: str) -> Roles:
        if cluster not in self._roles:
            members = [peer for peer in self._directory.membership.live if self._belongs(peer, cluster)]
            self._roles[cluster] = Roles(cluster, [self._directory.me, *members])
        return self._roles[cluster]

    def share(self, body: bytes) -> None:
        """Sign our rules. The leaders collect them in their next round."""
        self._own_rules = body
        for cluster in self.names:
            if self._records.publish(section_for(cluster), body):
                self._unreported.add(cluster)

    def report(self) -> None:
        """Send our changed rules to our clusters' leaders now. The paper calls this an update."""
        for cluster in self._unreported & self.names:
            self._to_hand_down.setdefault(cluster, set()).add(self._directory.me)
            self._wake.set()
        self._unreported.clear()

    def shared_rules(self) -> Iterator[tuple[Origin, list[Rule]]]:
        """The other members' rules. They hold while their author is offline, and lapse when it leaves."""
        for cluster in sorted(self.names):
            for held in self._records.section(section_for(cluster)):
                author = held.record.peer
                if author != self._directory.me and self._belongs(author, cluster, unknown=True):
                    yield Origin(author, cluster), held.read(unpack_rules) or []

    async def _set_joined(self, joined: set[str], names: set[str]) -> None:
        await self._database.run_with_reserve(state.put, "clusters", sorted(joined))
        self._joined = joined
        self.names = names
        self._announce()
        self._rejoined.set()

    def _announce(self) -> None:
        self._directory.publish(
            CLUSTERS, ClusterList(names=sorted(self.names)).encode() if self.names else b""
        )
        self.share(self._own_rules)
        self._on_memberships()

    def _on_memberships(self) -> None:
        self._roles.clear()
        self.changed.emit()

    def _belongs(self, peer: str, cluster: str, *, unknown: bool = False) -> bool:
        held = self._directory.records.get(peer, CLUSTERS)
        if held is None:
            return unknown
        listed = held.read(ClusterList.decode)
        return listed is not None and cluster in listed.names

    def _require(self, cluster: str) -> None:
        if cluster not in self.names:
            raise NotFound(f"this peer is not in the cluster {cluster!r}")

    async def _collect_round(self) -> None:
        while not self.names:
            await self._rejoined.wait()
        self._rounds += 1
        await asyncio.gather(
            *(self._sync(cluster, partner) for cluster in self.names for partner in self._partners(cluster))
        )
        self.report()
        await self.save()
        await asyncio.sleep(jittered(self._directory.every(self._directory.timers.cluster)))

    def _partners(self, cluster: str) -> set[str]:
        me, roles = self._directory.me, self.roles(cluster)
        parent = roles.parent(me)
        partners = {parent} if parent and self._dialable(parent) else set()
        others = [peer for peer in roles.members if peer != me and self._dialable(peer)]
        if others and (self._rounds % _BYPASS_EVERY == 0 or (parent and not partners)):
            partners.add(random.choice(others))
        return partners

    def _dialable(self, peer: str) -> bool:
        member = self._directory.membership.members.get(peer)
        return member is not None and member.dialable

    async def _sync(self, cluster: str, peer: str) -> None:
        section = section_for(cluster)
        request = ClusterSync(cluster=cluster, digest=self._records.digest_of(section))
        if reply := await self._directory.attempt(peer, messages.CLUSTER_SYNC, request):
            try:
                self._merge(cluster, reply.records)
            except InvalidInput as error:
                log.debug("refused shared rules", cause=str(error))
            await self._send(cluster, peer, {author for author, _ in reply.wanted})

    async def _hand_down_round(self) -> None:
        await self._wake.wait()
        me, sends = self._directory.me, []
        while self._to_hand_down:
            cluster, authors = self._to_hand_down.popitem()
            roles = self.roles(cluster)
            if me in authors and roles.leader != me:
                sends.append(self._send(cluster, roles.leader, {me}))
            sends += [
                self._send(cluster, child, authors) for child in roles.children(me) if self._dialable(child)
            ]
        await asyncio.gather(*sends, self.save())
        await asyncio.sleep(self._directory.every(self._directory.timers.busy_sync))

    async def _send(self, cluster: str, peer: str, authors: Collection[str]) -> None:
        if records := self._records.pick([(author, section_for(cluster)) for author in authors]):
            await self._directory.attempt(
                peer, messages.CLUSTER_RULES, ClusterRecords(cluster=cluster, records=records)
            )

    def _merge(self, cluster: str, records: Iterable[Record]) -> None:
        section = section_for(cluster)
        room = limits.PEERS - len(self._records.digest_of(section))
        for record in records:
            if record.section == section and self._records.is_news(record):
                if (
                    record.peer not in self._directory.membership.members
                    and record.peer != self._directory.me
                ):
                    continue  # a non-member's rules never count, and would only take up room
                # guard: a shared rule's signature
                record.verify(self._directory.identity)
                room -= self._records.get(record.peer, section) is None
                if room >= 0 and self._records.accept(record):
                    self._to_hand_down.setdefault(cluster, set()).add(record.peer)
                    self._wake.set()
                    self.changed.emit()
        self._records.reclaim()

    async def _on_sync(self, caller: Caller, sync: ClusterSync) -> Difference:
        self._require(sync.cluster)
        records, wanted = self._records.compare(
            self._records.digest_of(section_for(sync.cluster)), sync.digest
        )
        return Difference(records=records, wanted=wanted)

    async def _on_rules(self, caller: Caller, message: ClusterRecords) -> Empty:
        self._require(message.cluster)
        self._merge(message.cluster, message.records)
        return Empty()
