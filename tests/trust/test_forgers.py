"""Forgers are found or kept out, and no one else is blamed."""

from random import Random

import numpy as np
import pytest

from peerd.trust.pushsum.cycle import Cycle
from peerd.trust.pushsum.echo import judge_echo
from peerd.trust.pushsum.exclusions import PartnerExclusions
from peerd.trust.pushsum.machine import Answer, Half, Parameters, Position, PushSum
from peerd.trust.pushsum.mass import Mass
from peerd.trust.pushsum.outliers import Gap, Outliers
from peerd.trust.solver import SignedRows
from tests.support.forgers import MAKERS, Credulous
from tests.support.virtual import TOLERANCE, VirtualNetwork, random_rows


def network(size, makers, seed=1, **faults):
    return VirtualNetwork(random_rows(size, Random(seed), 5), seed, makers=makers, audits=True, **faults)


def machines(count):
    """All in their first cycle."""
    peers = set(range(1, count + 1))
    made = [PushSum(me, Parameters()) for me in sorted(peers)]
    for machine in made:
        machine.set_members(peers - {machine.me}, now=0)
        machine.tick(now=10)
    return made


def stir(net, peer=2):
    net.rate(peer, net.rows[peer] | {3: net.rows[peer].get(3, 0) + 1})


def all_pass(net, peers):
    return all(
        each.result.aggregation and each.result.converged and net.error_of(each.result) <= TOLERANCE
        for each in map(net.machines.get, peers)
    )


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("inflate-x", "altered"),
        ("inflate-w", "altered"),
        ("swallow", "swallowed"),
        ("jump", "jumped"),
        ("replay", "replayed"),
        ("impossible", "impossible"),
        ("scale", "altered"),
        ("shift", "altered"),
        ("shift-in-calls", "altered"),
        ("launder", "outlier"),
        ("drain", "outlier"),
    ],
)
@pytest.mark.guard("the echo test", "a jumper is dropped", "a replayer is dropped", "outliers are avoided")
def test_a_forger_is_found_and_the_result_comes_out_clean_with_its_row(kind, cause):
    net, honest = network(8, {1: MAKERS[kind]}), range(2, 9)

    def found():
        if not net.machines[2].running:
            stir(net)
        return {by for by, who, _ in net.exclusions(honest) if who == 1} == set(honest) and all_pass(
            net, honest
        )

    net.run_until(found, most=400)
    assert {who for _, who, each in net.exclusions(honest) if each != "outlier"} <= {1}
    assert cause in {each for _, _, each in net.exclusions(honest)}


@pytest.mark.parametrize("kind", ["inflate-x", "inflate-w", "swallow", "jump", "replay", "shift"])
def test_a_peer_that_passes_forged_mass_on_is_never_dropped(kind):
    net = network(5, {1: MAKERS[kind], 2: Credulous, 3: Credulous}, delay=0.2)
    for _ in range(15):
        stir(net)
        net.run(10)
    dropped = {who for _, who, cause in net.exclusions([4, 5]) if cause != "outlier"}
    assert dropped <= {1} and net.exclusions([4, 5])


def test_load_loss_and_crashes_get_no_one_dropped_or_avoided():
    net = network(14, {}, loss=0.05, repeats=0.1, delay=0.5)
    for turn in range(20):
        stir(net, 2 + turn % 10)
        if turn == 10:
            net.crash([13, 14])
        if turn == 14:
            net.detect()
        net.run(6)
    net.settle()
    assert net.worst_error() < 0.006 and not net.exclusions(net.machines)


@pytest.mark.guard("x against w")
def test_a_half_whose_x_does_not_fit_its_w_is_not_counted_either_way():
    first, second, *_ = machines(10)
    half = first.step(2)
    forged = Mass(half.mass.subjects, half.mass.values * [[9], [1]])
    assert second.receive(1, half._replace(mass=forged), 10).outcome == "early"
    second.answered(1, second.step(1), Answer("counted", second.position, forged), 10)
    assert second._cycle.mass.totals == pytest.approx((0.1, 1)) and not second.exclusions.latest


