"""How far `robust` believes each rater. Three things decide, each between 0 and 1:

reach        whether good verdicts lead to it, from us or from the pre-trusted peers
consistency  whether it has escaped contradiction by our checked verdicts, and by the pre-trusted peers'
voice        its share of one voice, which it spreads over its claims and splits with its look-alikes

Look-alikes are raters that make the same complaints. A crowd can lower only their voice, and agreeing with
us raises none of the three. So a majority of liars cannot silence a witness, and copying honest ratings buys
nothing. A rater's reach is *vouched* as far as it rests on checked verdicts.
"""

from dataclasses import dataclass

import numpy as np

from peerd.trust.arrays import Floats, Matrix, ratio, totals
from peerd.trust.evidence import Evidence
from peerd.trust.files import ANY_NAME, FileVerdicts
from peerd.trust.solver import DAMPING, fixed_point
from peerd.trust.view import View, World

BAD_WEIGHT = 2.0  # a bad file costs more than a good one gains
RATER_CAP = 3.0  # verdicts of one rater on one provider that count
UNCHECKED_WEIGHT = 0.2  # of a download that no one looked at. All from one provider add up to 1 at most

_PINNED_VERDICTS = 6.0  # what a pin is worth as a starting point of reach
_STRANGERS_FADE = 10.0  # with this many verdicts of our own, a complaint from out of reach counts half
# Praise is cheap, so it counts in full only where checked verdicts lead to the rater.
_PRAISE_IN_REACH, _PRAISE_OUT_OF_REACH = 0.15, 0.03
_CONTRADICTION = 4.0  # so that one verdict of ours against one of a rater's leaves it 1/e of its weight
_SLIPS = 0.1  # contradictions forgiven for each agreement, since honest providers have mishaps too
_CLAIMS = 10.0  # complaints that halve a rater's voice
_PRAISE_COST = 0.3  # of a good verdict to a rater's voice, where a complaint costs 1


def weighed_good(evidence: Evidence) -> Floats:
    """The aged good verdicts, with the unchecked ones discounted."""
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
        self.stances = _stances(checked, bad)
        self.good, self.bad = world.matrix(good), world.matrix(bad)
        self.stance, self.firmness = world.matrix(self.stances), world.matrix(np.abs(self.stances))
        self.walk = world.matrix(_shares(world, approval))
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
    world, own, pinned = view.world, view.own, list(view.pinned)
    testimony = world.derived(Testimony)
    checked, good, bad = own.fresh_checked.sum(), own.fresh_good.sum(), own.fresh_bad.sum()
    reach = _reach(view, testimony.walk)
    vouched = reach * (checked / (good + 1))
    consistency = _consistency(world, testimony, own, view.own_files)
    consistency[list(view.blocked)] = 0
    if anchoring := testimony.anchoring:
        faith = world.pretrust @ consistency  # how far the viewer believes the pre-trusted peers
        reach = np.maximum(reach, faith * anchoring.reach)
        vouched = np.maximum(vouched, faith * anchoring.vouched)
        # guard: the pre-trusted peers contradict a rater
        consistency = np.minimum(consistency, anchoring.consistency**faith)
    voice = testimony.quietness * (vouched + (1 - vouched) / testimony.look_alikes)
    for factor in (reach, vouched, consistency, voice) if pinned else ():
        factor[pinned] = 1
    consistency[[view.me, *view.blocked]] = 0
    stranger = _STRANGERS_FADE / (_STRANGERS_FADE + (good + bad))
    praise = np.maximum(np.maximum(vouched, _PRAISE_IN_REACH * reach), _PRAISE_OUT_OF_REACH * stranger)
    weight = consistency * voice
    return Credibility(
        reach,
        vouched,
        consistency,
        voice,
        praise=weight * praise,
        vouched_praise=weight * vouched,
        complaint=weight * np.maximum(reach, stranger),
    )


def _reach(view: View, walk: Matrix) -> Floats:
    """Three hops of good verdicts from the viewer. Each hop splits the flow, so more keys gain none."""
    hop = np.maximum(weighed_good(view.own) - BAD_WEIGHT * view.own.fresh_bad, 0)
    hop[list(view.pinned)] += _PINNED_VERDICTS
    if view.inviter is not None and not view.own.bad[view.inviter]:
        hop[view.inviter] += 1  # a newcomer has no verdicts yet, so its inviter counts as one
    flow = np.zeros(view.world.size)
    for further in (True, True, False):
        hop[[view.me, *view.blocked]] = 0
        flow += hop
        hop = walk.column_sums(hop) if further else hop
    typical = float(flow @ flow) / max(float(flow.sum()), 1e-12)  # the mean flow, weighted by itself
    return np.minimum(flow / max(typical / 2, 1e-12), 1)


def _stances(checked_good: Floats, bad: Floats) -> Floats:
    """From −1 to 1, and the nearer to an end the more verdicts there are."""
    return (checked_good - bad) / (checked_good + bad + 1)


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
    # guard: no trust through a contradicted rater
    steps = np.multiply(_shares(world, testimony.checked_approval), consistency[world.rater])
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
    ours = _stances(own.fresh_checked, own.fresh_bad)
    met, balance = testimony.firmness.row_sums(np.abs(ours)), testimony.stance.row_sums(ours)
    agreements, disagreements = (met + balance) / 2, (met - balance) / 2
    against = disagreements - _SLIPS * agreements
    if len(seen.value):
        told = world.files
        theirs, mine = told.meeting(seen)
        # Scaled to the product of two stances on a provider that rest on one verdict each.
        product = told.value[theirs] * seen.value[mine] / 4
        same_name = told.name[theirs] == seen.name[mine]
        harmful = np.where(told.value[theirs] < 0, told.name[theirs], seen.name[mine]) == ANY_NAME
        # A complaint of a false name contradicts only praise under that name.
        clash = np.where(product < 0, same_name | harmful, _SLIPS * same_name)
        against -= totals(told.rater[theirs], product * clash, world.size)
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
