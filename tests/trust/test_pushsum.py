"""The state machine on virtual time."""

from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pytest

from peerd.base import limits
from peerd.lab.live.attackers import FORGERIES, Forger
from peerd.trust.pushsum.machine import Answer, Parameters, Position, PushSum
from peerd.trust.pushsum.mass import ImpossibleHalf, Mass
from tests.support.forgers import Credulous
from tests.support.virtual import PARAMETERS, TOLERANCE, VirtualNetwork, random_rows


def network(size, seed=1, ratings=10, **faults):
    return VirtualNetwork(random_rows(size, Random(seed), ratings), seed, **faults)


def trio():
    machines = [PushSum(me, Parameters()) for me in (1, 2, 3)]
    for machine in machines:
        machine.set_members({1, 2, 3} - {machine.me}, now=0)
        machine.tick(now=10)
    return machines


def total_w(machines):
    return sum(machine._cycle.mass.values[1] for machine in machines).tolist()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("size", "ratings"), [(2, 2), (3, 2), (5, 1), (12, 2), (24, 10)])
def test_everyone_reaches_the_fixed_point(size, ratings, seed):
    net = network(size, seed, ratings)
    net.settle()
    assert net.worst_error() < 0.006


@pytest.mark.parametrize("seed", range(2))
def test_loss_delay_and_repeats_do_no_harm(seed):
    net = network(20, seed, loss=0.1, repeats=0.3, delay=0.4)
    net.settle()
    assert net.worst_error() < 0.006


def test_a_clique_is_followed_to_the_end():
    rows = random_rows(20, Random(1)) | {
        peer: {ally: 10 for ally in range(1, 7) if ally != peer} for peer in range(1, 7)
    }
    net = VirtualNetwork(rows)
    net.settle()
    assert net.worst_error() < 0.006


def test_a_quiet_network_sends_nothing_until_a_rating_changes():
    net = network(20)
    net.settle()
    sent = net.bytes_sent
    net.run(1000)
    assert net.bytes_sent == sent
    net.rate(1, {2: 100})
    net.settle()
    assert net.bytes_sent > sent and net.worst_error() < 0.006


@pytest.mark.parametrize("steps_into_the_cycle", [2, 6])
def test_it_heals_after_a_tenth_crash_in_mid_cycle(steps_into_the_cycle):
    net = network(30)
    net.run_until(lambda: net.machines[1].position.cycle == 2)
    net.run(steps_into_the_cycle)
    net.crash(range(28, 31))
    net.run(20)
    net.detect()
    net.settle()
    assert net.worst_error() < 0.006


def test_partitions_aggregate_apart_and_then_together():
    net = network(15)
    net.settle()
    net.side = {peer: peer <= 5 for peer in net.machines}
    net.detect()
    for turn in range(5):  # one side runs far ahead in numbers
        net.rate(1, {2 + turn: 1})
        net.settle()
    assert net.worst_error(range(1, 6)) < 0.006 and net.worst_error(range(6, 16)) < 0.006
    net.side = {}
    net.detect()
    net.settle()
    assert net.worst_error() < 0.006


@pytest.mark.parametrize("ahead", [[1], [1, 2, 3]])
@pytest.mark.guard("sides that counted apart")
def test_peers_that_are_far_ahead_are_soon_joined_though_the_others_never_rest(ahead):
    net = network(6)
    net.run(3)
    for peer in ahead:
        net.machines[peer].position = Position(1000, 1)
    while min(each.result.aggregation for each in net.machines.values()) < 1000:
        assert net.now < 100
        for peer in net.machines:
            net.rate(peer, net.rows[peer] | {7: net.now})
        net.run(0.5)


def test_results_keep_coming_under_churn_and_steady_load():
    net, rng, seen = network(15, loss=0.02), Random(1), set()
    for turn in range(150):
        net.rate(rng.choice(list(net.machines)), {rng.randint(1, 15): rng.randint(1, 5) for _ in range(8)})
        if turn % 15 == 0:
            net.crash([rng.choice(list(net.machines)[1:])])
            net.join(100 + turn, {1: 1})
            net.detect()
        net.run(5)
        seen.add(net.machines[1].result.aggregation)
    net.settle()
    assert len(seen) > 5 and net.worst_error() < 0.006


