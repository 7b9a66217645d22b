import json
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediator.rules import BAD, GOOD, MOST_JUDGED, MOST_POINTS, RULES, Account, Standing, score
from peerd.lab.simulation.mediation import MediationTrial

TRACE = json.loads((Path(__file__).parent.parent / "data/mediator-trace.json").read_text())


class Books:
    def __init__(self, rules):
        self.rules, self.accounts, self.standings = RULES[rules], defaultdict(Account), defaultdict(Standing)
        self.transfers = 0

    def give(self, requester, provider, verdict):
        self.transfers += 1
        return self.rules.apply(
            self.accounts, self.standings[provider], str(self.transfers), requester, provider, verdict
        )

    def points(self, peer):
        return self.accounts[peer].good, self.accounts[peer].bad


def test_the_papers_rules_follow_the_independent_trace():
    books = Books("paper")
    for step in TRACE:
        books.give(step["requester"], step["provider"], step["verdict"])
        for peer, expected in step["after"].items():
            account, raters = books.accounts[peer], books.standings[peer].raters
            total = score(
                account.trust, ((said, books.accounts[rater].trust) for rater, said in raters.items())
            )
            assert {
                "GR": account.good,
                "BR": account.bad,
                "TP": account.trust,
                "score": total,
            } == pytest.approx(expected, abs=1e-8)
    assert len(TRACE) == 30


def test_fair_judges_each_verdict_once_when_three_others_have_spoken():
    books = Books("fair")
    for rater, verdict in (("liar", BAD), ("a", GOOD), ("b", GOOD)):
        books.give(rater, "provider", verdict)
    assert books.points("liar") == books.points("a") == (10, 1)
    for rater in "cde":
        books.give(rater, "provider", GOOD)
    assert (books.points("liar"), books.points("a"), books.points("e")) == ((10, 2), (11, 1), (11, 1))


def test_a_tie_judges_no_one_until_it_is_broken():
    books = Books("fair")
    books.standings["provider"].raters = {"a": GOOD, "b": GOOD, "c": BAD, "d": BAD}
    books.give("waiting", "provider", GOOD)
    assert books.points("waiting") == (10, 1)
    books.give("e", "provider", GOOD)
    assert books.points("waiting") == (11, 1)


@pytest.mark.parametrize("rules", RULES)
def test_a_correction_moves_the_points_and_the_rater(rules):
    books = Books(rules)
    points = books.give("rater", "provider", GOOD)
    books.rules.correct(books.accounts["provider"], books.standings["provider"], "1", "rater", BAD, points)
    assert books.points("provider") == (10, 2) and books.standings["provider"].raters == {"rater": BAD}


@pytest.mark.parametrize(("rules", "locked_out"), [("fair", False), ("paper", True)])
def test_one_bad_verdict_among_three_friends(rules, locked_out):
    books = Books(rules)
    books.give("a", "c", BAD)
    for _ in range(1000):
        books.give("b", "c", GOOD)
    assert (books.accounts["b"].trust < 0) is locked_out


def test_liars_lose_as_a_minority_and_win_as_a_majority():
    few, many = (MediationTrial("fair", share, seed=1).run() for share in (0.2, 0.8))
    assert few["honest_trust"] > 0.8 and few["liars_trust"] < 0.1 and few["honest_refused"] < 0.01
    assert many["liars_trust"] > many["honest_trust"]


@pytest.mark.guard("a rater's points")
def test_fair_takes_five_keys_to_shut_a_gate_however_often_they_speak():
    books = Books("fair")
    for key in range(5):
        assert books.accounts["victim"].trust > 0
        for _ in range(200):
            books.give(f"key {key}", "victim", BAD)
    assert books.points("victim") == (10, 11)


@pytest.mark.guard("a rater's judged verdicts")
def test_fair_lets_no_one_earn_points_without_end():
    books = Books("fair")
    for rater in ("a", "b", "c", *["farmer"] * 200):
        books.give(rater, "friend", GOOD)
    assert books.points("farmer") == (10 + MOST_JUDGED, 1)
    assert books.points("friend") == pytest.approx((13 + MOST_POINTS, 1), abs=0.05)


@given(st.lists(st.sampled_from([GOOD, BAD]) | st.integers(2, 100), max_size=100))
def test_no_mix_of_verdicts_and_corrections_gets_one_rater_past_the_bound(steps):
    books, spoken = Books("fair"), []
    provider, standing = books.accounts["provider"], books.standings["provider"]
    for step in steps:
        if step in (GOOD, BAD):
            spoken.append([step, books.give("rater", "provider", step)])
        elif spoken:
            verdict = spoken[place := step % len(spoken)]
            verdict[0] *= -1
            books.rules.correct(provider, standing, str(place + 1), "rater", *verdict)
        good, bad = (sum(points for said, points in spoken if said == side) for side in (GOOD, BAD))
        expected = 10 + min(good, MOST_POINTS), 1 + min(bad, MOST_POINTS)
        assert books.points("provider") == pytest.approx(expected)
