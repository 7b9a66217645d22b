"""Finds a rating's number by a digest of its key, in eight bytes of memory for each rating.

An index in the file would be written all over by each batch: some gigabytes for a million ratings.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_NUMBER_BITS = 32
_LAST_NUMBER = (1 << _NUMBER_BITS) - 1
_MOST_RECENT = 1 << 16  # entries that are kept apart, so that a write need not move all the others


def digest_of(key: str) -> int:
    return int.from_bytes(hashlib.blake2b(key.encode(), digest_size=4).digest())


class KeyIndex:
    """Sorted entries, each with a digest in its high half and a number in its low half."""

    def __init__(self) -> None:
        self._settled = self._recent = np.empty(0, np.uint64)

    def extend(self, digests: NDArray[np.uint32]) -> None:
        """The ratings are numbered in the order in which their digests are given."""
        first = len(self._settled) + len(self._recent)
        entries = np.arange(first, first + len(digests), dtype=np.uint64)
        entries |= digests.astype(np.uint64) << _NUMBER_BITS
        entries.sort()
        self._recent = _merged(self._recent, entries)
        if len(self._recent) > _MOST_RECENT:
            self._settled, self._recent = _merged(self._settled, self._recent), np.empty(0, np.uint64)

    def candidates(self, keys: Sequence[str]) -> list[int]:
        """The numbers of the ratings that have these keys, and perhaps of a few others."""
        lowest = np.array(list(map(digest_of, keys)), np.uint64) << _NUMBER_BITS
        found: list[int] = []
        for entries in (self._settled, self._recent):
            starts, ends = entries.searchsorted(lowest), entries.searchsorted(lowest | _LAST_NUMBER)
            for start, end in zip(starts[starts < ends], ends[starts < ends], strict=True):
                found += [entry & _LAST_NUMBER for entry in entries[start:end].tolist()]
        return found


def _merged(entries: NDArray[np.uint64], more: NDArray[np.uint64]) -> NDArray[np.uint64]:
    if not len(entries):
        return more
    (both := np.concatenate([entries, more])).sort(kind="stable")  # this kind is quick on two sorted runs
    return both
