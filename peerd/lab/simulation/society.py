"""Simulated peers: what each has experienced, what it tells the others, and whom it picks."""

from collections.abc import Callable, Sequence
from random import Random

import numpy as np

from peerd.trust.arrays import Floats
from peerd.trust.evidence import HALF_LIFE, Evidence
from peerd.trust.scheme import Scheme, SchemeSettings
from peerd.trust.schemes import make_scheme
from peerd.trust.schemes.confidence import confidence_of
from peerd.trust.selector import select
from peerd.trust.solver import global_trust
from peerd.trust.view import View, World

SECONDS_PER_REQUEST = 60.0  # only ageing needs a clock

_GOOD, _BAD, _FRESH_GOOD, _FRESH_BAD, _WORTH = range(5)  # the fields of Evidence; none is unchecked


class Society:
    def __init__(self, size: int, scheme: str, seed: int, settings: SchemeSettings | None = None) -> None:
        self._make: Callable[[], Scheme] = lambda: make_scheme(scheme, settings)
        self._schemes = [self._make() for _ in range(size)]
        self._rng = Random(seed)
        self._names = [str(peer) for peer in range(size)]
        self._known = np.zeros((size, 6, size))  # a liar picks by the truth
        self._told = np.zeros((size, 6, size))
        self._claims = np.zeros((size, size))
        self._requests = 0
        self.world = self.publish()

    def pick(self, requester: int, providers: Sequence[int]) -> int:
        return select(self._schemes[requester], self._view(requester), providers, self._rng)

    def rate(self, requester: int, provider: int, good: bool, *, lying: bool = False) -> None:
        self._requests += 1
        scheme, view = self._schemes[requester], self._view(requester)
        confidence = confidence_of(self.world, provider)
        for tallies, verdict in ((self._known, good), (self._told, good != lying)):
            tally = tallies[requester, :, provider]
            tally[_GOOD if verdict else _BAD] += 1
            tally[_FRESH_GOOD if verdict else _FRESH_BAD] += 1
            tally[_WORTH] += scheme.weigh(view, provider, verdict, confidence)
        scheme.note(view, provider, good)

    def claim(self, rater: int, providers: Sequence[int], good: int) -> None:
        """From now on `rater` publishes so many good verdicts on each, whatever it has seen."""
        self._claims[rater, providers] = good
        self._claims[rater, rater] = 0

    def bad_verdicts(self, raters: slice) -> Floats:
        counts: Floats = self._known[raters, _BAD].sum(axis=0)
        return counts

    def renew(self, peer: int) -> None:
        """The peer comes back under a new key."""
        self._known[:, :, peer] = self._told[:, :, peer] = self._told[peer] = 0
        self._names[peer] += "'"

    def publish(self) -> World:
        """Let everyone's ratings reach everyone, and aggregate global trust."""
        kept = 2 ** (-self._requests * SECONDS_PER_REQUEST / HALF_LIFE)
        self._requests = 0
        for tallies in (self._known, self._told):
            tallies[:, _FRESH_GOOD : _FRESH_BAD + 1] *= kept
        self.world = self.world_under(self._schemes[0], with_trust=self._schemes[0].uses_trust)
        return self.world

    def world_under(self, scheme: Scheme, *, with_trust: bool = True) -> World:
        size = len(self._names)
        rater, rated = np.nonzero(self._told[:, _GOOD] + self._told[:, _BAD] + self._claims)
        claimed = self._claims[rater, rated]
        praise = np.outer([1, 0, 1, 0, 1, 0], claimed)
        ratings = Evidence(*np.where(claimed > 0, praise, self._told[rater, :, rated].T))
        uniform = np.full(size, 1 / size)
        trust = (
            global_trust(rater, rated, scheme.local_values(ratings), uniform, tolerance=1e-7)
            if with_trust
            else uniform
        )
        return World(list(self._names), rater, rated, ratings, trust, np.ones(size, bool), uniform)

    def _view(self, peer: int) -> View:
        return View(self.world, peer, Evidence(*self._known[peer]))
