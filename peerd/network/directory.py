"""Members and their records together: what the rest of the peer asks about the network."""

import asyncio
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from time import monotonic

from peerd.base import limits
from peerd.base.address import Address, is_loopback
from peerd.base.errors import PeerdError
from peerd.base.ids import short, tag_of
from peerd.base.logs import log
from peerd.base.problems import Problem
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import some
from peerd.network.access import Access
from peerd.network.duplicate_key import TWIN, TwinDetector
from peerd.network.last_seen import LastSeen
from peerd.network.membership import Member, Membership, Ways
from peerd.network.records import RecordStore
from peerd.network.timers import Interval, Timers
from peerd.protocol.model import Call, Reply, Request
from peerd.protocol.records import PRESENCE, Presence, Record
from peerd.store import state
from peerd.store.database import Database
from peerd.transport.client import Client
from peerd.transport.dialer import Contact
from peerd.transport.errors import Unanswered, Unreachable
from peerd.transport.identity import Identity

MEMBERS = "members"  # a topic for `watch`; the other topics are the names of record sections
_TWIN_ROUNDS = 5  # quiet rounds of gossip without a sign of a twin, after which it is taken to be gone
_LAST_SEEN_SECONDS = 600.0  # between saves of `last_seen` while no peer comes or goes
_NO_PRESENCE = Presence.model_construct()


