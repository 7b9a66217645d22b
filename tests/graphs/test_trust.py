"""Asking a graph whom to trust."""

import asyncio
import gc
import re
import weakref
from random import Random

import pytest

from peerd.graphs.snapshot import Snapshot
from peerd.ratings import Rating, Ratings
from peerd.trust.schemes import OFFLINE_SCHEMES
from tests.support.waiting import eventually

RNG = Random(1)
ROWS = [
    (f"k{n}", f"u{RNG.randrange(30)}", f"u{RNG.randrange(40)}", RNG.randint(1, 5), 1e9 + RNG.random() * 1e7)
    for n in range(300)
]


async def test_every_scheme_gives_what_the_module_gives(shop):
    await shop.rate(*ROWS, ("taken back", "u1", "absent", 5))
    await shop.api("DELETE", "ratings", "taken back")
    for scheme in OFFLINE_SCHEMES:
        settings = {"scheme": scheme, "pretrust": {"u2": 1, "staff": 2}, "damping": 0.3}
        await shop.api("PUT", body=settings)
        for viewer, at in (("u1", None), (None, None), ("u1", 1.005e9)):
            rows = [Rating(*row[1:]) for row in ROWS if at is None or row[4] <= at]
            ratings = Ratings(rows, scale=(1, 5), **settings)
            view, trust = ratings.seen_by(viewer or "a newcomer"), ratings.global_trust()
            ranked = await shop.pages("trust", as_=viewer, at=at, limit=30)
            assert {each["id"]: each["global"] for each in ranked} == pytest.approx(trust)
            scores = [each["score"] for each in ranked]
            assert scores == pytest.approx([view.score(each["id"]) for each in ranked])
            assert scores == sorted(scores, reverse=True)
            wanted = {"as": viewer, "ids": [ranked[3]["id"], "stranger"]}
            stranger = {"id": "stranger", "score": view.score("stranger"), "global": 0}
            assert (await shop.api("POST", "scores", body=wanted, at=at))["items"] == [ranked[3], stranger]
            one = await shop.trust(ranked[3]["id"], as_=viewer, at=at)
            assert one.items() >= ranked[3].items()
            assert not re.search("download|file|verdict|provider|peer|check|pick", str(one["reasons"]))


async def test_an_empty_graph_and_a_time_before_any_rating(shop):
    assert await shop.pages("trust") == []
    stranger = await shop.trust("bob", as_="ann")
    await shop.rate(("a", "ann", "bob", 5, 2000))
    assert await shop.trust("bob", as_="ann", at=1999) == stranger
    assert (await shop.trust("bob", as_="ann", at=2000))["score"] > stranger["score"]


async def test_reasons_name_the_raters_by_their_whole_ids(shop):
    await shop.rate(
        ("a", "customer-0001", "customer-0002", 5),
        ("b", "customer-0002", "seller", 1),
        ("c", "customer-0001", "seller", 3),
        ("d", "seller", "seller", 5),
        *((f"fake {n}", f"fake {n}", "seller", 4) for n in range(50)),
    )
    found = await shop.trust("seller", as_="customer-0001")
    told = "\n".join(found["reasons"])
    assert (found["good"], found["bad"]) == (50, 1) and found["score"] < 0.5
    assert "You gave it 1 neutral rating" in told and "Counted: 'customer-0002' gave it 1 bad rating" in told
    assert "Discounted: 47 more raters" in told


@pytest.mark.guard("an answer reflects the writes before it")
async def test_each_of_many_writers_reads_its_own_writes(shop):
    async def write_and_read(seller):
        for count in range(1, 8):
            await shop.rate((f"{seller} {count}", "ann", seller, 5))
            found = await shop.trust(seller)
            assert (found["good"], found["age"]) == (count, 0)

    await asyncio.gather(*map(write_and_read, "abcdef"))


async def test_max_age_allows_an_older_reply_until_a_newer_is_ready(shop):
    assert (await shop.trust("bob"))["good"] == 0
    await shop.rate(("a", "ann", "bob", 5))
    old = await shop.trust("bob", max_age=600)
    assert old["good"] == 0 and 0 < old["age"] < 600

    async def is_current():
        found = await shop.trust("bob", max_age=0.3)
        assert found["age"] <= 0.3
        return found["good"] == 1

    await eventually(is_current)
    await shop.api("PUT", body={"scheme": "sum"})
    assert (await shop.trust("bob", max_age=600))["score"] == 1


async def test_an_outdated_snapshot_is_freed_at_once(shop):
    """Its arrays are large and few, so the garbage collector would come late."""

    def world_of(snapshot: Snapshot):
        return weakref.ref(snapshot._world)

    await shop.rate(*ROWS)
    await shop.api("PUT", body={"pretrust": ["u2"]})
    gc.disable()
    try:
        await shop.trust("u3", as_="u1")
        world, _ = await (await shop.peer.node.graphs.get("shop")).answers.ask(world_of, at=None, max_age=0)
        await shop.rate(("new", "ann", "bob", 5))
        await shop.trust("u3", as_="u1")
        await eventually(lambda: world() is None)
    finally:
        gc.enable()
