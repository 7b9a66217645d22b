"""A key that is new gains nothing by it, and an honest newcomer loses nothing."""

from random import Random

import pytest

from peerd.lab.simulation import worlds
from peerd.ratings import Rating, Ratings
from peerd.trust.evidence import DAY

TENURE = {"me": 40 * DAY, "old": 40 * DAY, "new": DAY}
TWO_VERSIONS = {"old": "one", "new": "another"}


def newcomers_share(offers, ratings=(), known_for=TENURE, **stances):
    view, rng = Ratings(ratings).seen_by("me", known_for=known_for, **stances), Random(1)
    return sum(view.pick(offers, rng) == "new" for _ in range(400)) / 400


@pytest.mark.guard("a new key's offer needs backing")
def test_a_fresh_key_does_not_beat_an_old_one_that_was_complained_of():
    slander = [Rating("liar", "old", -1)]
    assert newcomers_share(TWO_VERSIONS, slander, known_for=None) > 0.95
    assert newcomers_share(TWO_VERSIONS, slander) < 0.05
    assert newcomers_share(TWO_VERSIONS, known_for={"old": DAY}) < 0.05


def test_an_old_key_with_a_bad_name_lends_new_keys_no_better_one():
    offers, known_for = TWO_VERSIONS | {"sponsor": "another"}, TENURE | {"sponsor": 40 * DAY}
    assert newcomers_share(offers, [Rating("witness", "sponsor", -1)], known_for) < 0.05


@pytest.mark.parametrize("offers", [{"old": "same", "new": "same"}, {"old": None, "new": None}])
def test_a_newcomer_with_no_other_bytes_gets_its_share(offers):
    assert newcomers_share(offers) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("known_for", [{"old": 30, "new": 1}, {"old": 900 * DAY, "new": 200 * DAY}, {}])
def test_neither_seconds_nor_years_set_keys_apart(known_for):
    assert newcomers_share(TWO_VERSIONS, known_for=known_for) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    "ratings",
    [
        [Rating("me", "new", 1)],
        [Rating("me", None, 1, file="another")],
        [Rating("witness", "old", -1, file="one")],
    ],
)
def test_tenure_yields_to_checked_verdicts(ratings):
    assert newcomers_share(TWO_VERSIONS, ratings) > 0.95


def test_a_pin_overrules_tenure():
    assert newcomers_share(TWO_VERSIONS, pinned=["new"]) == 1


@pytest.mark.parametrize(
    "known_for", [{"old": -1}, {"old": "5"}, {"old": None}, {"old": float("nan")}, ["old"]]
)
def test_what_is_no_tenure_is_refused(known_for):
    with pytest.raises(ValueError, match="known_for maps peers to seconds"):
        Ratings([]).seen_by("me", known_for=known_for)


def test_taking_a_new_key_at_each_complaint_does_not_pay():
    conditions = worlds.Conditions(scanners=0, notice=0.2, peers=60, downloads=20)
    robust, blind = (
        worlds.WorldTrial("shifters", 0.3, scheme, 7, conditions).run() for scheme in ("robust", "random")
    )
    assert robust["polluted"] < 0.8 * blind["polluted"]
