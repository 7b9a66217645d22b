"""How an id's score came about, in words that an application can show to the viewer."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from peerd.base.text import counted
from peerd.tables.report import quoted
from peerd.tables.scale import Scale
from peerd.trust.arrays import Floats, Indices, Mask
from peerd.trust.evidence import DAY, HALF_LIFE
from peerd.trust.offline import RatingList
from peerd.trust.robust.anchors import anchoring_in
from peerd.trust.robust.standing import OWN_WEIGHT, Standings
from peerd.trust.schemes.similarity import similarities
from peerd.trust.view import View

_BELIEVED = 0.05  # a rater of less weight is said to be discounted
_NAMED = 3
_BY_GLOBAL_TRUST = "The score is its global trust"
_RULES = {
    "random": "Every id has the same score.",
    "sum": "The score is the sum of its ratings, in which the bad ones are negative.",
    "gossiptrust": f"{_BY_GLOBAL_TRUST}.",
    "proportional": f"{_BY_GLOBAL_TRUST}.",
    "dfr": f"{_BY_GLOBAL_TRUST}. If that is a little above the mean, it is raised to a high value.",
    "graded": f"{_BY_GLOBAL_TRUST}. If that is a little above the mean, it is raised towards a high value.",
    "confidence": f"{_BY_GLOBAL_TRUST}, raised to at least the mean.",
    "similarity": "The score is your own opinion, plus those of others as far as they have rated as you did.",
}


class Count(NamedTuple):
    good: int
    bad: int
    neutral: int

    @classmethod
    def of(cls, signs: NDArray[np.int8]) -> Self:
        return cls(int((signs > 0).sum()), int((signs < 0).sum()), int((signs == 0).sum()))

    def __str__(self) -> str:
        return " and ".join(counted(n, f"{kind} rating") for kind, n in self._asdict().items() if n)


class Opinions:
    """Who has rated whom, and whether well or badly: as little of each rating as the reasons need."""

    def __init__(self, listed: RatingList, scale: tuple[float, float] | None) -> None:
        self._rater, self._rated = listed.rater.astype(np.int32), listed.rated.astype(np.int32)
        self._signs = np.sign(Scale(*scale).verdicts(listed.value) if scale else listed.value).astype(np.int8)

    def of(self, subject: int) -> "Received":
        theirs = np.flatnonzero((self._rated == subject) & (self._rater != subject))
        return Received(self._rater[theirs], self._signs[theirs])


class Received:
    """The ratings that one id has from others."""

    def __init__(self, raters: NDArray[np.int32], signs: NDArray[np.int8]) -> None:
        self._raters, self._signs = raters, signs
        self.total = Count.of(signs)
        self.raters = len(np.unique(raters))

    def given_by(self, rater: int) -> Count:
        return Count.of(self._signs[self._raters == rater])


def reasons_for(scheme: str, view: View, subject: int, received: Received) -> list[str]:
    if received.raters:
        lines = [f"It has {received.total}, from {counted(received.raters, 'rater')}."]
    else:
        lines = ["No one has rated it, so it has a stranger's score."]
    if any(own := received.given_by(view.me)):
        lines.append(f"You gave it {own}.")
    if scheme == "robust":
        return [*lines, *_by_robust(view, subject, received)] if received.raters else lines
    lines.append(_RULES[scheme])
    return [*lines, *_by_similarity(view, subject, received)] if scheme == "similarity" else lines


def _by_robust(view: View, subject: int, received: Received) -> Iterator[str]:
    world, found, theirs = view.world, view.derived(Standings), view.ratings_of(subject)
    yield (
        f"The score {found.scores[subject]:.2f} comes from {found.good[subject]:.1f} good and "
        f"{found.bad[subject]:.1f} bad in weighted ratings. Bad ones count double, your own "
        f"{OWN_WEIGHT:g}-fold, and each halves in {HALF_LIFE / DAY:g} days."
    )
    theirs = theirs[world.ratings.good[theirs] + world.ratings.bad[theirs] > 0]
    raters, complains = world.rater[theirs], world.ratings.bad[theirs] > 0
    weights = np.where(complains, found.raters.complaint[raters], found.raters.praise[raters])
    for heading, group in (("Counted", weights >= _BELIEVED), ("Discounted", weights < _BELIEVED)):
        unnamed = group.copy()
        for side in (group & ~complains, group & complains):  # a complaint weighs more, and would hide praise
            for place in _heaviest(weights, side):
                unnamed[place], rater = False, int(raters[place])
                yield f"{heading}: {_claim(view, rater, received, weights[place])}{_doubt_of(view, rater)}."
        if unnamed.any():
            more = counted(unnamed.sum(), "more rater")
            yield f"{heading}: {more}, {complains[unnamed].sum():,} with bad ratings."


def _doubt_of(view: View, rater: int) -> str:
    raters = view.derived(Standings).raters
    whose = "you or the pre-trusted" if anchoring_in(view.world) else "you"
    factor, doubt = min(
        (raters.reach[rater], f"few good ratings lead to this rater from {whose}"),
        (raters.consistency[rater], f"this rater disagrees with {whose}"),
        (raters.voice[rater], "this rater rates very many, or says the same as a crowd of others"),
    )
    return "" if factor > 0.7 else f": {doubt}"


def _by_similarity(view: View, subject: int, received: Received) -> Iterator[str]:
    raters, alike = view.world.rater[view.ratings_of(subject)], similarities(view)
    for rater in raters[_heaviest(alike[raters], alike[raters] > 0)].tolist():
        yield f"Counted: {_claim(view, rater, received, alike[rater])}."


def _heaviest(weights: Floats, among: Mask) -> Indices:
    places = np.flatnonzero(among)
    return places[np.argsort(-weights[places], kind="stable")[:_NAMED]]


def _claim(view: View, rater: int, received: Received, weight: float) -> str:
    return f"{quoted(view.world.peers[rater])} gave it {received.given_by(rater)}, with weight {weight:.2f}"
