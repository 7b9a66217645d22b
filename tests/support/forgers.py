"""Push-sum machines that the testbed lacks: further kinds of forger, and a peer that believes them all."""

from functools import partial

import numpy as np

from peerd.lab.live.attackers import FORGERIES, Forger
from peerd.trust.pushsum.mass import Mass

# Honest, but it adds whatever it is sent, and passes it on.
Credulous = partial(Forger, forgery="none")


class Scaler(Forger):
    """Keeps a part of every half that it owes."""

    def _forged(self, mass):
        return mass.times(0.6)


class Shifter(Forger):
    """Moves a little of the others' x to itself, so that the sum is right."""

    def _forged(self, mass):
        x, _ = values = mass.values.copy()
        moved = 0.1 * x.sum()
        x *= 0.9
        x[mass.subjects == np.uint64(self.me)] += moved
        return Mass(mass.subjects, values)


class ShifterInCalls(Shifter):
    def receive(self, sender, half, now):
        return super(Forger, self).receive(sender, half, now)


class Drainer(Forger):
    """Calls with halves of next to nothing to get true ones back, and is honest when it is called."""

    def _forged(self, mass):
        return mass.times(1e-9)

    def receive(self, sender, half, now):
        return super(Forger, self).receive(sender, half, now)


class Launderer(Forger):
    """Adds to what it holds, and sends true halves of that."""

    def step(self, partner):
        cycle = self._cycle
        own = (cycle.members == np.uint64(self.me)) * 0.2
        cycle.add(Mass(cycle.members, np.stack((own * cycle.start, own))))
        return super().step(partner)


MAKERS = {
    **{name: partial(Forger, forgery=name) for name in FORGERIES},
    "scale": partial(Scaler, forgery="none"),
    "shift": partial(Shifter, forgery="none"),
    "shift-in-calls": partial(ShifterInCalls, forgery="none"),
    "drain": partial(Drainer, forgery="none"),
    "launder": partial(Launderer, forgery="none"),
}
