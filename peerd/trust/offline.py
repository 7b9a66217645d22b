"""Trust from a list of ratings instead of a network. Memory grows with the ratings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from peerd.trust.arrays import Floats, Indices, totals
from peerd.trust.evidence import Evidence, freshness
from peerd.trust.scheme import Scheme
from peerd.trust.solver import global_trust
from peerd.trust.view import View, World


@dataclass(frozen=True)
class RatingList:
    """A value of +3 is three good verdicts, and −1 is one bad one."""

    peers: Sequence[str]
    rater: Indices
    rated: Indices
    value: Floats
    time: Floats | None = None


def world_of(
    ratings: RatingList, scheme: Scheme, pretrust: Mapping[str, float] | None, damping: float
) -> World:
    """Repeated pairs add up, self-ratings are dropped, and ages count back from the newest row.

    Two unnamed peers are added at the end, to stand for a viewer and a provider that no rating names.
    """
    peers = list(dict.fromkeys([*ratings.peers, *pretrust])) if pretrust else list(ratings.peers)
    named, size = len(peers), len(peers) + 2
    others = ratings.rater != ratings.rated
    pairs, pair_of = np.unique(ratings.rater[others] * size + ratings.rated[others], return_inverse=True)
    rater, rated = np.divmod(pairs, size)
    good, bad = np.maximum(ratings.value[others], 0), np.maximum(-ratings.value[others], 0)
    kept = 1.0 if ratings.time is None else freshness(ratings.time.max() - ratings.time[others])
    evidence = Evidence(
        *(totals(pair_of, each, len(pairs)) for each in (good, bad, good * kept, bad * kept, good - bad))
    )
    weights = np.zeros(size)
    weights[:named] = [pretrust.get(peer, 0.0) for peer in peers] if pretrust else 1
    weights /= weights.sum()
    trust = global_trust(rater, rated, scheme.local_values(evidence), weights, damping)
    return World([*peers, "", ""], rater, rated, evidence, trust, np.arange(size) < named, weights)


def view_as(world: World, viewer: str) -> View:
    me = world.index.get(viewer, world.size - 2)
    blank = View(world, me, world.ratings)
    ratings = world.ratings
    fields = (ratings.good, ratings.bad, ratings.fresh_good, ratings.fresh_bad, ratings.worth)
    return View(world, me, Evidence(*map(blank.published, fields)))


def score_pairs(world: World, scheme: Scheme, pairs: Sequence[tuple[str, str]]) -> Floats:
    """For each (viewer, provider), the provider's score as the viewer sees it."""
    places: dict[str, list[int]] = {}
    for place, (viewer, _) in enumerate(pairs):
        places.setdefault(viewer if viewer in world.index else "", []).append(place)
    scores = np.zeros(len(pairs))
    for viewer, own_places in places.items():
        providers = [world.index.get(pairs[place][1], world.size - 1) for place in own_places]
        scores[own_places] = scheme.scores(view_as(world, viewer))[providers]
    return scores
