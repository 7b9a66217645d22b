"""Verdicts, and what they add up to.

Evidence ages. Beside its plain counts a tally keeps *fresh* ones, in which each verdict has lost
half of its weight for every half-life since it was given.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from peerd.trust.arrays import Floats

DAY = 86_400.0
HALF_LIFE = 60 * DAY


def freshness(age: Floats) -> Floats:
    return np.exp2(-np.maximum(age, 0) / HALF_LIFE)


class Verdict(NamedTuple):
    provider: str
    good: bool
    time: float
    worth: float  # what the scheme made of it then: ±1, or a graded value


@dataclass(slots=True)
class Tally:
    """One peer's verdicts on one provider. The fresh counts are as of `time`, that of the latest."""

    good: float = 0
    bad: float = 0
    fresh_good: float = 0.0
    fresh_bad: float = 0.0
    worth: float = 0.0
    time: float = 0.0

    @classmethod
    def of(cls, verdicts: Iterable[Verdict]) -> Self:
        tally = cls()
        for verdict in verdicts:
            tally.add(verdict)
        return tally

    def add(self, verdict: Verdict) -> None:
        kept = 2 ** (-max(0.0, verdict.time - self.time) / HALF_LIFE)
        self.good += verdict.good
        self.bad += not verdict.good
        self.fresh_good = self.fresh_good * kept + verdict.good
        self.fresh_bad = self.fresh_bad * kept + (not verdict.good)
        self.worth += verdict.worth
        self.time = verdict.time


@dataclass(frozen=True, slots=True)
class Evidence:
    """Tallies side by side, aged to the present."""

    good: Floats
    bad: Floats
    fresh_good: Floats
    fresh_bad: Floats
    worth: Floats

    @classmethod
    def of(cls, tallies: Iterable[Tally], now: float) -> Self:
        rows = [(t.good, t.bad, t.fresh_good, t.fresh_bad, t.worth, t.time) for t in tallies]
        good, bad, fresh_good, fresh_bad, worth, time = np.array(rows, np.float64).reshape(-1, 6).T
        kept = freshness(now - time)
        return cls(good, bad, fresh_good * kept, fresh_bad * kept, worth)
