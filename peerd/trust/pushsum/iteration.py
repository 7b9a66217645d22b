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

COARSE_DELTA = 0.01
_CREEP = 0.007  # that may remain. Twice this is still within the audit's usual tolerance
_SLOWEST = 1 - DAMPING  # the rate at which moves shrink, at worst
_SLACK = 2  # peers' estimates differ, so one that follows another is this much less strict
_ROUGHEST = 0.03
_ROUGH = 0.1  # the error, as a share of the move, at which a cycle that is not the last may end
_MOST_SPOILT_CYCLES = 4  # in a row: a crash spoils one or two, a swallower all
_LONG = 8  # cycles. Ratings that are many and well mixed need about four
_MOST_STALLED_CYCLES = 10  # that moved v no less than an earlier one did
_MOST_CHANGES = 2  # of members between cycles. Each moves the fixed point, and newcomers wait for a result
_STEADY_CYCLES, _STEADY_MOVE = 2, 0.3  # after which all honest members begin with much the same v
_LEEWAY = 2  # how many times our v of a member its own may be, or ours its


class Values(NamedTuple):
    members: Tags
    trust: Floats

    def over(self, members: Tags) -> Floats:
        """Each new member gets the mean, and the others share the rest as before."""
        places, found = locate(members, self.members)
        kept = (self.trust[places] + 1e-300) * found
        trust: Floats = np.where(found, kept * (found.mean() / max(kept.sum(), 1e-300)), 1 / len(members))
        return trust


class Iteration:
    def __init__(self, values: Values, damping: float, epsilon: float, delta: float) -> None:
        self.values = self._earlier = values  # the latest, and those a cycle before
        self.spoilt_cycles = 0
        self._damping, self._epsilon, self._delta = damping, epsilon, delta
        self._doubt = 0.0  # in `values`
        self._moves: list[float] = []  # of this aggregation's earlier cycles
        self._most_moved = np.inf
        self._astray: set[int] = set()
        self._steady_cycles = self._changes = 0

    @property
    def steady(self) -> bool:
        return self._steady_cycles >= _STEADY_CYCLES

    @property
    def is_unsettled(self) -> bool:
        return self._changes >= _MOST_CHANGES and len(self._moves) >= _LONG

    @property
    def is_creeping(self) -> bool:
        """The end is so far off that other rows would hardly put it further. It is said at most twice."""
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
        new = ~locate(members, self._earlier.members)[1]
        steady = not new.any() and np.abs(start - earlier).sum() < _STEADY_MOVE
        self._steady_cycles = self._steady_cycles + 1 if steady else 0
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
        self._most_moved = surely_moved + cycle.unevenness  # spares most steps the estimate
        return cycle.unevenness < slack * _ROUGH * surely_moved

    def after(self, cycle: Cycle, *, intact: bool, hurried: bool) -> Literal["converged", "failed", "again"]:
        self.spoilt_cycles = 0 if intact else self.spoilt_cycles + 1
        moves = [*self._moves, cycle.move(self._damping)]
        # Any one peer can call another cycle, so none may do so for its own gossip noise.
        noise = cycle.doubt() + min(2 * self._doubt, COARSE_DELTA)
        # The first peer to stop ends it for all, and it is the one whose noise flatters it most.
        hurried = hurried and _is_coarsely_done(moves[-1] + self._doubt, max(_rate(moves), _rate(moves[-2:])))
        if intact and (moves[-1] <= self._delta + noise or hurried):
            return "converged"
        stalled = len(moves) - 1 - moves.index(min(moves)) >= _MOST_STALLED_CYCLES
        hopeless = stalled or self.is_unsettled or self.spoilt_cycles >= _MOST_SPOILT_CYCLES
        return "failed" if hopeless else "again"

    def is_ready_for_a_cycle(self, cycle: Cycle) -> bool:
        """Whether we would soon begin the next one ourselves."""
        if cycle.nearly_settled:
            return cycle.doubt() > COARSE_DELTA or cycle.move(self._damping) > self._delta
        return self.is_not_the_last(cycle, slack=2 * _SLACK)

    def has_nearly_converged(self, cycle: Cycle) -> bool:
        """By this cycle, or by the one before if this one has only begun."""
        moves, trust = self._moves, cycle.start
        if cycle.unevenness <= COARSE_DELTA / _SLACK:
            moves, trust = [*moves, cycle.move(self._damping)], cycle.estimate(self._damping)
        elif not moves or self._doubt > COARSE_DELTA / _SLACK:
            return False
        return _is_coarsely_done(moves[-1] / _SLACK, _rate(moves)) or self._would_stay(trust, cycle)

    def _would_stay(self, trust: Floats, cycle: Cycle) -> bool:
        """Our last move includes the error of our own start. By the signed rows, the next ones have none."""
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
    """At which the moves shrink: the mean of the last two cycles, since one alone is mostly noise."""
    recent = moves[-3:]
    if len(recent) < 2:
        return _SLOWEST
    return min(math.pow(recent[-1] / max(recent[0], 1e-300), 1 / (len(recent) - 1)), _SLOWEST)


def _is_coarsely_done(move: float, rate: float) -> bool:
    """The last move is small, and so is the sum of those to come."""
    return move <= COARSE_DELTA and move * rate / (1 - rate) <= _CREEP
