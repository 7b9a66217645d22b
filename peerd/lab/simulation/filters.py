"""The experiment of Sakuma, Kita, Park and Okazaki, on the daemon's own matching.

The paper gives the sizes; docs/results.md says how the rest is read.
"""

from dataclasses import dataclass, field
from random import Random

from peerd.filters.matching import Origin, SharedFilter, Voice, screen
from peerd.filters.rules import Content, Rule, RuleSet

SHARING = ("personal", "one cluster", "all clusters")
CLUSTERS = 10
CONTENTS = 1000
RULES_EACH = 10
ROUNDS = 50
FIRST_HARMFUL, LAST_HARMFUL = 50, 100
# The tiers' shares of a cluster. A peer of a higher tier is better connected, and joins more clusters.
TIERS = {4: 0.1, 3: 0.3, 2: 0.4, 1: 0.2}
NOTICES = 0.1  # the chance that an infected peer finds out, and adds a rule
_NO_RULES = RuleSet()


@dataclass
class _Peer:
    name: str
    clusters: list[int]
    rules: list[Rule]
    personal: RuleSet = field(init=False)
    infected: bool = False

    def __post_init__(self) -> None:
        self.personal = RuleSet(self.rules)


@dataclass(frozen=True)
class FilterTrial:
    sharing: str
    seed: int
    peers: int = 1000

    def run(self) -> dict[str, float | list[float]]:
        rng = Random(self.seed)
        contents = [Content(f"content {number}", f"{number:064x}", 1, None) for number in range(CONTENTS)]
        peers: list[_Peer] = []
        merged: list[dict[Rule, str]] = [{} for _ in range(CLUSTERS)]  # each rule, with its first author
        curve = [0.0]
        infections = 0
        blocked = 0
        harmless = 0
        for round_ in range(ROUNDS):
            progress = round_ / (ROUNDS - 1)
            while len(peers) < self.peers * (1 + progress):
                peers.append(self._newcomer(str(len(peers)), contents, rng))
            harmful = round(FIRST_HARMFUL + (LAST_HARMFUL - FIRST_HARMFUL) * progress)
            voices = dict.fromkeys((peer.name for peer in peers), Voice.HEARD)
            filters = [
                SharedFilter((Origin(author, str(at)), [rule]) for rule, author in rules.items())
                for at, rules in enumerate(merged)
            ]
            for peer in peers:
                wanted, luck = rng.randrange(CONTENTS), rng.random()
                hits = [
                    screen(contents[wanted], _NO_RULES, peer.personal, shared, voices)
                    for shared in self._filters_of(peer, filters)
                ]
                if all(hit and hit.is_news for hit in hits):
                    for cluster in self._clusters_of(peer):
                        merged[cluster] |= dict.fromkeys(peer.rules, peer.name)
                if wanted >= harmful:
                    harmless, blocked = harmless + 1, blocked + any(hits)
                elif not any(hits):
                    peer.infected, infections = True, infections + 1
                    if luck < NOTICES:
                        self._discover(peer, Rule(contents[wanted].sha256), merged)
            curve.append(sum(peer.infected for peer in peers))
        return {
            "infected": curve[-1],
            "infections": infections,
            "harmless_blocked": blocked / harmless,
            "curve": curve,
        }

    def _newcomer(self, name: str, contents: list[Content], rng: Random) -> _Peer:
        clusters = rng.sample(range(CLUSTERS), rng.choices(list(TIERS), list(TIERS.values()))[0])
        return _Peer(name, clusters, [Rule(content.sha256) for content in rng.sample(contents, RULES_EACH)])

    def _clusters_of(self, peer: _Peer) -> list[int]:
        return peer.clusters[: {"personal": 0, "one cluster": 1}.get(self.sharing)]

    def _filters_of(self, peer: _Peer, filters: list[SharedFilter]) -> list[SharedFilter]:
        return [filters[cluster] for cluster in self._clusters_of(peer)] or [SharedFilter()]

    def _discover(self, peer: _Peer, rule: Rule, merged: list[dict[Rule, str]]) -> None:
        """As `peerd rate NAME bad` does: a personal rule, which counts as a hit."""
        peer.rules.append(rule)
        peer.personal.add(rule)
        for cluster in self._clusters_of(peer):
            merged[cluster] |= dict.fromkeys(peer.rules, peer.name)
