"""Trust from a list of ratings instead of a network. Memory grows with the ratings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerd.trust.arrays import Floats, Indices, Mask, totals
from peerd.trust.evidence import Evidence, freshness
from peerd.trust.files import ANY_NAME, NO_FILES, FileVerdicts
from peerd.trust.scheme import Scheme
from peerd.trust.solver import global_trust
from peerd.trust.view import View, World

NONE = -1  # in place of the provider or the file, in a rating that names none
LARGEST = 1e100  # bounds every number that the user gives, so that no sum overflows


@dataclass(frozen=True)
class RatingList:
    """Ratings as parallel arrays. A value of +3 is three good verdicts, and −1 is one bad one."""

    peers: Sequence[str]
    rater: Indices
    rated: Indices
    value: Floats
    time: Floats | None = None  # NaN for a rating that is as new as the newest
    file: Indices | None = None
    checked: Mask | None = None  # None if every rating is checked


def joined(lists: Sequence[RatingList]) -> RatingList:
    """Each list numbers its own peers. They must number files alike."""
    if len(lists) == 1:
        return lists[0]
    places: dict[str, int] = {}
    raters, rateds = [], []
    for each in lists:
        place_of = np.array([*(places.setdefault(peer, len(places)) for peer in each.peers), NONE])
        raters.append(place_of[each.rater])
        rateds.append(place_of[each.rated])

    def column(name: str, absent: object) -> Any:
        parts = [(getattr(each, name), len(each.value)) for each in lists]
        if all(part is None for part, _ in parts):
            return None
        return np.concatenate([np.full(count, absent) if part is None else part for part, count in parts])

    rater, rated = np.concatenate(raters), np.concatenate(rateds)
    others = column("value", 0), column("time", np.nan), column("file", NONE), column("checked", True)
    return RatingList(list(places), rater, rated, *others)


def world_of(
    ratings: RatingList, scheme: Scheme, pretrust: Mapping[str, float] | None, damping: float
) -> World:
    """Repeated pairs add up, self-ratings are dropped, and ages count back from the newest row.

    Two unnamed peers are added at the end, to stand for a viewer and a provider that no rating names.
    """
    peers = list(ratings.peers)
    if pretrust:
        rated_too = {peer for peer in peers if peer in pretrust}
        peers += [peer for peer in pretrust if peer not in rated_too]
    named, size = len(peers), len(peers) + 2
    rater, rated, evidence, files = _tallied(ratings, size)
    weights = np.zeros(size)
    weights[:named] = [pretrust.get(peer, 0.0) for peer in peers] if pretrust else 1
    live = np.arange(size) < (named or size)
    weights = weights / weights.sum() if named else live / size
    trust = global_trust(rater, rated, scheme.local_values(evidence), weights, damping)
    return World([*peers, "", ""], rater, rated, evidence, trust, live, weights, files=files)


def _tallied(ratings: RatingList, size: int) -> tuple[Indices, Indices, Evidence, FileVerdicts]:
    """The pairs of a rater and a rated, what each pair's ratings add up to, and the verdicts on files."""
    value, count = ratings.value, len(ratings.value)
    kept = np.ones(count) if ratings.time is None else freshness(_ages(ratings.time))
    checked = np.ones(count, bool) if ratings.checked is None else ratings.checked
    counting, files = (ratings.rater != ratings.rated) & (ratings.rated != NONE), NO_FILES
    if (file := ratings.file) is not None:
        value = np.where(file == NONE, value, np.clip(value, -1, 1))
        # One file counts once. As in a daemon, a checked verdict wins, then a bad one, then the earliest.
        precedence = np.lexsort((kept, value, ~checked, value == 0))
        pair = np.unique(ratings.rater * size + ratings.rated + 1, return_inverse=True)[1]
        counting &= (file == NONE) | _first_of_each(pair * (count + 1) + file + 1, precedence)
        on_file = _first_of_each(ratings.rater * (count + 1) + file + 1, precedence)
        on_file &= (file != NONE) & checked & (value != 0)
        content = file[on_file].astype(np.uint64)
        files = FileVerdicts.of(
            ratings.rater[on_file], content, np.full_like(content, ANY_NAME), (value * kept)[on_file]
        )
    pairs, pair_of = np.unique(ratings.rater[counting] * size + ratings.rated[counting], return_inverse=True)
    rater, rated = np.divmod(pairs, size)
    good, bad, kept = np.maximum(value[counting], 0), np.maximum(-value[counting], 0), kept[counting]

    def by_pair(values: Floats) -> Floats:
        return totals(pair_of, values, len(pairs))

    unchecked = np.broadcast_to(0.0, len(pairs)) if checked.all() else by_pair(good * ~checked[counting])
    evidence = Evidence(
        by_pair(good), by_pair(bad), by_pair(good * kept), by_pair(bad * kept), by_pair(good - bad), unchecked
    )
    return rater, rated, evidence, files


def _ages(times: Floats) -> Floats:
    ages: Floats = np.fmax(np.fmax.reduce(times, initial=-np.inf) - times, 0)  # `fmax` passes over NaN
    return ages


def _first_of_each(keys: Indices, precedence: Indices) -> Mask:
    """Marks the one rating that counts for each key: the first in the order of `precedence`."""
    first = np.zeros(len(keys), bool)
    first[precedence[np.unique(keys[precedence], return_index=True)[1]]] = True
    return first


def view_as(world: World, viewer: str) -> View:
    me = world.index.get(viewer, world.size - 2)
    ours = np.flatnonzero(world.rater == me)
    own = world.ratings.mapped(lambda each: totals(world.rated[ours], each[ours], world.size))
    return View(world, me, own, own_files=world.files.where(world.files.rater == me))
