"""`proportional`: a chance in proportion to global trust (Yasutomi, Matsumoto and Shigeno)."""

from peerd.trust.arrays import Floats
from peerd.trust.scheme import Lottery
from peerd.trust.view import View


class Proportional(Lottery):
    def scores(self, view: View) -> Floats:
        return view.world.trust

    def reasons(self, view: View, peer: int) -> list[str]:
        return ["The score is its global trust, and its chance of being picked is proportional to that."]
