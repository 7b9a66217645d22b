import json
from collections import defaultdict
from pathlib import Path

import pytest

from mediator.rules import BAD, GOOD, RULES, Account, Standing, score
from peerd.lab.simulation.mediation import Trial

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
    few, many = (Trial("fair", share, seed=1).run() for share in (0.2, 0.8))
    assert few["honest_trust"] > 0.8 and few["liars_trust"] < 0.1 and few["honest_refused"] < 0.01
    assert many["liars_trust"] > many["honest_trust"]
