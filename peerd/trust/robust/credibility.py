"""How far `robust` believes each rater. Three things decide, each between 0 and 1:

reach        whether good verdicts lead to it, from us or from the pre-trusted peers
consistency  whether what it says has escaped contradiction by checked verdicts, ours or theirs
voice        its share of one voice, which it spreads over its claims and splits with its look-alikes

No crowd can lower any of them but a look-alike's voice, and agreeing with us raises none. So a majority
of liars cannot silence a witness, and copying honest ratings buys nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerd.trust.arrays import Floats, Indices, Matrix, ratio, totals
from peerd.trust.evidence import Evidence
from peerd.trust.files import ANY_NAME, FileVerdicts
from peerd.trust.solver import DAMPING, fixed_point
from peerd.trust.view import View, World

BAD_WEIGHT = 2.0  # a bad file costs more than a good one gains
RATER_CAP = 3.0  # verdicts of one rater on one provider that count
UNCHECKED_WEIGHT = 0.2  # of a download that no one looked at; all of them together are one verdict at most

_PINNED_VERDICTS = 6.0  # what a pin is worth as a starting point of reach
_STRANGERS_FADE = 10.0  # with this many verdicts of our own, a complaint from out of reach counts half
# Praise is cheap, so it counts in full only where checked verdicts lead to the rater.
_PRAISE_IN_REACH, _PRAISE_OUT_OF_REACH = 0.15, 0.03
_CONTRADICTION = 4.0  # one verdict of ours against one of theirs leaves 1/e
_SLIPS = 0.1  # contradictions forgiven for each agreement, since honest providers have mishaps too
_CLAIMS, _PRAISE_COST = 10.0, 0.3  # so many complaints halve a voice, and praise takes this much of one


def weighed_good(evidence: Evidence) -> Floats:
    unchecked = evidence.fresh_good - evidence.fresh_checked
    return evidence.fresh_checked + np.minimum(UNCHECKED_WEIGHT * unchecked, 1)


@dataclass(frozen=True)
class Anchoring:
    """What the pre-trusted peers' checked verdicts say of each rater."""

    reach: Floats
    vouched: Floats
    consistency: Floats


class Testimony:
    """The published ratings, in the shapes that every viewer needs."""

    def __init__(self, world: World) -> None:
        ratings, files = world.ratings, world.files
        good = weighed_good(ratings)
        capped = RATER_CAP / np.maximum(good + ratings.fresh_bad, RATER_CAP)
        good, checked, bad = good * capped, ratings.fresh_checked * capped, ratings.fresh_bad * capped
        approval = np.maximum(good - BAD_WEIGHT * bad, 0)
        self.stances = (checked - bad) / (checked + bad + 1)
        self.good, self.bad = world.matrix(good), world.matrix(bad)
        self.stance, self.firmness = world.matrix(self.stances), world.matrix(np.abs(self.stances))
        steps = _shares(world, approval)
        self.goods, self.bads, self.steps, self.walk = good, bad, steps, world.matrix(steps)
        claims = totals(world.rater, _PRAISE_COST * good + bad, world.size)
        claims += totals(files.rater, np.maximum(_PRAISE_COST * files.value, -files.value), world.size)
        self.quietness = _CLAIMS / (_CLAIMS + claims)
        self.look_alikes = np.maximum(_look_alikes(world, bad), 1 / world.voice_shares)
        self.raters = np.flatnonzero(world.live & (claims > 0))
        self.checked_approval = np.maximum(checked - BAD_WEIGHT * bad, 0)
        self.anchoring = _anchoring(world, self)


@dataclass(frozen=True)
class Credibility:
    """Every array has one entry for each rater."""

    reach: Floats
    vouched: Floats  # reach, as far as it rests on checked verdicts
    consistency: Floats
    voice: Floats
    praise: Floats  # what one good verdict of the rater weighs
    vouched_praise: Floats  # the part of that which is vouched
    complaint: Floats  # what one bad verdict weighs


def credibility_in(view: View) -> Credibility:
    testimony, own = view.world.derived(Testimony), view.own
    consistency = _consistency(view.world, testimony, own, view.own_files)
    consistency[list(view.blocked)] = 0
    return weigh_raters(
        testimony,
        slice(None),
        _reach(view, testimony.walk),
        consistency,
        float(view.world.pretrust @ consistency),
        (own.fresh_checked.sum(), own.fresh_good.sum(), own.fresh_bad.sum()),
        view.pinned,
        [view.me, *view.blocked],
    )


def weigh_raters(
    testimony: Testimony,
    raters: Indices | slice,
    near: Floats,
    consistency: Floats,
    faith: float | Floats,
    experience: tuple[Any, Any, Any],
    pinned: Sequence[int] = (),
    unheard: Sequence[int] = (),
) -> Credibility:
    """`experience` sums the viewer's checked, good and bad verdicts, once or for each rater.

    `faith` is the viewer's in the pre-trusted peers: how far they are consistent with it, and not blocked.
    """
    checked, good, bad = experience
    reach, vouched = near, near * (checked / (good + 1))
    if anchoring := testimony.anchoring:
        reach = np.maximum(reach, faith * anchoring.reach[raters])
        vouched = np.maximum(vouched, faith * anchoring.vouched[raters])
        consistency = np.minimum(consistency, anchoring.consistency[raters] ** faith)
    voice = testimony.quietness[raters] * (vouched + (1 - vouched) / testimony.look_alikes[raters])
    for factor in (reach, vouched, consistency, voice) if pinned else ():
        factor[list(pinned)] = 1
    consistency[list(unheard)] = 0
    stranger = _STRANGERS_FADE / (_STRANGERS_FADE + (good + bad))
    praise = np.maximum(np.maximum(vouched, _PRAISE_IN_REACH * reach), _PRAISE_OUT_OF_REACH * stranger)
    weight = consistency * voice
    return Credibility(
        reach,
        vouched,
        consistency,
        voice,
        weight * praise,
        weight * vouched,
        weight * np.maximum(reach, stranger),
    )


