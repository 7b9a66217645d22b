"""How well each scheme foretells real ratings: python -m tests.bench.real_ratings FILE [SCHEME]...

The ratings are sorted by time. Each 5% slice of the second half is scored from the rows before it.
The figure is the AUC, over all ten slices together, of the score against the rating's sign.
"""

import functools
import itertools
import sys
from pathlib import Path

import numpy as np

from peerd.base.textfile import open_lines
from peerd.ratings import Rating, Ratings
from peerd.tables.ratings import parse_ratings
from peerd.tables.report import TableReport


def auc(scores, positive):
    """The chance that a positive rating has the higher score. A tie counts half."""
    negatives = np.sort(scores[~positive])
    below = sum(np.searchsorted(negatives, scores[positive], side) for side in ("left", "right")) / 2
    return below.mean() / len(negatives)


def foretell(given, scheme):
    columns = zip(
        given.rater.tolist(), given.rated.tolist(), given.value.tolist(), given.time.tolist(), strict=True
    )
    rows = [Rating(given.peers[i], given.peers[j], value, time) for i, j, value, time in columns]
    rows.sort(key=lambda row: row.time)
    cuts, scores = [len(rows) * twentieths // 20 for twentieths in range(10, 21)], []
    for start, end in itertools.pairwise(cuts):
        seen_by = functools.cache(Ratings(rows[:start], scheme).seen_by)
        scores += [seen_by(row.rater).score(row.provider) for row in rows[start:end]]
    return auc(np.array(scores), np.array([row.value > 0 for row in rows[cuts[0] :]]))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with open_lines(Path(sys.argv[1])) as lines:
        given = parse_ratings(lines, TableReport())
    if given.time is None:
        sys.exit("the ratings need times")
    for name in sys.argv[2:] or ("similarity", "gossiptrust", "sum", "robust"):
        print(f"{name:12} AUC {foretell(given, name):.3f}")
