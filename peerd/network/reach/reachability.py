"""How this peer is reached, by port mapping, dial-backs and relay reservations. It publishes the result."""

import asyncio
from contextlib import suppress
from typing import Literal

from peerd.base.ids import short
from peerd.base.problems import Problem
from peerd.base.tasks import Tasks, Wakeup
from peerd.network.announcer import Announcer
from peerd.network.directory import Directory
from peerd.network.reach.dialback import DialBacks
from peerd.network.reach.port_mapping import PortMapper
from peerd.network.reach.relay import Relay
from peerd.network.reach.reservations import Reservations
from peerd.transport.server import Server

Reachable = Literal["direct", "relayed", "no", "unknown"]


class Reach:
    def __init__(
        self,
        directory: Directory,
        announcer: Announcer,
        mapper: PortMapper,
        server: Server,
        relay: Relay | None,
        tasks: Tasks,
    ) -> None:
        self.mapper = mapper
        self.relay = relay
        self.dial_backs = DialBacks(directory, announcer, tasks)
        self._sightings = self.dial_backs.sightings
        self.reservations = Reservations(directory, self._sightings, server, tasks)
        self._directory = directory
        self._announcer = announcer
        self._news = Wakeup()

    def start(self, server: Server) -> None:
        self.dial_backs.changed.subscribe(self._on_sightings)
        self.reservations.changed.subscribe(self._on_reservations)
        self.reservations.lost.subscribe(self.dial_backs.ask_again)
        self.mapper.changed.subscribe(self._on_mapping)
        self._announcer.moved.subscribe(self.mapper.check_now)
        self.dial_backs.moved.subscribe(self.mapper.check_now)
        self.dial_backs.start(server)
        self.reservations.start()
        if self.relay:
            self.relay.start(server)
        self._on_sightings()

    @property
    def state(self) -> Reachable:
        if self._sightings.barred:
            return "relayed" if self.reservations.held else "no"
        return "direct" if self._sightings.seen or self._sightings.callers else "unknown"

    async def find_out(self) -> None:
        """Wait a little, if a port mapping, a dial-back or a reservation at a relay is under way."""
        with suppress(TimeoutError):
            async with asyncio.timeout(3 * self._directory.client.patience):
                if self.state in ("unknown", "no") or self.mapper.mapping.state == "searching":
                    await self.mapper.settle()
                while self._directory.membership.live and self._is_undecided():
                    await self._news.wait(0.25)

    def problems(self) -> list[Problem]:
        if self.state != "no" or self.reservations.calls:
            return []
        barred = self._sightings.barred
        return [
            Problem(
                "no-relay",
                f"{short(barred[0])}{' and others' * (len(barred) > 1)} cannot dial this peer, and no relay "
                "is at hand, so they cannot search or fetch its files",
                f"{self.remedy}; or ask a member that can be dialled to run with `--relay on`",
            )
        ]

    @property
    def remedy(self) -> str:
        """What the user can do if members cannot dial this peer."""
        mapping = self.mapper.mapping
        if mapping.address:
            return f"see that this machine's firewall lets in what the router forwards from {mapping.address}"
        return mapping.remedy or self.mapper.by_hand

    def _is_undecided(self) -> bool:
        if self.reservations.held:
            return len(self.reservations.calls) > len(self.reservations.held)
        has_offer = any(self._directory.presence_of(peer).offers_relay for peer in self._sightings.barred)
        return bool(self.dial_backs.asking or has_offer or self.state == "unknown")

    def _on_sightings(self) -> None:
        hidden, open_to_some = bool(self._sightings.barred), self._sightings.open
        self._announcer.note_reach(
            hidden=hidden,
            seen_at=open_to_some,
            # We go on relaying while some member reaches us, so that one member's complaint cannot switch the
            # relay off.
            offers_relay=self.relay is not None and (not hidden or bool(open_to_some)),
        )
        self.reservations.reconsider()
        self._news.set()

    def _on_mapping(self) -> None:
        self._announcer.note_mapping(self.mapper.mapping.address, self.mapper.last_address)
        self.dial_backs.ask_again()

    def _on_reservations(self) -> None:
        self._announcer.note_relays(tuple(self.reservations.held))
        self._news.set()
