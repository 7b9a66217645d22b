"""GossipTrust at one peer, as a state machine that is fed messages and the time.

The rules:

- A position is (aggregation, cycle). A peer that hears of a later one joins it; a half for an
  earlier one is stale. There is no coordinator: peers that start the same number just mix.
- A step sends half of our mass, and the reply carries half of the partner's back.
- A half that surely did not arrive is taken back. One whose fate is unknown is sent again under
  the same serial, and the partner repeats its first answer, so each is counted once.
- Our row is fixed for a whole aggregation. Members are read afresh for every cycle.
- An aggregation ends with a cycle that lost no mass and moved v by less than δ. While changes
  are waiting for the next one, the paper's coarser δ will do.
- A cycle that clearly moves v is not the last, and ends as soon as that is clear.
- A cycle that will not settle ends the aggregation, so that the audit is not put off.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from peerd.base import limits
from peerd.trust.arrays import Floats, Tags, locate
from peerd.trust.cycle import Cycle
from peerd.trust.mass import Mass
from peerd.trust.solver import DAMPING, pretrust_among

_MOST_CYCLES = 100  # 0.85¹⁰⁰ is far below any δ; only an undamped ring gets here
_MOST_SPOILT_CYCLES = 4  # in a row: a crash spoils one or two, a swallower all
_MOST_SENDS = 4
_STEPS_TO_TELL = 20  # about what a cycle takes
_LAST_LEAP = 1 << 52  # so that not even a majority can use the numbers up
_COARSE_DELTA = 0.01
_PATIENCE = 1.5  # rests, after which waiting changes end an aggregation whether or not it has converged
_ROUGHEST = 0.03
_ROUGH = 0.1  # the error, as a share of the move, at which a cycle that is not the last may end


Outcome = Literal["counted", "stale", "early", "replayed"]  # the wire numbers them in this order


class Position(NamedTuple):
    aggregation: int
    cycle: int


class Half(NamedTuple):
    position: Position
    serial: int
    mass: Mass


class Answer(NamedTuple):
    outcome: Outcome
    position: Position
    mass: Mass | None = None


@dataclass(frozen=True, eq=False)
class Result:
    aggregation: int
    members: Tags
    trust: Floats
    converged: bool


@dataclass(frozen=True)
class Parameters:
    damping: float = DAMPING
    pretrusted: frozenset[int] = frozenset()
    epsilon: float = 0.0002
    delta: float = 0.001
    rest: float = 1.0  # seconds from the start of one aggregation to that of the next, at least
    timeout: float = 120.0  # seconds for one aggregation, at most


@dataclass(slots=True)
class _Sent:
    half: Half
    sends: int = 1
    in_flight: bool = True


class PushSum:
    def __init__(self, me: int, parameters: Parameters) -> None:
        self.me = me
        self.parameters = parameters
        self.result = Result(0, np.array([me], np.uint64), np.ones(1), converged=True)
        self.position = Position(0, 0)
        self.row: Mapping[int, float] = {}  # the one that this aggregation runs on
        self.running = False
        self.steps = 0
        self._members: Tags = np.array([me], np.uint64)
        self._latest_row: Mapping[int, float] = {}
        self._cycle: Cycle | None = None
        self._start_doubt = 0.0
        self._spoilt_cycles = 0
        self._joined_at = self._ended_at = self._deadline = -np.inf
        self._members_changed = (-np.inf, -np.inf)  # first and last, since the last aggregation began
        self._repeat_wanted = False
        self._repeats = 0
        self._sent: dict[int, _Sent] = {}
        self._answered: dict[int, tuple[Position, int, Answer]] = {}
        self._reports: dict[int, int] = {}

    # What the peer tells the machine

    def restore(self, result: Result) -> None:
        self.result, self.position = result, Position(result.aggregation, 0)

    def set_members(self, members: Collection[int], now: float) -> None:
        self._members = np.array(sorted({*members, self.me}), np.uint64)
        first, _ = self._members_changed
        self._members_changed = first if first > self._joined_at else now, now
        self._answered = {peer: last for peer, last in self._answered.items() if peer in members}
        self._reports = {peer: number for peer, number in self._reports.items() if peer in members}

    def set_timers(self, *, rest: float, timeout: float) -> None:
        self.parameters = replace(self.parameters, rest=rest, timeout=timeout)

    def set_row(self, local_values: Mapping[int, float]) -> None:
        self._latest_row = {peer: value for peer, value in local_values.items() if value > 0}

    def judge(self, *, verified: bool) -> None:
        """The audit's word on the result. A result that fails is repeated, ever more slowly."""
        self._repeat_wanted = not (verified and self.result.converged)
        if not self._repeat_wanted:
            self._repeats = 0

    # Time

    def due_at(self) -> float | None:
        """When this peer will start an aggregation, if it has cause to."""
        if self.running or len(self._members) < 2:
            return None
        rest = self.parameters.rest
        if self._latest_row != self.row:
            return self._joined_at + rest
        if self._cycle is None or not self.covers_members():
            first, last = self._members_changed  # a crowd that is arriving is let in together
            return max(self._joined_at + rest, min(last + rest / 2, first + 20 * rest))
        if self._repeat_wanted:
            return self._ended_at + rest * float(2 << min(self._repeats, 9))
        return None

    def covers_members(self) -> bool:
        return np.array_equal(self.result.members, self._members)

    def tick(self, now: float) -> None:
        if self.running and (now >= self._deadline or len(self._members) < 2):
            self.running = False
            self._ended_at = now
            self._repeat_wanted = True
            if self._cycle and self.position.cycle > 1:
                self.result = Result(self.position.aggregation, self._cycle.members, self._cycle.start, False)
        due = self.due_at()
        if due is not None and now >= due:
            self._repeats += self._repeat_wanted
            self._enter(Position(self.position.aggregation + 1, 1), now)

    # Sending

    def awaits(self, partner: int) -> bool:
        return partner in self._sent

    def step(self, partner: int) -> Half:
        """Split off a half for a partner from which we await nothing."""
        assert self._cycle and partner not in self._sent
        self.steps += 1
        half = Half(self.position, self.steps, self._cycle.split())
        self._sent[partner] = _Sent(half)
        return half

    def resends(self) -> list[tuple[int, Half]]:
        due = [(partner, sent) for partner, sent in self._sent.items() if not sent.in_flight]
        for _, sent in due:
            sent.sends, sent.in_flight = sent.sends + 1, True
        return [(partner, sent.half) for partner, sent in due]

    def failed(self, partner: int, half: Half, *, may_have_arrived: bool) -> None:
        sent = self._sent.get(partner)
        if sent is None or sent.half is not half or self._cycle is None:
            return
        sent.in_flight = False
        if sent.sends == 1 and not may_have_arrived:
            self._cycle.take_back(self._sent.pop(partner).half.mass)
        elif sent.sends >= _MOST_SENDS:
            del self._sent[partner]  # if it is lost, w will show it and the cycle is repeated

    def answered(self, partner: int, half: Half, answer: Answer, now: float) -> None:
        if answer.mass is not None:
            answer.mass.check_half()
        sent = self._sent.get(partner)
        if sent is not None and sent.half is half and self._cycle is not None:
            del self._sent[partner]
            if answer.outcome != "counted":
                self._cycle.take_back(half.mass)
            elif answer.mass is not None:
                self._cycle.answered_steps += 1
                self._absorb(answer.mass, now)
        self.hear(partner, answer.position, now)

    # Receiving

    def receive(self, sender: int, half: Half, now: float) -> Answer:
        half.mass.check_half()
        if last := self._answered.get(sender):
            if (half.position, half.serial) == last[:2]:
                return last[2]
            if (half.position, half.serial) < last[:2]:
                return Answer("stale" if half.position < self.position else "replayed", self.position)
        self.hear(sender, half.position, now)
        if half.position != self.position or self._cycle is None:
            answer = Answer("stale" if half.position < self.position else "early", self.position)
        else:
            answer = Answer("counted", self.position, self._cycle.split())
            self._absorb(half.mass, now)
        if not self._is_far(half.position.aggregation):
            self._answered[sender] = (half.position, half.serial, answer)
        return answer

    def hear(self, peer: int, position: Position, now: float) -> None:
        """Join a later position, unless it leaps or comes sooner than an honest one could."""
        self._reports[peer] = position.aggregation
        if not 0 < position.cycle <= _MOST_CYCLES or len(self._members) < 2:
            return
        if self._is_far(position.aggregation):
            if position.aggregation < _LAST_LEAP and self._most_are_at(position.aggregation):
                self._answered.clear()
                self._enter(position, now)
        elif position > self.position:
            same = position.aggregation == self.position.aggregation
            if same or now >= self._joined_at + self.parameters.rest / 2:
                self._enter(position, now)

    def _most_are_at(self, aggregation: int) -> bool:
        """One peer's word is not enough for a leap, up or down."""
        reports = sorted(self._reports.values())
        quorum = min(len(self._members) - 1, limits.NEIGHBOURS // 2)
        return len(reports) >= quorum and abs(reports[(len(reports) - 1) // 2] - aggregation) <= 1

    def _is_far(self, aggregation: int) -> bool:
        return abs(aggregation - self.position.aggregation) > limits.AGGREGATION_JUMP

    # Cycles

    def _absorb(self, mass: Mass, now: float) -> None:
        assert self._cycle
        cycle, epsilon = self._cycle, self.parameters.epsilon
        cycle.absorb(mass)
        if not self.running:
            if not (cycle.settled or cycle.overdue) and cycle.doubt() > 2 * _COARSE_DELTA:
                self._run(now)  # a latecomer has added its mass
        elif cycle.settled:
            self._end_cycle(cycle, now, intact=cycle.doubt() <= 2 * epsilon)
        elif cycle.overdue:
            self._conclude(cycle, now, converged=False)
        elif cycle.unevenness < _ROUGHEST:
            surely_moved = cycle.move(self.parameters.damping) - 2 * self._start_doubt - self.parameters.delta
            if cycle.unevenness < _ROUGH * surely_moved:
                self._end_cycle(cycle, now, intact=True)

    def _end_cycle(self, cycle: Cycle, now: float, *, intact: bool) -> None:
        parameters = self.parameters
        self._spoilt_cycles = 0 if intact else self._spoilt_cycles + 1
        # Any one peer can call another cycle, so none may do so for its own gossip noise.
        noise = cycle.doubt() * intact + min(2 * self._start_doubt, _COARSE_DELTA)
        waited = (now - self._joined_at) / parameters.rest if self._latest_row != self.row else 0
        threshold = max(parameters.delta + noise, _COARSE_DELTA if waited >= 1 else 0)
        converged = intact and cycle.move(parameters.damping) <= threshold
        exhausted = self._spoilt_cycles >= _MOST_SPOILT_CYCLES or self.position.cycle >= _MOST_CYCLES
        if converged or exhausted or (waited >= _PATIENCE and self.position.cycle >= 3):
            self._conclude(cycle, now, converged=converged)
        else:
            self._enter(Position(self.position.aggregation, self.position.cycle + 1), now)

    def _conclude(self, cycle: Cycle, now: float, *, converged: bool) -> None:
        trust = cycle.estimate(self.parameters.damping)
        self.result = Result(self.position.aggregation, cycle.members, trust, converged)
        self.running = False
        self._ended_at = now
        self._repeat_wanted = not converged

    def _enter(self, position: Position, now: float) -> None:
        known = self.result.members
        trust = self.result.trust
        self._start_doubt = 0.0
        if cycle := self._cycle:
            known, trust = cycle.members, cycle.start
            if cycle.improves_on_start(self.parameters.damping):
                trust = cycle.estimate(self.parameters.damping)
                self._start_doubt = cycle.doubt()
        if position.aggregation != self.position.aggregation or self._cycle is None:
            if self.running and cycle and self._leaves_a_result(cycle):  # another peer has ended it for us
                near = max(cycle.doubt(), cycle.move(self.parameters.damping)) <= 3 * _COARSE_DELTA
                self.result = Result(self.position.aggregation, known, trust, converged=near)
            self.row = self._latest_row
            self._joined_at = now
            self._spoilt_cycles = 0
            self.running = False
        if not self.running:
            self._run(now)
        places, found = locate(self._members, known)
        start = np.where(found, trust[places], 1 / len(self._members)) + 1e-300
        pretrust = pretrust_among(self._members, self.parameters.pretrusted)
        self._cycle = Cycle(
            self.me, self._members, self.row, start / start.sum(), pretrust, self.parameters.epsilon
        )
        self.position = position
        self._sent.clear()

    def _leaves_a_result(self, cycle: Cycle) -> bool:
        """An aggregation that is cut off at its very start does not, unless that is all we are getting."""
        return (
            self.position.cycle > 1
            or cycle.answered_steps >= _STEPS_TO_TELL
            or self.position.aggregation > self.result.aggregation + 1
        )

    def _run(self, now: float) -> None:
        self.running, self._deadline = True, now + self.parameters.timeout