def test_under_steady_ratings_every_aggregation_finishes_even_where_v_creeps():
    clique = {peer: {ally: 10 for ally in range(1, 4) if ally != peer} for peer in range(1, 4)}
    net, rng = VirtualNetwork(random_rows(12, Random(1), 6) | clique, audits=True), Random(1)
    for _ in range(250):
        net.rate(rng.randint(4, 12), {rng.randint(1, 12): rng.randint(1, 5) for _ in range(6)})
        net.run(2)
    results = [result for each in net.results.values() for _, result in each]
    assert len(results) > 36 and all(result.converged for result in results)
    assert max(map(net.error_of, results)) < TOLERANCE


@pytest.mark.guard("creep")
def test_waiting_ratings_do_not_end_an_aggregation_whose_small_moves_add_up():
    crowd = {peer: {1: 1} | {other: 10 for other in range(3, 7) if other != peer} for peer in range(3, 7)}
    net = VirtualNetwork({1: {2: 1}, 2: {1: 1}} | crowd)  # v seeps from the crowd to the pair
    while not all(each.result.aggregation for each in net.machines.values()):
        for peer in net.machines:
            net.rate(peer, net.rows[peer] | {99: net.now})
        net.run(1)
    assert net.worst_error() < TOLERANCE


def test_an_aggregation_that_creeps_takes_up_newer_rows():
    rows = {1: {2: 1}, 2: {1: 1}, 3: {1: 1}, 4: {1: 1}}  # v swings between the first two
    net = VirtualNetwork(rows)
    net.run_until(lambda: net.machines[1].position.cycle == 2)
    net.rate(1, {2: 1, 3: 1, 4: 1})
    net.run_until(lambda: all(each.result.aggregation for each in net.machines.values()))
    assert net.machines[1].result.aggregation == 1 and net.worst_error() < TOLERANCE


@pytest.mark.guard("a row stays once a result rests on it")
def test_an_aggregation_that_is_taken_up_again_keeps_its_rows():
    net = VirtualNetwork({1: {2: 1}, 2: {1: 1}, 3: {1: 1}, 4: {1: 1}})  # it creeps, as above
    first = net.machines[1]
    net.run_until(lambda: first.position.cycle == 2)
    first.result = replace(first.result, aggregation=1)  # as if it had ended it, and the others had not
    net.rate(1, {2: 1, 3: 1, 4: 1})
    net.run_until(lambda: first.position.cycle == 10 or first.row != {2: 1})
    assert (first.position.aggregation, first.row) == (1, {2: 1})


@pytest.mark.parametrize("seed", [3, 8, 41, 45])
def test_a_peer_that_cannot_be_called_is_neither_shut_out_nor_blamed(seed):
    timers = Parameters(rest=38, timeout=2300)  # as three daemons have them, in steps
    net = VirtualNetwork({1: {}, 2: {}}, seed, delay=0.3, parameters=timers, audits=True, hidden={3})
    net.run(net.rng.uniform(0, 60))
    net.join(3, {})
    net.detect()
    for rater, pause in ((3, 100), (2, 30)):
        net.run(net.rng.uniform(0, pause))
        net.rate(rater, {1: 1})
    net.run_until(lambda: net.is_quiet() and net.worst_error() < 0.006, most=400)
    assert not net.exclusions(net.machines)


def test_steps_in_which_nothing_arrives_end_no_cycle():
    first, *_ = trio()
    before = first.result
    for _ in range(100):
        first.failed(2, first.step(2), may_have_arrived=False)
    assert first.result is before and first.position == (1, 1)
    assert total_w([first]) == [1, 0, 0]


