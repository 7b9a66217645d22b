"""The timers. Most grow with the network, so that the load on one peer stays level."""

from dataclasses import dataclass
from typing import NamedTuple


class Interval(NamedTuple):
    base: float
    per_peer: float = 0.0
    most: float = 600.0

    def at(self, peers: int) -> float:
        return min(self.most, self.base + self.per_peer * peers)


@dataclass(frozen=True)
class Timers:
    # Between syncs while there is news. Lower spreads news sooner, but each sync costs a digest.
    busy_sync: Interval
    # Between syncs at rest. It sets an idle peer's cost, and how soon a crash is noticed.
    quiet_sync: Interval
    publish: Interval  # between versions of our records, each of which every peer must verify
    step: Interval  # between halves
    rest: Interval  # between the starts of aggregations
    suspicion: Interval  # how long dials must fail before a peer is dead. Lower evicts slow peers
    heartbeat: Interval  # between the presence records of a peer that cannot be dialled
    reconnect: Interval  # between tries of dead peers and --join addresses; heals partitions
    cluster: Interval  # between a cluster's collections of rules
    request: float  # the time-out of one call; it grows while most answers are slow
    forget: float  # a dead peer's records are dropped after this long
    rescan: float  # between scans of the shares, for changes that the system does not report


PRESETS = {
    "lan": Timers(
        busy_sync=Interval(0.03, 0.026, 10),
        quiet_sync=Interval(0.4, 0.03, 20),
        publish=Interval(0.1, 0.05, 60),
        step=Interval(0.001, 0.004, 2),
        rest=Interval(0.2, 0.1, 120),
        suspicion=Interval(1.5, 0.02, 30),
        heartbeat=Interval(0.75, 0.04, 120),
        reconnect=Interval(1, 0.05, 60),
        cluster=Interval(0.2, 0.2, 60),
        request=8,
        forget=86_400,
        rescan=300,
    ),
    "wan": Timers(
        busy_sync=Interval(0.2, 0.04, 20),
        quiet_sync=Interval(2, 0.05, 30),
        publish=Interval(0.5, 0.1, 300),
        step=Interval(0.02, 0.01, 3),
        rest=Interval(1, 0.5, 600),
        suspicion=Interval(10, 0.1, 60),
        heartbeat=Interval(5, 0.2, 300),
        reconnect=Interval(4, 0.2, 120),
        cluster=Interval(3, 0.3, 300),
        request=15,
        forget=30 * 86_400,
        rescan=900,
    ),
}
