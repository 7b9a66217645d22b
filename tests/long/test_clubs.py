"""The roll's property test, with many more seeds."""

from tests.support.clubs import check_a_club


def test_a_thousand_clubs():
    for seed in range(1000):
        check_a_club(seed)
