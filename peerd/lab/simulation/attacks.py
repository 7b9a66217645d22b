"""The `attacks` experiment: 100 peers, 30,000 requests, ten providers for each."""

from dataclasses import dataclass
from random import Random

import numpy as np

from peerd.lab import roles
from peerd.lab.roles import Role, Turncoat
from peerd.lab.simulation.society import Society
from peerd.trust.schemes import make_scheme

ORACLE = "oracle"
PEERS = 100
PROVIDERS = 10
REFRESH = 200
MISHAP = 0.05  # how often a well-meaning peer serves a bad file


@dataclass(frozen=True)
class Trial:
    attack: str
    attackers: float
    scheme: str
    seed: int
    requests: int = 30_000

    def run(self) -> dict[str, float]:
        # The workload has a generator of its own, so every scheme meets the same requests.
        workload, ties = Random(self.seed), Random(self.seed)
        cast = roles.cast(self.attack, PEERS, self.attackers)
        honest = cast.count(roles.HONEST)
        cast += [roles.ROLES["sybil"]] * roles.SYBILS_EACH * cast.count(roles.ROLES["sybil-master"])
        society = Society(len(cast), "random" if self.scheme == ORACLE else self.scheme, self.seed)
        conduct = _Conduct(cast, honest, society, workload)
        served = np.zeros(PEERS)
        downloads = 0
        polluted = 0
        for request in range(self.requests):
            if request % REFRESH == 0:
                conduct.refresh()
            requester, *providers = workload.sample(range(PEERS), PROVIDERS + 1)
            luck = workload.random()
            if self.scheme == ORACLE:
                risks = [conduct.risk(peer, request) for peer in providers]
                provider = ties.choice(
                    [peer for peer, risk in zip(providers, risks, strict=True) if risk == min(risks)]
                )
            else:
                provider = society.pick(requester, providers)
            good = luck >= conduct.risk(provider, request)
            society.rate(requester, provider, good, lying=cast[requester].inverts)
            served[provider] += 1
            downloads += requester < honest
            polluted += requester < honest and not good
        return {
            "polluted": polluted / downloads,
            "spread": float(served[:honest].std() / served[:honest].mean()),
        }


class _Conduct:
    """What the attackers do. Only the oracle may look."""

    def __init__(self, cast: list[Role], honest: int, society: Society, rng: Random) -> None:
        self._cast = cast
        self._honest = honest
        self._society = society
        self._phases = [rng.random() for _ in range(PEERS)]
        self._turncoats = {
            peer: Turncoat(self._phases[peer]) for peer in range(PEERS) if cast[peer].serves == "turncoat"
        }
        for peer, role in enumerate(cast):
            if role.praises:
                society.claim(
                    peer, [ally for ally, its in enumerate(cast) if its.name in role.praises], roles.PRAISE
                )
            if role.serves == "nothing":
                society.claim(peer, range(honest), 1)

    def refresh(self) -> None:
        complaints = self._society.bad_verdicts(slice(self._honest))
        for peer, role in enumerate(self._cast):
            if role.whitewashes and complaints[peer] >= roles.WHITEWASH_AFTER:
                self._society.renew(peer)
        self._society.publish()
        if self._turncoats:
            world = self._society.world_under(make_scheme("dfr"))
            for peer, turncoat in self._turncoats.items():
                turncoat.observe(world.trust[peer], world.mean_trust, world.high_trust)

    def risk(self, peer: int, request: int) -> float:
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
