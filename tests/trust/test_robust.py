from dataclasses import replace
from random import Random

import pytest

from peerd.lab.simulation import attacks, liars, turncoats, worlds
from peerd.lab.simulation.simulator import ALONE
from peerd.ratings import Rating, Ratings
from peerd.trust.evidence import DAY
from peerd.trust.robust.standing import Standings

THREE = ("f1", "f2", "f3")
FRIENDS = [(a, b, 3) for a in ("me", *THREE) for b in THREE if a != b]
LIARS = [f"liar{number}" for number in range(60)]
CLIQUE = [(liar, ally, 3) for liar in LIARS[:5] for ally in LIARS[:5]]


def seen(ratings, pretrust=None, **stances):
    return Ratings([Rating(*each) for each in ratings], pretrust=pretrust).seen_by("me", **stances)


def unchecked(rater, provider, count=1):
    return rater, provider, count, None, None, False


def share_of(peer, ratings, offers, pretrust=None):
    view, rng = seen(ratings, pretrust), Random(1)
    offers = offers if isinstance(offers, dict) else dict.fromkeys(offers)
    return sum(view.pick(offers, rng) == peer for _ in range(2000)) / 2000


def test_the_scale_is_the_one_that_the_filters_rely_on():
    view = seen([("me", "checked", 1), unchecked("me", "served"), ("me", "bad", -1), ("other", "told", 100)])
    assert (
        view.score("checked")
        > 0.87
        > view.score("served")
        > 0.7
        > view.score("told")
        > view.score("new")
        > 0.5
    )
    assert view.score("bad") > 0 and seen([]).score("new") == pytest.approx(0.5263, abs=1e-4)


def test_unchecked_downloads_never_outweigh_a_complaint():
    assert seen([unchecked("me", "x", 100), ("me", "x", -1)]).score("x") < 0.5


def test_distrust_takes_several_bad_verdicts_that_outweigh_the_good():
    assert not seen([("me", "x", -2)]).objection("x")
    assert "3 believed bad verdicts" in seen([("me", "x", -3)]).objection("x")
    assert not seen([("me", "x", -3), ("me", "x", 20)]).objection("x")


@pytest.mark.guard("strangers refuse nothing")
def test_friends_can_make_us_distrust_but_one_friend_or_any_number_of_strangers_cannot():
    assert "f1, f2, f3" in seen([*FRIENDS, *((friend, "x", -1) for friend in THREE)]).objection("x")
    assert not seen([*FRIENDS, ("f1", "x", -1000)]).objection("x")
    assert not seen([(liar, "x", -3) for liar in LIARS]).objection("x")


@pytest.mark.parametrize("witness", ["me", "f1"])
@pytest.mark.guard("a witness answers look-alikes")
def test_one_good_word_answers_any_number_of_trusted_look_alikes(witness):
    smear = [*FRIENDS, *(("me", liar, 1) for liar in LIARS), *((liar, "x", -1, None, "f") for liar in LIARS)]
    assert seen(smear).objection("x") and seen(smear).objection("new", "f")
    answered = seen([*smear, (witness, "x", 1, None, "f")])
    assert not answered.objection("x", "f")


@pytest.mark.guard("a loud crowd refuses nothing")
def test_a_loud_crowd_that_has_served_us_unchecked_files_refuses_nothing():
    smear = [(liar, None, -1, None, file) for liar in LIARS for file in range(30)]
    assert not seen([*smear, *(unchecked("me", liar) for liar in LIARS)]).objection("x", 0)


def test_look_alikes_share_one_voice():
    one, crowd = (seen([(liar, "x", -1) for liar in some]).score("x") for some in (LIARS[:1], LIARS))
    assert crowd == pytest.approx(one) and one < 0.3


def test_a_voice_is_spread_over_its_claims():
    assert (
        seen([("r", "x", -1)]).score("x")
        < 0.15
        < 0.35
        < seen([("r", str(n), -1) for n in range(500)]).score("0")
    )


def test_copying_our_ratings_buys_nothing():
    experience = [("me", f"p{number}", 1) for number in range(20)]
    plain, copier = (
        seen([*experience, ("liar", "x", 3), *copied]).score("x")
        for copied in ([], [("liar", provider, value) for _, provider, value in experience])
    )
    assert copier <= plain


