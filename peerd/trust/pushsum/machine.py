"""GossipTrust at one peer, as a state machine that is fed messages and the time.

The rules:

- A position is (aggregation, cycle). A peer at rest joins a later one that it hears of; a half for
  an earlier one is stale. There is no coordinator: peers that start the same number just mix.
- One peer's word does not cut a cycle short. We go on to a later position when we are about
  to anyway, or when our partners have left us behind.
- A step sends half of our mass, and the reply carries half of the partner's back.
- A half that surely did not arrive is taken back. One whose fate is unknown is sent again under
  the same serial, and the partner repeats its first answer, so each is counted once.
- Our row is fixed for an aggregation, unless that creeps before it has a result, as it does on the first few
  ratings. Members are read afresh for every cycle.
- A cycle that will not settle ends the aggregation, so that the audit is not put off.
- The inspector sees every exchange, and says with whom there is to be none.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from peerd.base import limits
from peerd.trust.arrays import Floats, Tags
from peerd.trust.pushsum.cycle import Cycle
from peerd.trust.pushsum.exclusions import PartnerExclusions
from peerd.trust.pushsum.inspector import Inspector
from peerd.trust.pushsum.iteration import COARSE_DELTA, Iteration, Values
from peerd.trust.pushsum.mass import Mass
from peerd.trust.pushsum.outliers import Gap, gap_to
from peerd.trust.solver import DAMPING, SignedRows, pretrust_among

_MOST_CYCLES = 100  # 0.85¹⁰⁰ is far below any δ; only an undamped ring gets here
_MOST_SENDS = 4
_LEFT_BEHIND = 4  # failed steps, or peers heard to be further on, after which we follow them
_STEPS_TO_TELL = 20  # about the steps of one cycle
# The most rests for which arriving members, and arriving ratings, put off the start of an aggregation.
_RESTS_FOR_A_CROWD, _RESTS_FOR_A_STREAM = 20, 9
_LAST_LEAP = 1 << 52  # no leap goes further, so not even a majority can use up the aggregation numbers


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
    epsilon: float = 0.0002  # a cycle ends when w is even to within this
    delta: float = 0.001  # an aggregation ends when a cycle moves v by less than this
    rest: float = 1.0  # seconds from the start of one aggregation to that of the next, at least
    timeout: float = 120.0  # seconds for one aggregation, at most
    urgent: bool = True  # whether our picks depend on the result, so that new ratings are not left to gather


@dataclass(slots=True)
class _Sent:
    half: Half
    probe: bool
    sends: int = 1
    in_flight: bool = True


class _Changes(NamedTuple):
    """When the first and the last change came, since the last aggregation began."""

    first: float = -np.inf
    last: float = -np.inf

    def and_one(self, now: float, since: float) -> "_Changes":
        return _Changes(self.first if self.first > since else now, now)

    def gathered_at(self, rest: float, most_rests: float) -> float:
        """When to act on the changes: once they pause, or when the first has waited `most_rests`."""
        return min(self.last + rest / 2, self.first + most_rests * rest)


class PushSum:
    def __init__(self, me: int, parameters: Parameters) -> None:
        self.me = me
        self.parameters = parameters
        self.members: Tags = np.array([me], np.uint64)
        self.restore(Result(0, self.members, np.ones(1), converged=True))
        self.row: Mapping[int, float] = {}  # our local values, as this aggregation runs on them
        self.running = False
        self.steps = 0
        self.exclusions = PartnerExclusions(parameters.rest)
        self.inspector = Inspector(self.exclusions)
        self.latest_row: Mapping[int, float] = {}
        self._signed_rows: SignedRows | None = None
        self._cycle: Cycle | None = None
        self._misses = 0  # steps in vain since the last arrival
        self._ahead: dict[int, Position] = {}  # the peers heard to be further on since then
        self._joined_at = self._ended_at = self._deadline = -np.inf
        self._members_changed = self._ratings_changed = _Changes()
        self._repeat_wanted = self._restarted = False
        self._repeats = 0
        self._sent: dict[int, _Sent] = {}
        self._answered: dict[int, tuple[Position, int, Answer]] = {}
        self._reports: dict[int, int] = {}

    # What the peer tells the machine

    def restore(self, result: Result) -> None:
        self.result, self.position = result, Position(result.aggregation, 0)
        values, parameters = Values(result.members, result.trust), self.parameters
        self._iteration = Iteration(values, parameters.damping, parameters.epsilon, parameters.delta)

    def set_members(self, members: Collection[int], now: float) -> None:
        self.members = np.array(sorted({*members, self.me}), np.uint64)
        self._members_changed = self._members_changed.and_one(now, since=self._joined_at)
        self._answered = {peer: last for peer, last in self._answered.items() if peer in members}
        self._reports = {peer: number for peer, number in self._reports.items() if peer in members}
        self._ahead = {peer: position for peer, position in self._ahead.items() if peer in members}
        self.inspector.keep_only(members)

    def set_timers(self, *, rest: float, timeout: float) -> None:
        self.parameters = replace(self.parameters, rest=rest, timeout=timeout)
        self.exclusions.rest = rest

    def set_signed_rows(self, rows: SignedRows | None) -> None:
        self._signed_rows = rows
        if rows and self._cycle and np.array_equal(rows.members, self._cycle.members):
            self._cycle.signed_rows = rows

    def set_row(self, local_values: Mapping[int, float]) -> None:
        self.latest_row = {peer: value for peer, value in local_values.items() if value > 0}

    def note_ratings(self, now: float) -> None:
        """Some peer's ratings have changed, perhaps our own."""
        self._ratings_changed = self._ratings_changed.and_one(now, since=self._joined_at)

    def rest_on(self, trust: Floats) -> None:
        """Take a result that was solved for, and give up any aggregation."""
        self.restore(Result(self.position.aggregation, self.members, trust, converged=True))
        self.running, self._cycle = False, None
        self._sent.clear()

    def judge(self, *, verified: bool) -> None:
        """Take the outcome of the audit. An aggregation that fails is repeated, ever more slowly."""
        self._repeat_wanted = self.inspector.wary = not (verified and self.result.converged)
        if not self._repeat_wanted:
            self._repeats = 0

    # Time

    def due_at(self) -> float | None:
        """When this peer will start an aggregation, if it has cause to."""
        if self.running or len(self.members) < 2:
            return None
        rest = self.parameters.rest
        causes = []
        if self.latest_row != self.row:
            is_urgent = self.parameters.urgent or self._repeat_wanted
            causes.append(self._ratings_changed.gathered_at(rest, 0 if is_urgent else _RESTS_FOR_A_STREAM))
        if not self.covers_members() or (self._cycle is None and self.result.aggregation):
            causes.append(self._members_changed.gathered_at(rest, _RESTS_FOR_A_CROWD))
        if causes:
            return max(self._joined_at + rest, min(causes))
        if self._repeat_wanted:
            return self._ended_at + rest * float(2 << min(self._repeats, 9))
        return None

    def covers_members(self) -> bool:
        return np.array_equal(self.result.members, self.members)

    def tick(self, now: float) -> None:
        if self.running and (now >= self._deadline or len(self.members) < 2):
            self.running = False
            self._ended_at = now
            self._repeat_wanted = True
            cycle = self._cycle
            if cycle and (self.position.cycle > 1 or not np.array_equal(cycle.members, self.result.members)):
                self.result = Result(self.position.aggregation, cycle.members, cycle.start, False)
        due = self.due_at()
        if due is not None and now >= due:
            self._repeats += self._repeat_wanted
            self._enter(Position(self.position.aggregation + 1, 1), now)

    # Sending

    @property
    def unanswered(self) -> int:
        return len(self._sent)

    def awaits(self, partner: int) -> bool:
        return partner in self._sent

    def choose(self, neighbours: Collection[int], now: float) -> int | None:
        """The partner for our next step. It may be a member that has called us, and no neighbour."""
        return self.inspector.choose(neighbours, self._sent, now)

    def probes(self, partner: int) -> bool:
        """Whether the partner that has just answered is to get another step at once."""
        return self.inspector.is_probing(partner) and partner not in self._sent

    def step(self, partner: int) -> Half:
        """Split off a half for a partner from which we await nothing."""
        assert self._cycle and partner not in self._sent
        self.steps += 1
        half = Half(self.position, self.steps, self._cycle.split(self.inspector.part_for(partner)))
        self._sent[partner] = _Sent(half, self.inspector.is_probing(partner))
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
        self._misses += not sent.probe
        self.inspector.not_counted(partner)
        if sent.sends == 1 and not may_have_arrived:
            self._cycle.add(self._sent.pop(partner).half.mass)
        elif sent.sends >= _MOST_SENDS:
            del self._sent[partner]  # if it is lost, w will show it and the cycle is repeated

    def answered(self, partner: int, half: Half, answer: Answer, now: float) -> None:
        if answer.mass is not None:
            answer.mass.check_half()
        elif answer.outcome == "counted":
            self.inspector.exclude(partner, "swallowed", now)
        self.inspector.placed(partner, answer.position.aggregation, half.serial, now)
        sent, cycle = self._sent.get(partner), self._cycle
        if sent is not None and sent.half is half and cycle is not None:
            del self._sent[partner]
            if answer.outcome != "counted" or answer.mass is None:
                cycle.add(half.mass)
                if answer.outcome == "early" and answer.position == half.position:
                    # guard: a refused peer gets in
                    cycle.refused()
                self._misses += not sent.probe
                self.inspector.not_counted(partner)
            else:
                gap = gap_to(partner, answer.mass, cycle)
                self.inspector.replied(partner, answer.mass, half.mass, gap, now)
                if not self.inspector.counts(gap) or self.exclusions.of(partner, now):
                    cycle.add(half.mass)
                    self._misses += not sent.probe
                elif sent.probe:
                    cycle.add(answer.mass)
                else:
                    cycle.answered_steps += 1
                    self._absorb(answer.mass, gap, now)
        self.hear(partner, answer.position, now)

    # Receiving

    def receive(self, sender: int, half: Half, now: float) -> Answer:
        half.mass.check_half()
        if last := self._answered.get(sender):
            if (half.position, half.serial) == last[:2]:
                return last[2]
            if (half.position, half.serial) < last[:2]:
                if half.position == self.position:
                    self.inspector.called_again(sender, half.mass, now)
                return Answer("stale" if half.position < self.position else "replayed", self.position)
        if self.exclusions.of(sender, now):
            return Answer("early", self.position)
        # guard: no leap on a half
        if half.position.aggregation > self.position.aggregation + 1:
            self.inspector.leapt(sender, half.position.aggregation, self.steps)
            return Answer("early", self.position)  # if it is there, its syncs and answers will say so
        self.hear(sender, half.position, now)
        if half.position != self.position or self._cycle is None:
            answer = Answer("stale" if half.position < self.position else "early", self.position)
        elif not self.inspector.counts(gap := gap_to(sender, half.mass, self._cycle)):
            self.inspector.called(sender, half.mass, None, gap, now)
            answer = Answer("early", self.position)
        else:
            ours = self._cycle.split()
            answer = Answer("counted", self.position, ours)
            self.inspector.called(sender, half.mass, ours, gap, now)
            self._absorb(half.mass, gap, now)
        if not self._is_far(half.position.aggregation):
            self._answered[sender] = (half.position, half.serial, answer)
        return answer

    def hear(self, peer: int, position: Position, now: float) -> None:
        """Join a later position, unless it leaps or comes sooner than an honest one could."""
        if self.exclusions.of(peer, now):
            return
        self._reports[peer] = position.aggregation
        if not 0 < position.cycle <= _MOST_CYCLES or len(self.members) < 2:
            return
        if self._is_far(position.aggregation):
            if position.aggregation < _LAST_LEAP and self._most_are_at(position.aggregation):
                self._answered.clear()
                self._enter(position, now)
        elif position > self.position:
            same = position.aggregation == self.position.aggregation
            if same or now >= self._joined_at + self.parameters.rest / 2:
                self._ahead[peer] = position
                # guard (always): no one peer cuts us short
                if not self.running or self._is_ready_for(position):
                    self._enter(position, now)
                elif self._misses >= _LEFT_BEHIND or len(self._ahead) >= min(
                    _LEFT_BEHIND, len(self.members) - 1
                ):
                    self._enter(min(self._ahead.values()), now)

    def _is_ready_for(self, position: Position) -> bool:
        cycle, (aggregation, number) = self._cycle, self.position
        assert cycle
        if position.aggregation > aggregation:
            # Two sides that have counted apart must meet, even if neither ever rests. That costs one cycle.
            merging = position.aggregation > aggregation + 1 and number == 1 and not self._restarted
            merging = merging and list(self._reports.values()).count(position.aggregation) > 1
            return (
                # guard: sides that counted apart
                merging or self._iteration.has_nearly_converged(cycle) or self._iteration.is_unsettled
            )
        return position == (aggregation, number + 1) and self._iteration.is_ready_for_a_cycle(cycle)

    def _most_are_at(self, aggregation: int) -> bool:
        """Whether most partners report this aggregation. One peer's word is not enough for a leap."""
        reports = sorted(self._reports.values())
        quorum = min(len(self.members) - 1, limits.NEIGHBOURS // 2)
        return len(reports) >= quorum and abs(reports[(len(reports) - 1) // 2] - aggregation) <= 1

    def _is_far(self, aggregation: int) -> bool:
        return abs(aggregation - self.position.aggregation) > limits.AGGREGATION_JUMP

    # Cycles

    def _absorb(self, mass: Mass, gap: Gap, now: float) -> None:
        assert self._cycle
        cycle, epsilon = self._cycle, self.parameters.epsilon
        cycle.absorb(mass, gap.w)
        self._misses = 0
        self._ahead.clear()
        if not self.running:
            if not (cycle.settled or cycle.overdue) and cycle.doubt() > 2 * COARSE_DELTA:
                self._run(now)  # a latecomer has added its mass
        elif cycle.settled:
            self._end_cycle(cycle, now, intact=cycle.doubt() <= 2 * epsilon)
        elif cycle.overdue:
            self._conclude(cycle, now, converged=False)
        elif self._iteration.is_not_the_last(cycle):
            self._end_cycle(cycle, now, intact=True)

    def _end_cycle(self, cycle: Cycle, now: float, *, intact: bool) -> None:
        hurried = self.latest_row != self.row and now >= self._joined_at + self.parameters.rest
        outcome = self._iteration.after(cycle, intact=intact, hurried=hurried)
        self.inspector.wary |= self._iteration.spoilt_cycles > 1
        if outcome != "again" or self.position.cycle >= _MOST_CYCLES:
            self._conclude(cycle, now, converged=outcome == "converged")
        else:
            self._enter(Position(self.position.aggregation, self.position.cycle + 1), now)

    def _conclude(self, cycle: Cycle, now: float, *, converged: bool) -> None:
        trust = cycle.estimate(self.parameters.damping)
        self.result = Result(self.position.aggregation, cycle.members, trust, converged)
        self.running = False
        self._ended_at = now
        self._repeat_wanted = not converged

    def _enter(self, position: Position, now: float) -> None:
        iteration, cycle = self._iteration, self._cycle
        begins = position.aggregation != self.position.aggregation or cycle is None
        if cycle:
            converged = begins and iteration.has_nearly_converged(cycle)
            iteration.leave(cycle)
            if begins and self.running and self._leaves_a_result(cycle):  # other peers have ended it for us
                self.result = Result(self.position.aggregation, *iteration.values, converged)
        if begins:
            iteration.begin_aggregation()
            self._restarted = self.running and self.position.cycle == 1
            self.row, self._joined_at = self.latest_row, now
        elif (
            iteration.is_creeping
            and self.latest_row != self.row
            # guard: a row stays once a result rests on it
            and self.result.aggregation != position.aggregation
        ):
            self.row = self.latest_row
        if begins or not self.running:
            self._run(now)
        pretrust = pretrust_among(self.members, self.parameters.pretrusted)
        self._cycle = iteration.begin_cycle(self.me, self.members, self.row, pretrust)
        self._cycle.excuse(self.exclusions.current(now))
        self.set_signed_rows(self._signed_rows)
        self.inspector.new_cycle(self._sent, now)
        self.position, self._misses = position, 0
        self._ahead.clear()
        self._sent.clear()

    def _leaves_a_result(self, cycle: Cycle) -> bool:
        """An aggregation that is cut off at its start leaves no result, unless the one before left none."""
        return (
            self.position.cycle > 1
            or cycle.answered_steps >= _STEPS_TO_TELL
            or self.position.aggregation > self.result.aggregation + 1
        )

    def _run(self, now: float) -> None:
        self.running, self._deadline = True, now + self.parameters.timeout
