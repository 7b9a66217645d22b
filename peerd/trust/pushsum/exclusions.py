"""The peers with which we exchange no halves. It is our own affair, and never a verdict.

A forger is *dropped*. An outlier is only *avoided*, which blames it for nothing. Either lasts longer
each time, and outlasts the peer's leaving.
"""

from collections import Counter
from typing import Literal, NamedTuple

from peerd.base import limits
from peerd.base.signals import Signal

Cause = Literal["impossible", "swallowed", "altered", "replayed", "jumped", "outlier"]
EXPLANATIONS: dict[Cause, str] = {
    "impossible": "it sent a half that is malformed or out of bounds",
    "swallowed": "it counted our half and gave none back",
    "altered": "its halves are not halves of what it holds",
    "replayed": "it sent the same half again as a new one",
    "jumped": "it sent halves for aggregations that it is not in",
    "outlier": "its halves stay unlike the others'; it may only be passing forged mass on",
}

_DROP_SECONDS, _LONGEST_DROP = 3600.0, 30 * 86_400.0
_AVOID_RESTS, _LONGEST_AVOIDANCE = 30, 6 * 3600.0
_LONGER = 4


class Exclusion(NamedTuple):
    cause: Cause
    until: float
    drops: int  # of this peer so far, this one included
    avoidances: int

    @property
    def dropped(self) -> bool:
        return self.cause != "outlier"


class PartnerExclusions:
    def __init__(self, rest: float) -> None:
        self.rest = rest  # the seconds between aggregations
        self.latest: dict[int, Exclusion] = {}  # each peer's, also if it is over
        self.counts: Counter[str] = Counter(dict.fromkeys(EXPLANATIONS, 0))
        self.added: Signal[[int, Exclusion]] = Signal()

    def of(self, peer: int, now: float) -> Exclusion | None:
        found = self.latest.get(peer)
        return found if found and now < found.until else None

    def current(self, now: float) -> dict[int, Exclusion]:
        return {peer: each for peer, each in self.latest.items() if now < each.until}

    def add(self, peer: int, cause: Cause, now: float) -> None:
        dropped, last = cause != "outlier", self.latest.get(peer)
        if last and now < last.until and last.dropped >= dropped:
            return
        drops, avoidances = (last.drops, last.avoidances) if last else (0, 0)
        first, longest = (
            (_DROP_SECONDS, _LONGEST_DROP) if dropped else (_AVOID_RESTS * self.rest, _LONGEST_AVOIDANCE)
        )
        until = now + min(longest, first * _LONGER ** min(drops if dropped else avoidances, 9))
        self.latest.pop(peer, None)
        self.latest[peer] = Exclusion(cause, until, drops + dropped, avoidances + (not dropped))
        if len(self.latest) > limits.PEERS:
            del self.latest[next(iter(self.latest))]
        self.counts[cause] += 1
        self.added.emit(peer, self.latest[peer])
