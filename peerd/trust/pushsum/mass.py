"""The (x, w) pairs that a peer holds or sends: one pair for each subject.

w_i is the share of peer i's starting mass, so x = Σ_i w_i·v_i·s_i. Two things follow:

- A half is bounded: 0 ≤ w_j ≤ 1/2, and Σx ≤ Σw.
- The estimate x_j / w_j is exact once all w_i are equal. How uneven w is tells a peer both how far
  it is from the result and whether mass has been lost.
"""

from functools import lru_cache

import numpy as np

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.trust.arrays import Floats, Tags, largest, locate, smallest, summed

_ROUNDING = 1 + 1e-9


class ImpossibleHalf(InvalidInput):
    """A half that no peer which follows the protocol sends."""


class Mass:
    """An (x, w) pair for each subject. It is never changed once it is made."""

    __slots__ = ("_totals", "subjects", "values")

    def __init__(self, subjects: Tags, values: Floats, totals: tuple[float, float] | None = None) -> None:
        self.subjects = subjects  # sorted
        self.values = values  # x in the first row, w in the second
        self._totals = totals

    @property
    def totals(self) -> tuple[float, float]:
        """Σx and Σw. They are carried through sums and splits, since every step needs them several times."""
        if self._totals is None:
            total_x, total_w = summed(self.values).tolist()
            self._totals = total_x, total_w
        return self._totals

    def times(self, factor: float) -> "Mass":
        total_x, total_w = self.totals
        return Mass(self.subjects, self.values * factor, (total_x * factor, total_w * factor))

    def check_half(self) -> None:
        if not 0 < len(self.subjects) <= 2 * limits.PEERS:
            raise ImpossibleHalf(f"a half has {len(self.subjects)} subjects")
        if not smallest(self.values) >= 0:
            raise ImpossibleHalf("a half holds NaN or a negative number")
        if (most_w := largest(self.values[1])) > _ROUNDING / 2:
            raise ImpossibleHalf(f"a half has w = {most_w:.3g}, more than half of all there is")
        if largest(self.values) > len(self.subjects) or _x_per_w(self) > _ROUNDING:
            raise ImpossibleHalf("a half has more x than its w can carry")
        if not _ascends(self.subjects.tobytes()):
            raise ImpossibleHalf("a half's subjects are repeated or out of order")

    def plus(self, other: "Mass", members: Tags) -> "Mass":
        """The sum. Subjects that we do not know yet are carried along, within a bound."""
        if self.subjects.tobytes() == other.subjects.tobytes():
            (our_x, our_w), (their_x, their_w) = self.totals, other.totals
            return _possible(
                Mass(self.subjects, self.values + other.values, (our_x + their_x, our_w + their_w))
            )
        subjects = _union(self.subjects, other.subjects)
        if len(subjects) > min(2 * len(members) + 64, 2 * limits.PEERS):
            subjects = _union(self.subjects, other.subjects[locate(other.subjects, members)[1]])
        return _possible(Mass(subjects, self.over(subjects) + other.over(subjects)))

    def among(self, subjects: Tags) -> "Mass":
        values = self.over(subjects)
        return self if values is self.values else Mass(subjects, values)

    def over(self, subjects: Tags) -> Floats:
        """x and w for the given subjects; 0 for one that we hold nothing of."""
        if self.subjects is subjects or self.subjects.tobytes() == subjects.tobytes():
            return self.values
        places, found = locate(subjects, self.subjects)
        return self.values[:, places] * found


def _union(first: Tags, second: Tags) -> Tags:
    return np.sort(np.concatenate((first, second[~locate(second, first)[1]])))


@lru_cache(maxsize=2)  # nearly every half has the same subjects as the last
def _ascends(packed_tags: bytes) -> bool:
    tags = np.frombuffer(packed_tags, np.uint64)
    return bool((tags[1:] > tags[:-1]).all())


def _x_per_w(mass: Mass) -> float:
    total_x, total_w = mass.totals
    return total_x / max(total_w, 1e-300)


def _possible(mass: Mass) -> Mass:
    """Scale forged or doubled mass back into bounds, so that we are never blamed for passing it on."""
    if (most_w := largest(mass.values[1])) > 1:
        mass = Mass(mass.subjects, mass.values / most_w)
    if (excess := _x_per_w(mass)) > 1:
        mass = Mass(mass.subjects, mass.values / np.array([[excess], [1.0]]))
    return mass