class Directory:
    def __init__(
        self, identity: Identity, access: Access, client: Client, database: Database, timers: Timers
    ) -> None:
        self.identity = identity
        self.me = identity.id
        self.access = access
        self.client = client
        self.timers = timers
        self.membership = Membership(timers, os.urandom(16))
        self.records = RecordStore("records", identity, time.time)
        self.news = Wakeup()  # set when we hold something that our neighbours may lack
        self.urgent: Signal[[list[Record]]] = Signal()  # records of ours to push at once, without a sync
        self.expelled: dict[str, str | None] = {}  # former members, each with the name that it last had
        self.mediator: str | None = None  # where members are invited it is one, but it shares nothing
        self.last_seen = LastSeen(database, identity.network)
        self._came_or_went = Wakeup()
        self._local_network = self._is_urgent = False
        self._database = database
        self._watchers: dict[str, list[Callable[[], None]]] = {}
        self._drafts: dict[str, Callable[[], bytes]] = {}
        self._drafted = Wakeup()
        self._seen_revision = 0
        self._twin = TwinDetector()
        self._expelled_key = f"expelled/{identity.network}"
        self._expelled_as_saved: dict[str, str | None] = {}
        access.changed.subscribe(self._on_roll_changed)
        access.removed.subscribe(self._remove)
        self.membership.seen.subscribe(self.last_seen.note)
        self.watch(MEMBERS, self._came_or_went.set)

    async def load(self) -> None:
        await self.records.load(self._database)
        await self.last_seen.load()
        for held in self.records.section(PRESENCE):
            if held.record.peer != self.me:
                presence = held.read(Presence.decode) or Presence()
                self.membership.remember(held.record.peer, _ways_in(presence), presence.left, monotonic())
        remembered = await self._database.run(state.get, self._expelled_key) or {}
        self.expelled = {peer: name for peer, name in remembered.items() if not self.access.admits(peer)}
        self._remove({peer for peer in self.membership.members if not self.access.admits(peer)})
        self._on_roll_changed()

    def problems(self) -> list[Problem]:
        return [TWIN] if self._twin.has_twin(monotonic()) else []

    def outdated(self) -> list[Problem]:
        """A problem that names the members whose peerd is too old: their presence has no span."""
        members = self.membership.members
        peers = sorted(
            short(peer)
            for peer in self.membership.live
            if members[peer].dialable and self.presence_of(peer).span is None
        )
        detail = f"the peerd of {some(peers)} is too old for folders, relays, mediators and large networks"
        return [Problem("must-upgrade", detail, "ask its owner to upgrade peerd")] if peers else []

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._publish_drafts)
        tasks.repeat(self._save_later)
        tasks.repeat(self._save_last_seen_later)

    async def save(self) -> None:
        await self._save_records()
        await self.last_seen.save(self.everyone() | self.expelled.keys())

    async def _save_records(self) -> None:
        await self.records.save(self._database)
        if (expelled := dict(self.expelled)) != self._expelled_as_saved:
            await self._database.run(state.put, self._expelled_key, expelled)
            self._expelled_as_saved = expelled

    @property
    def is_large(self) -> bool:
        return len(self.membership.live) >= limits.SMALL_NETWORK

    def every(self, interval: Interval) -> float:
        return interval.at(len(self.membership.live) + 1)

    def watch(self, topic: str, callback: Callable[[], None]) -> None:
        """Call back when the members change (`MEMBERS`), or when other peers' records of that section do."""
        self._watchers.setdefault(topic, []).append(callback)

    # Our records

    def publish(self, section: str, body: bytes, *, anew: bool = False) -> None:
        if self.records.publish(section, body, anew=anew):
            self.news.set()

    def publish_soon(self, section: str, draft: Callable[[], bytes], *, urgent: bool = False) -> None:
        """Publish `draft()` now or, if we have just published, after a pause that gathers further changes."""
        self._is_urgent |= urgent
        self._drafts[section] = draft
        self._drafted.set()

    async def _publish_drafts(self) -> None:
        await self._drafted.wait()
        sections, is_urgent, self._is_urgent = list(self._drafts), self._is_urgent, False
        for section in sections:
            self.publish(section, self._drafts.pop(section)())
        if is_urgent:
            self.urgent.emit(self.records.pick([(self.me, section) for section in sections]))
        if self.records.outbid:
            if PRESENCE in self.records.outbid:
                self.note_twin(certain=False)
            self.records.reclaim()
            self.news.set()
        await asyncio.sleep(self.every(self.timers.publish))

    def note_twin(self, *, certain: bool) -> None:
        """Note that another process has signed something with our key."""
        was_known, timers = self.problems(), self.timers
        one_round = sum(map(self.every, (timers.publish, timers.quiet_sync, timers.reconnect)))
        self._twin.note_sign(monotonic(), _TWIN_ROUNDS * one_round, certain=certain)
        if self.problems() and not was_known:
            log.warning(TWIN.detail, remedy=TWIN.remedy)

    async def _save_later(self) -> None:
        await asyncio.sleep(15 * self.every(self.timers.publish))
        await self._save_records()

    async def _save_last_seen_later(self) -> None:
        await self._came_or_went.wait(_LAST_SEEN_SECONDS)
        await asyncio.sleep(15 * self.every(self.timers.publish))
        await self.save()

    # Others' records

    def learn(self, records: Iterable[Record]) -> None:
        sections = set()
        try:
            for record in records:
                if self._learn(record):
                    sections.add(record.section)
        finally:
            if self.records.outbid:
                self._drafted.set()
            if sections:
                self.news.set()
            self.settle(sections)

    def _learn(self, record: Record) -> bool:
        peer, members = record.peer, self.membership
        if not self.records.is_news(record) or (
            record.section != PRESENCE and peer not in members.members and peer != self.me
        ):
            return False
        if not self.access.admits(peer):
            return False
        record.verify(self.identity)
        if (peer != self.me and not members.admit(peer, monotonic())) or not self.records.accept(record):
            return False
        if record.section == PRESENCE:
            presence = self.records.read(peer, PRESENCE, Presence.decode) or Presence(left=True)
            members.announce(peer, _ways_in(presence), presence.heartbeat, presence.left, monotonic())
        return True

    def _on_roll_changed(self) -> None:
        """Update `expelled`.

        A peer that left only because its inviter was expelled may have been invited again.
        """
        former = dict.fromkeys(self.access.expelled - {self.me}) | self.expelled
        still_out = [(peer, name) for peer, name in former.items() if not self.access.admits(peer)]
        self.expelled = dict(still_out[-limits.GRANTS :])
        self.news.set()

    def _remove(self, expelled: set[str]) -> None:
        self.client.hang_up_on(expelled)
        self.expelled |= {peer: self.presence_of(peer).name for peer in expelled - {self.me}}
        for peer in expelled & self.membership.members.keys():
            self.membership.remove(peer, monotonic())
        self.settle()

    def settle(self, sections: Iterable[str] = ()) -> None:
        """Tell the watchers what has changed. Call this after every change to the membership."""
        topics = list(sections)
        if self.membership.revision != self._seen_revision:
            self._seen_revision = self.membership.revision
            topics.append(MEMBERS)
            while self.membership.evicted:
                self.records.drop(self.membership.evicted.pop())
        for topic in topics:
            for callback in self._watchers.get(topic, ()):
                callback()

    # Calling members

    def note_user_host(self, host: str) -> None:
        """Note a host that the user chose to listen on or to dial.

        If it is loopback, the network is local, and we may dial loopback addresses that peers publish.
        """
        self._local_network |= is_loopback(host)

    def hearsay_contact(self, peer: str, address: Address) -> Contact:
        return Contact(peer, address, loopback=self._local_network)

    def contact(self, peer: str, *, direct: bool = False) -> Contact:
        member = self.membership.members.get(peer)
        if member is None or not any((member.joined_at, *member.ways)):
            raise Unreachable(f"{short(peer)}: {self.why_out_of_reach(peer)}")
        if member.joined_at:
            return Contact(peer, member.joined_at, from_user=True)
        address, others, relays = member.ways
        through = () if direct or not relays else tuple(filter(None, map(self._relay_contact, relays)))
        return Contact(peer, address, self._local_network or member.on_this_machine, False, others, through)

    def why_out_of_reach(self, peer: str) -> str:
        """Why a peer cannot be called, as a clause such as "it is offline"."""
        if not self.access.admits(self.me):
            return "you have been expelled from the network"
        if not self.access.admits(peer):
            return "it has been expelled" if peer in self.expelled else "it is not a member of the network"
        if peer not in self.membership.live:
            return "it is offline"
        if self.presence_of(peer).heartbeat and not self.presence_of(peer).relays:
            return "it is online, but cannot be dialled and has no relay"
        return "it is offline or cannot be reached"

    def everyone(self) -> set[str]:
        """The other members but our mediator, whether or not we have ever met them."""
        return (self.membership.members.keys() | self.access.enrolled) - {self.me, self.mediator}

    def absent(self) -> set[str]:
        """The members that are offline or out of reach."""
        return {peer for peer in self.everyone() if not self.membership.is_within_reach(peer)}

    def presence_of(self, peer: str) -> Presence:
        return self.records.read(peer, PRESENCE, Presence.decode) or _NO_PRESENCE

    def affinity(self, peer: str) -> int:
        """A sort key for members. Each peer gets a different order, which stays the same across restarts."""
        return tag_of(peer) ^ tag_of(self.me)

    def is_relayed(self, peer: str) -> bool:
        """Whether our calls to the peer go through a relay."""
        return bool(self.presence_of(peer).relays) and self.client.reached_at.get(peer) is None

    def _relay_contact(self, relay: str) -> Contact | None:
        with suppress(Unreachable):
            return Contact(relay, None) if relay == self.me else self.contact(relay, direct=True)
        return None

    def neighbours(self) -> list[Member]:
        return self.membership.neighbours(monotonic())

    async def call(self, peer: str, call: Call[Request, Reply], request: Request) -> Reply:
        """Call a member, and tell the membership whether it answered."""
        began = monotonic()
        try:
            reply = await self.client.call(self.contact(peer), call, request)
        except (Unreachable, Unanswered):
            self.membership.failed(peer, monotonic(), began)
            raise
        self.membership.reached(peer, monotonic())
        self.settle()
        return reply

    async def attempt(self, peer: str, call: Call[Request, Reply], request: Request) -> Reply | None:
        """Like `call`, but returns None on failure. For calls that a later round makes up for."""
        try:
            return await self.call(peer, call, request)
        except PeerdError as error:
            log.debug("a call failed", call=call.name, peer=short(peer), cause=str(error))
            return None


def _ways_in(presence: Presence) -> Ways:
    address = Address.parse(presence.address) if presence.address else None
    return Ways(address, tuple(map(Address.parse, presence.others)), presence.relays)
