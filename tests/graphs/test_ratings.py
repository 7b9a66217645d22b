"""Making graphs, and writing and erasing their ratings."""

import asyncio
import subprocess
import sys
import time
from itertools import pairwise

import pytest

from peerd.base import limits
from peerd.base.errors import PeerdError
from peerd.base.program.home import Home
from peerd.graphs.key_index import digest_of
from peerd.node.backup import back_up, restore
from tests.support.graphs import ODD_IDS, Shop
from tests.support.waiting import eventually

READER = """
import sqlite3, sys
(db := sqlite3.connect(sys.argv[1])).executescript("BEGIN; SELECT * FROM ids")
print(flush=True)
sys.stdin.read()
"""


@pytest.mark.guard("a rating is stored before it is acknowledged")
async def test_a_key_counts_once_and_sent_again_is_a_correction(shop):
    first = ("a", "ann", "bob", 5, 1000), ("b", "ann", "cy", 2)
    assert await shop.rate(*first) == {"added": 2, "corrected": 0, "unchanged": 0}
    before = await shop.rows()
    assert before[1][4] == pytest.approx(time.time(), abs=60)
    assert await shop.rate(*first) == {"added": 0, "corrected": 0, "unchanged": 2}
    assert await shop.rows() == before
    await shop.rate(("a", "ann", "bob", 3), ("a", "ann", "dee", 1))
    await shop.peer.restart()
    assert await shop.rows() == [("a", "ann", "dee", 1, 1000), before[1]]
    found = await shop.api("GET")
    assert (found["ids"], found["ratings"], found["first_time"]) == (3, 2, 1000)


async def test_keys_with_one_digest_are_told_apart(shop, monkeypatch):
    monkeypatch.setattr("peerd.graphs.key_index._MOST_RECENT", 1)
    assert digest_of("k38004") == digest_of("k54192")
    for key in ("k38004", "other", "k54192"):
        assert (await shop.rate((key, "ann", "bob", 5, 0)))["added"] == 1
    await shop.api("DELETE", "ratings", "k38004")
    await shop.rate(("k38004", "ann", "bob", 1, 0), ("k54192", "ann", "bob", 2), ("other", "ann", "bob", 3))
    assert [(row[0], row[3]) for row in await shop.rows()] == [("other", 3), ("k54192", 2), ("k38004", 1)]


async def test_ratings_are_listed_by_rater_and_rated_and_can_be_taken_back(shop):
    await shop.rate(*((f"k{n}", f"u{n % 3}", f"u{n % 4}", 5) for n in range(24)))
    assert (await shop.api("DELETE", "ratings", "k4"))["rated"] == "u0"
    assert (await shop.request("DELETE", "ratings", "k4"))[0] == 404

    async def keys(**query):
        return [int(row[0][1:]) for row in await shop.rows(limit=2, **query)]

    assert await keys() == [n for n in range(24) if n != 4]
    assert await keys(rater="u1") == [1, 7, 10, 13, 16, 19, 22]
    assert await keys(rater="u1", rated="u0") == [16]
    assert await keys(rated="no one") == []


async def test_a_file_that_is_mostly_blanks_is_tidied_and_loses_nothing(shop):
    await shop.rate(*((f"k{n}", "gone" if n % 5 else "ann", f"u{n}", 5, n) for n in range(1000)))
    await shop.api("DELETE", "ids", "gone")
    before = await shop.rows()
    await shop.peer.restart()
    assert await shop.rows() == before
    assert (await shop.api("GET", "ratings", limit=1))["next"] == "1"
    assert await shop.rate(before[7], ("new", "a", "b", 1, 0)) == {"added": 1, "corrected": 0, "unchanged": 1}
    await shop.peer.restart()
    assert await shop.rows() == [*before, ("new", "a", "b", 1, 0)]


