"""What `robust` makes of a provider or a file: our own verdicts, and a bounded amount of hearsay."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from peerd.trust.arrays import Floats, Indices
from peerd.trust.files import ANY_NAME, NO_FILES, FileVerdicts, TaggedFile
from peerd.trust.robust.credibility import BAD_WEIGHT, Testimony, credibility_in, weighed_good
from peerd.trust.view import View

OWN_WEIGHT = 3.0
_PRIOR_GOOD = 0.5
# The more of our own downloads were bad, the less we expect of a stranger: from 0.526 down to 0.505.
_PRIOR_BAD, _WARINESS = 0.45, 0.04
MISHAPS = 0.15  # complaints that one good verdict excuses

# All hearsay on one subject is worth at most so much, which is no more than one verdict of our own.
_MOST_PRAISE, _MOST_BLAME = 3.0, 2.0
_MOST_UNVOUCHED_PRAISE = 0.35  # so little that it shuts no stranger out, and gives no filter rule force
# The hearsay that gives half of those bounds. A file takes more, as a popular one draws the odd complaint.
_HALF_PRAISE, _HALF_BLAME, _HALF_BLAME_ON_A_FILE = 0.15, 0.3, 0.8

_CROWD = 20  # the fewest raters among whom a median number of complaints means something

_SEVERAL = 2.0  # a refusal takes more bad verdicts than this
_ONE_ACCUSER = 1.5  # the most that one rater adds to that, so it refuses nothing alone unless it is pinned
_AUDIBLE = 0.3  # the net hearsay that a refusal needs. A loud crowd of look-alikes stays below it

Number = TypeVar("Number", float, Floats)


class Refusal(NamedTuple):
    verdicts: float  # the bad verdicts that we believe
    accusers: list[int]  # the most believed first; none if our own verdicts suffice


@dataclass(frozen=True)
class FileStanding:
    score: float
    hearsay: float
    own: FileVerdicts
    told: FileVerdicts  # what others say of it under this name, and of its bytes


class Standings:
    """The scores of all providers in one view, and of files when asked. Use `view.derived(Standings)`."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._testimony = testimony = view.world.derived(Testimony)
        self._files: dict[TaggedFile, FileStanding] = {}
        self.raters = raters = credibility_in(view)
        complaints = testimony.bad.column_sums(raters.complaint)
        net = MISHAPS * testimony.good.column_sums(raters.praise) - complaints
        self.unexcused = np.maximum(-net, 0)  # the complaints that no praise excuses
        # Typical complaints are no blame, or a smear of everyone would send us to keys that are new.
        # guard: typical complaints
        self.hearsay = np.maximum(net, -np.maximum(complaints - _typical(complaints[testimony.raters]), 0))
        vouched = testimony.good.column_sums(raters.vouched_praise)
        praise, blame = _bounded(self.hearsay, vouched, _HALF_BLAME)
        self.good = OWN_WEIGHT * weighed_good(view.own) + praise
        self.bad = OWN_WEIGHT * view.own.fresh_bad + blame
        met_good, met_bad = float(view.own.fresh_good.sum()), float(view.own.fresh_bad.sum())
        self._prior = _PRIOR_GOOD + _PRIOR_BAD + _WARINESS * met_bad / (met_good + met_bad + 1)
        self.scores = self._score(self.good, self.bad)
        self.stranger = self._score(0.0, 0.0)
        self.most_by_hearsay = self._score(
            _MOST_PRAISE if raters.vouched_praise.any() else _MOST_UNVOUCHED_PRAISE, 0.0
        )

    def of_file(self, file: TaggedFile) -> FileStanding:
        """A file without a name is judged by the verdicts under all its names."""
        if file not in self._files:
            if not self._view.world.files.has(file.content) and not self._view.own_files.has(file.content):
                return FileStanding(self.stranger, 0.0, NO_FILES, NO_FILES)
            own, told = (_bearing_on(file, each) for each in (self._view.own_files, self._view.world.files))
            weight = np.where(
                told.value > 0, MISHAPS * self.raters.praise[told.rater], self.raters.complaint[told.rater]
            )
            heard, misnamed = weight * told.value, told.name != ANY_NAME
            # A scanner that finds the bytes harmless does not answer a person who finds the name false.
            on_name, on_bytes = float(heard[misnamed].sum()), float(heard[~misnamed].sum())
            hearsay = on_name + (min(on_bytes, 0) if on_name < 0 else on_bytes)
            if on_name < 0:  # nor does our own scanner
                own = own.where((own.name != ANY_NAME) | (own.value < 0))
            vouched = float(self.raters.vouched_praise[told.rater] @ np.maximum(told.value, 0))
            praise, blame = _bounded(hearsay, vouched, _HALF_BLAME_ON_A_FILE)
            ours = float(own.value.min()) * OWN_WEIGHT if len(own.value) else 0.0
            score = self._score(max(ours, 0) + praise, max(-ours, 0) + blame)
            self._files[file] = FileStanding(score, hearsay, own, told)
        return self._files[file]

    def refusal_of(self, provider: int) -> Refusal | None:
        own, world = self._view.own, self._view.world
        ours = float(own.fresh_bad[provider])
        if own.fresh_checked[provider] > 0 and own.fresh_checked[provider] >= ours:
            return None
        if ours > _SEVERAL and ours > own.fresh_checked[provider] + 1:
            return Refusal(ours, [])
        if self.hearsay[provider] - ours > -_AUDIBLE:
            return None
        theirs = self._view.ratings_of(provider)
        stances = self._testimony.stances[theirs]
        verdicts = np.where(
            stances < 0, -np.minimum(world.ratings.fresh_bad[theirs], _ONE_ACCUSER), stances > 0
        )
        return self._by_hearsay(world.rater[theirs], verdicts, ours)

    def refusal_of_file(self, file: TaggedFile) -> Refusal | None:
        found = self.of_file(file)
        if len(found.own.value):
            return Refusal(1, []) if found.own.value.min() < 0 else None
        # guard: a loud crowd refuses nothing
        if found.hearsay > -_AUDIBLE:
            return None
        told = found.told
        if not (told.name[told.value < 0] == ANY_NAME).any():
            told = told.where(told.name != ANY_NAME)
        raters, place = np.unique(told.rater, return_inverse=True)
        worst = np.ones(len(raters))
        np.minimum.at(worst, place, told.value)
        return self._by_hearsay(raters, worst, 0.0)

    def _score(self, good: Number, bad: Number) -> Number:
        return (good + _PRIOR_GOOD) / (good + BAD_WEIGHT * bad + self._prior)

    def _by_hearsay(self, raters: Indices, verdicts: Floats, ours: float) -> Refusal | None:
        """Only raters that we have cause to trust can refuse, and only where no such rater speaks up.

        Accusers that are look-alikes count as one, so a single witness answers any number of them.
        """
        trust, against = self._trust[raters], np.maximum(-verdicts, 0)
        accusation = trust * against
        # guard: a witness answers look-alikes
        voices = np.divide(accusation, self._testimony.look_alikes[raters])
        believed = ours + accusation.sum()
        if believed <= _SEVERAL or ours + voices.sum() <= BAD_WEIGHT * trust @ np.maximum(verdicts, 0):
            return None
        order = np.argsort(-accusation, kind="stable")
        return Refusal(float(believed), raters[order[accusation[order] > 0.1]].tolist())

    @cached_property
    def _trust(self) -> Floats:
        """How far each rater can cause a refusal: if it served us well, or is vouched. Pins count double."""
        view = self._view
        served_us = weighed_good(view.own) > BAD_WEIGHT * view.own.fresh_bad
        trust: Floats
        # guard: strangers refuse nothing
        trust = np.multiply(self.raters.consistency, np.maximum(served_us, self.raters.vouched))
        trust[list(view.pinned)] *= 2
        return trust


