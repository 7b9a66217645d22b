"""Shin and Rhee's experiment, on the mediator's own rules: how trust moves when some peers lie."""

from dataclasses import dataclass
from random import Random
from statistics import fmean

from mediator.rules import BAD, GOOD, RULES, Account, Fair, Standing, Transfer
from peerd.protocol.mediation import GateValues

PEERS = 100
PROVIDERS = 5
POINTS = 50
RULE_SETS = ("paper", "fair", "anchored")  # the last is `fair`, with one honest peer for its anchor


@dataclass(frozen=True)
class MediationTrial:
    rules: str
    liars: float
    seed: int
    bad_files: bool = False  # whether liars also serve them
    requests: int = 10_000

    def run(self) -> dict[str, float | list[float]]:
        rng, peers = Random(self.seed), [str(peer) for peer in range(PEERS)]
        liars = set(peers[: round(PEERS * self.liars)])
        sides = {"honest": [peer for peer in peers if peer not in liars], "liars": sorted(liars)}
        rules = Fair(sides["honest"][:1]) if self.rules == "anchored" else RULES[self.rules]()
        accounts = {peer: Account() for peer in peers}
        standings = {peer: Standing() for peer in peers}
        asked, refused = dict.fromkeys(peers, 0), dict.fromkeys(peers, 0)
        curves: dict[str, list[float]] = {side: [] for side, members in sides.items() if members}

        def score_of(peer: str) -> float:
            raters = {rater: (said, accounts[rater]) for rater, said in standings[peer].raters.items()}
            return rules.score(accounts[peer], raters)

        for request in range(self.requests + 1):
            if request % (self.requests // POINTS) == 0:
                for side, curve in curves.items():
                    curve.append(fmean(accounts[peer].trust for peer in sides[side]))
            requester, *providers = rng.sample(peers, PROVIDERS + 1)
            asked[requester] += 1
            for provider in sorted(providers, key=score_of, reverse=True):
                if not GateValues(
                    requester=accounts[requester].trust, provider=accounts[provider].trust, cap=rules.cap
                ).admits:
                    continue
                good = not (self.bad_files and provider in liars)
                verdict = GOOD if good != (requester in liars) else BAD
                rules.apply(
                    accounts, standings[provider], Transfer(str(request), requester, provider), verdict
                )
                break
            else:
                refused[requester] += 1
        figures: dict[str, float | list[float]] = {}
        for side, curve in curves.items():
            share = sum(refused[peer] for peer in sides[side]) / sum(asked[peer] for peer in sides[side])
            figures |= {f"{side}_trust": curve[-1], f"{side}_refused": share, f"{side}_curve": curve}
        return figures