@pytest.mark.guard("a graph's values lie within its scale", "no rating from the future")
async def test_a_bad_item_refuses_its_batch_and_is_named(shop):
    good = {"key": "k", "rater": "ann", "rated": "bob", "value": 5}
    for change, cause in [
        ({"value": 6}, "items.1.value: 6 is outside the graph's scale 1..5"),
        ({"value": "5"}, "items.1.value"),
        ({"value": True}, "items.1.value"),
        ({"rater": ""}, "items.1.rater"),
        ({"rated": "x" * 257}, "items.1.rated"),
        ({"rated": 7}, "items.1.rated"),
        ({"time": time.time() * 1000}, "milliseconds"),
        ({"stars": 5}, "items.1.stars"),
    ]:
        status, problem = await shop.request(
            "POST", "ratings", body={"items": [good, *[good | change] * 200]}
        )
        assert status == 400 and cause in problem["detail"], problem
    status, problem = await shop.request("POST", "ratings", body={"items": [good] * 1001})
    assert status == 400 and "1000" in problem["detail"]
    assert await shop.rows() == []


async def test_the_limits_are_named(shop, monkeypatch):
    for name, value in {"GRAPHS": 1, "GRAPH_RATINGS": 2, "GRAPH_IDS": 3}.items():
        monkeypatch.setattr(limits, name, value)
    await shop.rate(("a", "ann", "bob", 5))
    for rows, cause in [([("b", "c", "d", 5)], "3 ids"), ([(k, "ann", "bob", 5) for k in "bc"], "2 ratings")]:
        with pytest.raises(AssertionError, match=cause):
            await shop.rate(*rows)
    assert "limit" in (await Shop(shop.peer, "other").request("PUT"))[1]["detail"]
    assert len(await shop.rows()) == 1


async def test_a_setting_that_is_left_out_stays(shop):
    await shop.rate(("a", "ann", "bob", 5))
    await shop.api("PUT", body={"pretrust": ["ann"]})
    for body, status, cause in [
        ({"scale": [0, 1]}, 409, "outside the scale 0..1"),
        ({"scale": [5, 1]}, 400, "lowest"),
        ({"scheme": "mediated"}, 400, "robust"),
        ({"scheme": "os:system"}, 400, "robust"),
        ({"pretrust": {"ann": 0}}, 400, "any weight"),
        ({"pretrust": [{}]}, 400, "pretrust"),
    ]:
        found, problem = await shop.request("PUT", body=body)
        assert found == status and cause in problem["detail"], problem
    await shop.peer.restart()
    found = await shop.api("PUT")
    assert (found["scale"], found["pretrust"], found["scheme"]) == ([1, 5], {"ann": 1}, "robust")
    assert [(await Shop(shop.peer, name).request("PUT"))[0] for name in ("SHOP", "..%2Fx")] == [409, 400]


async def test_an_id_is_any_text(shop):
    ids = [text for text in ODD_IDS if text.strip(".")]  # this client would take dots alone for a folder
    await shop.rate(*((text, text, other, 5) for text, other in pairwise(ids)))
    await shop.peer.restart()
    assert {item["id"] for item in await shop.pages("trust")} == set(ids)
    for text, other in pairwise(ids):
        found = await shop.trust(other, as_=text)
        assert (found["id"], found["good"]) == (other, 1) and found["score"] > 0.8
        assert (await shop.api("DELETE", "ratings", text))["rater"] == text


