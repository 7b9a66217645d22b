"""What members have added lately."""

import os
import time

import pytest

from peerd.base.errors import InvalidInput
from peerd.base.text import parse_since
from tests.support.albums import offer
from tests.support.waiting import eventually


async def new(peer, /, **params):
    return [each["path"] for each in (await peer.api("GET", "/v1/new", **params))["items"]]


@pytest.mark.parametrize(
    ("text", "age"),
    [("7d", 604_800), (" 90 Minutes", 5400), ("1.5h", 5400), ("2w", 1_209_600), ("1999999990", 10)],
)
def test_a_time_is_read_as_people_write_it(text, age):
    assert parse_since(text, 2e9) == 2e9 - age


@pytest.mark.parametrize("text", ["", "7", "5ms", "500ms", "1 month", "-1d", "2025-13-01"])
def test_a_time_that_is_unclear_is_refused(text):
    with pytest.raises(InvalidInput, match="write it like"):
        parse_since(text, 2e9)


async def test_new_files_of_all_members_come_newest_first_and_moving_or_touching_makes_none_new(net):
    first, second, peer = await net.peer({"a/1": b"1", "a/2": b"2"}), await net.peer(), await net.peer()
    await net.acquainted()
    since = str(time.time())
    for number, provider in enumerate([second, first, second, first], 3):
        await offer(provider, {f"b/{number}": b"%d" % number})
    (first.share / "a/1").rename(first.share / "a/moved")
    os.utime(first.share / "a/2", (0, 0))
    await first.shares("moved", "2", "4", "6")
    await first.restart()
    await net.acquainted()
    newest = [f"share/b/{number}" for number in (6, 5, 4, 3)]
    assert await new(peer, since=since) == newest and await new(peer, peer=second.id[:8]) == newest[1::2]
    pages = [await peer.api("GET", "/v1/new", limit=1)]
    while pages[-1]["next"]:
        pages.append(await peer.api("GET", "/v1/new", limit=1, after=pages[-1]["next"]))
    items = [item for page in pages for item in page["items"]]
    assert [each["path"] for each in items] == await new(peer) and len(items) == 6
    assert (items[0]["peer"], items[0]["size"]) == (first.id, 1) and float(since) < items[0][
        "added_at"
    ] < time.time()


async def test_new_leaves_out_what_is_filtered_or_hidden_and_names_who_was_not_asked(net):
    hiding = await net.peer({"diary/song.ogg": b"1", "setup.exe": b"2"}, show_folders=False)
    blocked, away, peer = await net.peer({"spam": b"3"}), await net.peer(), await net.peer()
    await net.acquainted()
    await away.stop()
    await eventually(lambda: away.id not in peer.live)
    await peer.api("POST", "/v1/filters", {"name": "*.exe"})
    await peer.api("PUT", f"/v1/trust/{blocked.id}/stance", {"stance": "blocked"})
    found = await peer.api("GET", "/v1/new")
    assert [(each["path"], each["peer"]) for each in found["items"]] == [("song.ogg", hiding.id)]
    assert (found["hidden"], found["unreached"]) == (1, [away.id])
    assert (await peer.request("GET", "/v1/new", peer=away.id))[0] == 502
    assert (await peer.request("GET", "/v1/new", since="soon"))[0] == 400
