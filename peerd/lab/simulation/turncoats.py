"""The experiment of Ushikubo, Yajima and Shigeno: peers that cheat whenever they are trusted."""

from dataclasses import dataclass
from random import Random

import numpy as np

from peerd.lab.roles import Turncoat
from peerd.lab.simulation.simulator import MISHAP, Simulator
from peerd.trust.scheme import SchemeSettings
from peerd.trust.schemes import SchemeKind, make_scheme

PEERS, AGGREGATE_EVERY = 100, 2000

# At 30% turncoats: requests that reached them, and the deviation of honest peers' requests.
PAPER = {"dfr": (5572, 60.8), "graded": (4692, 62.0)}


@dataclass(frozen=True)
class TurncoatTrial:
    attackers: float
    scheme: SchemeKind
    seed: int
    always_bad: bool = False
    alpha: float = 1.0
    beta: float = 2.0
    requests: int = 30_000

    def run(self) -> dict[str, float]:
        workload = Random(self.seed)
        honest = PEERS - round(PEERS * self.attackers)
        turncoats = {peer: Turncoat(workload.random()) for peer in range(honest, PEERS)}
        settings = SchemeSettings(graded_alpha=self.alpha, graded_beta=self.beta)
        simulator = Simulator(PEERS, self.scheme, self.seed, settings)
        holders = [[peer] for peer in range(PEERS)]
        served, successes = np.zeros(PEERS), 0
        for request in range(self.requests):
            if request and request % AGGREGATE_EVERY == 0:
                simulator.publish()
                self._let_turn(turncoats, simulator)
            # No one asks for the file that it began with, so there is always another holder.
            (requester, file), luck = workload.sample(range(PEERS), 2), workload.random()
            provider = simulator.pick(requester, [peer for peer in holders[file] if peer != requester])
            good = luck >= MISHAP and not (provider in turncoats and turncoats[provider].cheating)
            simulator.rate(requester, provider, good)
            served[provider] += 1
            successes += good
            if good and requester not in holders[file]:
                holders[file].append(requester)
        return {
            "to_attackers": float(served[honest:].sum()),
            "deviation": float(served[:honest].std()),
            "good": successes / self.requests,
        }

    def _let_turn(self, turncoats: dict[int, Turncoat], simulator: Simulator) -> None:
        if not self.always_bad:
            world = simulator.world_under(make_scheme(self.scheme))  # also for a scheme that ignores v
            for peer, turncoat in turncoats.items():
                turncoat.observe(world.trust[peer], world.mean_trust, world.high_trust)
