"""Global trust, computed directly: the fixed point of v = (1 − a)·Sᵀv + a·p.

Kamvar, Schlosser and Garcia-Molina, "The EigenTrust Algorithm for Reputation Management in P2P
Networks". Push-sum approaches the same vector; this is what it is audited against.
"""

from collections.abc import Collection

import numpy as np

from peerd.trust.arrays import Floats, Indices, Matrix, Tags, totals

DAMPING = 0.15
_MOST_ROUNDS = 10_000


class SignedRows:
    """S, from the members' signed local values. A member with no positive value follows `pretrust`."""

    def __init__(
        self, members: Tags, rater: Indices, rated: Indices, local_value: Floats, pretrust: Floats
    ) -> None:
        self.members = members
        self._matrix = _normalised(len(members), rater, rated, local_value)
        self._silent = 1 - self._matrix.row_sums(np.ones(len(members)))
        self._pretrust = pretrust

    def product(self, weights: Floats) -> Floats:
        """Sᵀ·weights"""
        product: Floats = self._matrix.column_sums(weights) + weights.dot(self._silent) * self._pretrust
        return product


def global_trust(
    rater: Indices,
    rated: Indices,
    local_value: Floats,
    pretrust: Floats,
    damping: float = DAMPING,
    tolerance: float = 1e-10,
) -> Floats:
    """Each pair appears once. A peer with no positive value follows `pretrust`, which sums to 1."""
    return fixed_point(_normalised(len(pretrust), rater, rated, local_value), pretrust, damping, tolerance)


def fixed_point(rows: Matrix, pretrust: Floats, damping: float, tolerance: float) -> Floats:
    """A row may sum to less than 1. The trust that it does not pass on returns to the pre-trusted peers."""
    trust = pretrust
    for _ in range(_MOST_ROUNDS):
        following = (1 - damping) * rows.column_sums(trust)
        following += max(0.0, 1 - following.sum()) * pretrust
        if damping < 0.01:  # a ring of ratings would swing for ever; averaging keeps the fixed point
            following = (following + trust) / 2
        moved = np.abs(following - trust).sum()
        trust = following
        if moved < tolerance:
            break
    return trust


def _normalised(size: int, rater: Indices, rated: Indices, local_value: Floats) -> Matrix:
    positive = (local_value > 0) & (rater != rated)
    rater = rater[positive]
    rated = rated[positive]
    local_value = local_value[positive]
    return Matrix(size, rater, rated, local_value / totals(rater, local_value, size)[rater])


def pretrust_among(members: Tags, pretrusted: Collection[int]) -> Floats:
    """Uniform over the pre-trusted members, or over all if none of them is present."""
    chosen = np.isin(members, np.fromiter(pretrusted, np.uint64)) if pretrusted else np.zeros(1, bool)
    weights = chosen.astype(np.float64) if chosen.any() else np.ones(len(members))
    return weights / float(weights.sum())
