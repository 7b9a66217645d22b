"""The handlers of peers' calls to the mediator. A caller is identified by the key that it proved in TLS."""

import time
from collections.abc import Awaitable, Callable
from typing import Any

from sqlalchemy import Connection, Row

from mediator.rules import RULES, Rules
from mediator.settings import MediatorSettings
from mediator.store import catalogue, members, transfers
from mediator.store.database import MediatorDatabase
from peerd.base.address import Address
from peerd.base.errors import Busy, InvalidInput, Refused
from peerd.base.tasks import Tasks, Wakeup
from peerd.network.access import Access
from peerd.network.invited.roll_sync import RollKeeper
from peerd.protocol import mediation
from peerd.protocol.mediation import (
    Acknowledgement,
    Beat,
    BeatReply,
    Brokered,
    BrokerRequest,
    GateQuestion,
    GateValues,
    ListedProvider,
    ListedProviders,
    Registration,
    TransferNote,
    VerdictNote,
    Welcome,
)
from peerd.protocol.messages import Query
from peerd.protocol.model import Call, Empty, Reply, Request
from peerd.transport.identity import Identity
from peerd.transport.listener import Caller
from peerd.transport.server import Server

_ENTRANCES = 3
_ONLINE_READ_A_SECOND = 200  # how many accounts a second, on average, are read to list the online peers
_RETURN_SECONDS = 30.0  # how long peers get to log in again after a start or a database failure


