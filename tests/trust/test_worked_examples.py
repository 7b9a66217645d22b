"""The papers' worked examples, and others whose answers are known."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from peerd.trust.evidence import Evidence, Tally, Verdict
from peerd.trust.offline import view_as
from peerd.trust.scheme import SchemeSettings
from peerd.trust.schemes import SCHEMES, make_scheme
from peerd.trust.schemes.confidence import confidence_of
from peerd.trust.schemes.similarity import similarities
from peerd.trust.selector import objection, select
from tests.support.views import by_name, view_with_trust, world


def trust(ratings, **more):
    found = world(ratings, **more)
    return {peer: found.trust[place] for peer, place in found.index.items()}


def picks(scheme, view, candidates, count=4000):
    rng = Random(1)
    return {
        peer: times / count
        for peer, times in Counter(select(scheme, view, candidates, rng) for _ in range(count)).items()
    }


def test_four_peers_with_negative_values_and_an_empty_row():
    rows = {"A": (0, 3, 1, 0), "B": (2, 0, 2, -1), "C": (1, 1, 0, -2), "D": (0, 0, 0, 0)}
    ratings = [
        (rater, rated, value) for rater, row in rows.items() for rated, value in zip("ABCD", row, strict=True)
    ]
    assert trust(ratings) == approx({"A": 0.317460, "B": 0.364801, "C": 0.270120, "D": 0.047619}, abs=1e-6)


def test_openranks_example():
    found = trust(
        [("ek", "sd", 100), ("vm", "sd", 100), ("ek", "vm", 75)], pretrust={"ek": 50, "vm": 100}, damping=0.5
    )
    assert found == approx({"ek": 0.217054, "sd": 0.302326, "vm": 0.480620}, abs=1e-6)


def test_pretrust_on_a_peer_that_rates_no_one():
    assert trust([("A", "B", 1)], pretrust={"B": 1}) == approx({"A": 0, "B": 1})


@pytest.mark.parametrize("damping", [0.15, 0])
def test_a_negative_edge_does_not_disturb_a_ring(damping):
    ring = [("A", "B", 1), ("B", "C", 1), ("C", "A", 1), ("A", "C", -1)]
    assert trust(ring, damping=damping) == approx(dict.fromkeys("ABC", 1 / 3))


def test_without_damping_a_swinging_pair_still_has_its_fixed_point():
    assert trust([("A", "B", 1), ("B", "A", 1), ("C", "A", 1)], damping=0) == approx(
        {"A": 0.5, "B": 0.5, "C": 0}, abs=1e-8
    )


def test_graded_verdicts_and_raised_peers():
    view, graded = view_with_trust([0.05, 0.10, 0.22, 0.28, 0.35]), make_scheme("graded")
    assert (view.world.mean_trust, view.world.high_trust) == approx((0.2, 0.28333), abs=1e-5)
    assert [graded.weigh(view, peer, True, 1) for peer in range(5)] == approx(
        [1, 1, 1.1, 1.4, 1.0833], abs=1e-4
    )
    assert [graded.weigh(view, peer, False, 1) for peer in range(5)] == approx(
        [-1, -1, -1.2, -1.8, -1.1667], abs=1e-4
    )
    assert graded.scores(view)[:5] == approx([0.05, 0.10, 0.249666, 0.281662, 0.35], abs=1e-6)
    assert make_scheme("dfr").scores(view)[:5] == approx([0.05, 0.10, 0.28333, 0.28333, 0.35], abs=1e-5)


def test_confidence_gives_the_papers_row():
    view, scheme = view_with_trust([0.6, 0.2, 0.1, 0.1]), make_scheme("confidence")
    declared = [confidence_of(view.world, peer) for peer in range(4)]
    assert declared == approx([1, 1.25, 2.5, 2.5])
    files = {1: [True, True], 2: [True, True], 3: [False, True]}
    tallies = [
        Tally.of(
            (
                Verdict(good, 0, scheme.weigh(view, peer, good, declared[peer]), "scanner", str(n), None)
                for n, good in enumerate(verdicts)
            ),
            now=0,
        )
        for peer, verdicts in files.items()
    ]
    means = scheme.local_values(Evidence.of(tallies, 0))
    assert means == approx([1.25, 2.5, 0])
    assert means / means.sum() == approx([0.33, 0.67, 0], abs=0.005)


def test_a_declared_confidence_is_capped_by_our_own_view():
    view, scheme = view_with_trust([0.6, 0.2, 0.1, 0.1]), make_scheme("confidence")
    assert scheme.weigh(view, 1, True, confidence=100) == approx(1.25)
    assert not scheme.accepts(0)


def test_a_bar_lasts_until_both_selections_and_trust_have_come():
    low, risen = view_with_trust([0.6, 0.2, 0.1, 0.1]), view_with_trust([0.3, 0.2, 0.3, 0.2])
    scheme = make_scheme("confidence", SchemeSettings(confidence_bar=20))
    scheme.note(low, 2, good=False)
    assert picks(scheme, risen, [1, 2], count=19) == {1: 1}
    assert picks(scheme, low, [1, 2], count=100) == {1: 1}
    assert picks(scheme, low, [2], count=1) == {2: 1}
    assert 2 in picks(scheme, risen, [1, 2], count=100)


def test_similarity():
    rates = {
        "I": {"a": 1, "b": 1, "c": -1},
        "J": {"a": 1, "b": 1, "c": -1, "x": 1},
        "K": {"a": 1, "b": -1, "c": 1, "x": -1},
    }
    view = view_as(world([(rater, *rating) for rater, row in rates.items() for rating in row.items()]), "I")
    alike, scores = by_name(view, similarities(view)), by_name(view, make_scheme("similarity").scores(view))
    assert (alike["J"], alike["K"], scores["x"], scores["b"]) == approx((0.75, 0.25, 0.5, 1.5))


def test_sum_adds_everyones_verdicts():
    view = view_as(world([("me", "x", 2), ("a", "x", -5), ("b", "x", 1)]), "me")
    assert by_name(view, make_scheme("sum").scores(view))["x"] == -2


@pytest.mark.parametrize(
    ("scheme", "shares"),
    [
        ("random", {1: 1 / 3, 2: 1 / 3, 3: 1 / 3}),
        ("gossiptrust", {1: 0.5, 2: 0.5}),
        ("proportional", {1: 4 / 9, 2: 4 / 9, 3: 1 / 9}),
    ],
)
def test_how_often_each_provider_is_picked(scheme, shares):
    assert picks(make_scheme(scheme), view_with_trust([0.1, 0.4, 0.4, 0.1]), [1, 2, 3]) == approx(
        shares, abs=0.03
    )


def test_mediated_follows_the_mediator_and_falls_back_on_gossip():
    gossip = world([("me", "good", 3), ("me", "bad", -3)])
    scheme, candidates = make_scheme("mediated"), [gossip.index["good"], gossip.index["bad"]]
    told = replace(view_as(gossip, "me"), mediator_scores={"good": -1.0, "bad": 2.0})
    assert picks(scheme, told, candidates, 50) == {gossip.index["bad"]: 1}
    assert picks(scheme, view_as(gossip, "me"), candidates)[gossip.index["good"]] > 0.98


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_obeys_pins_and_blocks_and_gives_reasons(name):
    scheme = make_scheme(name)
    plain = view_as(world([("me", "a", 5), ("me", "b", -5), ("c", "a", 1), ("c", "b", -1)], name), "me")
    a, b = plain.world.index["a"], plain.world.index["b"]
    assert picks(scheme, replace(plain, pinned=[b]), [a, b], 50) == {b: 1}
    assert "you blocked it" in objection(scheme, replace(plain, blocked=[a]), a).text
    assert np.isfinite(scheme.scores(plain)).all()
    assert all(scheme.reasons(plain, peer) for peer in (a, b, plain.me))
