"""The public module."""

import doctest
import math
import re
from random import Random

import pytest

import peerd.ratings
from peerd.ratings import Rating, Ratings
from peerd.trust.schemes import SCHEMES
from tests.support.reference import DOCS


def test_the_examples_in_the_module_and_the_manual():
    for found in (doctest.testmod(peerd.ratings), doctest.testfile(str(DOCS / "python.md"), False)):
        assert found.attempted and not found.failed


def test_global_trust_is_openranks_published_example():
    rows = [Rating("ek", "sd", 100), Rating("vm", "sd", 100), Rating("ek", "vm", 75)]
    trust = Ratings(rows, "gossiptrust", pretrust={"ek": 50, "vm": 100}, damping=0.5).global_trust()
    assert trust == pytest.approx({"ek": 0.217054, "sd": 0.302326, "vm": 0.480620}, abs=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rows", [[], [Rating("a", "b", 1)], [Rating("a", None, -1, file=7)]])
def test_peers_that_no_rating_names_are_told_apart(scheme, rows):
    ratings, rng = Ratings(iter(rows), scheme), Random(1)
    view = ratings.seen_by("new", pinned=["friend"], blocked=["foe"])
    assert view.score("x") == view.score("y") and view.reasons("x")
    assert {view.pick(dict.fromkeys(["x", "y", "foe"]), rng) for _ in range(40)} == {"x", "y"}
    assert view.pick({"x": 1, "friend": 2}, rng) == "friend"
    assert view.pick({"foe": 1}, rng) is view.pick({}, rng) is view.objection("x", 1) is None


def test_one_file_counts_once_and_an_unchecked_one_says_nothing_of_the_file():
    def seen(*rows):
        view = Ratings(rows).seen_by("me")
        return view.score("x"), view.file_score("f")

    once, unchecked = Rating("me", "x", 1, file="f"), Rating("me", "x", 1, file="f", checked=False)
    assert seen(once) == seen(*[once] * 10) == seen(once._replace(value=10)) == seen(unchecked, once)
    assert seen(unchecked, once._replace(value=-1)) == seen(once._replace(value=-1))
    assert seen(unchecked) == pytest.approx((0.71, 0.526), abs=0.001)


def test_a_scale_runs_from_one_bad_verdict_to_one_good_one():
    def scores(values, **given):
        view = Ratings([Rating("me", f"p{n}", each) for n, each in enumerate(values)], **given).seen_by("me")
        return [view.score(f"p{n}") for n in range(len(values))]

    assert scores([1, 2, 3, 5], scale=(1, 5)) == scores([-1, -0.5, 0, 1])
    with pytest.raises(ValueError, match=r"rating 1, .*: its value is outside the scale 1\.\.5"):
        scores([1, 0], scale=(1, 5))


def test_adding_ratings_is_as_if_they_had_been_given_at_once():
    rows = [
        Rating("me", "a", 5),
        Rating("a", "b", 1, 1e7, file="f"),
        Rating("c", None, 1, 0, file="g"),
        Rating("me", "c", 5, file="f", checked=False),
        Rating("b", "me", 4, 2e7),
    ]
    whole, grown = Ratings(rows, scale=(1, 5)), Ratings([], scale=(1, 5))
    earlier = grown.seen_by("me")
    for row in rows:
        with pytest.raises(ValueError, match="outside the scale"):
            grown.add([row, Rating("x", "y", 0, file="h")])
        grown.add([row])
        grown.global_trust()

    def seen(view):
        return [*map(view.score, "abcx"), *map(view.file_score, "fgh")]

    assert seen(grown.seen_by("me")) == pytest.approx(seen(whole.seen_by("me")))
    assert grown.global_trust() == pytest.approx(whole.global_trust())
    assert len(set(seen(earlier))) == 1


def test_a_rating_without_a_time_is_as_new_as_the_newest():
    rows = [Rating("me", "old", 1, 0), Rating("me", "new", 1, 1e7), Rating("me", "untimed", 1)]
    view = Ratings(rows).seen_by("me")
    assert view.score("old") < view.score("new") == view.score("untimed")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (Rating("", "b", 1), "its rater"),
        (Rating(None, "b", 1), "its rater"),
        (Rating("a", 7, 1), "its provider"),
        (Rating("a", None, 1), "neither"),
        (Rating("a", "b", math.nan), "its value"),
        (Rating("a", "b", "1"), "its value"),
        (Rating("a", "b", 1, math.inf), "its time"),
        (Rating("a", "b", 1, "2024-01-01"), "its time"),
    ],
)
def test_a_bad_rating_is_named(row, cause):
    with pytest.raises(ValueError, match=f"rating 1, {re.escape(str(row))}: .*{cause}"):
        Ratings([Rating("a", "b", 1), row])


@pytest.mark.parametrize(
    "given",
    [
        *({"scheme": "best"}, {"damping": math.nan}, {"pretrust": {"a": -1}}, {"pretrust": {"a": 0}}),
        *({"scale": scale} for scale in [(5, 1), (1, 1), (1, math.inf), "1..5", 5]),
    ],
)
def test_a_bad_argument_is_named(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        Ratings([], **given)
