"""Notices that another machine runs with our key, as after a home was copied. No I/O.

Each of the two twins keeps finding a later version of its own presence record, and signs a new one above it.
A home that was restored from a backup finds a later version too, but only once or twice.
"""

import math

from peerd.base.errors import Conflict
from peerd.base.problems import Problem

_SIGNS_OF_A_TWIN = 4

TWIN = Problem(
    "same-key",
    "another node is running with this key, as after a home is copied to a second machine, "
    "so the two count as one peer",
    "stop one of them. To run both, give one a new --home, and let it join as a peer of its own",
)


class SameKey(Conflict):
    code = TWIN.code


class TwinDetector:
    def __init__(self) -> None:
        self._signs = 0
        self._lapses_at = -math.inf

    def note_sign(self, now: float, lasts: float, *, certain: bool = False) -> None:
        """Count a sign of a twin. The count starts again if `lasts` seconds pass without another sign."""
        earlier = self._signs if now < self._lapses_at else 0
        self._signs = earlier + (_SIGNS_OF_A_TWIN if certain else 1)
        self._lapses_at = now + lasts

    def has_twin(self, now: float) -> bool:
        return self._signs >= _SIGNS_OF_A_TWIN and now < self._lapses_at
