"""Keys for a file's ratings, so that a row counts once however often the file is imported."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peerd.trust.arrays import Indices
from peerd.trust.offline import RatingList

_ROWS_AT_ONCE = 10_000


def keys_by_content(ratings: RatingList) -> Iterator[str]:
    """A row keeps its key if the file is sorted or grows. Rows that are alike get different keys."""
    time = np.zeros(len(ratings.value)) if ratings.time is None else ratings.time
    columns = [ratings.rater, ratings.rated, ratings.value + 0.0, time]  # adding 0.0 turns -0.0 into it
    columns.append(_alike_above(columns))
    for start in range(0, len(time), _ROWS_AT_ONCE):
        block = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
        for rater, rated, *numbers in zip(*block, strict=True):
            content = json.dumps([ratings.peers[rater], ratings.peers[rated], *numbers])
            yield "row-" + hashlib.blake2b(content.encode(), digest_size=12).hexdigest()


def _alike_above(columns: list[NDArray[Any]]) -> Indices:
    """For each row, how many rows before it are the same."""
    order, places = np.lexsort(columns), np.arange(len(columns[0]))
    begins_a_run = np.zeros(len(order), bool)
    for column in columns:
        begins_a_run[1:] |= np.diff(column[order]) != 0
    above = np.empty_like(places)
    above[order] = places - np.maximum.accumulate(places * begins_a_run)
    return above
