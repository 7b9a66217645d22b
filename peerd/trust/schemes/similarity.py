"""`similarity`: Yamanaka, Okamura and Fujiwara's exclusion of dishonest ratings. A rater counts as
far as it has rated providers as we did."""

import numpy as np

from peerd.base.ids import short
from peerd.base.text import counted
from peerd.trust.arrays import Floats, Matrix
from peerd.trust.scheme import Scheme
from peerd.trust.view import View, World


def _rates(world: World) -> tuple[Matrix, Matrix]:
    rate = np.sign(world.ratings.good - world.ratings.bad)
    return world.matrix(rate), world.matrix(np.abs(rate))


def similarities(view: View) -> Floats:
    """sim_ij for the other raters j: SR_ij, the providers rated alike, over the sum of them."""
    rates, rated = view.world.derived(_rates)
    own = np.sign(view.own.good - view.own.bad)
    alike = (rates.row_sums(own) + rated.row_sums(np.abs(own))) / 2
    alike[view.me] = 0
    return alike / max(float(alike.sum()), 1.0)


class Similarity(Scheme):
    uses_trust = False

    def scores(self, view: View) -> Floats:
        """tv_i(x) = Σ sim_ij·rate_j(x), with sim_ii = 1."""
        rates, _ = view.world.derived(_rates)
        scores: Floats = np.sign(view.own.good - view.own.bad) + rates.column_sums(similarities(view))
        return scores

    def reasons(self, view: View, peer: int) -> list[str]:
        world, theirs = view.world, view.ratings_of(peer)
        weights = similarities(view)[world.rater[theirs]]
        rates = np.sign(world.ratings.good[theirs] - world.ratings.bad[theirs])
        lines = [
            f"{short(world.peers[world.rater[theirs[at]]])} rates it {rates[at]:+.0f}, "
            f"with a similarity of {weights[at]:.2f}."
            for at in np.argsort(-weights)[:5]
            if weights[at]
        ]
        unlike = int(np.count_nonzero(weights == 0))
        return [*lines, f"Ignored: {counted(unlike, 'rater')} that rated no provider as you did."]
