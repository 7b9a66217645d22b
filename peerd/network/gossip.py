"""Keeping records and liveness in step with the neighbours.

A quiet pair compares one fingerprint. A pair that differs finds out where, and swaps what each lacks.
"""

import asyncio
import random
from collections import deque
from contextlib import suppress
from time import monotonic
from typing import Protocol

from peerd.base.errors import Busy, Conflict, InvalidInput, OwnFault, PeerdError
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup, jittered
from peerd.network.access import Access
from peerd.network.announcer import Announcer
from peerd.network.directory import Directory
from peerd.network.duplicate_key import TWIN, SameKey
from peerd.network.membership import Ways
from peerd.network.reconciliation import Comparer, Fields
from peerd.network.records import is_full
from peerd.protocol import messages
from peerd.protocol.messages import Records, Sync, SyncReply, Terms
from peerd.protocol.model import Empty
from peerd.protocol.records import PRESENCE, Record
from peerd.protocol.spans import WHOLE
from peerd.transport.dialer import Contact
from peerd.transport.errors import Rejected, Unanswered
from peerd.transport.listener import Caller
from peerd.transport.server import Server

_BUSY_ROUNDS = 3  # how many quick rounds of syncs follow the last news
# How many neighbours we sync with. Each connection keeps buffers as large as its largest message.
_PARTNERS = 8
_CHECKS_AT_ONCE = 16
_FAREWELLS = 4
_MOST_PASSES = 64  # how often one sync asks again while the replies come back full
_EASY_SECONDS = 60.0  # between reviews of the members while none is suspected dead


class PushSumProgress(Protocol):
    """Every sync tells each side how far the other is in push-sum."""

    @property
    def position(self) -> tuple[int, int]: ...

    def hear(self, peer: str, position: tuple[int, int]) -> None: ...


