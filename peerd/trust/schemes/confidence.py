"""`confidence`: Yasutomi, Matsumoto and Shigeno's peer selection for low-reputation peers.

A low peer may stake more on a file, and so rises faster. If the file is bad, it is barred.
"""

from collections.abc import Sequence
from random import Random

import numpy as np

from peerd.trust.arrays import Floats
from peerd.trust.evidence import Evidence
from peerd.trust.scheme import Lottery, SchemeSettings, mean_worth
from peerd.trust.view import View, World

_MOST_CONFIDENCE = 1000.0  # only reached with pre-trust or no damping, where v can be 0


def confidence_for(trust: float, mean: float) -> float:
    """C for a file that the provider vouches for: 1 from the mean up, else m / v."""
    return max(1.0, mean / max(trust, mean / _MOST_CONFIDENCE))


def confidence_of(world: World, peer: int) -> float:
    return confidence_for(float(world.trust[peer]), world.mean_trust)


class Confidence(Lottery):
    def __init__(self, settings: SchemeSettings) -> None:
        super().__init__(settings)
        self._selections = 0
        self._barred_at: dict[str, int] = {}

    def local_values(self, evidence: Evidence) -> Floats:
        return mean_worth(evidence)

    def weigh(self, view: View, provider: int, good: bool, confidence: float) -> float:
        stake = min(confidence, confidence_of(view.world, provider))
        return stake if good else -stake

    def note(self, view: View, provider: int, good: bool) -> None:
        if not good and view.world.trust[provider] < view.world.mean_trust:
            self._barred_at[view.world.peers[provider]] = self._selections

    def accepts(self, confidence: float) -> bool:
        return confidence > 0

    def scores(self, view: View) -> Floats:
        scores = np.maximum(view.world.trust, self._floor(view))
        scores[[view.world.index[name] for name in self._barred(view)]] = 0
        return scores

    def pick(self, view: View, candidates: Sequence[int], rng: Random) -> int:
        self._barred_at = self._barred(view)
        self._selections += 1
        if all(view.world.peers[peer] in self._barred_at for peer in candidates):
            return rng.choices(
                candidates,
                (np.maximum(view.world.trust.take(candidates), self._floor(view)) + 1e-300).tolist(),
            )[0]
        return super().pick(view, candidates, rng)

    def reasons(self, view: View, peer: int) -> list[str]:
        if view.world.peers[peer] in self._barred(view):
            return [
                "It served a bad file while low. "
                f"It is barred for {self.settings.confidence_bar} selections, "
                f"and until its global trust reaches {self._floor(view):.4f}."
            ]
        return [
            f"Its chance follows global trust, raised to at least {self._floor(view):.4f}.",
            f"It may stake a confidence of up to {confidence_of(view.world, peer):.2f} on a file.",
        ]

    def _floor(self, view: View) -> float:
        return self.settings.confidence_floor * view.world.mean_trust

    def _barred(self, view: View) -> dict[str, int]:
        index = view.world.index
        trust = view.world.trust
        floor = self._floor(view)
        return {
            name: since
            for name, since in self._barred_at.items()
            if name in index
            and (self._selections - since < self.settings.confidence_bar or trust[index[name]] < floor)
        }