class Mediator:
    def __init__(
        self,
        settings: MediatorSettings,
        identity: Identity,
        access: Access,
        listen: Address,
        database: MediatorDatabase,
    ) -> None:
        self.settings = settings
        self.identity = identity
        self.listen = listen
        self.database = database
        self.access = access
        self.is_open = access.kind == "open"
        self.network = access.charter.network if isinstance(access, RollKeeper) else settings.network
        self.cap = self.rules.cap if settings.gate_cap is None else settings.gate_cap
        self._started = time.time()
        self._online: tuple[float, dict[str, float]] = (0.0, {})
        self._expelled = set(access.expelled)  # those whose traces may still be in the database
        self._expulsions = Wakeup()
        self.server = Server(access.admits)
        self._answer(mediation.HELLO, self._hello)
        self._answer(mediation.LOGIN, self._login)
        self._answer(mediation.BEAT, self._beat)
        self._answer(mediation.LOGOUT, self._logout)
        self._answer(mediation.REGISTER, self._register)
        self._answer(mediation.FIND, self._find)
        self._answer(mediation.BROKER, self._broker)
        self._answer(mediation.GATE, self._gate)
        self._answer(mediation.ENDED, self._ended)
        self._answer(mediation.RECEIVED, self._received)
        self._answer(mediation.VERDICT, self._verdict)

    def start(self, tasks: Tasks) -> None:
        self.access.start(self.server)
        self.access.removed.subscribe(self._on_removed)
        tasks.repeat(self._expel_round)

    @property
    def rules(self) -> Rules:
        """The rules in force. They are made anew, since the founder is an anchor and can hand over."""
        anchors = [each for each in (self.access.founder, *self.settings.pretrust) if each]
        return RULES[self.settings.rules](anchors)

    def _on_removed(self, peers: set[str]) -> None:
        self._expelled |= peers
        self._expulsions.set()

    async def _expel_round(self) -> None:
        for peer in list(self._expelled):
            try:
                await self.database.run(members.expel, peer)
            except Busy:
                return
            self._expelled.remove(peer)
            self._online = 0.0, {}
        await self._expulsions.wait()

    def _answer(
        self, call: Call[Request, Reply], handler: Callable[[Caller, Request], Awaitable[Reply]]
    ) -> None:
        async def answer_promptly(caller: Caller, request: Request) -> Reply:
            async with self.database.promptly():
                return await handler(caller, request)

        self.server.answer(call, answer_promptly)

    @property
    def _steady_since(self) -> float:
        return max(self._started, self.database.failed_at)

    async def _hello(self, caller: Caller, _: Empty) -> Empty:
        """Answer a probe. The database is checked too, since a mediator without it is as good as down."""
        await self.database.check()
        return Empty()

    async def _login(self, caller: Caller, beat: Beat) -> Welcome:
        standings = await self._beat(caller, beat)
        return Welcome(
            **dict(standings),
            peers=await self.database.run_for(caller.peer, members.entrances, time.time(), _ENTRANCES),
        )

    async def _beat(self, caller: Caller, beat: Beat) -> BeatReply:
        listed = await self.database.run_for(caller.peer, members.beat, caller.peer, beat, time.time())
        trust = await self._online_trust(caller)
        return BeatReply(cap=self.cap, files=listed, trust=trust, roll=self.access.fingerprint)

    async def _online_trust(self, caller: Caller) -> dict[str, float]:
        """The trust of every online peer.

        Every beat asks for it, so it is cached, and longer as the list grows.
        """
        (read_at, trust), now = self._online, time.monotonic()
        if now - read_at > len(trust) / _ONLINE_READ_A_SECOND:
            trust = await self.database.run_for(caller.peer, members.online_trust, time.time())
            self._online = now, trust
        return trust

    async def _logout(self, caller: Caller, _: Empty) -> Empty:
        def log_out(db: Connection) -> None:
            members.log_out(db, caller.peer)
            self._penalise(db, caller.peer)

        await self.database.run_for(caller.peer, log_out)
        return Empty()

    async def _register(self, caller: Caller, registration: Registration) -> Empty:
        names = (name for name, _, _ in (*registration.add, *registration.remove))
        if any("\0" in each for each in (*names, *registration.folders)):
            raise InvalidInput("a file's name cannot hold a NUL")
        # A long list is cleared in turns, so that other peers' calls are answered meanwhile.
        while registration.reset and await self.database.run_long(
            caller.peer, catalogue.unlist_some, caller.peer
        ):
            pass
        await self.database.run_long(caller.peer, catalogue.register, caller.peer, registration)
        return Empty()

    async def _find(self, caller: Caller, query: Query) -> ListedProviders:
        def find(db: Connection) -> list[ListedProvider]:
            self._penalise(db, caller.peer)
            return catalogue.search(db, self.rules, query, caller.peer, time.time())

        try:
            return ListedProviders(providers=await self.database.run_for(caller.peer, find))
        except InvalidInput:  # text that the database cannot store occurs in no stored name
            return ListedProviders()

    def _penalise(self, db: Connection, peer: str) -> None:
        # The grace period starts again after an outage, in which the peer could not have delivered its
        # verdict.
        if (before := time.time() - self.settings.grace) > self._steady_since:
            transfers.penalise_overdue(db, self.rules, peer, before)

    async def _broker(self, caller: Caller, wanted: BrokerRequest) -> Brokered:
        steady = (now := time.time()) > self._steady_since + _RETURN_SECONDS
        return await self.database.run_for(
            caller.peer, transfers.broker, caller.peer, wanted, now, trust_presence=steady
        )

    async def _gate(self, caller: Caller, question: GateQuestion) -> GateValues:
        return await self.database.run_for(caller.peer, transfers.gate, caller.peer, question, self.cap)

    async def _ended(self, caller: Caller, note: TransferNote) -> Empty:
        await self.database.run_for(
            caller.peer, transfers.note_ended, caller.peer, note.transfer, time.time()
        )
        return Empty()

    async def _received(self, caller: Caller, note: TransferNote) -> Empty:
        await self.database.run_for(
            caller.peer, transfers.note_received, caller.peer, note.transfer, time.time()
        )
        return Empty()

    async def _verdict(self, caller: Caller, note: VerdictNote) -> Acknowledgement:
        def verify(transfer: Row[Any]) -> None:
            if note.acceptance is None:
                raise Refused("the provider never accepted this transfer")
            content = mediation.acceptance_of(transfer.id, transfer.requester, transfer.sha256)
            self.identity.verify(transfer.provider, mediation.ACCEPTANCE, content, note.acceptance)

        return Acknowledgement(
            counted=await self.database.run_for(
                caller.peer, transfers.give_verdict, self.rules, caller.peer, note, verify
            )
        )