def test_a_half_delivered_a_hundred_times_counts_once():
    machines = first, second, _ = trio()
    half = first.step(2)
    for answer in [second.receive(1, half, 10) for _ in range(100)]:
        first.answered(2, half, answer, 10)
    assert total_w(machines) == [1, 1, 1]


def test_a_half_whose_answer_was_lost_is_sent_again_not_taken_back():
    machines = first, second, _ = trio()
    half = first.step(2)
    second.receive(1, half, 10)
    first.failed(2, half, may_have_arrived=True)
    assert first.resends() == [(2, half)]
    first.failed(2, half, may_have_arrived=False)  # this send did not arrive, but the first may have
    assert first.resends() == [(2, half)]
    first.answered(2, half, second.receive(1, half, 10), 10)
    assert total_w(machines) == [1, 1, 1]


def test_an_older_half_is_refused_as_a_replay():
    machines = first, second, _ = trio()
    halves = []
    for _ in range(2):
        halves.append(half := first.step(2))
        first.answered(2, half, second.receive(1, half, 10), 10)
    assert second.receive(1, halves[0], 10).outcome == "replayed"
    assert total_w(machines) == [1, 1, 1]


@pytest.mark.parametrize(
    ("x", "w", "cause"),
    [
        (np.nan, 0.1, "NaN"),
        (-0.1, 0.1, "negative"),
        (0.1, -0.1, "negative"),
        (0.1, 0.6, "more than half"),
        (0.1, np.inf, "more than half"),
        (np.inf, 0.1, "more x"),
        (0.3, 0.2, "more x"),
    ],
)
def test_an_impossible_half_is_refused_and_changes_nothing(x, w, cause):
    first, second, _ = trio()
    forged = first.step(2)._replace(mass=Mass(np.array([1], np.uint64), np.array([[x], [w]])))
    with pytest.raises(ImpossibleHalf, match=cause):
        second.receive(1, forged, 10)
    assert total_w([second]) == [0, 1, 0]


def test_one_peers_word_does_not_make_us_leap_but_a_majoritys_does():
    machine, far = PushSum(1, Parameters()), Position(5 * limits.AGGREGATION_JUMP, 1)
    machine.set_members({2, 3, 4}, now=0)
    for peer, position in ((2, Position(7, 1)), (3, Position(7, 1)), (4, far)):
        machine.hear(peer, position, now=10)
    assert machine.position == (7, 1)
    machine.hear(3, far, now=20)
    assert machine.position == far


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_forger_cannot_make_an_honest_peer_send_an_impossible_half(forgery):
    sent = []

    class Checked(PushSum):
        def step(self, partner):
            half = super().step(partner)
            half.mass.check_half()
            sent.append(half.position.aggregation)
            return half

    makers = dict.fromkeys(range(3, 13), Checked) | dict.fromkeys((1, 2), partial(Forger, forgery=forgery))
    VirtualNetwork(random_rows(12, Random(1)), makers=makers, parameters=PARAMETERS).run(300)
    assert sent and max(sent) < limits.AGGREGATION_JUMP


def test_forged_mass_that_keeps_a_cycle_from_settling_cannot_put_the_audit_off():
    machine, rng = Credulous(1, Parameters()), np.random.default_rng(1)
    machine.set_members(range(2, 11), now=0)
    machine.tick(now=10)
    while machine.running:
        assert machine.steps < 100
        half = machine.step(2)
        forged = Mass(half.mass.subjects, rng.random(10) * [[0.01], [0.1]])
        machine.answered(2, half, Answer("counted", half.position, forged), 10)
    assert machine.result.aggregation == 1 and not machine.result.converged


def test_a_forger_that_cuts_every_aggregation_off_cannot_keep_a_newcomer_out_of_the_results():
    net = VirtualNetwork(
        random_rows(12, Random(1)), makers=dict.fromkeys((1, 2), partial(Forger, forgery="jump"))
    )
    net.run(50)
    net.join(13, {3: 1})
    net.detect()
    net.run_until(lambda: all(net.machines[peer].covers_members() for peer in range(3, 14)), most=150)
