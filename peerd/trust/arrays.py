"""Array types, and a matrix that is dense when small and sparse otherwise."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray as NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Tags = NDArray[np.uint64]

# A dense product is some twenty times faster for each cell, so it wins from about this density on.
_DENSE_FROM = 1 / 16


class Matrix:
    """A square matrix given by its entries. Repeated entries add up. Memory grows with the entries."""

    def __init__(self, size: int, rows: Indices, columns: Indices, values: Floats) -> None:
        self._size = size
        self._rows = rows
        self._columns = columns
        self._values = values
        self._dense: Floats | None = None
        if len(values) >= size * size * _DENSE_FROM:
            self._dense = totals(rows * size + columns, values, size * size).reshape(size, size)

    def row_sums(self, column_weights: Floats) -> Floats:
        """M·v"""
        if self._dense is not None:
            return self._dense @ column_weights
        return totals(self._rows, self._values * column_weights[self._columns], self._size)

    def column_sums(self, row_weights: Floats) -> Floats:
        """Mᵀ·v"""
        if self._dense is not None:
            return row_weights @ self._dense
        return totals(self._columns, self._values * row_weights[self._rows], self._size)


def totals(indices: Indices, values: Floats, size: int) -> Floats:
    """For each index below `size`, the sum of the values that have it."""
    return np.bincount(indices, values, size).astype(np.float64, copy=False)


# Push-sum calls the next three for every half. On short arrays they cost a third of `sum` and `max`.


def summed(values: Floats) -> Floats:
    """The sums along the last axis."""
    sums: Floats = values.dot(_ones(values.shape[-1]))
    return sums


def largest(values: Floats) -> float:
    return values.item(values.argmax())


def smallest(values: Floats) -> float:
    return values.item(values.argmin())


@lru_cache(maxsize=4)
def _ones(size: int) -> Floats:
    return np.ones(size)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and 0 where bottom is 0."""
    quotient: Floats = np.divide(top, bottom, out=np.zeros(len(top)), where=bottom != 0)
    return quotient


def locate(wanted: Tags, among: Tags) -> tuple[Indices, Mask]:
    """Where each wanted tag stands in the sorted, non-empty `among`, and whether it is there at all."""
    places = np.minimum(np.searchsorted(among, wanted), len(among) - 1)
    return places, among[places] == wanted