@pytest.mark.parametrize("idle_keys", [0, 60])
@pytest.mark.guard("typical complaints", "idle keys are not typical")
def test_a_smear_of_everyone_does_not_send_us_to_new_keys(idle_keys):
    honest = [f"p{number}" for number in range(30)]
    ratings = [unchecked(peer, other) for peer in ["me", *honest] for other in honest if other != "p9"]
    ratings += [(liar, "elsewhere", 1) for liar in LIARS[:idle_keys]]
    assert share_of("p9", [*ratings, *(("liar", peer, -1) for peer in honest)], ["p9", "new"]) > 0.4


def test_praise_that_no_check_vouches_for_shuts_no_stranger_out():
    view = seen([*CLIQUE, unchecked("me", "liar0")])
    assert view.score("new") < view.score("liar1") < 0.66
    assert seen([*CLIQUE, ("me", "friend", 1)]).score("liar1") < 0.66
    assert share_of("new", [*CLIQUE, unchecked("me", "liar0")], ["liar1", "new"]) > 0.4


def test_a_crowd_that_serves_nothing_weighs_next_to_nothing():
    sybils = [(liar, ally, 10) for liar in LIARS for ally in ("x", *LIARS[:10])]
    flattery = [(liar, friend, 1) for liar in LIARS for friend in THREE]
    experience = [(rater, rated, 10 * value) for rater, rated, value in FRIENDS]
    assert seen([*experience, *sybils, *flattery, ("f1", "x", -2)]).score("x") < 0.3


def test_raters_who_contradict_us_are_discounted_and_the_reasons_say_so():
    view = seen(
        [*FRIENDS, ("me", "liar", 3), *(("liar", each, -3) for each in ("f1", "f2", "x")), ("f1", "x", 2)]
    )
    reasons = view.reasons("x")
    assert view.score("x") > 0.75 and any(line.startswith("Counted: f1 says 2 good") for line in reasons)
    assert any(
        line.startswith("Discounted: liar says 0 good and 3 bad") and "not borne out" in line
        for line in reasons
    )


def test_contradicting_us_on_files_costs_a_rater_as_well():
    smear = [("liar", "x", -1), *(("liar", None, -1, None, file) for file in range(4))]
    ours = [("me", "p", 1, None, file) for file in range(4)]
    assert seen(smear).score("x") < 0.2 and seen([*smear, *ours]).score("x") > 0.45


def test_checked_verdicts_lead_a_newcomer_on_from_the_pre_trusted():
    chain = [(f"p{number}", f"p{number + 1}", 3) for number in range(6)]
    ratings = [*chain, ("p6", "x", 3), *((liar, ally, 3) for liar in LIARS for ally in ("y", *LIARS[:5]))]
    anchored, alike = seen(ratings, {"p0": 1}), seen(ratings)
    assert anchored.score("x") > 0.8 and alike.score("x") < alike.score("y") < 0.66


def test_trust_from_the_founder_does_not_follow_a_download_that_no_one_checked():
    ratings = [("founder", "friend", 5), unchecked("friend", "liar0"), *CLIQUE]
    view = seen([*ratings, *((liar, "x", -1) for liar in LIARS[:5])], {"founder": 1})
    assert view.score("liar0") < 0.66 and view.score("liar1") < 0.66 < 0.8 < view.score("friend")
    assert not view.objection("x")


def test_a_member_that_checks_nothing_vouches_for_nothing():
    view = seen([("founder", "friend", 5), unchecked("friend", "x", 5)], {"founder": 1})
    assert view.score("new") < view.score("x") < 0.66


@pytest.mark.parametrize("subject", ["provider", "file"])
@pytest.mark.guard("no trust through a contradicted rater")
def test_a_member_that_contradicts_the_founder_passes_no_trust_to_its_allies(subject):
    def verdicts(rater, value):
        return [
            (rater, f"p{n}", value) if subject == "provider" else (rater, None, value, None, n)
            for n in range(10)
        ]

    ratings = [("founder", "front", 3), ("front", "liar0", 3), *CLIQUE, *verdicts("founder", -1)]
    assert seen(ratings, {"founder": 1}).score("liar1") > 0.8
    assert seen([*ratings, *verdicts("front", 1)], {"founder": 1}).score("liar1") < 0.66


@pytest.mark.guard("the anchors contradict a rater")
def test_the_founder_overrules_a_witness_only_for_those_who_believe_the_founder():
    def on_files(rater, value):
        return [(rater, None, value, None, file) for file in range(6)]

    ratings = [*on_files("founder", -1), *on_files("witness", 1), ("witness", "x", -1)]
    assert seen(ratings, {"founder": 1}).score("x") > 0.5
    assert seen(ratings, {"founder": 1}, blocked=["founder"]).score("x") < 0.3
    assert seen([*ratings, *on_files("me", 1)], {"founder": 1}).score("x") < 0.3


