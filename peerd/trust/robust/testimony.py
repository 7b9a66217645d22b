"""What the raters have published, in the shapes that every viewer needs. Use `world.derived(Testimony)`."""

import numpy as np

from peerd.trust.arrays import Floats, ratio, totals
from peerd.trust.evidence import Evidence
from peerd.trust.files import ANY_NAME, FileVerdicts
from peerd.trust.view import World

BAD_WEIGHT = 2.0  # a bad file costs more than a good one gains
RATER_CAP = 3.0  # verdicts of one rater on one provider that count
UNCHECKED_WEIGHT = 0.2  # of a download that no one looked at. All from one provider add up to 1 at most
MISHAPS = 0.15  # complaints that one good verdict excuses, and contradictions that one agreement does

_CONTRADICTION = 4.0  # so that one verdict against one of a rater's leaves it 1/e of its weight
_CLAIMS = 10.0  # complaints that halve a rater's voice
_PRAISE_COST = 0.3  # of a good verdict to a rater's voice, where a complaint costs 1


def weighed_good(evidence: Evidence) -> Floats:
    """The aged good verdicts, with the unchecked ones discounted."""
    unchecked = evidence.fresh_good - evidence.fresh_checked
    return evidence.fresh_checked + np.minimum(UNCHECKED_WEIGHT * unchecked, 1)


def stances_of(checked_good: Floats, bad: Floats) -> Floats:
    """From −1 to 1, and the nearer to an end the more verdicts there are."""
    return (checked_good - bad) / (checked_good + bad + 1)


class Testimony:
    def __init__(self, world: World) -> None:
        ratings, files = world.ratings, world.files
        good = weighed_good(ratings)
        capped = RATER_CAP / np.maximum(good + ratings.fresh_bad, RATER_CAP)
        good, checked, bad = good * capped, ratings.fresh_checked * capped, ratings.fresh_bad * capped
        self.good, self.bad = world.matrix(good), world.matrix(bad)
        self.stances = stances_of(checked, bad)
        self._stance, self._firmness = world.matrix(self.stances), world.matrix(np.abs(self.stances))
        self._files = files
        self.walk = world.matrix(_shares_of_approval(world, good, bad))
        self.checked_steps = _shares_of_approval(world, checked, bad)
        # The rest have one entry for each rater.
        self.checked, self.all_good = (
            totals(world.rater, each, world.size) for each in (checked, ratings.fresh_good * capped)
        )
        claims = totals(world.rater, _PRAISE_COST * good + bad, world.size)
        claims += totals(files.rater, np.maximum(_PRAISE_COST * files.value, -files.value), world.size)
        self.quietness = _CLAIMS / (_CLAIMS + claims)
        self.look_alikes = np.maximum(_look_alikes(world, bad), 1 / world.voice_shares)
        self.raters = np.flatnonzero(world.live & (claims > 0))

    def consistency(self, stances: Floats, seen: FileVerdicts) -> Floats:
        """Of each rater with one witness's stances on providers, and its verdicts on files."""
        met, balance = self._firmness.row_sums(np.abs(stances)), self._stance.row_sums(stances)
        agreements, disagreements = (met + balance) / 2, (met - balance) / 2
        against = disagreements - MISHAPS * agreements
        if len(seen.value):
            told = self._files
            theirs, mine = told.meeting(seen)
            # Scaled to the product of two stances on a provider that rest on one verdict each.
            product = told.value[theirs] * seen.value[mine] / 4
            same_name = told.name[theirs] == seen.name[mine]
            harmful = np.where(told.value[theirs] < 0, told.name[theirs], seen.name[mine]) == ANY_NAME
            # A complaint of a false name contradicts only praise under that name.
            clash = np.where(product < 0, same_name | harmful, MISHAPS * same_name)
            against -= totals(told.rater[theirs], product * clash, len(against))
        return np.exp(-_CONTRADICTION * np.maximum(against, 0))


def _shares_of_approval(world: World, good: Floats, bad: Floats) -> Floats:
    """Each rating's share of all the approval that its rater gives."""
    approval = np.maximum(good - BAD_WEIGHT * bad, 0)
    return ratio(approval, totals(world.rater, approval, world.size)[world.rater])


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
