"""One cycle of push-sum at one peer: it computes one product Sᵀv.

Zhou and Hwang, "Gossip-based Reputation Aggregation for Unstructured Peer-to-Peer Networks", as
Yasutomi, Matsumoto and Shigeno describe it. Their rule stops when a step changes nothing, which is
also true of a step in which nothing arrived. Here only arrivals count, and several in a row.
"""

import math
from collections.abc import Mapping

import numpy as np

from peerd.trust.arrays import Floats, Tags, ratio
from peerd.trust.mass import Mass

_EVEN_ARRIVALS = 3
# When mass is lost w never evens out, and agreeing with our partners is the only sign of the end.
# Two peers that happen to keep meeting each other agree too, so this takes many more.
_CALM_ARRIVALS = 16
# An honest cycle gains a digit in about six steps. One that is fed forged mass may never settle.
_MOST_STEPS_PER_DIGIT = 20


class Cycle:
    def __init__(
        self,
        me: int,
        members: Tags,
        row: Mapping[int, float],
        start: Floats,
        pretrust: Floats,
        epsilon: float,
    ) -> None:
        self.members = members
        self.start = start
        self.pretrust = pretrust
        self._epsilon = epsilon
        self._even_arrivals = self._calm_arrivals = 0
        self.answered_steps = 0
        self.unevenness = 2.0  # of w over all members, as of the last arrival
        own = members == np.uint64(me)
        values = np.array([row.get(tag, 0.0) for tag in members.tolist()]) * ~own
        shares = values / values.sum() if values.any() else pretrust
        self.mass = Mass(members, np.stack((start[own] * shares, own.astype(np.float64))))

    def split(self) -> Mass:
        self.mass = self.mass.halved()
        return self.mass

    def take_back(self, half: Mass) -> None:
        self.mass = self.mass.plus(half, self.members)

    def absorb(self, half: Mass) -> None:
        theirs = half.over(self.members)[1]
        ours = self.mass.over(self.members)[1]
        self.mass = self.mass.plus(half, self.members)
        self.unevenness = _unevenness(ours + theirs)
        self._even_arrivals = self._even_arrivals + 1 if self.unevenness <= self._epsilon else 0
        calm = np.abs(_profile(ours) - _profile(theirs)).sum() <= self._epsilon
        self._calm_arrivals = self._calm_arrivals + 1 if calm else 0

    @property
    def settled(self) -> bool:
        return self._even_arrivals >= _EVEN_ARRIVALS or self._calm_arrivals >= _CALM_ARRIVALS

    @property
    def overdue(self) -> bool:
        return self.answered_steps > _MOST_STEPS_PER_DIGIT * max(3.0, -math.log10(self._epsilon))

    def doubt(self) -> float:
        """About how far the estimate is from Sᵀv (L1), among the members that took part."""
        w = self.mass.over(self.members)[1]
        return _unevenness(w[w > 0])

    def improves_on_start(self, damping: float) -> bool:
        """For a peer that others have called on before it settled."""
        if self._even_arrivals or self._calm_arrivals >= _CALM_ARRIVALS // 2:
            return True
        return self.unevenness < min(self.move(damping) / 2 + 10 * self._epsilon, 0.15)

    def move(self, damping: float) -> float:
        return float(np.abs(self.estimate(damping) - self.start).sum())

    def estimate(self, damping: float) -> Floats:
        """(1 − a)·x/w + a·p. A member that took no part is still rated by those who did."""
        x, w = self.mass.over(self.members)
        usable = np.where(w > w.max() * 1e-12, w, w.sum() / max(1, np.count_nonzero(w)))
        product = ratio(x, np.maximum(usable, 1e-200))
        if not product.any():
            return self.pretrust
        estimate: Floats = (1 - damping) * product / product.sum() + damping * self.pretrust
        return estimate


def _profile(w: Floats) -> Floats:
    return w / max(float(w.sum()), 1e-300)


def _unevenness(w: Floats) -> float:
    return float(np.abs(_profile(w) - 1 / len(w)).sum()) if len(w) else 2.0
