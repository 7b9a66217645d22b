"""Ratings from applications."""

import os
import re
import sys
from urllib.parse import quote

import pytest

from peerd.base.ids import peer_id, public_key
from tests.support.nodes import sha256
from tests.support.processes import run
from tests.support.reference import DOCS
from tests.support.waiting import eventually

OTHER = peer_id(bytes(range(32)))


def item(key, verdict="good", peer=OTHER, **more):
    return {"key": key, "verdict": verdict, "peer": peer, **more}


async def give(peer, *items):
    await peer.api("POST", "/v1/ratings", {"items": items})


async def counts(peer, other=OTHER):
    found = (await peer.trust()).get(other, {"good": 0, "bad": 0})
    return found["good"], found["bad"]


async def test_a_key_counts_once_and_can_be_corrected_and_taken_back(net):
    peer, key = await net.peer(), "orders/7 ü?%2F"
    await give(peer, item(key), item(key), item("8"))
    first = await peer.api("GET", route := f"/v1/ratings/{quote(key, safe='')}")
    await give(peer, item(key))
    assert await counts(peer) == (2, 0) and await peer.api("GET", route) == first
    await give(peer, item(key, "bad"))
    assert await counts(peer) == (1, 1) and (await peer.api("GET", route))["verdict"] == "bad"
    await peer.api("DELETE", route), await peer.api("DELETE", "/v1/ratings/8")
    assert await counts(peer) == (0, 0) and (await peer.request("GET", route))[0] == 404


async def test_one_file_counts_once_whoever_rates_it(net):
    provider, peer = await net.peer({"song": b"la"}), await net.peer()
    await peer.fetch("song")
    await give(peer, *(item(key, "bad", provider.id[:8], sha256=sha256(b"la").upper()) for key in "abc"))
    assert await counts(peer, provider.id) == (0, 1)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (item("x", peer="zzzz"), "items.1 (key 'x'): no known peer"),
        (item("x", peer="me"), "cannot rate itself"),
        (item("x", "fine"), "items.1.verdict"),
        (item(".."), "items.1.key"),
        (item("x", sha256="abc"), "items.1.sha256"),
        (item("new", "bad"), "twice"),
        (item("old", peer=peer_id(bytes(32))), "taken by a rating"),
        (item("x", peer=peer_id(public_key(OTHER)[:8] + bytes(24))), "same eight bytes"),
    ],
)
async def test_a_bad_item_refuses_the_batch_and_is_named(net, bad, cause):
    peer = await net.peer()
    await give(peer, item("old"))
    batch = [item("new"), bad | {"peer": peer.id} if bad["peer"] == "me" else bad]
    status, problem = await peer.request("POST", "/v1/ratings", {"items": batch})
    assert status == 400 and cause in problem["detail"] and await counts(peer) == (1, 0)


async def test_ratings_reach_other_peers_and_global_trust(net):
    liked, rater, bystander = await net.peer(), await net.peer(), await net.peer()
    await give(rater, *(item(str(number), peer=liked.id) for number in range(1000)))

    async def has_risen():
        trust = await bystander.trust()
        return trust[liked.id]["global"] > 0.45 and trust[liked.id]["score"] > trust[rater.id]["score"]

    await eventually(has_risen)
    assert (await rater.request("POST", "/v1/ratings", {"items": [item("x")] * 1001}))[0] == 400


def test_the_manuals_example_works_and_what_is_acknowledged_outlasts_a_kill(processes):
    seller = processes.peer()
    peer = processes.peer(join=seller)
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / "api.md").read_text(), re.DOTALL)
    direct = {name: "" for name in os.environ if name.lower().endswith("_proxy")}
    told = run(
        seller.id, program=(sys.executable, "-c", example), env={"PEERD_HOME": str(peer.home), **direct}
    )
    assert "one more bad verdict" in peer.cli("rate", "--peer", seller.id[:6], "bad").stdout
    peer.cli("rate", "--peer", "0", "bad", status=3), peer.cli("rate", "bad", status=2)
    peer.kill()
    peer.start()
    assert [peer.trust()[seller.id][kind] for kind in ("good", "bad")] == [2, 1]
    assert told.stdout == "0.94\n"


async def test_a_newcomer_learns_from_gossip_whom_the_pre_trusted_vouch_for(net):
    founder = await net.peer()
    await founder.restart(pretrust=[founder.id])
    friend, provider, newcomer, *clique = [await net.peer(pretrust=[founder.id]) for _ in range(5)]
    await net.acquainted()
    for rater, rated in ((founder, friend), (friend, provider), clique, clique[::-1]):
        items = [{"peer": rated.id, "verdict": "good", "key": str(number)} for number in range(3)]
        await rater.api("POST", "/v1/ratings", {"items": items})

    async def tells_them_apart():
        trust = await newcomer.trust()
        vouched, praised, stranger = (trust[each.id]["score"] for each in (provider, clique[0], founder))
        return vouched > 0.8 > 0.54 > praised > stranger

    await eventually(tells_them_apart)
