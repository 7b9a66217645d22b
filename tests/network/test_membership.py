"""The rules of liveness, without a network."""

import pytest

from peerd.base import limits
from peerd.base.address import Address, may_dial
from peerd.base.ids import peer_id
from peerd.network.membership import Membership, Ways
from peerd.network.timers import PRESETS

WAYS = Ways(Address("192.0.2.7", 7400))


def name(number):
    return peer_id(number.to_bytes(32, "little"))


def with_members(count, heartbeat=None):
    membership = Membership(PRESETS["lan"], b"salt")
    for peer in map(name, range(count)):
        membership.admit(peer, 0)
        membership.announce(peer, WAYS, heartbeat, False, 0)
    return membership


def fail_until(membership, peer, end):
    for now in range(1, end + 1):
        membership.failed(peer, now)
        membership.review(now)


def test_one_failed_dial_kills_no_one_but_steady_failure_does():
    membership = with_members(2)
    membership.failed(name(0), 1)
    fail_until(membership, name(1), 5)
    assert membership.live == {name(0)}


def test_calls_that_were_under_way_when_a_peer_moved_leave_it_within_reach():
    membership = with_members(1)
    for now in range(12, 20):
        membership.failed(name(0), now, began=0)
    assert membership.is_within_reach(name(0))
    membership.failed(name(0), 21, began=20)
    assert not membership.is_within_reach(name(0))


def checks_until(membership, end, outcome):
    """When a peer is checked that keeps calling us, and so is never buried."""
    checks = []
    for now in (tenths / 10 for tenths in range(11, 10 * end)):
        membership.heard(name(0), "192.0.2.7", now)
        for member in membership.review(now):
            checks.append(now)
            outcome(member.id, now)
    return checks


@pytest.mark.parametrize("calls", [1, 24])
def test_checks_get_rarer_by_time_however_many_calls_failed_at_once(calls):
    membership = with_members(1)
    for _ in range(calls):
        membership.failed(name(0), 1)
    checks = checks_until(membership, 400, membership.failed)
    assert checks[:5] == pytest.approx([1.6, 2.2, 3.4, 5.8, 10.6], abs=0.5)
    assert 60 < checks[-1] - checks[-2] < 70


def test_a_check_that_a_fault_of_our_own_left_without_an_outcome_is_repeated():
    membership = with_members(1)
    membership.failed(name(0), 1)
    assert checks_until(membership, 3, lambda peer, now: None) == [1.6, 2.2, 2.8]


def test_one_that_calls_after_a_long_death_is_checked_as_if_it_had_just_failed():
    membership = with_members(1)
    fail_until(membership, name(0), 100)
    membership.heard(name(0), "192.0.2.7", 200)
    for _ in range(3):
        membership.failed(name(0), 200)
    assert [member.id for member in membership.review(201)] == [name(0)]


def test_calls_that_take_long_to_fail_do_not_put_off_the_checks_that_would_bury_a_peer():
    membership = with_members(1)
    membership.failed(name(0), 8)
    membership.failed(name(0), 17)
    assert [member.id for member in membership.review(18)] == [name(0)]


def test_a_rumour_of_death_only_makes_us_check():
    membership = with_members(1)
    membership.rumour(name(0), False, 100)
    assert [member.id for member in membership.review(100)] == [name(0)]
    membership.reached(name(0), 100)
    membership.rumour(name(0), False, 100.1)
    assert membership.review(100.2) == [] and membership.live == {name(0)}


def test_heartbeats_keep_an_undialable_peer_alive_until_they_stop():
    membership = with_members(1, heartbeat=10)
    fail_until(membership, name(0), 35)
    assert membership.live and not membership.neighbours(35)
    membership.review(45)
    assert not membership.live


def test_a_flood_of_new_keys_evicts_no_established_peer():
    membership = with_members(50)
    membership.announce(name(0), WAYS, None, True, 3600)  # one of them happens to be offline
    for peer in map(name, range(50, limits.PEERS + 500)):
        if membership.admit(peer, 4000):
            membership.announce(peer, WAYS, None, peer < "c", 4000)
    assert len(membership.members) < limits.PEERS
    assert set(map(name, range(50))) <= set(membership.members)


def test_the_long_dead_are_forgotten_except_for_some_ways_back():
    membership = with_members(100)
    for peer in map(name, range(100)):
        membership.announce(peer, WAYS, None, True, 1)
    membership.review(10 * PRESETS["lan"].forget)
    assert 0 < len(membership.members) < 100 and len(membership.members) + len(membership.evicted) == 100


def test_neighbours_are_bounded_and_leave_out_the_shunned():
    membership = with_members(100)
    first = membership.neighbours(1)[0]
    membership.shun(first.id, until=3)
    assert len(membership.neighbours(2)) == limits.NEIGHBOURS and first not in membership.neighbours(2)
    assert first in membership.neighbours(3)


@pytest.mark.parametrize(
    "host",
    [
        "169.254.169.254",
        "fe80::1",
        "::ffff:169.254.0.1",
        "fd00:ec2::254",
        "0.0.0.0",
        "0.1.2.3",
        "::",
        "224.0.0.1",
        "255.255.255.255",
        "2130706433",
        "a.example",
    ],
)
def test_no_peer_can_steer_us_to_a_special_address(host):
    assert not may_dial(host, loopback=True)


@pytest.mark.parametrize("host", ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"])
def test_loopback_is_only_for_peers_on_this_machine(host):
    assert may_dial(host, loopback=True) and not may_dial(host, loopback=False)


@pytest.mark.parametrize("host", ["192.168.1.5", "10.0.0.1", "198.51.100.7", "2001:db8::1"])
def test_ordinary_addresses_may_be_dialled(host):
    assert may_dial(host, loopback=False)
