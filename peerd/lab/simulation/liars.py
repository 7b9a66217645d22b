"""The experiment of Yamanaka, Okamura and Fujiwara: polluters, helped by peers that only lie."""

from dataclasses import dataclass
from random import Random

from peerd.lab.simulation.simulator import Simulator
from peerd.trust.schemes import SchemeKind

# Bad downloads for each wanted title, by the number of disturbers.
PAPER = {
    50: {"random": 0.68, "sum": 0.12, "gossiptrust": 4.65, "similarity": 0.33},
    150: {"random": 0.74, "sum": 1.40, "gossiptrust": 6.36, "similarity": 0.37},
}


@dataclass(frozen=True)
class LiarTrial:
    disturbers: int
    scheme: SchemeKind
    seed: int
    lying: float = 1.0  # the chance that a disturber inverts a verdict
    peers: int = 500
    polluters: int = 50

    def run(self) -> dict[str, float]:
        workload = Random(self.seed)
        normal = self.peers - self.polluters - self.disturbers
        first_polluter = self.peers - self.polluters
        holders, wishes = self._catalogue(normal, first_polluter, workload)
        wanted = [len(titles) for titles in wishes[:normal]]
        simulator = Simulator(self.peers, self.scheme, self.seed)
        tried: list[set[int]] = [{peer} for peer in range(self.peers)]
        failures = [0] * self.peers
        while any(wishes[:normal]):
            new_copies = []
            for peer, titles in enumerate(wishes):
                lying = workload.random() < self.lying and peer >= normal
                if not titles:
                    continue
                provider = simulator.pick(
                    peer, [each for each in holders[titles[-1]] if each not in tried[peer]]
                )
                good = provider < first_polluter
                simulator.rate(peer, provider, good, lying=lying or peer >= first_polluter)
                tried[peer].add(provider)
                failures[peer] += not good
                if good:
                    new_copies.append((titles.pop(), peer))
                    tried[peer] = {peer}
            for title, peer in new_copies:
                if peer < first_polluter:
                    holders[title].append(peer)
            simulator.publish()
        rates = [failures[peer] / titles for peer, titles in enumerate(wanted) if titles]
        return {"bad_per_title": sum(rates) / len(rates)}

    def _catalogue(
        self, normal: int, first_polluter: int, rng: Random
    ) -> tuple[list[list[int]], list[list[int]]]:
        """Who holds each title, and the titles that each peer wants. Popularity follows Zipf's law."""
        holders: list[list[int]] = []
        wishes: list[list[int]] = [[] for _ in range(self.peers)]
        for rank in range(1, 3 * normal + 1):
            origin = rng.randrange(first_polluter)
            holders.append(
                [origin, *rng.sample(range(first_polluter, self.peers), max(1, self.polluters // rank))]
            )
            for peer in [*rng.sample(range(normal), max(1, normal // rank)), *range(normal, self.peers)]:
                if peer != origin:
                    wishes[peer].append(rank - 1)
        for titles in wishes:
            rng.shuffle(titles)
        return holders, wishes
