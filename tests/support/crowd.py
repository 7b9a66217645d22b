"""Thousands of peers, played by one process.

Each has a key, a port and signed records of its own, and is called over the real wire. One that is synced
with gets a directory, and answers with the daemon's own code. They do not call one another: a change
reaches each of them after a delay like that of gossip.
"""

import asyncio
import math
import resource
import time
from contextlib import AsyncExitStack
from functools import cache, cached_property
from random import Random
from typing import NamedTuple

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.ids import tag_of
from peerd.base.tasks import Tasks, jittered
from peerd.network.access import Access
from peerd.network.announcer import Announcer
from peerd.network.directory import Directory
from peerd.network.gossip import Gossip
from peerd.network.groups import leads_in
from peerd.network.records import RecordStore
from peerd.network.timers import PRESETS
from peerd.protocol import messages, relay_calls
from peerd.protocol.checks import pack_checks
from peerd.protocol.halves import HALF, HalfReply
from peerd.protocol.matching import fit_of
from peerd.protocol.messages import Offer, SignedOffers, Terms
from peerd.protocol.model import Empty
from peerd.protocol.packed import pack_ratings, pack_row
from peerd.protocol.records import CHECKS, PRESENCE, RATINGS, ROW, SUMMARY, WORDS, Presence, Record
from peerd.protocol.spans import PLACES, Span
from peerd.protocol.summary import Summary
from peerd.protocol.vocabulary import Vocabulary
from peerd.transport.client import Client
from peerd.transport.dialer import Contact
from peerd.transport.identity import Identity
from peerd.transport.server import Server
from peerd.transport.sockets import bound_address, listen_on
from peerd.transport.tls import make_contexts
from peerd.trust.evidence import Tally
from peerd.trust.files import FileVerdict
from peerd.trust.pushsum.machine import Answer, Position
from tests.support.nodes import sha256

_LIBRARIES = 200  # that the members share out, since each takes 50 ms to summarise


class Library(NamedTuple):
    offers: list[Offer]
    summary: bytes
    words: bytes

    @classmethod
    def of(cls, names):
        digests = [sha256(name.encode()) for name in names]
        summary, words = Summary(), Vocabulary.for_files(len(names))
        for name, digest in zip(names, digests, strict=True):
            summary.add(name, digest)
        words.add(names)
        offers = [
            Offer(name=name, sha256=digest, size=len(name), pieces=digest)
            for name, digest in zip(names, digests, strict=True)
        ]
        return cls(offers, summary.packed(), words.shrunk().packed())


def file_names(count, rng):
    return [f"{' '.join(rng.sample(_words(), 3))} {number}.ogg" for number in range(count)]


@cache
def _words():
    rng = Random(1)
    return ["".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=rng.randint(3, 9))) for _ in range(20_000)]


class _Trusting(Identity):
    def verify(self, *_):
        """To check one another's records would take each member seconds."""


class _Resting:
    position = Position(0, 0)

    def hear(self, peer, position):
        pass


