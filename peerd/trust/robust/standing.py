"""What `robust` makes of a provider or a file: our own verdicts, and a bounded amount of hearsay."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from peerd.trust.arrays import Floats, Indices
from peerd.trust.files import ANY_NAME, NO_FILES, FileVerdicts, TaggedFile
from peerd.trust.robust.credibility import credibility_in
from peerd.trust.robust.testimony import BAD_WEIGHT, MISHAPS, Testimony, weighed_good
from peerd.trust.view import View

OWN_WEIGHT = 3.0  # of a verdict of our own. All praise of one subject together is worth no more
_PRIOR = 0.5  # the good evidence that everyone starts with, and the bad
_OPTIMISM = 0.05  # comes off the bad, as far as our own downloads were good. So a stranger has 0.5 to 0.526

_MOST_BLAME = 2.0  # all complaints of one subject together
_MOST_UNVOUCHED_PRAISE = 0.35  # so little that it shuts no stranger out, and gives no filter rule force
# The hearsay that gives half of those bounds. A file takes more, as a popular one draws the odd complaint.
_HALF_PRAISE, _HALF_BLAME, _HALF_BLAME_ON_A_FILE = 0.15, 0.3, 0.8

_CROWD = 20  # the fewest raters among whom a median number of complaints means something

_SEVERAL = 2.0  # a refusal takes more bad verdicts than this, and hearsay that gives half of the blame
_ONE_ACCUSER = 1.5  # the most that one rater adds to that, so it refuses nothing alone unless it is pinned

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
        # Typical complaints are no blame, or a smear of everyone would send us to keys that are new.
        # Idle keys draw no complaints, so the raters within reach are also looked at alone.
        drawn = complaints[testimony.raters]
        # guard: idle keys are not typical
        typical = max(_typical(drawn), _typical(drawn[raters.reach[testimony.raters] > 0]))
        # guard: typical complaints
        self.hearsay = np.maximum(net, -np.maximum(complaints - typical, 0))
        vouched = testimony.good.column_sums(raters.vouched_praise)
        praise, blame = _bounded(self.hearsay, vouched, _HALF_BLAME)
        self.good = OWN_WEIGHT * weighed_good(view.own) + praise
        self.bad = OWN_WEIGHT * view.own.fresh_bad + blame
        met_good, met_bad = float(view.own.fresh_good.sum()), float(view.own.fresh_bad.sum())
        self._prior = 2 * _PRIOR - _OPTIMISM * (met_good + 1) / (met_good + met_bad + 1)
        self.scores = self._score(self.good, self.bad)
        self.stranger = self._score(0.0, 0.0)
        self.most_by_hearsay = self._score(
            OWN_WEIGHT if raters.vouched_praise.any() else _MOST_UNVOUCHED_PRAISE, 0.0
        )

    def of_file(self, file: TaggedFile) -> FileStanding:
        """A file without a name is judged by the verdicts under all its names."""
        if file not in self._files:
            if not self._view.world.files.has(file.content) and not self._view.own_files.has(file.content):
                return FileStanding(self.stranger, 0.0, NO_FILES, NO_FILES)
            own, told = (_bearing_on(file, each) for each in (self._view.own_files, self._view.world.files))
            weight = np.where(
                told.value > 0,
                MISHAPS * self.raters.praise[told.rater],
                self.raters.file_complaint[told.rater],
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
        if self.hearsay[provider] - ours > -_HALF_BLAME:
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
        if found.hearsay > -_HALF_BLAME:
            return None
        told = found.told
        if not (told.name[told.value < 0] == ANY_NAME).any():
            told = told.where(told.name != ANY_NAME)
        raters, place = np.unique(told.rater, return_inverse=True)
        worst = np.ones(len(raters))
        np.minimum.at(worst, place, told.value)
        return self._by_hearsay(raters, worst, 0.0)

    @cached_property
    def benefit_of_the_doubt(self) -> Floats:
        """For each provider, a factor on its hope of a trial, by the verdicts of raters that we trust.

        A stranger has 1. Each complaint after the first divides it by e, and good verdicts make up for that.
        """
        good, bad = (each.column_sums(self._trust) for each in (self._testimony.good, self._testimony.bad))
        bad += OWN_WEIGHT * self._view.own.fresh_bad
        return np.exp(np.minimum(MISHAPS * good - np.maximum(bad - 1, 0), 1))

    def _score(self, good: Number, bad: Number) -> Number:
        return (good + _PRIOR) / (good + BAD_WEIGHT * bad + self._prior)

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
    good += (OWN_WEIGHT - _MOST_UNVOUCHED_PRAISE) * vouched / (vouched + _HALF_PRAISE)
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
