"""Many pairs at once get the scores that their viewers would give one by one."""

from random import Random

import pytest

from peerd.ratings import Rating, Ratings


@pytest.mark.parametrize("scheme", ["robust", "similarity"])
@pytest.mark.parametrize(("peers", "bad", "files"), [(6, 0.4, 0), (400, 0.08, 0), (40, 0.5, 0), (40, 0.1, 5)])
@pytest.mark.parametrize("pretrust", [None, {"1": 2, "2": 1}])
def test_the_scores_of_many_pairs_are_those_of_single_views(scheme, peers, bad, files, pretrust):
    rng = Random(peers)

    def someone(among=peers):
        return str(int(among * rng.random() ** 2))

    rows = [
        Rating(
            someone(),
            someone(),
            rng.randint(1, 5) * (-1 if rng.random() < bad else 1),
            rng.uniform(0, 1e7),
            rng.randrange(files) if files else None,
            rng.random() < 0.7,
        )
        for _ in range(4 * peers)
    ]
    ratings = Ratings(rows, scheme, pretrust)
    pairs = [(someone(peers + 3), someone(peers + 3)) for _ in range(peers * 3)] + [
        ("new", "0"),
        ("0", "new"),
    ]
    views = {viewer: ratings.seen_by(viewer) for viewer in dict(pairs)}
    assert ratings.scores(pairs) == pytest.approx([views[i].score(j) for i, j in pairs], abs=1e-12)
    assert ratings.scores([]) == []
