"""Everything that a scheme may know. Peers are indices into `World.peers`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from peerd.trust.arrays import Floats, Indices, Mask, Matrix
from peerd.trust.evidence import Evidence
from peerd.trust.files import NO_FILES, FileVerdicts

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class _Snapshot:
    _derived: dict[object, Any] = field(default_factory=dict, init=False)

    def derived(self, compute: Callable[[Self], Derived]) -> Derived:
        """`compute(self)`, worked out once however many ask for it."""
        if compute not in self._derived:
            self._derived[compute] = compute(self)
        result: Derived = self._derived[compute]
        return result

    def forget(self) -> None:
        self._derived.clear()


@dataclass(frozen=True, eq=False)
class World(_Snapshot):
    """What is public: the published ratings, one entry for each pair, and global trust."""

    peers: Sequence[str]
    rater: Indices
    rated: Indices
    ratings: Evidence
    trust: Floats
    live: Mask
    pretrust: Floats
    files: FileVerdicts = NO_FILES
    voice_shares: Floats | float = 1.0  # where keys are invited, and those below one member share its voice
    roster: Mapping[str, int] | None = None  # the peers' places, if the builder has them at hand

    @property
    def size(self) -> int:
        return len(self.peers)

    @cached_property
    def index(self) -> Mapping[str, int]:
        return self.roster or {peer: place for place, peer in enumerate(self.peers) if peer}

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


@dataclass(frozen=True, eq=False)
class View(_Snapshot):
    """One peer's outlook. `own` has an entry for every peer, and is newer than what it published."""

    world: World
    me: int
    own: Evidence
    pinned: Sequence[int] = ()
    blocked: Sequence[int] = ()
    own_files: FileVerdicts = NO_FILES
    inviter: int | None = None
    mediator_scores: Mapping[str, float] = field(default_factory=dict)

    def ratings_of(self, provider: int) -> Indices:
        """Where others' ratings of one provider stand among the world's."""
        return np.flatnonzero((self.world.rated == provider) & (self.world.rater != self.me))
