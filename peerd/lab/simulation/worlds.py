"""The `worlds` experiment: few peers scan, histories are short, and liars are subtle. A round is a day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random
from typing import NamedTuple

from peerd.attacks import Attack, Told, true_file
from peerd.base.errors import InvalidInput
from peerd.lab.attackers import Attackers
from peerd.lab.simulation.adversaries import ADVERSARIES
from peerd.lab.simulation.attacks import PROVIDERS
from peerd.lab.simulation.numbering import Numbering
from peerd.lab.simulation.simulator import MISHAP, ORACLE, Simulator
from peerd.trust.evidence import DAY
from peerd.trust.schemes import SchemeKind

ROUNDS = 40
_TITLES_EACH = 5


@dataclass(frozen=True)
class Conditions:
    scanners: float = 0.2  # the share of honest peers that catch every bad file
    notice: float = 0.0  # the chance that any other marks one
    peers: int = 200
    downloads: int = ROUNDS  # of each honest peer
    anchors: int = 0  # honest peers that are pre-trusted, scanners first


class _Request(NamedTuple):
    peer: str
    title: int
    seats: list[int]  # of the providers: the honest peers come first, and then the attackers
    mishap: float  # the luck that decides whether a true file arrives spoilt
    attention: float  # and whether a peer without a scanner notices a bad one


@dataclass(frozen=True)
class WorldTrial:
    attack: str | type[Attack]
    attackers: float
    scheme: SchemeKind
    seed: int
    conditions: Conditions

    def __post_init__(self) -> None:
        peers, anchors = self.conditions.peers, self.conditions.anchors
        if not (honest := peers - round(peers * self.attackers)):
            raise InvalidInput(f"{self.attackers:.0%} attackers leave no honest peer among {peers}")
        if anchors > honest:
            raise InvalidInput(f"{anchors} anchors are more than the {honest} honest peers")

    def run(self) -> dict[str, float]:
        conditions, workload = self.conditions, Random(self.seed)
        count = round(conditions.peers * self.attackers)
        honest = [f"peer-{self.seed}-{seat}" for seat in range(conditions.peers - count)]
        scanners = set(workload.sample(honest, round(conditions.scanners * len(honest))))
        anchors = sorted(honest, key=lambda peer: peer not in scanners)[: conditions.anchors]
        kind = ADVERSARIES[self.attack] if isinstance(self.attack, str) else self.attack
        attackers = Attackers(kind, honest, anchors, count, self.seed)
        simulator = Simulator(
            len(honest), self.scheme, self.seed, pretrusted=list(map(honest.index, anchors))
        )
        numbering = Numbering(honest)
        keys, files = numbering.keys, numbering.files
        polluted: list[bool] = []
        shunned: list[bool] = []
        for requests in self._requests(honest, workload):
            numbering.hear(attackers, simulator)
            simulator.publish(DAY)
            for request in requests:
                peer, view, true = request.peer, simulator.view(keys[request.peer]), true_file(request.title)
                offers = {
                    simulator.offered(keys[provider], files[file]): (provider, file)
                    for provider, file in attackers.offers(request.seats, request.title, peer)
                }
                acceptable = [offer for offer in offers if not simulator.refuses(view, offer)]
                shunned += [offer not in acceptable for offer in offers if offer.provider < len(honest)]
                if self.scheme == ORACLE:
                    acceptable = [offer for offer in offers if offers[offer][1] == true] or acceptable
                if not acceptable:
                    continue
                provider, file = offers[simulator.pick_offer(view, acceptable)]
                bad = file != true or request.mishap < MISHAP
                caught = bad and (peer in scanners or request.attention < conditions.notice)
                checked = caught or peer in scanners
                simulator.rate(keys[peer], keys[provider], not caught, checked=checked, file=files[file])
                attackers.told.append(Told(peer, provider, -1 if caught else 1, file, request.title))
                polluted += [bad] * attackers.aims_at(request.title)
        return {"polluted": _share(polluted), "refused": _share(shunned)}

    def _requests(self, honest: Sequence[str], rng: Random) -> Iterator[list[_Request]]:
        """The requests of each round. Titles are wanted by Zipf's law, and never twice by one peer."""
        peers, downloads = self.conditions.peers, self.conditions.downloads
        titles = range(_TITLES_EACH * max(peers, downloads))
        popularity = list(accumulate(1 / (title + 1) for title in titles))
        rounds: list[list[tuple[str, int]]] = [[] for _ in range(ROUNDS)]
        for peer in honest:
            wanted: dict[int, None] = {}
            while len(wanted) < downloads:
                wanted[rng.choices(titles, cum_weights=popularity)[0]] = None
            start = rng.random()
            for turn, title in enumerate(rng.sample(list(wanted), downloads)):
                rounds[int((turn + start) * ROUNDS / downloads)].append((peer, title))
        for each in rounds:
            yield [
                _Request(*wish, rng.sample(range(peers), min(peers, PROVIDERS)), rng.random(), rng.random())
                for wish in each
            ]


def _share(outcomes: Sequence[bool]) -> float:
    return sum(outcomes) / max(1, len(outcomes))
