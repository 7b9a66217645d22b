import json
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediator.rules import BAD, GOOD, MOST_JUDGED, MOST_POINTS, RULES, Account, Standing, Transfer
from peerd.lab.simulation.mediation import MediationTrial

TRACE = json.loads((Path(__file__).parent.parent / "data/mediator-trace.json").read_text())


class Books:
    def __init__(self, rules, *anchors):
        self.rules = RULES[rules](anchors)
        self.accounts, self.standings, self.given = defaultdict(Account), defaultdict(Standing), []

    def give(self, requester, provider, verdict, confirmed=True):
        transfer = Transfer(str(len(self.given)), requester, provider, confirmed)
        points = self.rules.apply(self.accounts, self.standings[provider], transfer, verdict)
        self.given.append([transfer, verdict, points])

    def correct(self, place):
        self.given[place][1] *= -1
        self.rules.correct(self.accounts, self.standings[self.given[place][0].provider], *self.given[place])

    def weight(self, peer):
        return self.rules.weight(peer, self.accounts[peer])

    def points(self, peer):
        return self.accounts[peer].good, self.accounts[peer].bad


@pytest.mark.parametrize("anchors", [[], [TRACE[0]["requester"]]])
def test_the_papers_rules_follow_the_independent_trace(anchors):
    books = Books("paper", *anchors)
    for step in TRACE:
        books.give(step["requester"], step["provider"], step["verdict"])
        for peer, expected in step["after"].items():
            account, raters = books.accounts[peer], books.standings[peer].raters
            total = books.rules.score(
                account, {each: (said, books.accounts[each]) for each, said in raters.items()}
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
    books.give("rater", "provider", GOOD)
    books.correct(0)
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
    books = Books("fair")
    for step in steps:
        if step in (GOOD, BAD):
            books.give("rater", "provider", step)
        elif books.given:
            books.correct(step % len(books.given))
        good, bad = (sum(points for _, said, points in books.given if said == side) for side in (GOOD, BAD))
        expected = 10 + min(good, MOST_POINTS), 1 + min(bad, MOST_POINTS)
        assert books.points("provider") == pytest.approx(expected)


@pytest.mark.parametrize("liars", [0.6, 0.8])
def test_with_an_anchor_liars_lose_as_a_majority_too(liars):
    found = MediationTrial("anchored", liars, seed=1, requests=3000).run()
    assert found["honest_refused"] < 0.05 and found["liars_trust"] < 0.1 < 0.7 < found["honest_trust"]


@pytest.mark.parametrize(("anchors", "confirmed"), [([], False), (["anchor"], True)])
def test_no_number_of_keys_shuts_a_gate_by_hearsay(anchors, confirmed):
    """Hearsay is a verdict on an unconfirmed transfer or, with anchors, from a key without weight."""
    books = Books("fair", *anchors)
    for key in [*range(50)] * 3:
        books.give(f"key {key}", "victim", BAD, confirmed)
    assert books.points("victim") == pytest.approx((10, 5))


def test_a_silent_provider_is_refused_once_raters_with_weight_complain():
    books = Books("fair", "anchor")
    for rater in ["anchor", *"abcde"]:
        for provider, verdict in [("anchor", GOOD), ("polluter", BAD)] * 3:
            if rater != provider:
                books.give(rater, provider, verdict, confirmed=False)
    assert books.accounts["polluter"].trust < 0


def test_weight_spreads_from_an_anchor_to_providers_that_it_never_met():
    books = Books("fair", "anchor")
    for rater in ("liar", "a", "b"):
        for provider in ("first", "second") * 2:
            books.give(rater, provider, BAD if rater == "liar" else GOOD)
    assert [books.weight(each) for each in ("liar", "a", "b")] == [0, 0, 0]
    for provider in ("first", "second"):
        books.give("anchor", provider, GOOD)
    assert [books.weight(each) for each in ("liar", "a", "b")] == [0, 1, 1]
    for rater, verdict in (("a", GOOD), ("stranger", BAD), ("friend", GOOD), ("b", GOOD)):
        books.give(rater, "third", verdict)
    assert (books.points("stranger"), books.points("friend")) == ((10, 2), (11, 1))


@pytest.mark.guard("a known liar's points")
def test_a_rater_that_a_jury_has_contradicted_moves_no_points():
    books = Books("fair", "anchor")
    books.give("liar", "anchor", BAD)
    books.give("liar", "victim", BAD)
    books.give("liar", "ally", GOOD)
    assert books.points("anchor") == books.points("victim") == books.points("ally") == (10, 1)


@pytest.mark.guard("contradicted hearsay is taken back")
def test_one_verdict_of_an_anchor_undoes_a_crowds_slander():
    books = Books("fair", "anchor")
    for key in range(20):
        books.give(f"liar {key}", "victim", BAD)
    books.give("anchor", "victim", GOOD)
    assert books.points("victim") == pytest.approx((11, 1)) and books.points("liar 0") == (10, 2)


@pytest.mark.guard("a correction is judged")
def test_with_anchors_a_corrected_verdict_is_judged_as_if_it_had_come_first():
    corrected, direct = Books("fair", "anchor"), Books("fair", "anchor")
    for books, verdict in ((corrected, GOOD), (direct, BAD)):
        books.give("anchor", "provider", GOOD)
        books.give("liar", "provider", verdict)
    corrected.correct(1)
    assert corrected.accounts["liar"] == direct.accounts["liar"]
    assert corrected.points("provider") == pytest.approx(direct.points("provider"))