def _reach(view: View, walk: Matrix) -> Floats:
    """Three hops of good verdicts. Flow is split at each, so many keys share what one gets."""
    hop = approval_of(view.own)
    hop[list(view.pinned)] += _PINNED_VERDICTS
    if view.inviter is not None and not view.own.bad[view.inviter]:
        hop[view.inviter] += 1  # a newcomer starts from there, as from one good verdict
    flow = np.zeros(view.world.size)
    for further in (True, True, False):
        hop[[view.me, *view.blocked]] = 0
        flow += hop
        hop = walk.column_sums(hop) if further else hop
    return reach_from(flow, float(flow @ flow), float(flow.sum()))


def approval_of(own: Evidence) -> Floats:
    return np.maximum(weighed_good(own) - BAD_WEIGHT * own.fresh_bad, 0)


def reach_from(flow: Floats, sum_of_squares: float | Floats, total: float | Floats) -> Floats:
    typical = sum_of_squares / np.maximum(total, 1e-12)
    return np.minimum(flow / np.maximum(typical / 2, 1e-12), 1)


def _shares(world: World, approval: Floats) -> Floats:
    """Each rating's share of all the approval that its rater gives."""
    return ratio(approval, totals(world.rater, approval, world.size)[world.rater])


def _anchoring(world: World, testimony: Testimony) -> Anchoring | None:
    """None if pre-trust singles no rater out, since keys that praise each other would then top it.

    Trust flows from the pre-trusted peers as in EigenTrust, but along checked verdicts only, and not through
    raters that they contradict. Global trust will not do: it also follows downloads that no one looked at,
    and so reaches polluters, who keep it among themselves.
    """
    pretrust, ratings, raters = world.pretrust, world.ratings, testimony.raters
    if not len(raters) or not (exclusive := min(1.0, 2 * (1 - (pretrust[raters] / pretrust.max()).mean()))):
        return None
    # The pre-trusted peers count as one viewer, to whose verdicts each adds by its share of the pre-trust.
    theirs = ratings.mapped(lambda each: totals(world.rated, each * pretrust[world.rater], world.size))
    consistency = _consistency(world, testimony, theirs, world.files.pooled(pretrust)) ** exclusive
    steps = _shares(world, testimony.checked_approval) * consistency[world.rater]
    trust = fixed_point(world.matrix(steps), pretrust, DAMPING, tolerance=1e-4)
    checked, good = (
        totals(world.rater, each, world.size) for each in (ratings.fresh_checked, ratings.fresh_good)
    )
    # All their trust follows their checked verdicts, so it is discounted where those are few of the whole.
    diligence = pretrust @ checked / (pretrust @ good + 1)
    reach = exclusive * diligence * consistency * np.minimum(trust * world.live.sum(), 1)
    # A rater may well serve good files and never look at any. Its praise then vouches for nothing.
    return Anchoring(reach, reach * checked / (good + 1), consistency)


def _consistency(world: World, testimony: Testimony, own: Evidence, seen: FileVerdicts) -> Floats:
    """Of each rater with one viewer's verdicts on providers, `own`, and on files, `seen`."""
    ours, size = own_stances(own), world.size
    against = contradiction(testimony.firmness.row_sums(np.abs(ours)), testimony.stance.row_sums(ours))
    if len(seen.value):
        told = world.files
        theirs, mine = told.meeting(seen)
        product = told.value[theirs] * seen.value[mine] / 4  # as for one verdict each on a provider
        same_name = told.name[theirs] == seen.name[mine]
        harmful = np.where(told.value[theirs] < 0, told.name[theirs], seen.name[mine]) == ANY_NAME
        clash = np.where(product < 0, same_name | harmful, _SLIPS * same_name)
        against -= totals(told.rater[theirs], product * clash, size)
    return consistency_from(against)


def own_stances(own: Evidence) -> Floats:
    return (own.fresh_checked - own.fresh_bad) / (own.fresh_checked + own.fresh_bad + 1)


def contradiction(met: Floats, balance: Floats) -> Floats:
    return (met - balance) / 2 - _SLIPS * (met + balance) / 2


def consistency_from(against: Floats) -> Floats:
    return np.exp(-_CONTRADICTION * np.maximum(against, 0))


def _look_alikes(world: World, bad: Floats) -> Floats:
    """For each rater, the sum of the cosines between its complaints and everyone's, its own included."""
    on_files, complained = world.files.where(world.files.value < 0), np.flatnonzero(bad)
    contents, content = np.unique(on_files.content, return_inverse=True)
    rater = np.concatenate([world.rater[complained], on_files.rater])
    subject = np.concatenate([world.rated[complained], world.size + content])
    value = np.concatenate([bad[complained], -on_files.value])
    unit = ratio(value, np.sqrt(totals(rater, value**2, world.size))[rater])
    everyones = totals(subject, unit, world.size + len(contents))
    return np.maximum(totals(rater, unit * everyones[subject], world.size), 1)
