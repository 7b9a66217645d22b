"""Verdicts, and what they add up to.

One file counts once for a provider, however often it is fetched, and so does one download of many files.

Evidence ages. Beside its plain counts a tally keeps *fresh* ones, in which each verdict has lost
half of its weight for every half-life since it was given.
"""

from array import array
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from peerd.base.ids import tag_of
from peerd.trust.arrays import Floats, Tags, ratio

DAY = 86_400.0
HALF_LIFE = 60 * DAY

# What a verdict rests on, weakest first. `hash`: the bytes contradicted the signed offer.
Basis = Literal["unchecked", "scanner", "application", "user", "hash"]
STRENGTH = {basis: place for place, basis in enumerate(get_args(Basis))}
_ONE = 1 << 52  # in the fixed-point sums of a `Ledger`; a float has that many bits after the point


def freshness(age: Floats) -> Floats:
    return np.exp2(-np.maximum(age, 0) / HALF_LIFE)


class Verdict(NamedTuple):
    good: bool
    time: float
    worth: float  # what the scheme made of it then: ±1, or a graded value
    basis: Basis
    download: str
    file: str | None


def rank_on_file(verdict: Verdict) -> tuple[int, bool, float, str]:
    """Of a provider's verdicts on one file, the lowest in rank counts: the best founded, then a bad one.

    Among equals the first counts, so that repeating a verdict does not keep it fresh.
    """
    return -STRENGTH[verdict.basis], verdict.good, verdict.time, verdict.download


def rank_in_download(verdict: Verdict) -> tuple[bool, int, float, str]:
    """Of the verdicts that count on one download's files, the lowest in rank counts: a bad one first."""
    return verdict.good, -STRENGTH[verdict.basis], verdict.time, verdict.file or ""


def counting(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """Those of one provider's verdicts that count: at most one for each file, and one for each download."""
    by_file: dict[Hashable, Verdict] = {}
    for each in sorted(verdicts, key=rank_on_file):
        by_file.setdefault(each.file or (each.download,), each)
    return one_for_each_download(by_file.values())


def one_for_each_download(verdicts: Iterable[Verdict]) -> list[Verdict]:
    by_download: dict[str, Verdict] = {}
    for each in verdicts:
        kept = by_download.setdefault(each.download, each)
        if kept is not each and rank_in_download(each) < rank_in_download(kept):
            by_download[each.download] = each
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

    @staticmethod
    def of(verdicts: Iterable[Verdict], now: float) -> "Tally":
        return Ledger(counting(verdicts)).tally(now)


class Ledger:
    """The sums behind one tally, to which a counting verdict can be added and from which it can be removed.

    The sums are integers. Floats would keep a trace of each removed verdict, and drift from a recount.
    """

    __slots__ = ("_bad", "_good", "_unchecked", "_worth")

    def __init__(self, verdicts: Iterable[Verdict] = ()) -> None:
        self._good, self._bad = _Times(), _Times()
        self._worth = self._unchecked = 0
        for verdict in sorted(verdicts, key=lambda each: each.time):
            self.add(verdict)

    def __len__(self) -> int:
        return len(self._good.times) + len(self._bad.times)

    def add(self, verdict: Verdict) -> None:
        (self._good if verdict.good else self._bad).add(verdict.time)
        self._worth += round(verdict.worth * _ONE)
        self._unchecked += verdict.basis == "unchecked"

    def remove(self, verdict: Verdict) -> None:
        (self._good if verdict.good else self._bad).remove(verdict.time)
        self._worth -= round(verdict.worth * _ONE)
        self._unchecked -= verdict.basis == "unchecked"

    def tally(self, now: float) -> Tally:
        """A verdict from a clock that was ahead counts as given now, or it would age all the others."""
        good, bad = self._good, self._bad
        latest = min(now, max(good.times[-1:] + bad.times[-1:], default=0.0))
        fresh = good.fresh_count(latest), bad.fresh_count(latest)
        return Tally(len(good.times), len(bad.times), *fresh, self._worth / _ONE, latest, self._unchecked)


class _Times:
    """When some verdicts were given, in order, and the sum of their weights."""

    __slots__ = ("_weights", "times")

    def __init__(self) -> None:
        self.times = array("d")
        self._weights = 0

    def add(self, time: float) -> None:
        insort(self.times, time)
        self._weights += _weight(time)

    def remove(self, time: float) -> None:
        del self.times[bisect_left(self.times, time)]
        self._weights -= _weight(time)

    def fresh_count(self, at: float) -> float:
        later = self.times[bisect_right(self.times, at) :]
        return (self._weights - sum(map(_weight, later))) / _weight(at) + len(later)


def _weight(time: float) -> int:
    """2 ** (time / HALF_LIFE), in fixed point. Only the ratio of two weights has a meaning."""
    half_lives, fraction = divmod(max(time, 0) / HALF_LIFE, 1)
    return int(2**fraction * _ONE) << int(half_lives)


def columns_of(tallies: Iterable[Tally]) -> Floats:
    """One row for each field of `Tally`, in that order, and one column for each tally."""
    rows = [(t.good, t.bad, t.fresh_good, t.fresh_bad, t.worth, t.time, t.unchecked) for t in tallies]
    return np.ascontiguousarray(np.array(rows, np.float64).reshape(-1, 7).T)


class TallyColumns(NamedTuple):
    """Providers' tallies in the order of their tags, and not aged: the form in which they are published."""

    tags: Tags
    columns: Floats  # as `columns_of` gives them

    @classmethod
    def of(cls, tallies: "Mapping[str, Tally] | TallyColumns") -> "TallyColumns":
        if isinstance(tallies, TallyColumns):
            return tallies
        peers = sorted(tallies, key=tag_of)
        return cls(np.array(list(map(tag_of, peers)), np.uint64), columns_of(tallies[peer] for peer in peers))

    def newest(self, most: int) -> "TallyColumns":
        """Those whose latest verdicts are the newest. A tally without a verdict is left out."""
        good, bad, _, _, _, time, _ = self.columns
        kept = np.flatnonzero(good + bad)
        if len(kept) > most:
            kept = np.sort(kept[np.argpartition(-time[kept], most)[:most]])
        return TallyColumns(self.tags[kept], self.columns[:, kept])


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
        if not self.unchecked.any():
            return self.fresh_good  # which saves an array of a large graph
        return self.fresh_good * (1 - ratio(self.unchecked, self.good))

    def mapped(self, change: Callable[[Floats], Floats]) -> "Evidence":
        return Evidence(*(change(getattr(self, each.name)) for each in fields(self)))

    @classmethod
    def of(cls, tallies: Iterable[Tally], now: float) -> Self:
        return cls.of_columns(columns_of(tallies), now)

    @classmethod
    def of_columns(cls, columns: Floats, now: float) -> Self:
        good, bad, fresh_good, fresh_bad, worth, time, unchecked = columns
        kept = freshness(now - time)
        return cls(good, bad, fresh_good * kept, fresh_bad * kept, worth, unchecked)
