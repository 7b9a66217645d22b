"""A graph's ratings at one moment, and what each viewer makes of them. It is for one thread at a time."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from peerd.base.limits import MIB
from peerd.graphs.reasons import Count, Opinions, reasons_for
from peerd.graphs.settings import GraphSettings
from peerd.ratings import Ratings
from peerd.trust.arrays import Floats, Indices
from peerd.trust.offline import RatingList

NEWCOMER = ""  # no id is empty, so this viewer has rated no one
# What is kept of the latest viewers: the whole views of a few, which reasons need, and the scores of many.
_VIEWS_BYTES, _VIEW_BYTES_PER_ID = 16 * MIB, 200
_RANKINGS_BYTES, _RANKING_BYTES_PER_ID = 32 * MIB, 16
_MOST_VIEWERS = 256


class Score(NamedTuple):
    id: str
    score: float
    trust: float  # global trust


class Explanation(NamedTuple):
    score: Score
    received: Count
    reasons: list[str]


class _Ranking:
    def __init__(self, scores: Floats, by_trust: Indices) -> None:
        self.scores = scores
        self._by_trust = by_trust

    @cached_property
    def order(self) -> Indices:
        """Best first. Global trust decides between equal scores."""
        return self._by_trust[np.argsort(-self.scores[self._by_trust], kind="stable")]


class Snapshot:
    def __init__(self, listed: RatingList, settings: GraphSettings) -> None:
        self._ratings = ratings = Ratings(listed, **settings._asdict())
        self._scheme, self._world = settings.scheme, ratings.world
        self._opinions = Opinions(listed, settings.scale)
        ids = len(self._world.index)
        by_trust = np.argsort(-self._world.trust[:ids], kind="stable")

        def kept(budget: int, bytes_per_id: int) -> int:
            return min(1 + budget // (bytes_per_id * self._world.size), _MOST_VIEWERS)

        # The caches must not refer to `self`, or only the garbage collector could free all these arrays.
        self._seen_by = seen_by = lru_cache(kept(_VIEWS_BYTES, _VIEW_BYTES_PER_ID))(ratings.seen_by)
        self._ranking = lru_cache(kept(_RANKINGS_BYTES, _RANKING_BYTES_PER_ID))(
            lambda viewer: _Ranking(seen_by(viewer).all_scores, by_trust)
        )

    def prepare(self) -> None:
        """Work out what all viewers share, so that the first of them need not wait for that."""
        self._ratings.seen_by(NEWCOMER)

    def ranked(self, viewer: str, start: int, count: int) -> list[Score]:
        ranking = self._ranking(self._known(viewer))
        places = ranking.order[start : start + count].tolist()
        return [self._score(ranking, self._world.peers[place]) for place in places]

    def scores(self, viewer: str, ids: Sequence[str]) -> list[Score]:
        return list(map(partial(self._score, self._ranking(self._known(viewer))), ids))

    def explained(self, viewer: str, subject: str) -> Explanation:
        view, place = self._seen_by(self._known(viewer)).view, self._place(subject)
        received = self._opinions.of(place)
        reasons = reasons_for(self._scheme, view, place, received)
        return Explanation(self.scores(viewer, [subject])[0], received.total, reasons)

    def _score(self, ranking: _Ranking, subject: str) -> Score:
        place = self._place(subject)
        trust = self._world.trust.item(place) if subject in self._world.index else 0.0
        return Score(subject, ranking.scores.item(place), trust)

    def _known(self, viewer: str) -> str:
        return viewer if viewer in self._world.index else NEWCOMER

    def _place(self, subject: str) -> int:
        return self._world.index.get(subject, self._world.size - 1)
