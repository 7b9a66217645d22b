"""How far `robust` believes each rater. Three things decide, each between 0 and 1:

reach        whether good verdicts lead to it, from us or from our anchors
consistency  whether it has escaped contradiction by our checked verdicts, and by the anchors'
voice        its share of one voice, which it spreads over its claims and splits with its look-alikes

Look-alikes are raters that make the same complaints. A crowd can lower only their voice, and agreeing with
us raises none of the three. So a majority of liars cannot silence a witness, and copying honest ratings buys
nothing. A rater's reach is *vouched* as far as it rests on checked verdicts. Raters out of reach are heard
while there is little else to go on.
"""

from dataclasses import dataclass

import numpy as np

from peerd.trust.arrays import Floats, Matrix
from peerd.trust.robust.anchors import anchoring_in
from peerd.trust.robust.testimony import BAD_WEIGHT, RATER_CAP, Testimony, stances_of, weighed_good
from peerd.trust.view import View

_STRANGERS_FADE = 10.0  # with this many verdicts of our own, a complaint from out of reach counts half
# With this many checked good verdicts within the anchors' reach for each rater, all other raters count half.
_OUTSIDERS_FADE = 0.02
# Praise is cheap, so it counts in full only where checked verdicts lead to the rater.
_PRAISE_IN_REACH, _PRAISE_OUT_OF_REACH = 0.15, 0.03


@dataclass(frozen=True)
class Credibility:
    """Every array has one entry for each rater."""

    reach: Floats
    vouched: Floats  # reach, as far as it rests on checked verdicts
    consistency: Floats
    voice: Floats
    praise: Floats  # what one good verdict of the rater weighs
    vouched_praise: Floats  # the part of that which is vouched
    complaint: Floats  # what one bad verdict on a provider weighs
    file_complaint: Floats  # on a file. An outsider's does not fade, since it may be a file's only witness
    outsider: float  # what is left of the weights beyond the anchors' reach


def credibility_in(view: View) -> Credibility:
    own, pinned, testimony = view.own, list(view.pinned), view.world.derived(Testimony)
    checked, good, bad = own.fresh_checked.sum(), own.fresh_good.sum(), own.fresh_bad.sum()
    reach = _reach(view, testimony.walk)
    vouched = reach * (checked / (good + 1))
    consistency = testimony.consistency(stances_of(own.fresh_checked, own.fresh_bad), view.own_files)
    consistency[pinned], consistency[list(view.blocked)] = 1, 0
    # Only our own checks excuse look-alikes, since a crowd may have served an anchor well to be believed.
    voice = testimony.quietness * (vouched + (1 - vouched) / testimony.look_alikes)
    stranger, outsider = _STRANGERS_FADE / (_STRANGERS_FADE + (good + bad)), 1.0
    anchored = np.zeros(len(reach))
    if anchoring := anchoring_in(view.world, pinned):
        faith = anchoring.shares @ consistency  # how far the viewer believes the anchors
        # guard: the anchors contradict a rater
        consistency = np.minimum(consistency, anchoring.consistency**faith)
        anchored, vouched = faith * anchoring.reach, np.maximum(vouched, faith * anchoring.vouched)
        to_go_on = float((anchored * consistency) @ testimony.checked) / max(len(testimony.raters), 1)
        # guard: outsiders fade
        outsider = _OUTSIDERS_FADE / (_OUTSIDERS_FADE + to_go_on)
    for factor in (vouched, consistency, voice) if pinned else ():
        factor[pinned] = 1
    consistency[[view.me, *view.blocked]] = 0
    weight, inside = consistency * voice, np.maximum(anchored, vouched)
    heard, reach = np.maximum(reach, stranger), np.maximum(outsider * reach, inside)
    praise = np.maximum(_PRAISE_IN_REACH * reach, _PRAISE_OUT_OF_REACH * outsider * stranger)
    return Credibility(
        reach,
        vouched,
        consistency,
        voice,
        praise=weight * np.maximum(vouched, praise),
        vouched_praise=weight * vouched,
        complaint=weight * np.maximum(outsider * heard, inside),
        file_complaint=weight * np.maximum(heard, inside),
        outsider=outsider,
    )


def _reach(view: View, walk: Matrix) -> Floats:
    """Three hops of good verdicts from the viewer. Each hop splits the flow, so more keys gain none."""
    hop = np.maximum(weighed_good(view.own) - BAD_WEIGHT * view.own.fresh_bad, 0)
    hop[list(view.pinned)] += RATER_CAP
    if view.inviter is not None and not view.own.bad[view.inviter]:
        hop[view.inviter] += 1  # a newcomer has no verdicts yet, so its inviter counts as one
    flow = np.zeros(view.world.size)
    for further in (True, True, False):
        hop[[view.me, *view.blocked]] = 0
        flow += hop
        hop = walk.column_sums(hop) if further else hop
    typical = float(flow @ flow) / max(float(flow.sum()), 1e-12)  # the mean flow, weighted by itself
    return np.minimum(flow / max(typical / 2, 1e-12), 1)
