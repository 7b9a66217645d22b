"""A rating scale, such as one to five stars."""

from typing import NamedTuple

import numpy as np

from peerd.trust.arrays import Floats, Mask


class Scale(NamedTuple):
    """The lowest rating is one bad verdict, the highest is one good verdict, and the middle says nothing."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:g}..{self.high:g}"

    def excludes(self, values: Floats) -> Mask:
        return (values < self.low) | (values > self.high)

    def verdicts(self, values: Floats) -> Floats:
        # Rounding keeps the middle of a scale such as 0.1..0.5 at exactly 0.
        return np.round(2 * (values - self.low) / (self.high - self.low) - 1, 12)