def _bounded(hearsay: Number, vouched_praise: Number, half_blame: float) -> tuple[Number, Number]:
    """Net hearsay as good and bad evidence, of which one is 0."""
    praise, blame = (abs(hearsay) + hearsay) / 2 / MISHAPS, (abs(hearsay) - hearsay) / 2
    vouched = (praise + vouched_praise - abs(praise - vouched_praise)) / 2  # the lesser
    good = _MOST_UNVOUCHED_PRAISE * praise / (praise + _HALF_PRAISE)
    good += (_MOST_PRAISE - _MOST_UNVOUCHED_PRAISE) * vouched / (vouched + _HALF_PRAISE)
    return good, _MOST_BLAME * blame / (blame + half_blame)


def _typical(complaints: Floats) -> float:
    middle = (len(complaints) - 1) // 2
    return float(np.partition(complaints, middle)[middle]) if len(complaints) >= _CROWD else 0.0


def _bearing_on(file: TaggedFile, verdicts: FileVerdicts) -> FileVerdicts:
    """The verdicts on the file's bytes and on its name. If it has no name, each rater's worst under any."""
    found = verdicts.on(file.content)
    if file.name != ANY_NAME:
        return found.where((found.name == ANY_NAME) | (found.name == np.uint64(file.name)))
    if not found.name.any():
        return found
    order = np.argsort(found.value, kind="stable")
    kept = np.zeros(len(order), bool)
    kept[order[np.unique(found.rater[order], return_index=True)[1]]] = True
    return found.where(kept)
