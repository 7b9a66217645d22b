"""The cycles as a series: the v with which each begins, and when v has stopped moving.

- An aggregation ends with a cycle that lost no mass and moved v by less than δ. While changes
  are waiting for the next one, the paper's coarser δ will do, unless v has far to creep yet.
- A cycle that clearly moves v is not the last, and ends as soon as that is clear.
- Several cycles that lose mass, bring the end no nearer or have other members end it unconverged.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from peerd.trust.arrays import Floats, Tags, locate
from peerd.trust.pushsum.cycle import Cycle
from peerd.trust.solver import DAMPING

COARSE_DELTA = 0.01  # the paper's δ
_CREEP = 0.007  # how far v may have yet to move when we stop early. Twice this still passes the audit
_SLOWEST = 1 - DAMPING  # a cycle moves v by at most this share of what the cycle before did
_SLACK = 2  # peers' estimates differ, so one that follows another is this much less strict
_ROUGHEST = 0.03  # the largest error at which any cycle may end
_ROUGH = 0.1  # the error, as a share of the move, at which a cycle that is not the last may end
_MOST_SPOILT_CYCLES = 4  # that lose mass, in a row. A crash spoils one or two, and a swallower all
_LONG = 8  # cycles that make an aggregation long. Many well-mixed ratings need about four
_MOST_STALLED_CYCLES = 10  # that moved v no less than an earlier one did
_MOST_CHANGES = 2  # of members between cycles. Each moves the fixed point, and newcomers wait for a result
_LEEWAY = 2  # the factor by which a member's own v may differ from ours for it, either way


class Values(NamedTuple):
    members: Tags
    trust: Floats

    def over(self, members: Tags) -> Floats:
        """The trust of these members. A new one gets the mean, and the others share the rest as before."""
        places, found = locate(members, self.members)
        kept = (self.trust[places] + 1e-300) * found
        trust: Floats = np.where(found, kept * (found.mean() / max(kept.sum(), 1e-300)), 1 / len(members))
        return trust


class Iteration:
    def __init__(self, values: Values, damping: float, epsilon: float, delta: float) -> None:
        self.values = self._earlier = values  # the latest, and those a cycle before
        self.spoilt_cycles = 0
        self._damping, self._epsilon, self._delta = damping, epsilon, delta
        self._doubt = 0.0  # the estimated error (L1) of `values`
        self._moves: list[float] = []  # how far each of this aggregation's earlier cycles moved v
        self._most_moved = np.inf
        self._astray: set[int] = set()
        self._changes = 0  # of members, between this aggregation's cycles

    @property
    def is_unsettled(self) -> bool:
        return self._changes >= _MOST_CHANGES and len(self._moves) >= _LONG

    @property
    def is_creeping(self) -> bool:
        """Whether convergence is so far off that newer rows would hardly delay it. True at most twice."""
        moves = self._moves
        if len(moves) not in (_LONG // 2, _LONG):
            return False
        return moves[-1] * _rate(moves) ** (_LONG // 2) > COARSE_DELTA

    # From one cycle to the next

    def leave(self, cycle: Cycle) -> None:
        self.values = self._earlier = Values(cycle.members, cycle.start)
        self._doubt, self._astray = 0.0, cycle.close()
        if cycle.improves_on_start(self._damping):
            self.values, self._doubt = Values(cycle.members, cycle.estimate(self._damping)), cycle.doubt()
            self._moves.append(float(np.abs(self.values.trust - cycle.start).sum()))

    def begin_aggregation(self) -> None:
        self._moves, self.spoilt_cycles, self._changes = [], 0, 0

    def begin_cycle(self, me: int, members: Tags, row: Mapping[int, float], pretrust: Floats) -> Cycle:
        start, earlier = self.values.over(members), self._earlier.over(members)
        self._changes += bool(self._moves) and not np.array_equal(members, self._earlier.members)
        self._most_moved = np.inf
        # A member may be a cycle behind us, or may have begun from the mean.
        likely = np.stack((start, earlier, np.full(len(members), 1 / len(members))))
        start_range = np.stack((likely.min(axis=0) / _LEEWAY, likely.max(axis=0) * _LEEWAY))
        cycle = Cycle(me, members, row, start, start_range, pretrust, self._epsilon)
        cycle.excuse(self._astray)
        return cycle

    # When to stop

    def is_not_the_last(self, cycle: Cycle, slack: float = 1) -> bool:
        if cycle.unevenness >= slack * min(_ROUGHEST, _ROUGH * self._most_moved):
            return False
        surely_moved = cycle.move(self._damping) - 2 * self._doubt - self._delta
        self._most_moved = surely_moved + cycle.unevenness  # lets most later steps return above
        return cycle.unevenness < slack * _ROUGH * surely_moved

    def after(self, cycle: Cycle, *, intact: bool, hurried: bool) -> Literal["converged", "failed", "again"]:
        self.spoilt_cycles = 0 if intact else self.spoilt_cycles + 1
        moves = [*self._moves, cycle.move(self._damping)]
        # Any one peer can start another cycle for all, so its own gossip noise must not count as a move.
        noise = cycle.doubt() + min(2 * self._doubt, COARSE_DELTA)
        # The first peer to stop ends the aggregation for all, so each adds its own error to the move.
        hurried = hurried and _is_coarsely_done(moves[-1] + self._doubt, max(_rate(moves), _rate(moves[-2:])))
        if intact and (moves[-1] <= self._delta + noise or hurried):
            return "converged"
        stalled = len(moves) - 1 - moves.index(min(moves)) >= _MOST_STALLED_CYCLES
        hopeless = stalled or self.is_unsettled or self.spoilt_cycles >= _MOST_SPOILT_CYCLES
        return "failed" if hopeless else "again"

    def is_ready_for_a_cycle(self, cycle: Cycle) -> bool:
        """Whether we would soon begin the next cycle ourselves."""
        if cycle.nearly_settled:
            return cycle.doubt() > COARSE_DELTA or cycle.move(self._damping) > self._delta
        return self.is_not_the_last(cycle, slack=2 * _SLACK)

    def has_nearly_converged(self, cycle: Cycle) -> bool:
        """Judged by this cycle, or by the one before if this one has only begun."""
        moves, trust = self._moves, cycle.start
        if cycle.unevenness <= COARSE_DELTA / _SLACK:
            moves, trust = [*moves, cycle.move(self._damping)], cycle.estimate(self._damping)
        elif not moves or self._doubt > COARSE_DELTA / _SLACK:
            return False
        return _is_coarsely_done(moves[-1] / _SLACK, _rate(moves)) or self._would_stay(trust, cycle)

    def _would_stay(self, trust: Floats, cycle: Cycle) -> bool:
        """Whether more cycles would hardly move `trust`, by the signed rows, which have no gossip noise."""
        if cycle.signed_rows is None:
            return False
        moves = []
        for _ in range(2):
            product = cycle.signed_rows.product(trust)
            following = (1 - self._damping) * product + self._damping * cycle.pretrust
            moves.append(float(np.abs(following - trust).sum()))
            trust = following
        return moves[0] / (1 - _rate(moves)) <= _SLACK * _CREEP


def _rate(moves: list[float]) -> float:
    """The factor by which the moves shrink, over the last two cycles, since one alone is mostly noise."""
    recent = moves[-3:]
    if len(recent) < 2:
        return _SLOWEST
    return min(math.pow(recent[-1] / max(recent[0], 1e-300), 1 / (len(recent) - 1)), _SLOWEST)


def _is_coarsely_done(move: float, rate: float) -> bool:
    """The last move is small, and so is the sum of those to come."""
    return (
        move <= COARSE_DELTA
        # guard: creep
        and move * rate / (1 - rate) <= _CREEP
    )
