"""The `worlds` experiment: few peers scan, histories are short, and liars are subtle.

It uses nothing but the public `peerd.ratings`, as an application would.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random

from peerd.base.errors import InvalidInput
from peerd.lab.simulation.adversaries import ADVERSARIES, true_file
from peerd.lab.simulation.attacks import MISHAP, ORACLE, PROVIDERS
from peerd.ratings import PeerView, Rating, Ratings
from peerd.trust.evidence import DAY

ALONE = "alone"  # `robust` without hearsay
ROUNDS = 40
_TITLES_EACH = 5


@dataclass(frozen=True)
class Conditions:
    scanners: float = 0.2  # the share of honest peers that catch every bad file
    notice: float = 0.0  # the chance that any other marks one
    peers: int = 200
    downloads: int = ROUNDS  # of each honest peer


@dataclass(frozen=True)
class Trial:
    attack: str
    attackers: float
    scheme: str
    seed: int
    conditions: Conditions

    def run(self) -> dict[str, float]:
        conditions, workload, ties = self.conditions, Random(self.seed), Random(self.seed)
        count = round(conditions.peers * self.attackers)
        honest = [f"peer-{self.seed}-{seat}" for seat in range(conditions.peers - count)]
        if not honest:
            raise InvalidInput(
                f"{self.attackers:.0%} attackers leave no honest peer among {conditions.peers}"
            )
        scanners = set(workload.sample(honest, round(conditions.scanners * len(honest))))
        adversary = ADVERSARIES[self.attack](honest, count, Random(self.seed))
        told: list[Rating] = []
        polluted: list[bool] = []
        shunned: list[bool] = []
        for day, requests in enumerate(self._requests(honest, workload)):
            lies = [Rating(*lie[:3], day * DAY, lie[3]) for lie in adversary.lies(told)]
            view_of = self._views(told, lies)
            for peer, title, seats, mishap, attention in requests:
                offers = {honest[seat]: true_file(title) for seat in seats if seat < len(honest)}
                offers.pop(peer, None)
                view = view_of(peer)
                shunned += [view.objection(*offer) is not None for offer in offers.items()]
                for seat in (seat - len(honest) for seat in seats if seat >= len(honest)):
                    offers[adversary.keys[seat]] = adversary.offer(seat, title)
                if (provider := view.pick(self._shown(offers, title), ties)) is None:
                    continue
                bad = offers[provider] != true_file(title) or mishap < MISHAP
                caught = bad and (peer in scanners or attention < conditions.notice)
                checked = caught or peer in scanners
                told.append(Rating(peer, provider, -1 if caught else 1, day * DAY, offers[provider], checked))
                polluted += [bad] * adversary.aims_at(title)
        return {"polluted": _share(polluted), "refused": _share(shunned)}

    def _requests(
        self, honest: Sequence[str], rng: Random
    ) -> Iterator[list[tuple[str, int, list[int], float, float]]]:
        """Each round's. Titles are wanted by Zipf's law, and never twice by one peer."""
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
                (*wish, rng.sample(range(peers), min(peers, PROVIDERS)), rng.random(), rng.random())
                for wish in each
            ]

    def _views(self, told: list[Rating], lies: list[Rating]) -> Callable[[str], PeerView]:
        if self.scheme == ALONE:
            own: dict[str, list[Rating]] = {}
            for rating in told:
                own.setdefault(rating.rater, []).append(rating)
            return lambda peer: Ratings(own.get(peer, [])).seen_by(peer)
        if self.scheme in (ORACLE, "random"):
            return Ratings([], "random").seen_by
        return Ratings([*told, *lies], self.scheme).seen_by

    def _shown(self, offers: Mapping[str, str], title: int) -> Mapping[str, str]:
        true = {peer: file for peer, file in offers.items() if file == true_file(title)}
        return true if true and self.scheme == ORACLE else offers


def _share(outcomes: Sequence[bool]) -> float:
    return sum(outcomes) / max(1, len(outcomes))
