"""The connection to the mediator: its pinned key, our login, and the last values that it gave.

Calls take turns on a few connections. The beat, our periodic sign of life, bypasses that queue, and only a
failed beat can mark the mediator as down. Until then, a call that fails or gets no turn is reported as busy.
"""

import asyncio
import errno
import ssl
from contextlib import AsyncExitStack, suppress
from time import monotonic

from peerd.base import limits
from peerd.base.address import Address, MediatorAddress
from peerd.base.errors import Busy, NotFound, OwnFault, PeerdError
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.slots import Slots
from peerd.base.tasks import Tasks, Wakeup, jittered
from peerd.mediated.outage import Silence
from peerd.network.access import Access
from peerd.network.announcer import Announcer
from peerd.network.directory import Directory
from peerd.network.gossip import Gossip
from peerd.protocol import mediation
from peerd.protocol.mediation import Beat, BeatReply, Registration
from peerd.protocol.model import Call, Empty, ErrorReply, Reply, Request
from peerd.store import state
from peerd.store.database import Database
from peerd.transport.client import Client
from peerd.transport.dialer import Contact
from peerd.transport.errors import PeerError, Rejected, WrongPeer
from peerd.transport.ratelimit import Throttle

# Well within what the mediator allows one key, so that our beats always get through.
_CALLS_AT_ONCE = limits.CONNECTIONS_PER_PEER // 2
_CALLS_PER_SECOND = limits.REQUESTS_PER_SECOND // 2
# How long a call waits for its turn, and after a failure for the next beat. Together with the call's own
# time-out, they stay below the time that a requester waits for our answer.
_TURN_SECONDS = 2.0
_DOUBT_SECONDS = 1.0
_BEAT_GAP_SECONDS = 0.25  # the least time between beats, however many calls fail
_NOT_THERE = (errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH)


class MediatorDown(PeerdError):
    pass