@pytest.mark.guard("an anchor's praise silences no witness")
def test_providers_that_have_served_the_founder_well_can_still_be_complained_of():
    ratings = [("founder", peer, 3) for peer in ("witness", *LIARS[:5])]
    ratings += [("witness", peer, -3) for peer in LIARS[:5]]
    assert seen(ratings, {"founder": 1}).score("liar0") < 0.3


@pytest.mark.parametrize("anchor", [{"pretrust": {"founder": 1}}, {"pinned": ["founder"]}])
@pytest.mark.guard("outsiders fade")
def test_outsiders_are_heard_only_while_the_anchor_gives_little_to_go_on(anchor):
    slander = [("outsider", "x", -1), ("f1", "y", 3)]
    scans = [("founder", peer, 3) for peer in THREE]
    assert seen([*slander, *(unchecked("founder", peer, 3) for peer in THREE)], **anchor).score("x") < 0.2
    view = seen([*slander, *scans], **anchor)
    assert view.score("x") > 0.45 and view.score("y") > 0.8


def test_a_member_that_serves_nothing_is_heard_on_a_file_however_much_the_founder_scans():
    ratings = [*(("founder", peer, 3) for peer in THREE), ("member", None, -1, None, "fake")]
    assert seen(ratings, {"founder": 1}).file_score("fake") == seen(ratings).file_score("fake") < 0.2


@pytest.mark.guard("pre-trust for all anchors no one")
def test_pre_trust_for_most_raters_vouches_for_none():
    ratings = [*CLIQUE, *(unchecked(f"gone{number}", "f1") for number in range(8))]
    assert seen(ratings, dict.fromkeys([*LIARS[:5], *THREE], 1)).score("liar1") < 0.66


def test_a_front_cannot_vouch_for_any_number_of_keys():
    def weight_of(keys):
        ratings = [("founder", f"p{number}", 1) for number in range(30)]
        ratings += [each for key in range(keys) for each in (("p0", f"k{key}", 1), (f"k{key}", "x", 1))]
        return seen(ratings, {"founder": 1}).view.derived(Standings).raters.vouched.sum()

    assert weight_of(2000) < 1.5 * weight_of(100)


@pytest.mark.guard("a proven file comes first")
def test_a_good_name_does_not_sell_another_version_of_a_proven_file_to_one_who_cannot_check():
    ratings = [("founder", "turncoat", 3), ("founder", None, 1, None, "true"), ("other", "y", 1)]
    offers = {"turncoat": "fake", "stranger": "true"}
    assert share_of("turncoat", ratings, offers, {"founder": 1}) < 0.01
    assert share_of("turncoat", [*ratings, ("me", "y", 3)], offers, {"founder": 1}) > 0.3


def test_with_an_anchor_slander_does_not_thin_the_ranks_of_a_version():
    ratings = [*(("founder", peer, 3) for peer in THREE), *(("f1", f"h{n}", -1) for n in range(3))]
    offers = {"polluter": "fake"} | {f"h{number}": "true" for number in range(4)}
    assert share_of("polluter", ratings, offers, {"founder": 1}) == pytest.approx(0.2, abs=0.05)


def test_a_founder_that_checks_files_tries_other_checkers_first_among_equal_offers():
    ratings = [("me", "y", 2), ("checker", "z", 1), unchecked("other", "z")]
    same, different = {"checker": "a", "other": "a"}, {"checker": "a", "other": "b"}
    assert share_of("checker", ratings, same, {"me": 1}) == 1
    assert 0.4 < share_of("checker", ratings, same) < 0.6
    assert 0.4 < share_of("checker", ratings, different, {"me": 1}) < 0.6


@pytest.mark.guard("one mishap is not for ever")
def test_whoever_checks_files_tries_a_peer_again_after_one_complaint_but_not_after_many():
    once, often = (
        [*FRIENDS, *((peer, "x", -count) for peer in some)] for count, some in ((1, ["f1"]), (2, THREE))
    )
    assert share_of("x", once, ["f2", "x"]) > 0.004 > share_of("x", often, ["f2", "x"])


