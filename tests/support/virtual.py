"""Push-sum machines on virtual time, over a seeded network that loses, delays and repeats messages."""

import heapq
import itertools
from collections import defaultdict
from random import Random

import numpy as np

from peerd.base import limits
from peerd.trust.pushsum.machine import Parameters, PushSum
from peerd.trust.pushsum.mass import ImpossibleHalf
from peerd.trust.solver import SignedRows

STEP = 1.0
GIVE_UP = 3 * STEP
SYNC_EVERY = 5  # steps
TOLERANCE = 0.02
PARAMETERS = Parameters(rest=10 * STEP, timeout=3000 * STEP)


def random_rows(size, rng, ratings=10):
    peers = range(1, size + 1)
    return {
        peer: {other: rng.randint(1, 5) for other in rng.sample(peers, min(ratings, size)) if other != peer}
        for peer in peers
    }


class VirtualNetwork:
    """A row that a peer signs reaches the others between `lag` and twice that later."""

    def __init__(
        self,
        rows,
        seed=1,
        loss=0.0,
        repeats=0.0,
        delay=0.02,
        lag=5,
        parameters=PARAMETERS,
        makers=None,
        audits=False,
        hidden=(),
    ):
        self.rng, self.loss, self.repeats, self.delay = Random(seed), loss, repeats, delay
        self.parameters, self.makers, self.audits = parameters, makers or {}, audits
        self.hidden = hidden  # peers that can call, but cannot be called
        self.now, self.bytes_sent, self.lag = 0.0, 0, lag
        self.rows, self.machines, self.ranked, self.side = {}, {}, {}, {}
        self.results = defaultdict(list)  # each peer's, with their times
        self._signed, self._spread, self._rows_by_members = {}, {}, {}
        self._unread, self._read_at = [], 0.0
        self._ran_on, self._audited, self._solved = defaultdict(dict), {}, {}
        self._events, self._order = [], itertools.count()
        for peer, row in rows.items():
            self.join(peer, row)
        self.detect()

    def join(self, peer, row):
        self.machines[peer] = machine = self.makers.get(peer, PushSum)(peer, self.parameters)
        self._audited[peer] = machine.result
        self.rate(peer, row)
        self._later(self.rng.random() * STEP, self._turn, machine)

    def rate(self, peer, row):
        self.rows[peer] = row
        self.machines[peer].set_row(row)

    def crash(self, peers):
        for peer in peers:
            del self.machines[peer]

    def detect(self):
        """Membership catches up with who can reach whom."""
        for peer, machine in self.machines.items():
            others = [other for other in self.machines if other != peer and self._linked(peer, other)]
            machine.set_members(set(others), self.now)
            dialable = [other for other in others if other not in self.hidden]
            self.ranked[peer] = self.rng.sample(dialable, len(dialable))

    def neighbours(self, peer):
        excluded = self.machines[peer].exclusions.current(self.now)
        kept = (other for other in self.ranked[peer] if other not in excluded or not excluded[other].dropped)
        return list(itertools.islice(kept, limits.NEIGHBOURS))

    def exclusions(self, among):
        """(by whom, who, cause) of all that there have been."""
        return {
            (peer, other, exclusion.cause)
            for peer in among
            for other, exclusion in self.machines[peer].exclusions.latest.items()
        }

    def run(self, seconds):
        until = self.now + seconds
        while self._events and self._events[0][0] <= until:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
        self.now = until

    def run_until(self, condition, most=5000):
        began = self.now
        while not condition():
            assert self.now - began < most, "it never came to pass"
            self.run(STEP)

    def settle(self):
        self.run_until(self.is_quiet)

    def is_quiet(self):
        return all(not machine.running and machine.due_at() is None for machine in self.machines.values())

    def exact(self, peers=None, rows=None):
        peers, rows = sorted(peers or self.machines), rows or self.rows
        local = np.array([[max(rows[i].get(j, 0), 0) * (i != j) for j in peers] for i in peers], float)
        local[~local.any(axis=1)] = 1
        shares, size, damping = local / local.sum(axis=1, keepdims=True), len(peers), self.parameters.damping
        return np.linalg.solve(np.eye(size) - (1 - damping) * shares.T, np.full(size, damping / size))

    def worst_error(self, peers=None):
        exact = self.exact(peers)
        return max(np.abs(self.machines[peer].result.trust - exact).sum() for peer in peers or self.machines)

    def error_of(self, result):
        """Against the rows that its aggregation ran on."""
        rows = {}
        for peer in result.members.tolist():
            earlier = [number for number in self._ran_on[peer] if number <= result.aggregation]
            rows[peer] = self._ran_on[peer][max(earlier)] if earlier else {}
        key = result.aggregation, result.members.tobytes()
        if key not in self._solved:
            self._solved[key] = self.exact(list(rows), rows)
        return np.abs(result.trust - self._solved[key]).sum()

    def _linked(self, first, second):
        return self.side.get(first) == self.side.get(second)

    def _later(self, seconds, action, *arguments):
        heapq.heappush(self._events, (self.now + seconds, next(self._order), action, arguments))

    def _transmit(self, action, *arguments):
        for _ in range(1 + (self.rng.random() < self.repeats)):
            if self.rng.random() >= self.loss:
                self._later(self.rng.expovariate(1 / self.delay), action, *arguments)

    def _turn(self, machine):
        if self.machines.get(machine.me) is not machine:
            return
        self._later(STEP * self.rng.uniform(0.75, 1.25), self._turn, machine)
        machine.tick(self.now)
        self._follow(machine)
        neighbours = self.neighbours(machine.me)
        if neighbours and self.rng.random() < 1 / SYNC_EVERY:
            self._sync(machine, self.rng.choice(neighbours))
        if not machine.running:
            return
        machine.set_signed_rows(self._rows_among(machine.members))
        for partner, half in machine.resends():
            self._send(machine, partner, half)
        if (partner := machine.choose(neighbours, self.now)) and partner not in self.hidden:
            self._send(machine, partner, machine.step(partner))

    def _follow(self, machine):
        peer = machine.me
        if machine.result is not self._audited[peer]:
            self._audited[peer] = machine.result
            self.results[peer].append((self.now, machine.result))
            if self.audits:
                machine.judge(verified=self.error_of(machine.result) <= TOLERANCE)
        if machine.row is not self._signed.get(peer):
            self._signed[peer] = self._ran_on[peer][machine.position.aggregation] = machine.row
            self._solved.clear()
            self._later(self.lag * self.rng.uniform(1, 2), self._unread.append, (peer, machine.row))

    def _rows_among(self, members):
        if self._unread and self.now >= self._read_at + STEP:
            self._spread.update(self._unread)
            self._unread.clear()
            self._rows_by_members, self._read_at = {}, self.now
        if (key := members.tobytes()) not in self._rows_by_members:
            place = {peer: index for index, peer in enumerate(members.tolist())}
            entries = [
                (place[peer], place[other], value)
                for peer in place
                for other, value in self._spread.get(peer, {}).items()
                if other in place
            ]
            rater, rated, values = np.array(entries, float).reshape(-1, 3).T
            pretrust = np.full(len(place), 1 / len(place))
            self._rows_by_members[key] = SignedRows(
                members, rater.astype(int), rated.astype(int), values, pretrust
            )
        return self._rows_by_members[key]

    def _sync(self, machine, partner):
        if partner in self.machines and self._linked(machine.me, partner):
            for first, second in itertools.permutations((machine, self.machines[partner])):
                first.hear(second.me, second.position, self.now)
                self._follow(first)

    def _send(self, machine, partner, half):
        if partner in self.machines and self._linked(machine.me, partner):
            self.bytes_sent += 24 * len(half.mass.subjects)
            self._transmit(self._arrive, machine, partner, half)
            self._later(max(GIVE_UP, 6 * self.delay), self._give_up, machine, partner, half)
        else:
            machine.failed(partner, half, may_have_arrived=False)

    def _give_up(self, machine, partner, half):
        machine.failed(partner, half, may_have_arrived=True)

    def _arrive(self, sender, partner, half):
        if receiver := self.machines.get(partner):
            try:
                answer = receiver.receive(sender.me, half, self.now)
            except ImpossibleHalf:
                receiver.inspector.exclude(sender.me, "impossible", self.now)
                sender.failed(partner, half, may_have_arrived=False)
                return
            self._follow(receiver)
            self.bytes_sent += 24 * len(answer.mass.subjects) if answer.mass else 0
            self._transmit(self._answer, sender, partner, half, answer)

    def _answer(self, sender, partner, half, answer):
        if self.machines.get(sender.me) is not sender:
            return
        try:
            sender.answered(partner, half, answer, self.now)
        except ImpossibleHalf:
            sender.inspector.exclude(partner, "impossible", self.now)
            sender.failed(partner, half, may_have_arrived=False)
        self._follow(sender)
        if sender.probes(partner):
            self._send(sender, partner, sender.step(partner))