class MediatorClient:
    def __init__(
        self,
        target: MediatorAddress,
        client: Client,
        access: Access,
        directory: Directory,
        announcer: Announcer,
        gossip: Gossip,
        database: Database,
        tasks: Tasks,
    ) -> None:
        self.key: str | None = None
        self.up: bool | None = None  # None until the mediator has answered a beat or been found down
        self.online: set[str] = set()  # the peers that the mediator last reported as online
        self.trust: dict[str, float] = {}
        self.cap = 0.0
        self.files = 0
        self.tried = asyncio.Event()
        self.changed: Signal[[]] = Signal()  # the mediator went down, or gave new values
        self._target = target
        self._client = client
        self._access = access
        self._directory = directory
        self._tasks = tasks
        self._announcer = announcer
        self._gossip = gossip
        self._database = database
        self._state_key = f"mediator/{target.address}"
        self._saved: object = None
        self._logged_in = False
        self._has_unlisted = False
        self._registrations = 0
        self._turns = Slots(_CALLS_AT_ONCE, most_each=_CALLS_AT_ONCE // 2)
        self._pace = Throttle(_CALLS_PER_SECOND)
        self._silence = Silence()
        self._beaten = asyncio.Event()  # pulsed when a beat ends, whatever its outcome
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
        self._directory.mediator = self.key

    def start(self) -> None:
        self._directory.note_user_host(self._target.address.host)
        self._access.changed.subscribe(self._wake.set)  # so that the mediator hears of an expulsion at once
        self._tasks.repeat(self._round)

    async def leave(self) -> None:
        with suppress(PeerdError, TimeoutError):
            async with asyncio.timeout(1):
                if self.up:
                    await self.call(mediation.LOGOUT, Empty())

    async def call(self, call: Call[Request, Reply], request: Request, *, for_peer: str = "") -> Reply:
        """Call the mediator, in the turn of `for_peer` if another peer caused the call.

        Raises `MediatorDown` in an outage. Raises `Rejected` if the mediator refuses, and with the code of
        `Busy` if it cannot be asked just now.
        """
        try:
            async with AsyncExitStack() as turn:
                async with asyncio.timeout(_TURN_SECONDS):
                    await turn.enter_async_context(self._turns.held_by(for_peer))
                    if delay := self._pace.delay_for(1):
                        await asyncio.sleep(delay)
                # The call runs in its own task. A requester that hangs up cancels us, and a cancelled call
                # would lose its connection.
                sending = self._tasks.spawn(self._send_in_turn(turn.pop_all(), call, request))
        except TimeoutError:
            raise self._unanswered() from None
        outcome: Reply | PeerdError = await asyncio.shield(sending)
        if not isinstance(outcome, PeerdError):
            if self.up is False:
                self._wake.set()
            return outcome
        if not isinstance(outcome, PeerError) or _is_an_answer(outcome):
            raise outcome
        if self.up is not False:
            self._wake.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_DOUBT_SECONDS):
                    await self._beaten.wait()
        raise self._unanswered() from outcome

    def note_registered(self, files: int) -> None:
        self.files = files
        self._registrations += 1

    def note_trust(self, values: dict[str, float]) -> None:
        for peer, value in values.items():
            self.trust.pop(peer, None)
            self.trust[peer] = value
        for oldest in list(self.trust)[: -2 * limits.PEERS]:
            del self.trust[oldest]

    def _unanswered(self) -> PeerdError:
        # guard (always): a broken call is no outage
        if self.up is False:
            return MediatorDown("the mediator is down")
        return Rejected(ErrorReply(code=Busy.code, detail="the mediator cannot be asked just now"))

    async def _send_in_turn(
        self, turn: AsyncExitStack, call: Call[Request, Reply], request: Request
    ) -> Reply | PeerdError:
        async with turn:
            try:
                return await self._send(call, request)
            except PeerdError as error:
                return error

    async def _send(self, call: Call[Request, Reply], request: Request) -> Reply:
        try:
            if self.key is None:
                await self._pin()
            # The client calls members alone, so a mediator that is new to us must first show its grant.
            await self._access.vetted(self._client, self._contact)
            reply = await self._client.call(self._contact, call, request)
        except PeerError as error:
            if _is_an_answer(error):
                self._silence.note_answer()
            raise
        self._silence.note_answer()
        return reply

    @property
    def _contact(self) -> Contact:
        return Contact(self.key, self._target.address, from_user=True)

    async def _pin(self) -> None:
        contact = await self._access.vetted(self._client, self._contact)
        key, _ = await self._client.meet(contact, mediation.HELLO, Empty())
        if not key.startswith(self._target.key):
            raise WrongPeer(f"{self._target.address} is {short(key)}, not {self._target.key}")
        self.key = self._directory.mediator = key
        await self._save()
        log.info("pinned the mediator's key", mediator=str(self))

    async def _round(self) -> None:
        seconds = 2 * self._directory.every(self._directory.timers.heartbeat)
        began, pause = monotonic(), seconds
        try:
            await self._beat(seconds)
        except PeerError as error:
            self._note_failed_beat(error, began)
            pause = seconds / 4 if self.up is False else min(seconds / 4, 1)
        self.tried.set()
        self._beaten.set()
        self._beaten.clear()
        await asyncio.sleep(_BEAT_GAP_SECONDS)
        await self._wake.wait(max(0, jittered(pause) - _BEAT_GAP_SECONDS))

    def _note_failed_beat(self, error: PeerError, began: float) -> None:
        # guard: a busy beat is no outage
        if isinstance(error, Rejected) and error.code == Busy.code:
            self.up = self.up or None
        elif _shows_an_outage(error):
            self._set_down(error)
        else:
            self._silence.note_failure(began)
            if self._silence.is_outage(monotonic()):
                self._set_down(error)

    async def _beat(self, seconds: float) -> None:
        self._announcer.talking_to(self._target.address.host)
        # A peer behind a relay is found by gossip.
        ours = None if self._announcer.hidden else self._announcer.address
        beat = Beat(address=str(ours) if ours else None, seconds=seconds)
        registrations = self._registrations
        if self._logged_in and self._directory.membership.live:
            standings: BeatReply = await self._send(mediation.BEAT, beat)
        else:
            # guard: the mediator's old list
            await self._unlist_earlier_files()
            standings = welcome = await self._send(mediation.LOGIN, beat)
            self._logged_in = True
            for peer, address in welcome.peers:
                self._tasks.spawn(self.meet(peer, address))
        # The mediator takes no part in gossip, so it learns who the members are from its users.
        # guard: the mediator hears of expulsions
        if standings.roll != self._access.fingerprint:
            await self._access.reconcile(self._client, self._contact)
        if not self.up:
            log.info("the mediator is answering", mediator=str(self._target.address))
        self.up = True
        self.cap = standings.cap
        # A registration during the beat would make the reply's count stale.
        if registrations == self._registrations:
            self.files = standings.files
        self.online = set(standings.trust)
        self.note_trust(standings.trust)
        self.changed.emit()
        await self._save()

    async def _unlist_earlier_files(self) -> None:
        """Clear the files that an earlier run registered.

        They may no longer be shared, and logging in would offer them again.
        """
        if not self._has_unlisted:
            try:
                await self._send(mediation.REGISTER, Registration(reset=True, more=True))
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
                if isinstance(error, WrongPeer) and self._access.admits(self.key or "")
                else ""
            )
            log.warning("the mediator is down; going on by gossip", cause=f"{error}{hint}")
            self.up, self._logged_in = False, False
            self.changed.emit()


def _is_an_answer(error: PeerError) -> bool:
    """Whether the error is a working mediator's "no" or "not now"."""
    return isinstance(error, Rejected) and error.code not in (OwnFault.code, PeerdError.code)


def _shows_an_outage(error: PeerError) -> bool:
    """Whether a beat has failed in a way that mere load cannot cause."""
    if isinstance(error, Rejected):
        # The generic code may only mean that the listener dropped the connection.
        return error.code != PeerdError.code
    cause = error.__cause__
    return (
        isinstance(error, WrongPeer)
        or isinstance(cause, ssl.CertificateError)
        or getattr(cause, "errno", None) in _NOT_THERE
    )
