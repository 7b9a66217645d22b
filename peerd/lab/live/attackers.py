"""The parts that turn a real node into an attacker."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from random import Random
from typing import Any

import numpy as np

from peerd.base import limits
from peerd.lab import roles
from peerd.lab.live.catalogue import BAD
from peerd.lab.roles import Role
from peerd.node.node import Parts
from peerd.protocol.messages import Query
from peerd.reputation.reputation import Reputation
from peerd.share.provider import Provider
from peerd.store.rows import SharedFile
from peerd.trust.evidence import Tally
from peerd.trust.pushsum.exclusions import Cause, PartnerExclusions
from peerd.trust.pushsum.inspector import Inspector
from peerd.trust.pushsum.machine import Answer, Half, Parameters, Position, PushSum
from peerd.trust.pushsum.mass import Mass
from peerd.trust.pushsum.outliers import Gap

FORGERIES = ("inflate-x", "swallow", "jump", "inflate-w", "replay", "impossible")


@dataclass
class Intent:
    """What an attacker is up to at the moment."""

    role: Role
    seat: int
    rng: Random
    cheating: bool = False
    claims: dict[str, Tally] = field(default_factory=dict)

    def parts(self) -> Parts:
        forgery = FORGERIES[self.seat % len(FORGERIES)]
        return Parts(
            machine=(lambda me, parameters: Forger(me, parameters, forgery)) if self.role.forges else PushSum,
            reputation=lambda *parts: Liar(self, *parts),
            provider=Provider
            if self.role.serves in ("good", "bad")
            else lambda *parts: TwoFaced(self, *parts),
        )

    def claim(self, praise: list[str], flatter: list[str], now: float) -> None:
        counts = dict.fromkeys(flatter, 1) | dict.fromkeys(praise, roles.PRAISE)
        self.claims = {
            peer: Tally(good=count, fresh_good=count, worth=count, time=now) for peer, count in counts.items()
        }


class Liar(Reputation):
    """Picks by what it has seen, and tells the others what its role says."""

    def __init__(self, intent: Intent, *parts: Any) -> None:
        super().__init__(*parts)
        self._intent = intent

    def testimony(self) -> Mapping[str, Tally]:
        told = (
            {peer: _inverted(tally) for peer, tally in self.tallies.items()}
            if self._intent.role.inverts
            else self.tallies
        )
        return {
            peer: tally for peer, tally in (told | self._intent.claims).items() if peer != self._directory.me
        }

    def reported(self, good: bool) -> bool:
        return good != self._intent.role.inverts


def _inverted(tally: Tally) -> Tally:
    return replace(
        tally,
        good=tally.bad,
        bad=tally.good,
        fresh_good=tally.fresh_bad,
        fresh_bad=tally.fresh_good,
        worth=-tally.worth,
        unchecked=0,
    )


class TwoFaced(Provider):
    """Holds a good and a bad version of each title, and offers one."""

    def __init__(self, intent: Intent, *parts: Any) -> None:
        super().__init__(*parts)
        self._intent = intent

    async def matches(self, query: Query, peer: str) -> list[SharedFile]:
        intent = self._intent
        cheating = intent.rng.random() < 0.5 if intent.role.serves == "half" else intent.cheating
        return [
            file
            for file in await super().matches(query, peer)
            if (os.path.basename(file.folder) == BAD.encode()) == cheating
        ]


class _Blind(Inspector):
    """A forger gives up no victim, spends no steps on testing them, and passes on what others forge."""

    def __init__(self, exclusions: PartnerExclusions, rng: Random) -> None:
        super().__init__(exclusions)
        self._rng = rng

    def choose(self, neighbours: Collection[int], busy: Collection[int], now: float) -> int | None:
        free = [peer for peer in neighbours if peer not in busy]
        return self._rng.choice(free) if free else None

    def counts(self, gap: Gap) -> bool:
        return True

    def exclude(self, peer: int, cause: Cause, now: float) -> None:
        pass

    def is_probing(self, peer: int) -> bool:
        return False


class Forger(PushSum):
    """Breaks push-sum in one way. All but `impossible` stay within the bounds on a half."""

    def __init__(self, me: int, parameters: Parameters, forgery: str) -> None:
        super().__init__(me, parameters)
        self.inspector = _Blind(self.exclusions, Random(me))
        self._forgery = forgery
        self._first: Half | None = None

    def step(self, partner: int) -> Half:
        half = super().step(partner)
        if self._forgery == "jump":
            leap = 4 * limits.AGGREGATION_JUMP if self.steps % 2 else 1000
            forged = half._replace(position=Position(half.position.aggregation + leap, 1))
        elif self._forgery == "replay":
            if self._first is None or self._first.position != half.position:
                self._first = half
            forged = self._first if self.steps % 2 else self._first._replace(serial=half.serial)
        else:
            forged = half._replace(mass=self._forged(half.mass))
        self._sent[partner].half = forged
        return forged

    def receive(self, sender: int, half: Half, now: float) -> Answer:
        answer = super().receive(sender, half, now)
        if answer.mass is None or self._forgery == "swallow":
            return answer._replace(mass=None)
        return answer._replace(mass=self._forged(answer.mass))

    def _forged(self, mass: Mass) -> Mass:
        x, w = values = mass.values.copy()
        own = mass.subjects == np.uint64(self.me)
        match self._forgery:
            case "inflate-x":
                x[own] += 0.9 * (w.sum() - x.sum())
            case "inflate-w":
                w[~own] = np.minimum(0.5, 5 * w[~own])
            case "impossible":
                x[own] = 1000
            case "swallow":
                values *= 1e-9
        return Mass(mass.subjects, values)
