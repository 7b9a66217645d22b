"""The `attacks` experiment: 100 peers, 30,000 requests, ten providers for each."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

import numpy as np

from peerd.attacks import Attack, Told, true_file
from peerd.lab import roles
from peerd.lab.attackers import Attackers
from peerd.lab.roles import Role, Turncoat
from peerd.lab.simulation.numbering import Numbering
from peerd.lab.simulation.simulator import MISHAP, ORACLE, SECONDS_PER_REQUEST, Claim, Simulator
from peerd.trust.schemes import SchemeKind, make_scheme

PEERS = 100
PROVIDERS = 10
_TITLES = 1000
REFRESH = 200  # requests between two publications of everyone's ratings


@dataclass(frozen=True)
class AttackTrial:
    attack: str
    attackers: float
    scheme: SchemeKind
    seed: int
    requests: int = 30_000

    def run(self) -> dict[str, float]:
        # The workload has a generator of its own, so every scheme meets the same requests.
        workload, ties = Random(self.seed), Random(self.seed)
        cast = roles.cast(self.attack, PEERS, self.attackers)
        honest = cast.count(roles.HONEST)
        cast += [roles.ROLES["sybil"]] * roles.SYBILS_EACH * cast.count(roles.ROLES["sybil-master"])
        simulator = Simulator(len(cast), self.scheme, self.seed)
        attackers = _Cast(cast, honest, simulator, workload)
        served = np.zeros(PEERS)
        downloads = 0
        polluted = 0
        for request in range(self.requests):
            if request % REFRESH == 0:
                attackers.refresh()
            requester, *providers = workload.sample(range(PEERS), PROVIDERS + 1)
            luck = workload.random()
            if self.scheme == ORACLE:
                risks = [attackers.risk(peer, request) for peer in providers]
                provider = ties.choice(
                    [peer for peer, risk in zip(providers, risks, strict=True) if risk == min(risks)]
                )
            else:
                provider = simulator.pick(requester, providers)
            good = luck >= attackers.risk(provider, request)
            simulator.rate(requester, provider, good, lying=cast[requester].inverts)
            served[provider] += 1
            downloads += requester < honest
            polluted += requester < honest and not good
        return {
            "polluted": polluted / downloads,
            "spread": float(served[:honest].std() / served[:honest].mean()),
        }


@dataclass(frozen=True)
class OwnAttackTrial:
    """The same experiment against the user's `Attack`, whose peers serve and lie, but download nothing."""

    attack: type[Attack]
    attackers: float
    scheme: SchemeKind
    seed: int
    requests: int = 30_000

    def run(self) -> dict[str, float]:
        workload, ties = Random(self.seed), Random(self.seed)
        honest = [f"peer-{seat}" for seat in range(PEERS - round(PEERS * self.attackers))]
        attackers = Attackers(self.attack, honest, [], PEERS - len(honest), self.seed)
        simulator, numbering = Simulator(len(honest), self.scheme, self.seed), Numbering(honest)
        titles = workload.choices(
            range(_TITLES), [1 / rank for rank in range(1, _TITLES + 1)], k=self.requests
        )
        served, polluted = np.zeros(len(honest)), list[bool]()
        for request, title in enumerate(titles):
            if request % REFRESH == 0:
                numbering.hear(attackers, simulator)
                simulator.publish(REFRESH * SECONDS_PER_REQUEST)
            (requester, *seats), luck = workload.sample(range(PEERS), PROVIDERS + 1), workload.random()
            if requester >= len(honest):
                continue
            offers = {
                numbering.keys[key]: (key, file)
                for key, file in attackers.offers(seats, title, honest[requester])
            }
            genuine = [peer for peer, (_, file) in offers.items() if file == true_file(title)]
            if self.scheme == ORACLE:
                provider = ties.choice(genuine or list(offers))
            else:
                provider = simulator.pick(requester, list(offers))
            good = provider in genuine and luck >= MISHAP
            simulator.rate(requester, provider, good)
            key, file = offers[provider]
            attackers.told.append(Told(honest[requester], key, 1 if good else -1, file, title))
            if provider < len(honest):
                served[provider] += 1
            polluted += [not good] * attackers.aims_at(title)
        spread = served.std() / served.mean() if served.any() else 0
        return {"polluted": sum(polluted) / max(1, len(polluted)), "spread": float(spread)}


class _Cast:
    """What the attackers do. Only the oracle may look."""

    def __init__(self, cast: list[Role], honest: int, simulator: Simulator, rng: Random) -> None:
        self._cast = cast
        self._honest = honest
        self._simulator = simulator
        self._phases = [rng.random() for _ in range(PEERS)]
        self._turncoats = {
            peer: Turncoat(self._phases[peer]) for peer in range(PEERS) if cast[peer].serves == "turncoat"
        }
        simulator.set_claims(self._claims())

    def refresh(self) -> None:
        complaints = self._simulator.bad_verdicts(slice(self._honest))
        for peer, role in enumerate(self._cast):
            if role.whitewashes and complaints[peer] >= roles.WHITEWASH_AFTER:
                self._simulator.renew(peer)
        self._simulator.publish()
        if self._turncoats:
            world = self._simulator.world_under(make_scheme("dfr"))
            for peer, turncoat in self._turncoats.items():
                turncoat.observe(world.trust[peer], world.mean_trust, world.high_trust)

    def _claims(self) -> Iterator[Claim]:
        for peer, role in enumerate(self._cast):
            allies = (ally for ally, its in enumerate(self._cast) if its.name in role.praises)
            yield from (Claim(peer, ally, roles.PRAISE) for ally in allies)
            if role.serves == "nothing":
                yield from (Claim(peer, flattered, 1) for flattered in range(self._honest))

    def risk(self, peer: int, request: int) -> float:
        """The chance that the peer serves a bad file at this request."""
        match self._cast[peer].serves:
            case "bad":
                return 1.0
            case "half":
                return 0.5
            case "on-off" if roles.is_off(request, self._phases[peer]):
                return 1.0
            case "turncoat" if self._turncoats[peer].cheating:
                return 1.0
        return MISHAP
