"""Our reservations at relays, while some members cannot dial us. Each is a call that stays open."""

import asyncio
import re
from contextlib import suppress
from time import monotonic

from peerd.base import limits
from peerd.base.errors import PeerdError
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup, jittered
from peerd.network.directory import Directory
from peerd.network.reach.observed_addresses import Sightings
from peerd.protocol import relay_calls
from peerd.protocol.model import Empty
from peerd.transport.errors import Unanswered
from peerd.transport.server import Server

_SILENCE_SECONDS = 3 * relay_calls.NOTICE_SECONDS
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0
_LINE_BYTES = 33


class Reservations:
    def __init__(self, directory: Directory, sightings: Sightings, server: Server, tasks: Tasks) -> None:
        self.held: list[str] = []
        self.changed: Signal[[]] = Signal()
        self.lost: Signal[[]] = Signal()
        self.calls: dict[str, asyncio.Task[None]] = {}  # by relay: the reservations held or being requested
        self._directory = directory
        self._sightings = sightings
        self._server = server
        self._tasks = tasks
        # By relay: the length of the last back-off, and when it ends.
        self._pauses: dict[str, tuple[float, float]] = {}
        self._answering = 0
        self._wake = Wakeup()

    def start(self) -> None:
        self._tasks.repeat(self._round)

    def reconsider(self) -> None:
        self._wake.set()

    async def _round(self) -> None:
        """Keep reservations at relays that cannot dial us.

        A relay that can may be behind our own router, and would be no help.
        """
        directory, barred, now = self._directory, self._sightings.barred, monotonic()
        self._pauses = {peer: each for peer, each in self._pauses.items() if peer in barred}
        for relay, call in self.calls.items():
            if relay not in barred:
                call.cancel()
        free = [
            peer
            for peer in barred
            if directory.presence_of(peer).offers_relay
            and peer not in self.calls
            and now >= self._pauses.get(peer, (0, 0))[1]
        ]
        free.sort(key=lambda peer: (bool(directory.presence_of(peer).relays), directory.affinity(peer)))
        for relay in free[: limits.RELAYS - len(self.calls)]:
            self.calls[relay] = self._tasks.spawn(self._hold(relay))
        await self._wake.wait(min((end - now for _, end in self._pauses.values() if end > now), default=None))

    async def _hold(self, relay: str) -> None:
        began = monotonic()
        try:
            await self._listen_at(relay)
        except (PeerdError, TimeoutError) as error:
            log.debug("no reservation", relay=short(relay), cause=str(error))
            last, _ = self._pauses.get(relay, (0, 0))
            pause = _FIRST_PAUSE if monotonic() - began > _LONGEST_PAUSE else max(_FIRST_PAUSE, 2 * last)
            self._pauses[relay] = (pause := min(pause, _LONGEST_PAUSE)), monotonic() + jittered(pause)
            if relay in self.held:
                log.info("lost a relay", relay=short(relay))
                self.lost.emit()
        finally:
            del self.calls[relay]
            self._wake.set()
            if relay in self.held and not self._tasks.closing:
                self.held.remove(relay)
                self.changed.emit()

    async def _listen_at(self, relay: str) -> None:
        client, loop = self._directory.client, asyncio.get_running_loop()
        contact = self._directory.contact(relay, direct=True)
        async with (
            asyncio.timeout(2 * client.patience) as deadline,
            client.stream(contact, relay_calls.RESERVE, Empty()) as reply,
        ):
            log.info("reachable through a relay", relay=short(relay))
            self.held.append(relay)
            self.changed.emit()
            rest = b""
            while True:
                deadline.reschedule(loop.time() + _SILENCE_SECONDS)
                *lines, rest = (rest + (more := await reply.content.readany())).split(b"\n")
                if not more or len(rest) >= _LINE_BYTES:
                    raise Unanswered("the relay has ended the reservation")
                for ticket in (line.decode("ascii", "replace") for line in lines):
                    if (
                        re.fullmatch(relay_calls.TICKET_PATTERN, ticket)
                        and self._answering < limits.HANDSHAKES
                    ):
                        self._answering += 1
                        self._tasks.spawn(self._answer(relay, ticket))

    async def _answer(self, relay: str, ticket: str) -> None:
        try:
            with suppress(PeerdError, OSError):
                await self._server.adopt(await self._directory.client.use_ticket(relay, ticket))
        finally:
            self._answering -= 1
