"""Everything that a scheme may know. Peers are indices into `World.peers`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from peerd.trust.arrays import Floats, Indices, Mask, Matrix, totals
from peerd.trust.evidence import Evidence

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class World:
    """What is public: the published ratings, one entry for each pair, and global trust."""

    peers: Sequence[str]
    rater: Indices
    rated: Indices
    ratings: Evidence
    trust: Floats
    live: Mask
    pretrust: Floats
    mediator_scores: Mapping[str, float] = field(default_factory=dict)
    _derived: dict[object, Any] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return len(self.peers)

    @cached_property
    def index(self) -> dict[str, int]:
        return {peer: place for place, peer in enumerate(self.peers) if peer}

    @cached_property
    def mean_trust(self) -> float:
        """The papers' m. It is a hair low, so that rounding makes no one low when all are equal."""
        return float(self.trust[self.live].mean()) * (1 - 1e-12)

    @cached_property
    def high_trust(self) -> float:
        """Ushikubo's m_s: the mean of the values from m up."""
        return float(self.trust[self.live & (self.trust >= self.mean_trust)].mean())

    def matrix(self, values: Floats) -> Matrix:
        """Raters by providers, with one value for each rating."""
        return Matrix(self.size, self.rater, self.rated, values)

    def derived(self, compute: Callable[["World"], Derived]) -> Derived:
        """`compute(self)`, worked out once however many peers look at this world."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        result: Derived = self._derived[compute]
        return result


@dataclass(frozen=True, eq=False)
class View:
    """One peer's outlook. `own` has an entry for every peer, and is newer than what it published."""

    world: World
    me: int
    own: Evidence
    pinned: Sequence[int] = ()
    blocked: Sequence[int] = ()

    def ratings_of(self, provider: int) -> Indices:
        """Where others' ratings of one provider stand among the world's."""
        return np.flatnonzero((self.world.rated == provider) & (self.world.rater != self.me))

    def published(self, values: Floats) -> Floats:
        """From one value for each rating, those that we published, by provider."""
        ours = self.world.rater == self.me
        return totals(self.world.rated[ours], values[ours], self.world.size)
