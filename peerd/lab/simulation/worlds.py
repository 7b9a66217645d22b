"""The `worlds` experiment: few peers scan, histories are short, and liars are subtle. A round is a day."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, count
from random import Random
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.lab.simulation.adversaries import ADVERSARIES, Polluters, Told, true_file
from peerd.lab.simulation.attacks import PROVIDERS
from peerd.lab.simulation.simulator import MISHAP, ORACLE, Claim, Simulator
from peerd.trust.evidence import DAY
from peerd.trust.offline import NONE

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
    attack: str
    attackers: float
    scheme: str
    seed: int
    conditions: Conditions

    def run(self) -> dict[str, float]:
        conditions, workload = self.conditions, Random(self.seed)
        attackers = round(conditions.peers * self.attackers)
        honest = [f"peer-{self.seed}-{seat}" for seat in range(conditions.peers - attackers)]
        if not honest:
            raise InvalidInput(
                f"{self.attackers:.0%} attackers leave no honest peer among {conditions.peers}"
            )
        if conditions.anchors > len(honest):
            raise InvalidInput(f"{conditions.anchors} anchors are more than the {len(honest)} honest peers")
        scanners = set(workload.sample(honest, round(conditions.scanners * len(honest))))
        anchors = sorted(honest, key=lambda peer: peer not in scanners)[: conditions.anchors]
        adversary = ADVERSARIES[self.attack](honest, anchors, attackers, Random(self.seed))
        keys, files = _numbering(honest), _numbering([])
        simulator = Simulator(
            len(honest), self.scheme, self.seed, pretrusted=[keys[each] for each in anchors]
        )
        told: list[Told] = []
        polluted: list[bool] = []
        shunned: list[bool] = []
        for requests in self._requests(honest, workload):
            claims = [
                Claim(keys[rater], keys[provider], value, files[file])
                for rater, provider, value, file in adversary.lies(told)
            ]
            simulator.add_keys(
                1 + max(keys[key] for key in [*honest, *adversary.keys]), adversary.has_aged_keys
            )
            simulator.set_claims(claims)
            simulator.publish(DAY)
            for request in requests:
                peer, view, true = request.peer, simulator.view(keys[request.peer]), true_file(request.title)
                offers = {
                    simulator.offered(keys[provider], files[file]): (provider, file)
                    for provider, file in _offers(request, honest, adversary)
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
                told.append(Told(peer, provider, -1 if caught else 1, file, request.title))
                polluted += [bad] * adversary.aims_at(request.title)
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


def _offers(request: _Request, honest: Sequence[str], adversary: Polluters) -> Iterator[tuple[str, str]]:
    """Each provider with its file."""
    for seat in request.seats:
        if seat < len(honest) and honest[seat] != request.peer:
            yield honest[seat], true_file(request.title)
    for seat in request.seats:
        if (attacker := seat - len(honest)) >= 0:
            yield adversary.keys[attacker], adversary.offer(attacker, request.title, request.peer)


def _numbering(first: Sequence[str]) -> dict[str | None, int]:
    """Gives each name the next free number when it is first looked up."""
    numbers = {None: NONE} | {name: number for number, name in enumerate(first)}
    return defaultdict(count(len(first)).__next__, numbers)


def _share(outcomes: Sequence[bool]) -> float:
    return sum(outcomes) / max(1, len(outcomes))
