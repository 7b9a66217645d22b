"""How well each scheme foretells real ratings: python -m tests.bench.real_ratings FILE [SCHEME]...

The ratings are sorted by time. Each 5% slice of the second half is scored from the rows before it.
The figure is the AUC, over all ten slices together, of the score against the rating's sign.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from peerd.tables.ratings import parse_ratings, read_file
from peerd.trust.offline import RatingList, score_pairs, world_of
from peerd.trust.schemes import make_scheme
from peerd.trust.solver import DAMPING


def auc(scores, positive):
    """The chance that a positive rating has the higher score. A tie counts half."""
    negatives = np.sort(scores[~positive])
    below = sum(np.searchsorted(negatives, scores[positive], side) for side in ("left", "right")) / 2
    return below.mean() / len(negatives)


def foretell(ratings, scheme):
    order, names = np.argsort(ratings.time, kind="stable"), np.array(ratings.peers)
    cuts, scores = [len(order) * twentieths // 20 for twentieths in range(10, 21)], []
    for start, end in itertools.pairwise(cuts):
        past, coming = order[:start], order[start:end]
        known, places = np.unique(
            [ratings.rater[past], ratings.rated[past]], return_inverse=True
        )  # not those yet to come
        before = RatingList(
            names[known].tolist(), *places.reshape(2, -1), ratings.value[past], ratings.time[past]
        )
        pairs = list(
            zip(names[ratings.rater[coming]].tolist(), names[ratings.rated[coming]].tolist(), strict=True)
        )
        scores.append(score_pairs(world_of(before, scheme, None, DAMPING), scheme, pairs))
    return auc(np.concatenate(scores), ratings.value[order[cuts[0] :]] > 0)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    given = read_file(Path(sys.argv[1]), None, parse_ratings)
    if given.time is None:
        sys.exit("the ratings need times")
    for name in sys.argv[2:] or ("similarity", "gossiptrust", "sum", "robust"):
        print(f"{name:12} AUC {foretell(given, make_scheme(name)):.3f}")
