"""Pins and blocks, when they come at once and when they cannot be stored."""

import asyncio
import resource

import pytest

from peerd.base.ids import peer_id
from peerd.store import state
from tests.support.waiting import eventually

OTHERS = [peer_id(bytes([number] * 32)) for number in range(1, 17)]
RATINGS = {"items": [{"key": each, "peer": each, "verdict": "good"} for each in OTHERS]}


def take(peer, other, stance):
    return peer.request("PUT", f"/v1/trust/{other}/stance", {"stance": stance})


async def stances(peer):
    return {other: row["stance"] for other, row in (await peer.trust()).items() if row["stance"]}


async def set_writable(peer, writable):
    await peer.node._database.run(lambda db: db.execute(f"PRAGMA query_only = {not writable}").close())


@pytest.mark.guard("stances are stored in turn")
async def test_stances_taken_at_the_same_moment_all_hold(net):
    peer = await net.peer()
    await peer.api("POST", "/v1/ratings", RATINGS)
    for wanted in (["blocked"] * 16, ["pinned", None, "blocked", None] * 4):
        replies = await asyncio.gather(*(take(peer, *each) for each in zip(OTHERS, wanted, strict=True)))
        expected = {other: stance for other, stance in zip(OTHERS, wanted, strict=True) if stance}
        assert {status for status, _ in replies} == {200} and await stances(peer) == expected
        await peer.restart()
        assert await stances(peer) == expected


async def test_of_two_stances_on_one_peer_the_later_holds(net):
    peer = await net.peer()
    for first, second in ((None, "blocked"), ("blocked", None), ("pinned", "blocked"), ("blocked", "pinned")):
        await asyncio.gather(*(peer.node.reputation.take_stance(OTHERS[0], each) for each in (first, second)))
        assert peer.node.reputation.stances.get(OTHERS[0]) == second
        assert (await peer.node._database.run(state.get, "stances")).get(OTHERS[0]) == second


@pytest.mark.guard("an unstored block is stored later")
async def test_a_block_that_cannot_be_stored_holds_and_is_stored_later(net):
    peer, other = await net.peer({"song": b"la"}), await net.peer()
    assert (await other.search("song"))["items"]
    await set_writable(peer, False)
    status, problem = await take(peer, other.id, "blocked")
    assert not (await other.search("song"))["items"]
    assert status >= 500 and "is in force" in problem["detail"]
    await set_writable(peer, True)

    async def is_stored():
        return await peer.node._database.run(state.get, "stances")

    await eventually(is_stored)
    await peer.restart()
    assert await stances(peer) == {other.id: "blocked"}


async def test_what_widens_access_waits_for_the_disk_and_an_unpin_does_not(net):
    peer = await net.peer()
    await peer.api("POST", "/v1/ratings", RATINGS)
    blocked, pinned, plain = OTHERS[:3]
    await take(peer, blocked, "blocked"), await take(peer, pinned, "pinned")
    await set_writable(peer, False)
    for other, stance in ((blocked, None), (blocked, "pinned"), (plain, "pinned"), (pinned, None)):
        status, problem = await take(peer, other, stance)
        assert status >= 500 and ("is in force" in problem["detail"]) == (other == pinned)
    assert await stances(peer) == {blocked: "blocked"}
    await set_writable(peer, True)


def test_a_block_outlasts_a_kill_though_no_file_of_the_home_can_grow(processes):
    peer = processes.peer()
    peer.api("POST", "/v1/ratings", RATINGS)
    largest = max(each.stat().st_size for each in peer.home.glob("state.db*"))
    resource.prlimit(peer.process.pid, resource.RLIMIT_FSIZE, (largest, largest))
    assert "full" in peer.cli("rate", "--peer", OTHERS[1], "good", status=1).stderr
    peer.cli("trust", OTHERS[0], "--block")
    peer.kill()
    assert peer.start().trust()[OTHERS[0]]["stance"] == "blocked"