class Member:
    def __init__(self, crowd, library):
        self.identity = _Trusting("peerd")
        self.id = self.identity.id
        self.library = library
        self.span = Span.around(self.id, crowd.width)
        self.is_down = False
        self.server = Server(admits=lambda peer: not self.is_down)
        self.records = {}
        self.lookups = 0
        self._crowd = crowd
        self._heard = 0  # of the crowd's changes, all before this one

    async def start(self, stack):
        sock = stack.enter_context(listen_on(Address("127.0.0.1", 0), "the crowd"))
        self.address, self._contexts = bound_address(sock), make_contexts(self.identity, None)
        self._stack, server = stack, self.server
        server.answer(messages.PING, self._on_ping)
        server.answer(messages.SYNC, self._on_sync)
        server.answer(messages.RECORDS, self._on_records)
        server.answer(messages.SEARCH, self._on_search)
        server.answer(messages.LOOKUP, lambda caller, lookup: self.on_lookup(lookup))
        server.answer(relay_calls.DIAL_BACK, self._on_dial_back)
        server.answer(HALF, self._on_half)
        await stack.enter_async_context(server.serving(sock, self._contexts.server))
        self.announce()

    def announce(self, **fields):
        self._sign(PRESENCE, Presence(address=str(self.address), span=self.span, **fields).encode())

    def change(self):
        """As after a download: what it shares and what it says of others are all signed anew."""
        crowd, now = self._crowd, time.time()
        rated = [each.id for each in crowd.rng.sample(crowd.members, crowd.ratings)]
        tallies = {peer: Tally(good=1, fresh_good=1, time=now) for peer in rated}
        checked = crowd.rng.choice(crowd.members).library.offers[: crowd.ratings]
        verdicts = [FileVerdict(each.sha256, None, True, now, public=True) for each in checked]
        self._sign(SUMMARY, self.library.summary)
        self._sign(RATINGS, pack_ratings(tallies, now))
        self._sign(ROW, pack_row(dict.fromkeys(map(tag_of, rated), 1.0)))
        self._sign(WORDS, self.library.words)
        self._sign(CHECKS, pack_checks(tallies, verdicts, now))

    def _sign(self, section, body):
        version = self.records[section].version + 1 if section in self.records else 1
        self.records[section] = Record.signed(self.identity, section, version, body)
        self._crowd.note(self.records[section])

    async def call(self, peer):
        self._catch_up()
        await self._gossip.sync_with(peer)
        self._pass_on()

    @cached_property
    def _directory(self):
        crowd, client = self._crowd, Client(self._contexts.client, 60)
        self._stack.push_async_exit(client)
        directory = Directory(self.identity, Access("open"), client, None, crowd.timers)
        directory.note_user_host("127.0.0.1")
        directory.records.hold(self.span)
        return directory

    @cached_property
    def _gossip(self):
        directory = self._directory
        announcer = Announcer(directory, self.address, None, None)
        access, terms = directory.access, Terms(damping=0.15)
        return Gossip(directory, announcer, access, _Resting(), terms, self._crowd.tasks)

    def _catch_up(self):
        directory, changes, now = self._directory, self._crowd.changes, time.monotonic()
        heard = [now >= began + self._delay(record, began) for began, record in changes[self._heard :]]
        news = [record for (_, record), is_here in zip(changes[self._heard :], heard, strict=True) if is_here]
        directory.learn(record for record in news if record.peer != self.id)
        for record in self.records.values():
            directory.records._put(record, time.time())
        self._heard += [*heard, False].index(False)

    def _delay(self, record, began):
        """News spreads along a logistic curve, and each round of syncs trebles those who have it."""
        crowd = self._crowd
        if began < crowd.ready_at:
            return 0
        size, luck = len(crowd.members), Random(f"{self.id}{record.peer}{began:.0f}").uniform(0.001, 0.999)
        rounds = max(0, math.log(size * luck / (1 - luck), 3))
        return rounds * crowd.timers.busy_sync.at(size)

    def _pass_on(self):
        for peer in self._directory.membership.members.keys() - self._crowd.ids:
            for held in self._directory.records._records_of(peer):
                self._crowd.note(held.record)

    async def _on_ping(self, caller, _):
        return Empty()

    async def _on_sync(self, caller, sync):
        self._catch_up()
        reply = await self._gossip._on_sync(caller, sync)
        self._pass_on()
        return reply

    async def _on_records(self, caller, message):
        self._directory.learn(message.records)
        self._pass_on()
        return Empty()

    async def _on_search(self, caller, query):
        offers = [each for each in self.library.offers if fit_of(each, query)]
        return SignedOffers.of(offers[: limits.OFFERS_PER_REPLY], self.identity)

    async def on_lookup(self, lookup):
        self.lookups += 1
        peers = filter(lookup.span.shared_with(self.span).has, self._crowd.ids)
        return leads_in(self._crowd.everything, peers, lookup.query or lookup.hashes)

    async def _on_dial_back(self, caller, request):
        address = Address(caller.host, request.port)
        reached = await self._directory.client.finds(Contact(caller.peer, address, loopback=True))
        return relay_calls.Sighting(address=str(address), reached=reached)

    async def _on_half(self, caller, message):
        return HalfReply(Answer("early", _Resting.position))


class Crowd:
    def __init__(self, size, files, ratings, preset):
        """Its members take no part in push-sum."""
        self.ratings, self.timers = ratings, PRESETS[preset]
        self.rng, self.tasks = Random(1), Tasks()
        self.width = PLACES >> max(0, int(math.log2(size / limits.GROUP)))
        self.changes, self.ready_at = [], math.inf
        self.everything = RecordStore("records", Identity("peerd"), time.time)
        libraries = [Library.of(file_names(files, self.rng)) for _ in range(min(size, _LIBRARIES))]
        self.members = [Member(self, libraries[number % _LIBRARIES]) for number in range(size)]
        self.ids = {each.id for each in self.members}
        self._stack = AsyncExitStack()

    async def __aenter__(self):
        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 1 << 16), hard))
        for member in self.members:
            await member.start(self._stack)
        for member in self.members:
            member.change()
        await self._stack.enter_async_context(self.tasks)
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    def note(self, record):
        if self.everything.is_news(record):
            self.everything._put(record, time.time())
            self.changes.append((time.monotonic(), record))

    def give_one_a_file(self, name, *, far_from):
        """Returns the member that alone has it."""
        member = self.rng.choice([each for each in self.members if not each.span.has(far_from)])
        member.library = Library.of([name, *(each.name for each in member.library.offers[1:])])
        member.change()
        return member

    def keep_changing(self, share_a_minute):
        async def change():
            await asyncio.sleep(self.rng.expovariate(share_a_minute * len(self.members) / 60))
            self.rng.choice(self.members).change()

        self.ready_at = time.monotonic()
        self.tasks.repeat(change)

    def keep_calling(self, peer):
        """As often as a busy peer calls others, from as many as it has neighbours."""
        mates = [each for each in self.members if each.span.has(peer)]
        callers = [*self.rng.sample(self.members, limits.NEIGHBOURS // 2), *mates[: limits.NEIGHBOURS // 2]]

        async def call():
            await asyncio.sleep(jittered(self.timers.busy_sync.at(len(self.members))))
            caller = self.rng.choice(callers)
            caller._directory.learn([self.everything.get(peer, PRESENCE).record])
            await caller.call(peer)

        self.tasks.repeat(call)
