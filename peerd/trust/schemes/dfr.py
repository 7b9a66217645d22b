"""`dfr`: the baseline in Ushikubo, Yajima and Shigeno, "Distribution of File Requests Considering
Peer's Changing Behavior". Raising tolerated peers to m_s spreads the load."""

import numpy as np

from peerd.trust.arrays import Floats, ratio
from peerd.trust.evidence import Evidence
from peerd.trust.scheme import Lottery, band_of, tolerated
from peerd.trust.view import View


class Dfr(Lottery):
    def local_values(self, evidence: Evidence) -> Floats:
        return ratio(evidence.good - evidence.bad, evidence.good + evidence.bad)

    def scores(self, view: View) -> Floats:
        return np.where(tolerated(view), view.world.high_trust, view.world.trust)

    def reasons(self, view: View, peer: int) -> list[str]:
        return [band_of(view, peer), "Its chance follows global trust, and a tolerated peer counts as high."]