class Gossip:
    def __init__(
        self,
        directory: Directory,
        announcer: Announcer,
        access: Access,
        aggregator: PushSumProgress,
        terms: Terms,
        tasks: Tasks,
    ) -> None:
        self.complained: Signal[[str]] = Signal()  # emitted with a member that says it cannot dial us
        self._directory = directory
        self._access = access
        self._tasks = tasks
        self._members = directory.membership
        self._records = directory.records
        self._comparer = Comparer(directory)
        self._announcer = announcer
        self._aggregator = aggregator
        self._terms = terms
        self._busy_rounds = _BUSY_ROUNDS
        self._turns: list[str] = []
        self._were_busy = True
        self._span = self._records.span  # as of the last sync
        self._syncing: set[str] = set()
        self._checking: set[str] = set()
        # The signatures of presences that we sent, to recognise a call that has reached ourselves.
        self._presences_sent: deque[bytes] = deque(maxlen=64)
        self._check_slots = asyncio.Semaphore(_CHECKS_AT_ONCE)
        self._doubt = Wakeup()
        self._members.doubted.subscribe(self._doubt.set)
        self.seen_from: Signal[[str, str]] = Signal()  # a member, and the IP address that it saw us call from
        directory.urgent.subscribe(self._push)

    def start(self, server: Server) -> None:
        server.called.subscribe(self._on_call)
        server.answer(messages.PING, self._on_ping)
        server.answer(messages.SYNC, self._on_sync)
        server.answer(messages.RECORDS, self._on_records)
        self._tasks.repeat(self._sync_round)
        self._tasks.repeat(self._review_round)

    async def leave(self) -> None:
        self._announcer.leave()
        farewell = Records(records=[self._announcer.record])
        neighbours = self._directory.neighbours()[:_FAREWELLS]
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await asyncio.gather(
                    *(self._directory.attempt(each.id, messages.RECORDS, farewell) for each in neighbours)
                )

    async def meet(self, contact: Contact) -> None:
        """Sync with a peer that we have only heard of. A failure is just logged."""
        try:
            await self.sync(contact)
        except PeerdError as error:
            log.debug("could not meet a peer", address=str(contact), cause=str(error))

    def _push(self, records: list[Record]) -> None:
        for each in self._directory.neighbours()[:_PARTNERS]:
            self._tasks.spawn(self._directory.attempt(each.id, messages.RECORDS, Records(records=records)))

    # Rounds

    async def _sync_round(self) -> None:
        directory, busy = self._directory, self._busy_rounds > 0
        if not self._turns or busy != self._were_busy:
            self._turns = self._partners(busy)
            random.shuffle(self._turns)
            self._were_busy = busy
        if self._turns:
            self._tasks.spawn(self.sync_with(self._turns.pop()))
        soonest = directory.every(directory.timers.busy_sync)
        latest = directory.every(directory.timers.quiet_sync)
        await asyncio.sleep(jittered(soonest))
        self._busy_rounds = max(0, self._busy_rounds - 1)
        if await directory.news.wait(0 if self._busy_rounds else jittered(max(0, latest - soonest))):
            self._busy_rounds = _BUSY_ROUNDS

    def _partners(self, busy: bool) -> list[str]:
        directory, span, now = self._directory, self._records.span, monotonic()
        if not busy:  # few partners, so that their connections stay open
            return [each.id for each in self._members.watched(directory.me, now)]
        partners = [each.id for each in directory.neighbours()[:_PARTNERS]]
        if span == WHOLE:
            return partners
        # Summaries spread only within a group.
        mates = [each.id for each in self._members.neighbours(now, span)]
        return [*partners, *mates[:_PARTNERS]]

    async def _review_round(self) -> None:
        await asyncio.sleep(self._directory.every(self._directory.timers.suspicion) / 6)
        for member in self._members.review(monotonic()):
            self._tasks.spawn(self._check(member.id))
        self._directory.settle()
        if not self._members.has_doubts():
            await self._doubt.wait(_EASY_SECONDS)

    async def _check(self, peer: str) -> None:
        if peer in self._checking:
            return
        self._checking.add(peer)
        try:
            async with self._check_slots:
                await self._directory.attempt(peer, messages.PING, Empty())
        finally:
            self._checking.discard(peer)

    # Calling

    async def sync_with(self, peer: str) -> None:
        if peer in self._syncing:
            return
        self._syncing.add(peer)
        began = monotonic()
        try:
            await self.sync(self._directory.contact(peer))
        except PeerdError as error:
            log.debug("sync failed", peer=short(peer), cause=str(error))
            if not (isinstance(error, OwnFault) or _is_busy(error)):
                self._members.failed(peer, monotonic(), began)
        finally:
            self._syncing.discard(peer)

    async def sync(self, contact: Contact, timeout: float | None = None) -> str:
        """Exchange records with a contact. Returns the id of the peer that answered."""
        directory = self._directory
        contact = await self._access.vetted(directory.client, contact)
        if contact.address and not contact.relays:
            self._announcer.talking_to(contact.address.host)
        is_stranger = contact.peer not in self._members.live
        eager = self._busy_rounds > 0 or is_stranger
        first = (self._comparer.question if eager else self._comparer.greeting)(contact.peer)
        peer, reply = await directory.client.meet(contact, messages.SYNC, self._request(first), timeout)
        contact = contact._replace(peer=peer)
        if reply.seen_from:
            self.seen_from.emit(peer, reply.seen_from)
        # Agree on the members first, or new members' records would be dropped.
        if reply.roll != self._access.fingerprint:
            await self._access.reconcile(directory.client, contact)
        if not reply.in_step and not eager:
            reply = await self._ask(contact, self._comparer.question(peer))
        try:
            await self._catch_up(peer, contact, reply)
        except InvalidInput as error:
            raise Unanswered(f"{contact}: {error}") from None
        # Our group has changed, so fetch its summaries before we are asked about them.
        if self._span != self._records.span:
            self._span = self._records.span
            for mate in self._members.neighbours(monotonic(), self._span)[:1]:
                self._tasks.spawn(self.sync_with(mate.id))
        return peer

    async def _catch_up(self, peer: str, contact: Contact, reply: SyncReply) -> None:
        """Take in a sync's reply. A full reply means that we are far behind, so we ask again at once."""
        for turn in range(_MOST_PASSES):
            try:
                before, cut_short = self._records.revision, False
                reply = await self._ask(contact, self._comparer.question(peer)) if turn else reply
                for prefixes in self._comparer.differing(reply) or [[]]:
                    question = self._comparer.question_about(prefixes, reply.span) if prefixes else None
                    answer = await self._ask(contact, question) if question else reply
                    await self._take(peer, contact, answer)
                    cut_short |= is_full(answer.records)
            except Rejected as error:
                if turn and _is_busy(error):
                    return
                raise
            if not cut_short or self._records.revision == before:
                return

    async def _take(self, peer: str, contact: Contact, reply: SyncReply) -> None:
        directory = self._directory
        directory.learn(reply.records)
        now = monotonic()
        self._members.reached(peer, now, contact.address if contact.from_user else None)
        for other in {record.peer for record in reply.records}:
            self._members.rumour(other, True, now)
        for other in reply.down:
            self._members.rumour(other, False, now)
        directory.settle()
        self._aggregator.hear(peer, reply.position)
        if reply.cannot_dial:
            self._announcer.hear_complaint()
            self.complained.emit(peer)
        if records := self._records.pick(set(reply.wanted)):
            await directory.client.call(contact, messages.RECORDS, Records(records=records))

    async def _ask(self, contact: Contact, fields: Fields) -> SyncReply:
        return await self._directory.client.call(contact, messages.SYNC, self._request(fields))

    def _request(self, fields: Fields) -> Sync:
        presence, position = self._announcer.record, self._aggregator.position
        if presence.signature not in self._presences_sent:
            self._presences_sent.append(presence.signature)
        return Sync.model_construct(terms=self._terms, presence=presence, position=position, **fields)

    # Answering

    def _on_call(self, caller: Caller) -> None:
        if caller.host:
            self._announcer.talking_to(caller.host)
        self._members.heard(caller.peer, caller.host, monotonic())
        self._directory.settle()

    async def _on_ping(self, caller: Caller, _: Empty) -> Empty:
        return Empty()

    async def _on_records(self, caller: Caller, message: Records) -> Empty:
        self._directory.learn(message.records)
        return Empty()

    async def _on_sync(self, caller: Caller, sync: Sync) -> SyncReply:
        member_before = caller.peer in self._members.members
        self._check_caller(caller, sync)
        self._directory.learn([sync.presence])
        if caller.peer not in self._members.members:
            raise Busy("this peer knows as many peers as it can")
        if not member_before:
            self._on_call(caller)
        reply = SyncReply(
            position=self._aggregator.position,
            cannot_dial=self._members.members[caller.peer].failures >= 2,
            seen_from=caller.host,
            roll=self._access.fingerprint,
            **self._comparer.answer(sync),
        )
        self._directory.settle()
        # Until the records are compared, the two peers may not agree on the members.
        if reply.in_step or sync.digest is not None:
            self._aggregator.hear(caller.peer, sync.position)
        return reply

    def _check_caller(self, caller: Caller, sync: Sync) -> None:
        if caller.peer == self._directory.me:
            if sync.presence.signature in self._presences_sent:
                raise Conflict("that address leads to this peer itself")
            self._directory.note_twin(certain=True)
            raise SameKey(TWIN.detail)
        if (sync.presence.peer, sync.presence.section) != (caller.peer, PRESENCE):
            raise InvalidInput("a sync must carry its sender's own presence record")
        if sync.terms != self._terms:
            # A former member has moved to a network with other terms.
            if caller.peer in self._members.members:
                self._members.announce(caller.peer, Ways(), None, True, monotonic())
            pretrust = ", ".join(self._terms.pretrust[:20]) or "none"
            raise Conflict(
                f"this network uses damping {self._terms.damping:g} and pretrust {pretrust}; "
                "yours differ. Set --damping and --pretrust to match"
            )


def _is_busy(error: PeerdError) -> bool:
    return isinstance(error, Rejected) and error.code == Busy.code
