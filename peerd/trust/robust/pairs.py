"""`robust`'s scores for many viewers at once, each of a few providers. The formulas are a single view's.

A view works out every rater and every provider. Here only the flow of reach is followed everywhere,
and raters are weighed only where they have something to say of a provider that is asked for.
"""

import numpy as np

from peerd.trust.arrays import Floats, Indices, totals
from peerd.trust.robust.credibility import (
    Testimony,
    approval_of,
    consistency_from,
    contradiction,
    own_stances,
    reach_from,
    weigh_raters,
    weighed_good,
)
from peerd.trust.robust.standing import hearsay_from, may_be_typical, prior_of, score_of, with_hearsay
from peerd.trust.view import World

_CELLS = 1 << 17  # of viewers by peers in one block, which then stays in the processor's cache
_ENTRIES = 1 << 22  # that one block can spread to


class _Links:
    """The ratings, to be followed from one of their ends to the other."""

    def __init__(self, starts: Indices, ends: Indices, size: int) -> None:
        self._order = np.argsort(starts, kind="stable") if (np.diff(starts) < 0).any() else None
        self._offsets = np.concatenate([[0], np.cumsum(np.bincount(starts, minlength=size))])
        self._ends, self._size = ends, size

    def of(self, peers: Indices) -> tuple[Indices, Indices]:
        """How many ratings start at each of the peers, and which they are."""
        counts = self._offsets[peers + 1] - self._offsets[peers]
        places = np.repeat(self._offsets[peers] - np.cumsum(counts) + counts, counts)
        places += np.arange(len(places))
        return counts, places if self._order is None else self._order[places]

    def spread(self, cells: Indices, weights: Floats, values: Floats, count: int) -> Floats:
        """A sparse product: each cell's weight, times the values of its peer's ratings."""
        peers = cells % self._size
        counts, ratings = self.of(peers)
        reached, amounts, sums = self._ends.take(ratings), values.take(ratings), np.zeros(count)
        reached += np.repeat(cells - peers, counts)
        amounts *= np.repeat(weights, counts)
        np.add.at(sums, reached, amounts)
        return sums


def _links(world: World) -> tuple[_Links, _Links]:
    return _Links(world.rater, world.rated, world.size), _Links(world.rated, world.rater, world.size)


def pair_scores(world: World, viewers: Indices, providers: Indices) -> Floats | None:
    """For viewers that know only what they published. None in a world where whole views are needed."""
    testimony = world.derived(Testimony)
    if len(world.files.value) or may_be_typical(
        testimony.bad.column_sums(np.ones(world.size))[testimony.raters]
    ):
        return None
    asked, place = np.unique(viewers * world.size + providers, return_inverse=True)
    viewers, providers = np.divmod(asked, world.size)
    starts = np.flatnonzero(np.diff(viewers, prepend=-1))
    block = max(1, min(_CELLS // world.size, _ENTRIES // max(len(world.rater), 1)))
    blocks = zip(*(np.split(each, starts[block::block]) for each in (viewers, providers)), strict=True)
    return np.concatenate([_scores(world, *each) for each in blocks])[place]


def _scores(world: World, viewers: Indices, providers: Indices) -> Floats:
    """A cell is a viewer's row in the block and a peer, as one number."""
    testimony, size = world.derived(Testimony), world.size
    me, row = np.unique(viewers, return_inverse=True)
    cells, own_cells = len(me) * size, np.arange(len(me)) * size + me

    given, received = world.derived(_links)
    counts, ours = given.of(me)
    whose, own = np.repeat(np.arange(len(me)), counts), world.ratings.mapped(lambda each: each[ours])
    met = whose * size + world.rated[ours]
    first = approval_of(own)
    flow = totals(met, first, cells)
    second = given.spread(met, first, testimony.steps, cells)
    second[own_cells] = 0
    reached = np.flatnonzero(second != 0)
    flow += second
    flow += given.spread(reached, second[reached], testimony.steps, cells)
    flow[own_cells] = 0
    flows = flow.reshape(len(me), size)

    counts, told = received.of(providers)
    pair, raters = np.repeat(np.arange(len(providers)), counts), world.rater[told]
    viewer = row[pair]
    heard, stances = viewer * size + raters, own_stances(own)
    against = contradiction(
        received.spread(met, np.abs(stances), np.abs(testimony.stances), cells),
        received.spread(met, stances, testimony.stances, cells),
    )
    faith = consistency_from(against.reshape(len(me), size)) @ world.pretrust
    checked, good, bad = (
        totals(whose, each, len(me)) for each in (own.fresh_checked, own.fresh_good, own.fresh_bad)
    )
    weights = weigh_raters(
        testimony,
        raters,
        reach_from(flow[heard], np.einsum("ij,ij->i", flows, flows)[viewer], flows.sum(1)[viewer]),
        consistency_from(against[heard]) * (raters != me[viewer]),
        faith[viewer],
        (checked[viewer], good[viewer], bad[viewer]),
    )
    complaints, praise, vouched = (
        totals(pair, values[told] * weight, len(providers))
        for values, weight in (
            (testimony.bads, weights.complaint),
            (testimony.goods, weights.praise),
            (testimony.goods, weights.vouched_praise),
        )
    )
    own_good, own_bad = (
        totals(met, each, cells)[row * size + providers] for each in (weighed_good(own), own.fresh_bad)
    )
    evidence = with_hearsay(own_good, own_bad, hearsay_from(praise, complaints, 0.0)[0], vouched)
    return score_of(*evidence, prior_of(good, bad)[row])
