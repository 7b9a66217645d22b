"""How far each rater is believed, and what the believed ratings say. The heart of `robust`.

A rater's weight is the product of four things, each between 0 and 1:

reach       how well good ratings lead from us to it, so identities that serve nothing weigh nothing
agreement   whether it calls good what we believe good, and bad what we believe bad
candour     whether the providers that it praises loudly bear the praise out
standing    its own score as a provider

Belief starts from our own verdicts and is then widened, twice, by the raters believed so far.
"""

from dataclasses import dataclass

import numpy as np

from peerd.trust.arrays import Floats, Matrix, ratio, totals
from peerd.trust.view import View, World

BAD_WEIGHT = 2.0  # a bad file costs more than a good one gains
OWN_WEIGHT = 3.0  # one verdict of our own counts as much as three of a fully believed rater
RATER_CAP = 3.0  # verdicts of one rater on one provider that count
PRIOR_GOOD, PRIOR_BAD = 0.5, 0.45  # a stranger's score is just above one half

_COLD_VERDICTS = 3.0  # with this many good verdicts of our own, half of reach is our own view
_AGREEMENT_SLOPE, _AGREEMENT_PRIOR = 3.0, -1.5  # log-odds: per sure agreement, and with none
_LOUD_PRAISE = 10.0
_PRAISE_GAIN, _PRAISE_LOSS = 0.2, 1.5  # log-likelihoods; they cancel at 12% bad files
_WIDENINGS = 2


def score_of(good: Floats, bad: Floats) -> Floats:
    return (good + PRIOR_GOOD) / (good + BAD_WEIGHT * bad + PRIOR_GOOD + PRIOR_BAD)


@dataclass(frozen=True)
class Assessment:
    """Every array has one entry for each peer: the first four as a rater, the rest as a provider."""

    reach: Floats
    agreement: Floats
    candour: Floats
    weight: Floats
    good: Floats
    bad: Floats
    score: Floats
    complaints: Floats  # fresh bad verdicts, in whole verdicts of raters that are believed


class _Testimony:
    """The published ratings in the shapes that every viewer needs."""

    def __init__(self, world: World) -> None:
        ratings = world.ratings
        capped = np.minimum(1, ratio(np.full(len(ratings.good), RATER_CAP), ratings.good + ratings.bad))
        approval = np.maximum(ratings.good - BAD_WEIGHT * ratings.bad, 0)
        endorsement = np.minimum(approval, RATER_CAP)
        self.good = world.matrix(ratings.fresh_good * capped)
        self.bad = world.matrix(ratings.fresh_bad * capped)
        self.stance = world.matrix(np.sign(ratings.good - ratings.bad))
        self.praise = world.matrix(np.minimum(approval / _LOUD_PRAISE, 1) ** 2)
        self.walk = world.matrix(
            ratio(endorsement, totals(world.rater, endorsement, world.size)[world.rater])
        )
        self.public_reach: Floats = np.maximum(
            world.pretrust / world.pretrust.max(), _reach(self.walk, world.pretrust)
        )


def assess(view: View) -> Assessment:
    testimony = view.world.derived(_Testimony)
    own_good, own_bad = view.own.fresh_good, view.own.fresh_bad
    own_belief = _belief(own_good, own_bad)
    reach = _reach_from(view, testimony)
    known_good = own_good
    known_bad = own_bad
    standing = np.ones(view.world.size)
    for _ in range(1 + _WIDENINGS):
        odds = _AGREEMENT_PRIOR + _AGREEMENT_SLOPE * testimony.stance.row_sums(_belief(known_good, known_bad))
        agreement = (1 + np.tanh(odds / 2)) / 2
        candour = np.exp(
            np.minimum(testimony.praise.row_sums(_PRAISE_GAIN * known_good - _PRAISE_LOSS * known_bad), 0)
        )
        weight = reach * agreement * candour * standing
        if view.pinned or view.blocked:
            weight[list(view.pinned)], weight[list(view.blocked)] = 1, 0
        weight[view.me] = 0
        told_good = testimony.good.column_sums(weight)
        told_bad = testimony.bad.column_sums(weight)
        good, bad = told_good + OWN_WEIGHT * own_good, told_bad + OWN_WEIGHT * own_bad
        standing = score_of(good, bad)
        # Hearsay on one provider adds up to less than one verdict of our own.
        scale = 1 / (told_good + told_bad + 1)
        hearsay_good, hearsay_bad = told_good * scale, told_bad * scale
        if (hearsay_good - hearsay_bad) @ own_belief < 0:  # the crowd contradicts us: most of it inverts
            hearsay_good, hearsay_bad = hearsay_bad, hearsay_good
        known_good, known_bad = own_good + hearsay_good, own_bad + hearsay_bad
    complaints = own_bad + testimony.bad.column_sums(np.minimum(2 * weight, 1))
    return Assessment(reach, agreement, candour, weight, good, bad, standing, complaints)


def _belief(good: Floats, bad: Floats) -> Floats:
    """From −1, surely bad, to 1, surely good."""
    return (good - bad) / (good + bad + 1)


def _reach_from(view: View, testimony: _Testimony) -> Floats:
    """A peer with few verdicts of its own falls back on the view from the pre-trusted peers."""
    seeds = np.maximum(view.own.good - BAD_WEIGHT * view.own.bad, 0)
    if view.pinned or view.blocked:
        seeds[list(view.pinned)] += 2 * _COLD_VERDICTS
        seeds[list(view.blocked)] = 0
    experience = float(seeds.sum())
    if not experience:
        return testimony.public_reach
    cold = 1 / (1 + (experience / _COLD_VERDICTS) ** 2)
    return cold * testimony.public_reach + (1 - cold) * _reach(testimony.walk, seeds / experience, view.me)


def _reach(walk: Matrix, first_hop: Floats, origin: int | None = None) -> Floats:
    """Three hops of good ratings. Flow is split at each, so many identities share what one gets."""
    second_hop = walk.column_sums(first_hop)
    flow = first_hop + second_hop + walk.column_sums(second_hop)
    if origin is not None:
        flow[origin] = 0
    typical = float(flow @ flow) / max(float(flow.sum()), 1e-12)
    return np.minimum(flow / max(typical / 2, 1e-12), 1)
