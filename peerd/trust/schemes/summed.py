"""`sum`: eBay's rule, the baseline of Yamanaka, Okamura and Fujiwara."""

import numpy as np

from peerd.base.text import counted
from peerd.trust.arrays import Floats, Matrix
from peerd.trust.scheme import Scheme
from peerd.trust.view import View, World


def _net_verdicts(world: World) -> Matrix:
    return world.matrix(world.ratings.good - world.ratings.bad)


class Summed(Scheme):
    uses_trust = False

    def scores(self, view: View) -> Floats:
        others = np.ones(view.world.size)
        others[view.me] = 0
        return view.world.derived(_net_verdicts).column_sums(others) + view.own.good - view.own.bad

    def reasons(self, view: View, peer: int) -> list[str]:
        ratings, theirs = view.world.ratings, view.ratings_of(peer)
        return [
            f"{counted(len(theirs), 'other rater')} gave it {ratings.good[theirs].sum():.0f} good and "
            f"{ratings.bad[theirs].sum():.0f} bad verdicts.",
            "The score is all good verdicts less all bad ones, and the highest is picked.",
        ]
