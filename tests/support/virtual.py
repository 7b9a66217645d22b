"""Push-sum machines on virtual time, over a seeded network that loses, delays and repeats messages."""

import heapq
import itertools
from contextlib import suppress
from random import Random

import numpy as np

from peerd.base import limits
from peerd.trust.mass import ImpossibleHalf
from peerd.trust.pushsum import Parameters, PushSum

STEP = 1.0
GIVE_UP = 3 * STEP
PARAMETERS = Parameters(rest=10 * STEP, timeout=3000 * STEP)


def random_rows(size, rng, ratings=10):
    peers = range(1, size + 1)
    return {
        peer: {other: rng.randint(1, 5) for other in rng.sample(peers, min(ratings, size)) if other != peer}
        for peer in peers
    }


class VirtualNetwork:
    def __init__(self, rows, seed=1, loss=0.0, repeats=0.0, delay=0.02, parameters=PARAMETERS, makers=None):
        self.rng, self.loss, self.repeats, self.delay = Random(seed), loss, repeats, delay
        self.parameters, self.makers = parameters, makers or {}
        self.now, self.bytes_sent = 0.0, 0
        self.rows, self.machines, self.neighbours, self.side = {}, {}, {}, {}
        self._events, self._order = [], itertools.count()
        for peer, row in rows.items():
            self.join(peer, row)
        self.detect()

    def join(self, peer, row):
        self.machines[peer] = machine = self.makers.get(peer, PushSum)(peer, self.parameters)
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
            self.neighbours[peer] = self.rng.sample(others, min(limits.NEIGHBOURS, len(others)))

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

    def exact(self, peers=None):
        peers = sorted(peers or self.machines)
        local = np.array([[max(self.rows[i].get(j, 0), 0) * (i != j) for j in peers] for i in peers], float)
        local[~local.any(axis=1)] = 1
        shares, size, damping = local / local.sum(axis=1, keepdims=True), len(peers), self.parameters.damping
        return np.linalg.solve(np.eye(size) - (1 - damping) * shares.T, np.full(size, damping / size))

    def worst_error(self, peers=None):
        exact = self.exact(peers)
        return max(np.abs(self.machines[peer].result.trust - exact).sum() for peer in peers or self.machines)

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
        if not machine.running:
            return
        halves = machine.resends()
        if partners := [peer for peer in self.neighbours[machine.me] if not machine.awaits(peer)]:
            partner = self.rng.choice(partners)
            halves.append((partner, machine.step(partner)))
        for partner, half in halves:
            if partner in self.machines and self._linked(machine.me, partner):
                self.bytes_sent += 24 * len(half.mass.subjects)
                self._transmit(self._arrive, machine, partner, half)
                self._later(GIVE_UP, self._give_up, machine, partner, half)
            else:
                machine.failed(partner, half, may_have_arrived=False)

    def _give_up(self, machine, partner, half):
        machine.failed(partner, half, may_have_arrived=True)

    def _arrive(self, sender, partner, half):
        if partner in self.machines:
            with suppress(ImpossibleHalf):
                answer = self.machines[partner].receive(sender.me, half, self.now)
                self.bytes_sent += 24 * len(answer.mass.subjects) if answer.mass else 0
                self._transmit(self._answer, sender, partner, half, answer)

    def _answer(self, sender, partner, half, answer):
        with suppress(ImpossibleHalf):
            sender.answered(partner, half, answer, self.now)
