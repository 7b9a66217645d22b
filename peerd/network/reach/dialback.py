"""Learns whether we can be dialled by asking members to try, and dials back the members that ask us."""

import asyncio
from time import monotonic

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import Busy, PeerdError, Refused
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.network.announcer import Announcer
from peerd.network.directory import MEMBERS, Directory
from peerd.network.reach.observed_addresses import REFRESH_SECONDS, Sightings
from peerd.protocol import relay_calls
from peerd.protocol.records import PRESENCE
from peerd.protocol.relay_calls import DialBack, Sighting
from peerd.transport.dialer import Contact
from peerd.transport.listener import Caller
from peerd.transport.server import Server

_WITNESSES = 3
_RELAYS_TRIED = 8
_PAUSE_SECONDS = 0.1


class DialBacks:
    def __init__(self, directory: Directory, announcer: Announcer, tasks: Tasks) -> None:
        self.sightings = Sightings()
        self.changed: Signal[[]] = Signal()
        self.moved: Signal[[]] = Signal()  # our outside address seems to have changed
        self.asking: set[str] = set()
        self._directory = directory
        self._announcer = announcer
        self._tasks = tasks
        self._dialling: set[str] = set()
        self._wake = Wakeup()

    def start(self, server: Server) -> None:
        server.answer(relay_calls.DIAL_BACK, self._on_dial_back)
        server.called.subscribe(self._on_call)
        self._directory.watch(MEMBERS, self._wake.set)
        self._directory.watch(PRESENCE, self._on_presence)
        self._announcer.moved.subscribe(self.ask_again)
        self._tasks.repeat(self._round)

    def ask_again(self) -> None:
        self.sightings.doubt()
        self._wake.set()

    def hear_complaint(self, peer: str) -> None:
        if self.sightings.complained(peer):
            self._wake.set()

    def hear_seen_from(self, peer: str, host: str) -> None:
        if self.sightings.is_new_host(peer, host):
            self.ask_again()
            self.moved.emit()

    def _on_presence(self) -> None:
        if self.sightings.barred or not self.sightings.seen:
            self._wake.set()

    def _on_call(self, caller: Caller) -> None:
        callers = self.sightings.callers
        if caller.host and caller.peer not in callers and caller.peer in self._directory.membership.live:
            callers.add(caller.peer)
            if caller.peer in self.sightings.seen:
                self.changed.emit()

    async def _round(self) -> None:
        sightings, now = self.sightings, monotonic()
        sightings.keep_only(self._directory.membership.live)
        self.changed.emit()
        witnesses = self._witnesses(now)
        for peer in witnesses:
            if now >= sightings.due_at(peer) and peer not in self.asking:
                self.asking.add(peer)
                self._tasks.spawn(self._ask(peer))
        waits = [sightings.due_at(peer) - now for peer in witnesses if peer not in self.asking]
        await asyncio.sleep(_PAUSE_SECONDS)
        await self._wake.wait(min(waits, default=REFRESH_SECONDS))

    def _witnesses(self, now: float) -> list[str]:
        """Whom to ask to dial us: a few neighbours, the members that say they cannot, and possible relays."""
        directory, sightings = self._directory, self.sightings
        live = directory.membership.live
        heard = [peer for peer in (*sightings.seen, *self.asking) if peer in live]
        others = [each.id for each in directory.neighbours() if not each.ways.relays and each.id not in heard]
        others.sort(key=lambda peer: max(sightings.due_at(peer), now))
        witnesses = [*heard, *sightings.complainers, *others[: max(0, _WITNESSES - len(set(heard)))]]
        if sightings.barred:
            offering = (peer for peer in live if directory.presence_of(peer).offers_relay)
            witnesses += sorted(offering, key=directory.affinity)[:_RELAYS_TRIED]
        return witnesses

    async def _ask(self, peer: str) -> None:
        directory = self._directory
        try:
            contact, request = directory.contact(peer, direct=True), DialBack(port=self._announcer.port)
            found = await directory.client.call(contact, relay_calls.DIAL_BACK, request)
            self.sightings.saw(peer, Address.parse(found.address), found.reached, monotonic())
        except PeerdError:
            self.sightings.cannot_ask(peer, monotonic())
        finally:
            self.asking.discard(peer)
        self.changed.emit()
        self._wake.set()

    async def _on_dial_back(self, caller: Caller, request: DialBack) -> Sighting:
        if caller.host is None or caller.peer not in self._directory.membership.members:
            raise Refused("only a member is dialled back, and only at the address from which it calls")
        if caller.peer in self._dialling or len(self._dialling) >= limits.DIAL_BACKS:
            raise Busy("too many dial-backs at once")
        address = Address(caller.host.partition("%")[0], request.port)
        self._dialling.add(caller.peer)
        try:
            reached = await self._directory.client.finds(Contact(caller.peer, address, loopback=True))
        finally:
            self._dialling.discard(caller.peer)
        return Sighting(address=str(address), reached=reached)
