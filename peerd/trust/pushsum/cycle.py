"""One cycle of push-sum at one peer: it computes one product Sᵀv.

Zhou and Hwang, "Gossip-based Reputation Aggregation for Unstructured Peer-to-Peer Networks", as
Yasutomi, Matsumoto and Shigeno describe it. Their rule stops when a step changes nothing, which is
also true of a step in which nothing arrived. Here only arrivals count, and several in a row.

A member whose mass does not arrive, as when it has been dropped, is *excused*. It keeps its say: we
make up for its mass from the row that it signed. At least half of the members must take part themselves.
"""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np

from peerd.trust.arrays import Floats, Mask, Tags, summed
from peerd.trust.pushsum.mass import Mass
from peerd.trust.solver import SignedRows

_EVEN_ARRIVALS = 3  # in a row that leave w even to within `epsilon`, which end a cycle
# When mass is lost w never evens out, and agreeing with our partners is the only sign of the end.
# Two peers that happen to keep meeting each other agree too, so this takes many more.
_CALM_ARRIVALS = 16
_CLOSE = 0.1  # an arriving half is close if its w differs from ours by no more than this
_CLOSE_ARRIVALS = 8  # in a row, after which the members whose mass is still astray are excused
_ASTRAY = 0.25  # a member's w is astray if it is off the common level by more than this share
# An honest cycle gains a digit in about six steps. One that is fed forged mass may never settle.
_MOST_STEPS_PER_DIGIT = 20
_STEPS_TO_HALVE = 15  # one that is merely slow, as when answers lag, keeps halving its unevenness
_REFUSALS = 2  # of our first half, after which we take our own v to be out of date
_NEAR_THE_MEAN = 1.9  # times the mean v. Every peer accepts a half whose v is within a factor of 2 of it


