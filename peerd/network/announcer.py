"""Publishes our presence record: our addresses, our name, and that we are alive."""

import asyncio
from typing import Any

from peerd.base import limits
from peerd.base.address import Address, is_loopback, is_wildcard, without_macs
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.network.directory import Directory
from peerd.protocol.records import PRESENCE, Presence, Record
from peerd.protocol.spans import WHOLE, Span
from peerd.transport.sockets import local_host_towards, local_hosts

_BEATS_PER_COMPLAINT = 10
_LOOK_SECONDS = 10.0  # between checks of this machine's addresses


class Announcer:
    def __init__(
        self, directory: Directory, listen: Address, advertise: Address | None, name: str | None
    ) -> None:
        self.moved: Signal[[]] = Signal()  # emitted when this machine's addresses change
        self.hidden = False  # true if some members cannot dial us
        self._directory = directory
        self._listen = listen
        self._presence = Presence(name=name, span=WHOLE, discreet=True, lists_changes=True, knows_roles=True)
        self._advertised = advertise and Address(advertise.host, advertise.port or listen.port)
        self._mapped: Address | None = None
        self._last_mapped: Address | None = None
        self._hosts = [] if is_wildcard(listen.host) else [listen.host]
        # A peer's IP address; the route to it shows which of our addresses to publish.
        self._partner: str | None = None
        self._outside: Address | None = None
        self._beats_left = 0
        self._beat_due = Wakeup()

    def start(self, tasks: Tasks) -> None:
        if is_wildcard(self._listen.host):
            self._look()
            tasks.repeat(self._look_round)
        self._publish()
        tasks.repeat(self._beat_round)

    @property
    def record(self) -> Record:
        held = self._directory.records.get(self._directory.me, PRESENCE)
        assert held
        return held.record

    @property
    def port(self) -> int:
        """The port that others dial."""
        return (self._advertised or self._mapped or self._listen).port

    @property
    def local_addresses(self) -> list[Address]:
        return [Address(host, self._listen.port) for host in self._hosts]

    @property
    def address(self) -> Address | None:
        """Our best address, for the mediator. None until we know which of our addresses a peer can reach."""
        is_known = self._advertised or self._mapped or self._partner or not is_wildcard(self._listen.host)
        return next(iter(self.addresses), None) if is_known else None

    @property
    def addresses(self) -> list[Address]:
        own = self.local_addresses
        if given := [each for each in (self._advertised, self._mapped) if each]:
            own = [*given, *(each for each in own if not is_loopback(each.host))]
        found = list(dict.fromkeys(filter(None, [*own[:1], self._outside, self._last_mapped, *own[1:]])))
        # guard: no MAC in an address
        shown = without_macs(found)
        return [each for each in found if each in shown or each == self._advertised][: limits.ADDRESSES]

    def talking_to(self, remote_ip: str) -> None:
        """Put our address on the route to this peer first.

        We ask the kernel for it, since the peer could lie.
        """
        is_settled = self._partner and (is_loopback(remote_ip) or not is_loopback(self._partner))
        if is_wildcard(self._listen.host) and not is_settled and local_host_towards(remote_ip):
            self._partner = remote_ip
            self._look()
            self._publish()

    def note_reach(self, *, hidden: bool, seen_at: list[Address], offers_relay: bool) -> None:
        """Publish what the dial-backs found.

        `seen_at` is where members reached us; an address there that is not this machine's is a forwarded
        port.
        """
        forwarded = (each for each in seen_at if each.host not in self._hosts and not is_loopback(each.host))
        self._outside = next(forwarded, None)
        if hidden != self.hidden:
            self.hidden = hidden
            self._beat_due.set()
        self._change(offers_relay=offers_relay)

    def note_mapping(self, mapped: Address | None, last_mapped: Address | None) -> None:
        """Publish where the router forwards to us, or last did.

        Members that we cannot dial must keep that address, since we could not tell them when it works again.
        """
        self._mapped, self._last_mapped = mapped, last_mapped
        self._publish(anew=False)

    def note_relays(self, relays: tuple[str, ...]) -> None:
        self._change(relays=relays)

    def note_span(self, span: Span) -> None:
        self._change(span=span)

    def hear_complaint(self) -> None:
        """A member cannot dial us, so publish heartbeats for a while to show that we are alive."""
        if not self._beats_left:
            self._beat_due.set()
        self._beats_left = _BEATS_PER_COMPLAINT

    def leave(self) -> None:
        self._change(left=True)

    async def _beat_round(self) -> None:
        await self._beat_due.wait(self._heartbeat)
        self._publish(anew=bool(self._heartbeat))
        self._beats_left = max(0, self._beats_left - 1)

    @property
    def _heartbeat(self) -> float | None:
        is_needed = self._beats_left or self.hidden
        return self._directory.every(self._directory.timers.heartbeat) if is_needed else None

    async def _look_round(self) -> None:
        await asyncio.sleep(_LOOK_SECONDS)
        before = self._hosts
        self._look()
        if self._hosts != before:
            self._publish()
            self.moved.emit()

    def _look(self) -> None:
        ipv6 = ":" in self._listen.host
        first = local_host_towards(self._partner) if self._partner else None
        hosts = [first] if first and (ipv6 or ":" not in first) else []
        self._hosts = list(dict.fromkeys([*hosts, *local_hosts(ipv6=ipv6)]))

    def _change(self, **fields: Any) -> None:
        self._presence = self._presence.model_copy(update=fields)
        self._publish(anew=False)

    def _publish(self, *, anew: bool = True) -> None:
        addresses = tuple(map(str, self.addresses))
        fields = {
            "address": next(iter(addresses), None),
            "others": addresses[1:],
            "heartbeat": self._heartbeat,
        }
        self._directory.publish(PRESENCE, self._presence.model_copy(update=fields).encode(), anew=anew)
