"""Our own presence record: where we can be dialled, and that we live."""

import math
from time import monotonic

from peerd.base.address import Address, is_loopback, is_wildcard
from peerd.base.logs import log
from peerd.network.directory import Directory
from peerd.wire.records import PRESENCE, Presence, Record
from peerd.wire.sockets import local_host_towards

_BEATS_PER_COMPLAINT = 10


class Announcer:
    def __init__(self, directory: Directory, listen: Address, advertise: Address | None) -> None:
        self._directory, self._port = directory, listen.port
        self._guessing = advertise is None and is_wildcard(listen.host)
        self.address = None if self._guessing else advertise or listen
        if self.address and not self.address.port:
            self.address = Address(self.address.host, listen.port)
        self._beats_left = 0
        self._beat_at = -math.inf

    def announce(self) -> None:
        self._publish()

    @property
    def record(self) -> Record:
        held = self._directory.records.get(self._directory.me, PRESENCE)
        assert held
        return held.record

    def talking_to(self, remote_ip: str) -> None:
        """With no address given, use ours on the route to a peer. No peer's word is taken for it."""
        if not self._guessing or (self.address and is_loopback(remote_ip)):
            return
        if host := local_host_towards(remote_ip):
            self.address, self._guessing = Address(host, self._port), is_loopback(host)
            self._publish()

    def hear_complaint(self) -> None:
        """Someone cannot dial us, so we keep signing our presence for a while."""
        if self._beat_at == -math.inf and not self._beats_left:
            log.info("a peer cannot dial us; searching and downloading still work. To serve, set --advertise")
        self._beats_left = _BEATS_PER_COMPLAINT

    @property
    def beating(self) -> bool:
        return self._beats_left > 0

    def beat(self) -> None:
        if self._beats_left and monotonic() >= self._beat_at + self._heartbeat:
            self._beats_left, self._beat_at = self._beats_left - 1, monotonic()
            self._publish()

    def leave(self) -> None:
        self._publish(left=True)

    @property
    def _heartbeat(self) -> float:
        return self._directory.every(self._directory.timers.heartbeat)

    def _publish(self, *, left: bool = False) -> None:
        presence = Presence(
            address=str(self.address) if self.address else None,
            heartbeat=self._heartbeat if self._beats_left else None,
            left=left,
        )
        self._directory.publish(PRESENCE, presence.encode(), anew=True)
