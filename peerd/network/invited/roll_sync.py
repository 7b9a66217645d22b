"""The roll of members: enforcing it, storing it, and keeping it in step with the other members."""

import asyncio
import time
from collections.abc import Collection, Iterator, Mapping

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotAMember, Refused
from peerd.base.ids import short
from peerd.base.problems import Problem
from peerd.base.program.home import Home
from peerd.base.tasks import Tasks, Wakeup
from peerd.network.access import Access, Role
from peerd.network.invited.charter import Charter
from peerd.network.invited.link import check_expiry
from peerd.protocol.invitations import ROLL, Entry, Pass, RollEntries, RollSync, ids_in
from peerd.transport.client import Client
from peerd.transport.dialer import Contact
from peerd.transport.errors import Unanswered, WrongPeer
from peerd.transport.identity import Identity
from peerd.transport.listener import Caller
from peerd.transport.server import Server


class RollKeeper(Access):
    def __init__(self, charter: Charter, home: Home, identity: Identity, tasks: Tasks) -> None:
        super().__init__("invitation", charter.way_in)
        self.charter = charter
        self.roll = charter.roll_for(identity)
        self._identity = identity
        self._home = home
        self._tasks = tasks
        self._saved = self.roll.entries
        self._saving = asyncio.Lock()
        self._unsaved = Wakeup()

    def start(self, server: Server) -> None:
        server.answer(ROLL, self._on_roll)
        # guard: an expulsion ends connections
        self.removed.subscribe(server.hang_up_on)
        self._tasks.repeat(self._save_round)

    def problems(self) -> list[Problem]:
        if self.admits(self._identity.id):
            return []
        me = self._identity.id
        if own := [seat.expulsion for seat in self.roll.seats if seat.expulsion and seat.member == me]:
            detail = f"{short(own[0].author)} has expelled this peer from the network"
            return [Problem("expelled", detail, "to come back, ask for a new link, and use a new --home")]
        detail = "this peer is no longer a member, since one through whom it was invited has been expelled"
        return [Problem("expelled", detail, "ask a member for a new link, and run with `--invite LINK`")]

    def admits(self, peer: str) -> bool:
        return peer in self.roll.members

    def role_of(self, peer: str) -> Role:
        if peer == self.roll.founder:
            return "founder"
        return "admin" if peer in self.roll.offices.admins else "member"

    def inviter_of(self, peer: str) -> str | None:
        seat = self.roll.members.get(peer)
        return seat.above.member if seat and seat.above else None

    @property
    def founder(self) -> str:
        return self.roll.founder

    @property
    def enrolled(self) -> Collection[str]:
        return self.roll.members

    @property
    def inviters(self) -> Mapping[str, str]:
        return self.roll.inviters

    @property
    def expelled(self) -> set[str]:
        return {seat.member for seat in self.roll.seats if seat.expulsion} - self.roll.members.keys()

    @property
    def fingerprint(self) -> int:
        return self.roll.fingerprint

    def check_relayed_call(self, caller: str, callee: str, guest: Pass | None, *, has_joined: bool) -> bool:
        if self.admits(caller):
            return False
        if guest is None:
            raise NotAMember("a relay is for members")
        try:
            # guard: a pass leads to its inviter alone
            guest.verify(callee, self._identity)
        except InvalidInput:
            raise Refused("a link's pass leads to its inviter alone") from None
        # guard: a pass expires at the relay
        check_expiry(guest, time.time())
        return True

    async def introduce(self, client: Client, contact: Contact) -> Contact:
        peer, _ = await self._swap(client, contact, RollSync.of(self.roll.chain_of(self._identity.id)))
        return contact._replace(peer=peer)

    async def vetted(self, client: Client, contact: Contact) -> Contact:
        if contact.peer and self.admits(contact.peer):
            return contact
        met = await self.introduce(client, contact)
        if not self.admits(peer := met.peer or ""):
            raise WrongPeer(f"{contact} is {short(peer)}, which is no member of this network")
        return met

    async def reconcile(self, client: Client, contact: Contact) -> None:
        _, reply = await self._swap(client, contact, RollSync(held=b"".join(self.roll.entries)))
        if reply.held is not None and (lacking := list(self._lacking(reply.held))):
            await self._swap(client, contact, RollSync.of(lacking))

    def learn(self, entries: RollEntries, teller: str | None = None) -> None:
        before = set(self.roll.members)
        if self.roll.merge(entries, teller):
            self._unsaved.set()
            if gone := before - self.roll.members.keys():
                self.removed.emit(gone)
            self.changed.emit()

    async def save(self) -> None:
        async with self._saving:
            if (entries := self.roll.entries) is not self._saved:
                await asyncio.to_thread(self.charter.with_roll(self.roll).save, self._home)
                self._saved = entries

    async def _save_round(self) -> None:
        await self.save()
        await self._unsaved.wait()

    async def _swap(self, client: Client, contact: Contact, request: RollSync) -> tuple[str, RollSync]:
        peer, reply = await client.meet(contact, ROLL, request)
        try:
            self.learn(reply, peer)
        except InvalidInput as error:
            raise Unanswered(f"{contact}: {error}") from None
        return peer, reply

    async def _on_roll(self, caller: Caller, request: RollSync) -> RollSync:
        self.learn(request, caller.peer)
        # guard: an outsider is not shown the roll
        if not self.admits(caller.peer):  # a caller that is no member learns only of its own expulsion
            chain = {caller.peer, *(key for each in request.grants for key in (each.inviter, each.member))}
            return RollSync.of(self.roll.expulsions_of(chain))
        if request.held is None:
            return RollSync.of(self.roll.chain_of(self._identity.id))
        return RollSync.of(self._lacking(request.held)).model_copy(
            update={"held": b"".join(self.roll.entries)}
        )

    def _lacking(self, held: bytes) -> Iterator[Entry]:
        """The entries whose ids are not in `held`, as many as fit a message. Any first part can be used."""
        theirs, room = ids_in(held), limits.MESSAGE_BYTES // 2
        for key, entry in self.roll.entries.items():
            if key not in theirs:
                room -= len(entry.encode())
                if room < 0:
                    return
                yield entry