def test_in_a_club_where_no_one_scans_a_members_complaint_is_heard():
    members = ["founder", "me", "polluter", *THREE]
    ratings = [unchecked(a, b) for a in members for b in members if a != b]
    view = seen([*ratings, ("f1", "polluter", -1)], {"founder": 1})
    assert view.score("polluter") < 0.8 * view.score("f2") and not any(map(view.objection, THREE))


def test_a_bad_file_spoils_the_offer_of_a_good_provider():
    ratings = [*FRIENDS, ("f3", None, -1, None, "fake")]
    assert share_of("f1", ratings, {"f1": "fake", "f2": "true"}) < 0.02


def test_without_its_mediator_the_mediated_scheme_minds_the_file_as_robust_does():
    ratings = [Rating("me", "a", 3), Rating("me", "b", 3), Rating("me", None, -1, None, "fake")]
    view, rng = Ratings(ratings, "mediated").seen_by("me"), Random(1)
    assert sum(view.pick({"a": "fake", "b": "other"}, rng) == "b" for _ in range(200)) > 190


def test_the_mediated_scheme_refuses_as_robust_does_only_without_its_mediator():
    ratings = [Rating("me", "polluter", -5), Rating("me", "a", 3), Rating("me", None, -1, None, "fake")]
    robust, mediated = (Ratings(ratings, name).seen_by("me") for name in ("robust", "mediated"))
    for offer in (("polluter", None), ("a", "fake")):
        assert mediated.objection(*offer) == robust.objection(*offer) is not None
    mediated.view = replace(mediated.view, mediator_scores={"a": 1.0})
    assert mediated.objection("polluter") is mediated.objection("a", "fake") is None


def test_a_newcomer_gets_a_small_chance_and_a_full_one_after_a_good_file():
    assert 0.003 < share_of("new", FRIENDS, ["f1", "f2", "new"]) < 0.02
    assert share_of("new", [*FRIENDS, ("f1", "new", 2)], ["f1", "f2", "new"]) > 0.3


def test_a_reformed_peer_recovers():
    past = [("me", "x", -5, 0)]
    assert seen([*past, ("me", "y", 1, DAY)]).objection("x")
    assert not seen([*past, ("me", "y", 1, 120 * DAY)]).objection("x")
    assert seen([*past, ("me", "x", 3, 400 * DAY)]).score("x") > 0.85


def test_a_blocked_rater_counts_for_nothing_and_a_pinned_one_fully():
    ratings = [("me", "y", 1), ("r", "x", -3)]
    blocked, plain, pinned = (seen(ratings, **each) for each in ({"blocked": ["r"]}, {}, {"pinned": ["r"]}))
    assert blocked.score("x") > plain.score("x") > pinned.score("x") and pinned.objection("x")


# Camouflage serves good files half of the time, so in a short run much of its harm is done before it shows.
@pytest.mark.parametrize(("attack", "left"), [("collective", 0.5), ("camouflage", 0.6), ("whitewash", 0.5)])
def test_it_holds_against_a_majority(attack, left):
    robust, blind = (
        attacks.AttackTrial(attack, 0.6, scheme, seed=7, requests=4000).run()
        for scheme in ("robust", "random")
    )
    assert robust["polluted"] < left * blind["polluted"]


@pytest.mark.parametrize("attack", ["farmers", "colluders", "smearers", "drowners"])
def test_hearsay_helps_where_few_scan(attack):
    conditions = worlds.Conditions(scanners=0.2, peers=80, downloads=20)
    robust, alone = (
        worlds.WorldTrial(attack, 0.3, scheme, 7, conditions).run() for scheme in ("robust", ALONE)
    )
    assert robust["polluted"] < 0.8 * alone["polluted"] and robust["refused"] < 0.03


def test_trials_repeat_exactly_and_depend_on_the_seed():
    first, again, other = (
        attacks.AttackTrial("spies", 0.3, "dfr", seed, requests=1000).run() for seed in (1, 1, 2)
    )
    assert first == again != other


def test_disturbers_turn_global_trust_over_but_not_robust():
    order = ["robust", "similarity", "random", "gossiptrust"]
    bad = {
        scheme: liars.LiarTrial(60, scheme, seed=7, peers=200, polluters=20).run()["bad_per_title"]
        for scheme in order
    }
    assert sorted(bad, key=bad.get) == order


def test_raising_tolerated_peers_spreads_the_load():
    deviation = {
        scheme: turncoats.TurncoatTrial(0.3, scheme, seed=7, requests=8000).run()["deviation"]
        for scheme in ("dfr", "proportional")
    }
    assert deviation["dfr"] < deviation["proportional"]
