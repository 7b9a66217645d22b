"""`graded`: Ushikubo, Yajima and Shigeno, "Distribution of File Requests Considering Peer's
Changing Behavior". Verdicts count most in the band where turncoats hover."""

import numpy as np

from peerd.trust.arrays import Floats
from peerd.trust.evidence import Evidence
from peerd.trust.scheme import Lottery, band_of, mean_worth, tolerated
from peerd.trust.view import View


class Graded(Lottery):
    def local_values(self, evidence: Evidence) -> Floats:
        return mean_worth(evidence)

    def weigh(self, view: View, provider: int, good: bool, confidence: float) -> float:
        """The paper's graded verdict. Distances are scaled by N, so that the mean trust is 1."""
        world = view.world
        trust = float(world.trust[provider])
        mean = world.mean_trust
        high = world.high_trust
        distance = 0.0 if trust < mean else trust - mean if trust < high else 2 * high - mean - trust
        slope = self.settings.graded_alpha if good else self.settings.graded_beta
        size = max(0.0, 1 + slope * distance * int(np.count_nonzero(world.live)))
        return size if good else -size

    def scores(self, view: View) -> Floats:
        trust = view.world.trust
        return np.where(tolerated(view), np.sqrt(trust * view.world.high_trust), trust)

    def reasons(self, view: View, peer: int) -> list[str]:
        good, bad = (self.weigh(view, peer, verdict, 1.0) for verdict in (True, False))
        return [
            band_of(view, peer),
            "Its chance follows global trust, and a tolerated peer is raised part of the way to high.",
            f"A good verdict on it now counts {good:+.2f}, and a bad one {bad:+.2f}.",
        ]
