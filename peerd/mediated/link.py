"""The connection to the mediator: its pinned key, our presence there, and the last values it gave."""

import asyncio
from contextlib import suppress

from peerd.base import limits
from peerd.base.address import Address, MediatorAddress
from peerd.base.errors import NotFound, OwnFault, PeerdError
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup, jittered
from peerd.network.announcer import Announcer
from peerd.network.directory import Directory
from peerd.network.gossip import Gossip
from peerd.store import state
from peerd.store.database import Database
from peerd.wire import mediation
from peerd.wire.client import Client, Contact, PeerError, Rejected, WrongPeer
from peerd.wire.mediation import Beat, Registration, Standings
from peerd.wire.model import Call, Empty, Reply, Request


class MediatorDown(PeerdError):
    pass


class Link:
    def __init__(
        self,
        target: MediatorAddress,
        client: Client,
        directory: Directory,
        announcer: Announcer,
        gossip: Gossip,
        database: Database,
        tasks: Tasks,
    ) -> None:
        self.key: str | None = None
        self.up: bool | None = None  # None before the first try
        self.trust: dict[str, float] = {}
        self.cap = 0.0
        self.files = 0
        self.tried = asyncio.Event()
        self.changed: Signal[[]] = Signal()  # it went down, or has answered with new values
        self._target = target
        self._client = client
        self._directory = directory
        self._tasks = tasks
        self._announcer = announcer
        self._gossip = gossip
        self._database = database
        self._state_key = f"mediator/{target.address}"
        self._saved: object = None
        self._logged_in = False
        self._has_unlisted = False
        self._wake = Wakeup()

    def __str__(self) -> str:
        return str(MediatorAddress(self.key or self._target.key, self._target.address))

    async def load(self) -> None:
        saved = await self._database.run(state.get, self._state_key)
        # A key that the user names wins over the one that was pinned at first contact.
        if saved and saved["key"].startswith(self._target.key):
            self.key = saved["key"]
            self.cap = saved["cap"]
            self.trust = saved["trust"]
        elif len(self._target.key) == 52:
            self.key = self._target.key

    def start(self) -> None:
        self._directory.note_user_host(self._target.address.host)
        self._tasks.repeat(self._round)

    async def leave(self) -> None:
        with suppress(PeerdError, TimeoutError):
            async with asyncio.timeout(1):
                if self.up:
                    await self.call(mediation.LOGOUT, Empty())

    async def call(self, call: Call[Request, Reply], request: Request) -> Reply:
        """Raises `Rejected` if the mediator said no, and `MediatorDown` if it said nothing."""
        try:
            if self.key is None:
                await self._pin()
            return await self._client.call(
                Contact(self.key, self._target.address, from_user=True), call, request
            )
        except PeerError as error:
            if isinstance(error, Rejected) and error.code not in (OwnFault.code, PeerdError.code):
                raise
            self._set_down(error)
            raise MediatorDown(str(error)) from error

    def note_registered(self, files: int) -> None:
        self.files = files

    def note_trust(self, values: dict[str, float]) -> None:
        for peer, value in values.items():
            self.trust.pop(peer, None)
            self.trust[peer] = value
        for oldest in list(self.trust)[: -2 * limits.PEERS]:
            del self.trust[oldest]

    async def _pin(self) -> None:
        contact = Contact(None, self._target.address, from_user=True)
        key, _ = await self._client.meet(contact, mediation.HELLO, Empty())
        if not key.startswith(self._target.key):
            raise WrongPeer(f"{self._target.address} is {short(key)}, not {self._target.key}")
        self.key = key
        await self._save()
        log.info("pinned the mediator's key", mediator=str(self))

    async def _round(self) -> None:
        seconds = 2 * self._directory.every(self._directory.timers.heartbeat)
        try:
            await self._beat(seconds)
        except Rejected as error:
            self._set_down(error)
        except MediatorDown:
            pass
        self.tried.set()
        await self._wake.wait(jittered(seconds if self.up else seconds / 4))

    async def _beat(self, seconds: float) -> None:
        self._announcer.talking_to(self._target.address.host)
        beat = Beat(
            address=str(self._announcer.address) if self._announcer.address else None, seconds=seconds
        )
        if self._logged_in and self._directory.membership.live:
            standings: Standings = await self.call(mediation.BEAT, beat)
        else:
            await self._unlist_earlier_files()
            standings = welcome = await self.call(mediation.LOGIN, beat)
            self._logged_in = True
            for peer, address in welcome.peers:
                self._tasks.spawn(self.meet(peer, address))
        if not self.up:
            log.info("the mediator is answering", mediator=str(self._target.address))
        self.up = True
        self.cap = standings.cap
        self.files = standings.files
        self.note_trust(standings.trust)
        self.changed.emit()
        await self._save()

    async def _unlist_earlier_files(self) -> None:
        """What an earlier run registered may no longer be shared, and logging in would list it again."""
        if not self._has_unlisted:
            try:
                await self.call(mediation.REGISTER, Registration(reset=True, more=True))
            except Rejected as error:
                if error.code != NotFound.code:
                    raise
            self._has_unlisted = True

    async def meet(self, peer: str, address: str) -> None:
        if peer not in self._directory.membership.live and peer != self._directory.me:
            await self._gossip.meet(self._directory.hearsay_contact(peer, Address.parse(address)))

    async def _save(self) -> None:
        saved = {"key": self.key, "cap": self.cap, "trust": dict(self.trust)}
        if saved != self._saved:
            await self._database.run(state.put, self._state_key, saved)
            self._saved = saved

    def _set_down(self, error: PeerError) -> None:
        if self.up is not False:
            hint = (
                ". If its key has rightly changed, give --mediator ID@HOST:PORT"
                if isinstance(error, WrongPeer)
                else ""
            )
            log.warning("the mediator is down; going on by gossip", cause=f"{error}{hint}")
            self.up, self._logged_in = False, False
            self._wake.set()
            self.changed.emit()