@pytest.mark.guard("a starved half")
def test_a_half_of_next_to_nothing_gets_none_of_ours():
    first, second = machines(2)
    half = first.step(2)
    assert second.receive(1, half._replace(mass=half.mass.times(1e-9)), 10).outcome == "early"


@pytest.mark.guard("a half taken back is no replay")
def test_a_peer_that_takes_its_half_back_is_not_taken_for_a_replayer():
    first, second, *_ = machines(10)
    first.inspector._spare = 0
    for _ in range(4):
        answer = second.receive(1, half := first.step(2), 10)
        misfit = Mass(answer.mass.subjects, answer.mass.values * [[0], [1]])
        first.answered(2, half, answer._replace(mass=misfit), 10)
    assert answer.outcome == "counted" and not second.exclusions.latest


@pytest.mark.guard("crossing halves are no replay")
def test_exchanges_that_cross_are_not_taken_for_a_replay():
    """They can bring a peer back to just what it held, unless it has been given a member that it lacked."""
    first, second, _ = machines(3)
    same = Mass(second.members, np.array([[0.08, 0.08, 0], [0.25, 0.25, 0]]))
    for serial in range(4):
        assert second.receive(1, Half(first.position, serial, same), 10).outcome == "counted"
    assert not second.exclusions.latest


@pytest.mark.guard("a refused peer gets in")
def test_a_peer_whose_v_is_out_of_date_gets_in_by_its_own_calls():
    first, second, third, *_ = machines(10)
    first._cycle.mass = Mass(first.members, first._cycle.mass.values * [[0.3], [1]])
    outcomes = []
    for partner in (second, third, second):
        half = first.step(partner.me)
        first.answered(partner.me, half, answer := partner.receive(1, half, 10), 10)
        outcomes.append(answer.outcome)
    assert outcomes == ["early", "early", "counted"]


@pytest.mark.parametrize(("others", "stands_out"), [((1, 2), False), ((1, 2, 3), True)])
@pytest.mark.guard("no outlier without a crowd")
def test_a_partner_stands_out_only_from_a_crowd(others, stands_out):
    outliers = Outliers()
    for partner in 3 * others:
        outliers.judge(partner, Gap(0, 0, 0, misfit=False))
    assert bool(outliers.judge(9, Gap(1, 0, 0, misfit=False)).w) == stands_out


@pytest.mark.guard("a restart is no replay")
def test_a_restart_within_a_cycle_is_not_taken_for_a_replay():
    first, second = machines(2)
    second.receive(1, first.step(2)._replace(serial=50), 10)
    restarted, _ = machines(2)
    for _ in range(10):
        answer = second.receive(1, half := restarted.step(2), 10)
        restarted.answered(2, half, answer, 10)
    assert answer.outcome == "replayed" and not second.exclusions.latest


@pytest.mark.guard("a partner that keeps our halves")
def test_a_partner_that_keeps_our_half_cycle_after_cycle_is_avoided():
    first, *_ = machines(12)
    for cycle in range(2, 7):
        for _ in range(18):
            partner = first.choose(range(2, 13), 10)
            half = first.step(partner)
            if partner != 2:
                first.failed(partner, half, may_have_arrived=False)
        first.hear(3, Position(1, cycle), 10)
    assert {peer: each.dropped for peer, each in first.exclusions.latest.items()} == {2: False}


def cycle_of_eight():
    members, even = np.arange(1, 9, dtype=np.uint64), np.full(8, 1 / 8)
    return Cycle(1, members, {2: 1}, even, np.zeros((2, 8)), even, 0.001)


def exchange(cycle, w, kept=0.5):
    """With a partner whose w are these."""
    cycle.answered_steps += 1
    cycle.split(1 - kept)
    cycle.absorb(Mass(cycle.members, np.stack((np.zeros(8), w))).times(1 - kept), apart=1)


