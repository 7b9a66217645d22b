from dataclasses import replace
from random import Random

import pytest

from peerd.lab.simulation import attacks, liars, turncoats
from peerd.trust.evidence import DAY
from peerd.trust.offline import view_as
from peerd.trust.schemes import make_scheme
from peerd.trust.selector import objection, select
from tests.support.views import by_name, world

FRIENDS = [(a, b, 3) for a in ("me", "f1", "f2", "f3") for b in ("f1", "f2", "f3") if a != b]


def outlook(ratings):
    return view_as(world(ratings, "robust"), "me")


def scores(ratings):
    view = outlook(ratings)
    return by_name(view, make_scheme("robust").scores(view))


def distrust(ratings, peer):
    view = outlook(ratings)
    return objection(make_scheme("robust"), view, view.world.index[peer])


def share_of(peer, ratings, candidates):
    view, scheme, rng = outlook(ratings), make_scheme("robust"), Random(1)
    places = [view.world.index[each] for each in candidates]
    return sum(view.world.peers[select(scheme, view, places, rng)] == peer for _ in range(5000)) / 5000


def test_distrust_takes_several_bad_verdicts_that_outweigh_the_good():
    assert not distrust([("me", "x", -1)], "x")
    assert not distrust([("me", "x", -2)], "x")
    assert "3 believed bad verdicts" in distrust([("me", "x", -3)], "x")
    assert not distrust([("me", "x", -3), ("me", "x", 20)], "x")


def test_friends_can_make_us_distrust_but_one_stranger_cannot():
    assert distrust([*FRIENDS, *((friend, "x", -2) for friend in ("f1", "f2", "f3"))], "x")
    assert not distrust([("me", "y", 0), ("stranger", "x", -1000)], "x")


def test_a_crowd_that_serves_nothing_weighs_next_to_nothing():
    sybils = [
        (f"sybil{n}", ally, 10) for n in range(100) for ally in ("x", *(f"sybil{m}" for m in range(10)))
    ]
    flattery = [(f"sybil{n}", friend, 1) for n in range(100) for friend in ("f1", "f2", "f3")]
    experience = [(rater, rated, 10 * value) for rater, rated, value in FRIENDS]
    assert scores([*experience, *sybils, *flattery, ("f1", "x", -2)])["x"] < 0.3


def test_raters_who_contradict_us_are_discounted_and_the_reasons_say_so():
    ratings = [
        *FRIENDS,
        ("me", "liar", 3),
        ("liar", "f1", -3),
        ("liar", "f2", -3),
        ("liar", "x", -3),
        ("f1", "x", 2),
    ]
    view = outlook(ratings)
    reasons = make_scheme("robust").reasons(view, view.world.index["x"])
    assert scores(ratings)["x"] > 0.75
    assert any(line.startswith("Counted: f1 says 2 good") for line in reasons)
    assert any(
        line.startswith("Discounted: liar says 0 good and 3 bad") and "not borne out" in line
        for line in reasons
    )


def test_a_newcomer_gets_a_small_chance_and_a_full_one_after_a_good_file():
    ratings = [*FRIENDS, ("new", "new", 1)]
    assert 0.003 < share_of("new", ratings, ["f1", "f2", "new"]) < 0.02
    assert share_of("new", [*ratings, ("f1", "new", 2)], ["f1", "f2", "new"]) > 0.3


def test_a_reformed_peer_recovers():
    past = [("me", "x", -5, 0)]
    assert distrust([*past, ("me", "y", 1, DAY)], "x")
    assert not distrust([*past, ("me", "y", 1, 120 * DAY)], "x")
    assert scores([*past, ("me", "x", 3, 400 * DAY)])["x"] > 0.85


def test_a_blocked_rater_counts_for_nothing_and_a_pinned_one_fully():
    view = outlook([("me", "y", 1), ("r", "x", -3)])
    rater, provider = view.world.index["r"], view.world.index["x"]
    blocked, plain, pinned = (
        make_scheme("robust").scores(each)[provider]
        for each in (replace(view, blocked=[rater]), view, replace(view, pinned=[rater]))
    )
    assert blocked > plain > pinned


@pytest.mark.parametrize("attack", ["collective", "camouflage", "whitewash", "sybil"])
def test_it_holds_against_a_majority(attack):
    robust, blind = (
        attacks.Trial(attack, 0.6, scheme, seed=7, requests=10_000).run() for scheme in ("robust", "random")
    )
    assert robust["polluted"] < blind["polluted"] / 2


def test_trials_repeat_exactly_and_depend_on_the_seed():
    first, again, other = (
        attacks.Trial("spies", 0.3, "dfr", seed, requests=1000).run() for seed in (1, 1, 2)
    )
    assert first == again != other


def test_disturbers_turn_global_trust_over_but_not_robust():
    order = ["robust", "similarity", "random", "gossiptrust"]
    bad = {scheme: liars.Trial(150, scheme, seed=7).run()["bad_per_title"] for scheme in order}
    assert sorted(bad, key=bad.get) == order


def test_raising_tolerated_peers_spreads_the_load():
    deviation = {
        scheme: turncoats.Trial(0.3, scheme, seed=7).run()["deviation"] for scheme in ("dfr", "proportional")
    }
    assert deviation["dfr"] < deviation["proportional"]
