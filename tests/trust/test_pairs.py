"""Many pairs at once get the scores that their viewers would give one by one."""

from random import Random

import pytest

from peerd.ratings import Rating, Ratings


@pytest.mark.parametrize("scheme", ["robust", "similarity"])
def test_the_scores_of_many_pairs_are_those_of_single_views(scheme):
    rng, peers = Random(1), 30

    def someone(among=peers):
        return str(int(among * rng.random() ** 2))

    rows = [
        Rating(
            someone(),
            someone(),
            rng.randint(1, 5) * (-1 if rng.random() < 0.2 else 1),
            rng.uniform(0, 1e7),
            rng.choice([None, *range(5)]),
            rng.random() < 0.7,
        )
        for _ in range(4 * peers)
    ]
    ratings = Ratings(rows, scheme, pretrust={"1": 2, "2": 1})
    pairs = [(someone(peers + 3), someone(peers + 3)) for _ in range(peers * 3)] + [
        ("new", "0"),
        ("0", "new"),
    ]
    views = {viewer: ratings.seen_by(viewer) for viewer in dict(pairs)}
    assert ratings.scores(pairs) == pytest.approx([views[i].score(j) for i, j in pairs], abs=1e-12)
    assert ratings.scores([]) == []
