"""Verdicts, and what they add up to.

One file counts once for a provider, however often it is fetched, and so does one download of many files.

Evidence ages. Beside its plain counts a tally keeps *fresh* ones, in which each verdict has lost
half of its weight for every half-life since it was given.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from peerd.trust.arrays import Floats, ratio

DAY = 86_400.0
HALF_LIFE = 60 * DAY

# What a verdict rests on, weakest first. `hash`: the bytes contradicted the signed offer.
Basis = Literal["unchecked", "scanner", "application", "user", "hash"]
STRENGTH = {basis: place for place, basis in enumerate(get_args(Basis))}


def freshness(age: Floats) -> Floats:
    return np.exp2(-np.maximum(age, 0) / HALF_LIFE)


class Verdict(NamedTuple):
    good: bool
    time: float
    worth: float  # what the scheme made of it then: ±1, or a graded value
    basis: Basis
    download: str
    file: str | None


def counting(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """Of those on one file the best founded, and then of those in one download a bad one before a good.

    Among equals a bad one counts, and the first, so that repeating a verdict does not keep it fresh.
    """
    by_file: dict[Hashable, Verdict] = {}
    for each in sorted(verdicts, key=lambda each: (-STRENGTH[each.basis], each.good, each.time)):
        by_file.setdefault(each.file or (each.download,), each)
    by_download: dict[str, Verdict] = {}
    for each in sorted(by_file.values(), key=lambda each: each.good):
        by_download.setdefault(each.download, each)
    return list(by_download.values())


@dataclass(slots=True)
class Tally:
    """One peer's verdicts on one provider. The fresh counts are as of `time`, that of the latest."""

    good: float = 0
    bad: float = 0
    fresh_good: float = 0.0
    fresh_bad: float = 0.0
    worth: float = 0.0
    time: float = 0.0
    unchecked: int = 0  # of the good ones

    @classmethod
    def of(cls, verdicts: Iterable[Verdict], now: float) -> Self:
        """A verdict from a clock that was ahead counts as given now, or it would age all the others."""
        tally = cls()
        for verdict in counting(verdicts):
            tally.add(verdict._replace(time=min(verdict.time, now)))
        return tally

    def add(self, verdict: Verdict) -> None:
        """One on a file and in a download that no other has had."""
        latest = max(self.time, verdict.time)
        kept, fresh = (2 ** ((time - latest) / HALF_LIFE) for time in (self.time, verdict.time))
        self.good += verdict.good
        self.bad += not verdict.good
        self.fresh_good = self.fresh_good * kept + fresh * verdict.good
        self.fresh_bad = self.fresh_bad * kept + fresh * (not verdict.good)
        self.worth += verdict.worth
        self.time = latest
        self.unchecked += verdict.basis == "unchecked"


@dataclass(frozen=True)
class Evidence:
    """Tallies side by side, aged to the present."""

    good: Floats
    bad: Floats
    fresh_good: Floats
    fresh_bad: Floats
    worth: Floats
    unchecked: Floats  # of the good ones

    @cached_property
    def fresh_checked(self) -> Floats:
        return self.fresh_good * (1 - ratio(self.unchecked, self.good))

    def mapped(self, change: Callable[[Floats], Floats]) -> "Evidence":
        return Evidence(*(change(getattr(self, each.name)) for each in fields(self)))

    @classmethod
    def of(cls, tallies: Iterable[Tally], now: float) -> Self:
        rows = [(t.good, t.bad, t.fresh_good, t.fresh_bad, t.worth, t.unchecked, t.time) for t in tallies]
        good, bad, fresh_good, fresh_bad, worth, unchecked, time = np.array(rows, np.float64).reshape(-1, 7).T
        kept = freshness(now - time)
        return cls(good, bad, fresh_good * kept, fresh_bad * kept, worth, unchecked)