class Cycle:
    def __init__(
        self,
        me: int,
        members: Tags,
        row: Mapping[int, float],
        start: Floats,
        start_range: Floats,
        pretrust: Floats,
        epsilon: float,
    ) -> None:
        self.members = members
        self.places = _places(members.tobytes())
        self.start = start
        self.start_range = start_range  # the least and the most v that each member may have begun with
        self.pretrust = pretrust
        self.signed_rows: SignedRows | None = None  # the members', as far as they have reached us
        self._epsilon = epsilon
        self._awaited: Mask | None = None  # the members that are not excused, or None if all
        self._even_arrivals = self._calm_arrivals = self._close_arrivals = self._refusals = 0
        self._halved = (0, 2.0)  # the step at which the unevenness last halved, and its value then
        self.answered_steps = 0
        self.unevenness = 2.0  # of w over the members that we wait for, as of the last arrival
        own = members == np.uint64(me)
        values = np.array([row.get(tag, 0.0) for tag in self.places]) * ~own
        shares = values / values.sum() if values.any() else pretrust
        self.mass = Mass(members, np.stack((start[own] * shares, own.astype(np.float64))))

    def excuse(self, peers: Collection[int]) -> None:
        if peers:
            awaited = ~np.isin(self.members, np.fromiter(peers, np.uint64))
            awaited &= True if self._awaited is None else self._awaited
            # guard (always): rows for a minority only
            if 2 * np.count_nonzero(awaited) >= len(awaited):
                self._awaited = awaited

    def split(self, part: float = 0.5) -> Mass:
        given = self.mass.times(part)
        self.mass = given if part == 0.5 else self.mass.times(1 - part)
        return given

    def add(self, half: Mass) -> None:
        """Add mass that does not count as an arrival: our own half taken back, or the answer to a probe."""
        self.mass = self.mass.plus(half, self.members)

    def refused(self) -> None:
        """A partner would not count our half. While we hold just our own mass, our v may be out of date.

        Only other peers' mass can put v right, and a peer that cannot be called gets none while it is
        refused. So we go on with a v near the mean, which every partner accepts.
        """
        self._refusals += 1
        (x, w), mean = self.mass.values, 1 / len(self.members)
        if self._refusals >= _REFUSALS and np.count_nonzero(w) == 1 and math.isclose(w.sum(), 1) and x.any():
            fitting = np.clip(x.sum(), mean / _NEAR_THE_MEAN, mean * _NEAR_THE_MEAN)
            self.mass = Mass(self.mass.subjects, np.stack((x / x.sum() * fitting, w)))

    def absorb(self, half: Mass, apart: float) -> None:
        """Add a partner's half. `apart` is the distance (L1) between its w and ours, each scaled to sum 1."""
        self.add(half)
        self._calm_arrivals = self._calm_arrivals + 1 if apart <= self._epsilon else 0
        self._close_arrivals = self._close_arrivals + 1 if apart <= _CLOSE else 0
        if self._close_arrivals and not self._close_arrivals % _CLOSE_ARRIVALS:
            self.excuse(self._astray())
        total = self.mass.among(self.members).totals[1] if self._awaited is None else None
        self.unevenness = _unevenness(self._awaited_w(), total)
        self._even_arrivals = self._even_arrivals + 1 if self.unevenness <= self._epsilon else 0
        if self._epsilon / 8 < self.unevenness <= self._halved[1] / 2:
            self._halved = self.answered_steps, self.unevenness

    @property
    def settled(self) -> bool:
        return self._even_arrivals >= _EVEN_ARRIVALS or self._calm_arrivals >= _CALM_ARRIVALS

    @property
    def nearly_settled(self) -> bool:
        return self.unevenness <= 10 * self._epsilon or self._calm_arrivals >= _CALM_ARRIVALS // 2

    @property
    def overdue(self) -> bool:
        is_long = self.answered_steps > _MOST_STEPS_PER_DIGIT * max(3.0, -math.log10(self._epsilon))
        return (
            is_long
            # guard: a slow cycle that still gains
            and self.answered_steps > self._halved[0] + _STEPS_TO_HALVE
        )

    def doubt(self) -> float:
        """About how far the estimate is from Sᵀv (L1), among the members that took part."""
        w = self._awaited_w()
        return _unevenness(w[w > 0])

    def close(self) -> set[int]:
        """Stop waiting for mass. Returns the excused members whose mass is still astray."""
        if self.unevenness > _CLOSE and self._close_arrivals >= _EVEN_ARRIVALS:
            self.excuse(self._astray())
            self.unevenness = _unevenness(self._awaited_w())
        return set() if self._awaited is None else self._astray() - set(self.members[self._awaited].tolist())

    def improves_on_start(self, damping: float) -> bool:
        """Whether the estimate is better than the v that we began with, for a cycle that is cut short."""
        return self.nearly_settled or self.unevenness < min(self.move(damping) / 2, 0.15)

    def move(self, damping: float) -> float:
        return float(np.abs(self.estimate(damping) - self.start).sum())

    def estimate(self, damping: float) -> Floats:
        """(1 − a)·x/w + a·p. A member that took no part is still rated by those who did."""
        x, w = self.mass.over(self.members)
        awaited = self._awaited_w()
        level = max(float(awaited.sum()) / max(1, int(np.count_nonzero(awaited))), 1e-200)
        usable = w > level / 2  # dividing by a tiny w would blow up its x
        if self._awaited is not None:
            usable &= self._awaited
        product = x / np.where(usable, w, level)
        if self.signed_rows and self._awaited is not None:
            missing = self.start * ~self._awaited * (1 - w / level)
            product = np.maximum(product + self.signed_rows.product(missing), 0)
        if not product.any():
            return self.pretrust
        estimate: Floats = (1 - damping) * product / product.sum() + damping * self.pretrust
        return estimate

    def _astray(self) -> set[int]:
        """The members of whose mass we hold far more or less than of most."""
        w = self.mass.over(self.members)[1]
        level = np.sort(w)[len(w) // 2]
        return set(self.members[np.abs(w - level) > _ASTRAY * level].tolist())

    def _awaited_w(self) -> Floats:
        w: Floats = self.mass.over(self.members)[1]
        return w if self._awaited is None else w[self._awaited]


@lru_cache(maxsize=1)  # the members seldom change
def _places(packed_tags: bytes) -> Mapping[int, int]:
    return {tag: place for place, tag in enumerate(np.frombuffer(packed_tags, np.uint64).tolist())}


def _unevenness(w: Floats, total: float | None = None) -> float:
    total = total or float(summed(w))
    return float(summed(np.abs(w - total / len(w)))) / total if total else 2.0
