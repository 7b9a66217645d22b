"""`gossiptrust`: the highest global trust wins (Zhou and Hwang; also the EigenTrust baseline)."""

from peerd.trust.arrays import Floats
from peerd.trust.scheme import Scheme
from peerd.trust.view import View


class GossipTrust(Scheme):
    def scores(self, view: View) -> Floats:
        return view.world.trust

    def reasons(self, view: View, peer: int) -> list[str]:
        return ["The score is its global trust, and the highest is picked."]