@pytest.mark.guard("an erased id leaves the log", "no older answer names an erased id")
async def test_an_erased_id_is_gone_from_replies_and_files(shop, monkeypatch):
    monkeypatch.setattr("peerd.graphs.graph._ERASED_AT_ONCE", 40)
    await shop.rate(*((f"Zed's {n}", *("Zed", f"u{n}")[:: n % 2 or -1], 5) for n in range(300)))
    await shop.rate(("other", "u1", "u2", 1, 7))
    await shop.api("PUT", body={"pretrust": ["Zed"]})
    await shop.rate(("taken back", "Yara", "u1", 5))
    assert "Yara" in str(await shop.pages("trust")) and b"Zed" in shop.stored()
    await shop.api("DELETE", "ratings", "taken back")
    assert (await shop.api("DELETE", "ids", "Yara"))["ratings"] == 0
    assert "Yara" not in str(await shop.pages("trust", max_age=600))
    assert (await shop.api("DELETE", "ids", "Zed"))["ratings"] == 300
    assert {item["id"] for item in await shop.pages("trust", max_age=600)} == {"u1", "u2"}
    assert b"Zed's" not in shop.stored() and b"Yara" not in shop.stored()
    await shop.peer.restart()
    assert await shop.rows() == [("other", "u1", "u2", 1, 7)] and (await shop.api("GET"))["pretrust"] is None


async def test_an_erasure_waits_for_a_reader_of_the_file_and_holds_up_no_write(shop):
    await shop.rate(("a", "Zebedee", "bob", 5))
    command = [sys.executable, "-c", READER]
    file = shop.peer.home.graph_file("shop")
    with subprocess.Popen([*command, file], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        erasure = asyncio.ensure_future(shop.api("DELETE", "ids", "Zebedee"))

        async def no_longer_counts():
            return not await shop.rows()

        await eventually(no_longer_counts)
        await shop.rate(("b", "ann", "bob", 5))
        assert not erasure.done()
    await erasure
    assert b"Zebedee" not in shop.stored()


async def test_a_removed_graph_leaves_nothing_and_fails_no_request_badly(shop):
    await shop.rate(("a", "Zebedee", "bob", 5))
    item = {"key": "b", "rater": "ann", "rated": "bob", "value": 1}
    calls = [shop.request("POST", "ratings", body={"items": [item]}) for _ in range(5)]
    calls += [shop.request("DELETE"), *(shop.request("GET", "trust", at=n) for n in range(5))]
    assert {status for status, _ in await asyncio.gather(*calls)} <= {200, 404}
    assert b"Zebedee" not in shop.stored() and not list(shop.peer.home.path.glob("graph*"))
    await shop.peer.restart()
    assert (await shop.peer.api("GET", "/v1/graphs")) == {"items": [], "next": None, "unusable": {}}
    assert (await shop.api("PUT"))["ratings"] == 0


async def test_graphs_and_keys_are_backed_up(shop, tmp_path):
    peer = shop.peer
    await shop.rate(("a", "ann", "bob", 5, 1000))
    key = (await peer.api("POST", "/v1/keys", {"name": "shop", "scope": "read", "graph": "shop"}))["key"]
    await asyncio.to_thread(back_up, peer.home, tmp_path / "saved")
    await peer.stop()
    restore(tmp_path / "saved", new := Home(tmp_path / "elsewhere"))
    peer.home = new
    await peer.start()
    peer.token = key
    assert await shop.rows() == [("a", "ann", "bob", 5, 1000)] and (await shop.api("GET"))["scale"] == [1, 5]


@pytest.mark.parametrize("fault", ["damaged", "missing"])
async def test_a_lost_graph_is_named_and_spoils_no_other(shop, tmp_path, fault):
    peer, file = shop.peer, shop.peer.home.graph_file("shop")
    await Shop(peer, "forum").api("PUT")
    await peer.stop()
    file.write_bytes(file.read_bytes()[:-4096] + bytes(4096)) if fault == "damaged" else file.unlink()
    await peer.start()
    listed = await peer.api("GET", "/v1/graphs")
    assert [each["name"] for each in listed["items"]] == ["forum"] and fault in listed["unusable"]["shop"]
    status, problem = await shop.request("PUT")
    assert status == 503 and "peerd graph remove shop" in problem["detail"]
    with pytest.raises(PeerdError, match=fault):
        back_up(peer.home, tmp_path / "saved")
    await shop.api("DELETE")
    await shop.api("PUT")