@pytest.mark.parametrize(("kept", "overdue"), [(0.92, False), (0.999, True)])
@pytest.mark.guard("a slow cycle that still gains")
def test_a_long_cycle_is_given_up_only_if_it_has_stopped_gaining(kept, overdue):
    cycle = cycle_of_eight()
    for _ in range(65):
        exchange(cycle, np.full(8, 1 / 8), kept)
    assert not cycle.settled and cycle.overdue == overdue


def test_whatever_comes_between_an_honest_echo_is_never_false():
    rng, subjects, seen = np.random.default_rng(1), np.arange(4, dtype=np.uint64), set()

    def mass(scale=1.0):
        return Mass(subjects, rng.random((2, 4)) * [[0.05], [0.25]] * scale)

    for _ in range(300):
        first, given = mass(rng.choice([1, 1e-13])), mass()
        held = first.plus(given, subjects)
        for _ in range(rng.integers(3)):
            held = held.times(0.5) if rng.random() < 0.5 else held.plus(mass(), subjects)
        seen.add(judge_echo(first, given, held.times(0.5)))
    assert seen == {"true", "void"}


@pytest.mark.guard("an echo of a common w")
def test_an_echo_says_nothing_of_a_w_that_everyone_holds():
    subjects, w = np.arange(2, dtype=np.uint64), [0.25, 0.25]
    first, given, after_a_forger = (Mass(subjects, np.array([[x, 0.1], w])) for x in (0.1, 0.2, 0.3))
    assert judge_echo(first, given, after_a_forger) == "void"


@pytest.mark.parametrize("cause", ["altered", "outlier"])
def test_an_exclusion_is_longer_each_time(cause):
    exclusions, now, lengths = PartnerExclusions(rest=1), 0, []
    for _ in range(3):
        exclusions.add(1, cause, now)
        exclusions.add(1, cause, now + 1)  # the same offence
        lengths.append(exclusions.of(1, now).until - now)
        now += lengths[-1]
        assert exclusions.of(1, now) is None
    assert lengths == [lengths[0], 4 * lengths[0], 16 * lengths[0]]


def test_a_drop_outlasts_leaving_and_is_not_shortened():
    first, second = machines(2)
    first.inspector.exclude(2, "altered", 10)
    first.set_members(set(), 11)
    first.set_members({2}, 12)
    first.inspector.exclude(2, "outlier", 13)
    assert first.receive(2, second.step(1), 3000).outcome == "early" and first.choose([2], 3000) is None


@pytest.mark.parametrize(("absent", "made_up"), [([4], True), ([3, 4], True), ([2, 3, 4], False)])
@pytest.mark.guard("rows for a minority only")
def test_signed_rows_make_up_only_for_a_minority(absent, made_up):
    members, even = np.arange(1, 5, dtype=np.uint64), np.full(4, 0.25)
    cycle = Cycle(1, members, {2: 1}, even, np.zeros((2, 4)), even, 0.001)
    cycle.signed_rows = SignedRows(members, np.array([0, 3]), np.array([1, 2]), np.ones(2), even)
    cycle.excuse(absent)
    assert (cycle.estimate(0)[2] > 0) == made_up


@pytest.mark.guard("no leap on a half")
def test_a_half_for_a_far_aggregation_moves_no_one():
    first, second = machines(2)
    second.running = False
    assert second.receive(1, Half(Position(1000, 1), 1, first.step(2).mass), 100).outcome == "early"
    assert second.position == (1, 1)


@pytest.mark.parametrize("position", [(1, 2), (1, 50), (2, 1), (9, 1)])
@pytest.mark.guard("no one peer cuts us short")
def test_one_peers_word_does_not_cut_a_cycle_short(position):
    first, *_ = machines(6)
    for _ in range(10):
        first.hear(2, Position(*position), 20)
    assert first.position == (1, 1)


def test_a_peer_that_is_left_behind_follows_to_the_nearest_position():
    first, *_ = machines(6)
    for peer, position in ((2, (2, 1)), (3, (1, 2)), (4, (1, 2))):
        first.hear(peer, Position(*position), 20)
    assert first.position == (1, 1)
    first.hear(5, Position(2, 1), 20)
    assert first.position == (1, 2)
