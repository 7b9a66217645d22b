"""How far a half is from our own mass, and whose halves stay far while the others draw near.

An exchange leaves both sides with the same, so honest peers' holdings draw together whatever is in
them. One that stays apart is making or destroying mass, or is fed by a peer that does.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerd.trust.arrays import summed
from peerd.trust.pushsum.cycle import Cycle
from peerd.trust.pushsum.mass import Mass

_COMPARED = 7  # the latest halves of other partners, whose median gap is the usual one
_CROWD = 3  # the fewest partners that those must come from. One or two soon hold just what we do
_TIMES_USUAL = 3  # a gap stands out from this multiple of the usual one
_HARMLESS = 0.002  # a gap below this never stands out
_STARVED = 1e-4  # a half this much smaller than our holding would only drain us
_STRANGERS_TRUST = 0.6  # the most v that we allow a subject that is no member here yet
_LASTING_HALVES, _LASTING_TURNS = 5, 12  # a streak of at least both makes a partner an outlier
_MISFITS = 4  # more misfits than this do so too
_FITS_PER_MISFIT = 8  # so many halves that fit make up for one misfit


class Gap(NamedTuple):
    """How a partner's half differs from our own mass."""

    w: float  # the distance (L1) between its w and ours, each scaled to sum 1
    own: float  # how much more of its w is its own starting mass
    x: float  # the part of the difference in x that w does not account for, as a share of x
    misfit: bool  # no rows at all would give that x for that w, or it holds next to nothing


def gap_to(partner: int, half: Mass, cycle: Cycle) -> Gap:
    """x = Σ w_i·v_i·s_i. Checking the difference cancels what we both hold of rows that we lack."""
    theirs, ours = half.among(cycle.members), cycle.mass.among(cycle.members)
    (all_x, all_w), (their_x, their_w), (our_x, our_w) = half.totals, theirs.totals, ours.totals
    least, most = cycle.start_range.dot(theirs.values[1]).tolist()
    misfit = (
        # guard: a starved half
        all_w < _STARVED * our_w
        # guard: x against w
        or not (least <= all_x and their_x <= most + _STRANGERS_TRUST * (all_w - their_w))
    )
    their_w, our_w = max(their_w, 1e-200), max(our_w, 1e-200)
    difference = theirs.values / their_w - ours.values / our_w
    w, place = difference[1], cycle.places.get(partner)
    if cycle.signed_rows:
        difference[0] -= cycle.signed_rows.product(w * cycle.start)
    in_x, in_w = summed(np.abs(difference)).tolist()
    own = 0.0 if place is None else max(0.0, float(w[place]))
    scale = max(their_x / their_w, our_x / our_w, 1 / len(w))
    return Gap(in_w, own, in_x / scale, misfit)


class Outliers:
    def __init__(self) -> None:
        self._recent: deque[tuple[int, Gap]] = deque(maxlen=2 * _COMPARED)

    def judge(self, partner: int, gap: Gap) -> Gap:
        """The gap, with 0 for each measure that does not stand out from the gaps to other partners."""
        standing_out = [0.0, 0.0, 0.0]
        wide = [measure for measure in range(len(standing_out)) if gap[measure] > _HARMLESS]
        if wide and (others := self._beside(partner)):
            for measure in wide:
                usual = sorted([each[measure] for each in others])[len(others) // 2]
                standing_out[measure] = gap[measure] * (gap[measure] > _TIMES_USUAL * usual)
        if not gap.misfit:
            self._recent.append((partner, gap))
        w, own, x = standing_out
        # Rows or values that differ from ours explain a gap in x up to about that in w.
        return Gap(w, own, x if x > gap.w else 0.0, gap.misfit)

    def _beside(self, partner: int) -> list[Gap]:
        others = [each for each in self._recent if each[0] != partner][-_COMPARED:]
        # guard: no outlier without a crowd
        if len(dict(others)) < _CROWD:
            return []
        return [gap for _, gap in others]


@dataclass(slots=True)
class Streak:
    """Counts a partner's halves in a row that stood out, and its recent misfits."""

    length: int = 0
    misfits: float = 0.0
    _first: float = 0.0
    _since: int = 0
    _in_w_only: bool = False

    def note(self, standing_out: Gap, turn: int) -> None:
        w, own, x, misfit = standing_out
        self.misfits = max(0.0, self.misfits + (1 if misfit else -1 / _FITS_PER_MISFIT))
        extent = 1.0 if misfit else max(w, 2 * own, x)
        # Each of our own exchanges halves an honest gap, and those with others shrink it further.
        if not extent or (self.length and extent < self._first / (2 * self.length + 2)):
            self.length = max(0, self.length - 2)
            return
        if not self.length:
            self._first, self._since = extent, turn
        self.length += 1
        self._in_w_only = not (x or misfit)

    def new_cycle(self) -> None:
        """Forget a streak in w alone: an honest peer that comes late to every cycle has one."""
        if self._in_w_only:
            self.length = 0

    def is_lasting(self, turn: int) -> bool:
        in_a_row = self.length >= _LASTING_HALVES and turn - self._since >= _LASTING_TURNS
        return in_a_row or self.misfits > _MISFITS
