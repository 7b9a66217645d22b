"""What the lists say beyond their items: order, versions, remarks on rules, and what stops a download."""

import asyncio

import pytest

from peerd.base.words import natural_order
from tests.support.nodes import sha256
from tests.support.processes import run
from tests.support.waiting import eventually


def test_names_sort_as_in_a_file_manager():
    names = [
        "0",
        "01",
        "2",
        "10",
        "9" * 5000,
        "a",
        "a1b2",
        "a1b10",
        "Étude",
        "ez",
        "track 2",
        "Track 10",
        "ω",
    ]
    assert sorted(sorted(names), key=natural_order) == names


async def test_browse_sorts_folders_first_and_across_pages(net):
    files = [f"{number}.txt" for number in range(1001)]
    peer = await net.peer(dict.fromkeys([*files, "Disc 10/a", "disc 2/a"], b""))
    printed = await asyncio.to_thread(run, "browse", peer.id, "share", "--home", peer.home.path)
    assert [line.split("  ")[0] for line in printed.stdout.splitlines()[1:]] == [
        "disc 2/",
        "Disc 10/",
        *files,
    ]


async def test_a_name_that_many_albums_use_has_versions_only_within_one_album(net):
    await net.peer({"A/cover.jpg": b"a", "B/cover.jpg": b"b", "A/cover song.ogg": b"real"})
    await net.peer({"a/cover.jpg": b"scan", "elsewhere/Cover Song.ogg": b"fake"})
    peer = await net.peer()
    await net.summarised()
    found = {each["sha256"]: each["versions"] for each in (await peer.search("cover"))["items"]}
    assert [found[sha256(each)] for each in (b"a", b"scan", b"b", b"real", b"fake")] == [2, 2, 1, 2, 2]


@pytest.mark.parametrize(
    ("rule", "remark"),
    [
        ({"name": ".exe"}, "did you mean '*.exe'"),
        ({"keyword": "a/b"}, "nothing"),
        ({"keyword": "*.exe"}, "glob"),
    ],
)
async def test_a_rule_that_cannot_match_what_was_meant_says_so(net, rule, remark):
    peer = await net.peer()
    assert remark in (await peer.api("POST", "/v1/filters", rule))["remark"]
    assert (await peer.api("POST", "/v1/filters", {"name": "*.exe"}))["remark"] is None


async def test_what_stops_a_download_is_told_only_while_it_holds(net):
    provider = await net.peer({"set/a.exe": b"a", "set/b.txt": b"b"}, cluster=["club"])
    author, peer = await net.peer(cluster=["club"]), await net.peer(cluster=["club"])
    await net.summarised()
    await author.api("POST", "/v1/filters", {"name": "*.exe"})
    await peer.api("PUT", f"/v1/trust/{author.id}/stance", {"stance": "pinned"})
    await eventually(lambda: peer.node.filtering.shared)
    downloads = [await peer.get("a.exe"), await peer.get(folder="set", listed_by=provider.id)]
    await peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": "blocked"})
    downloads.append(await peer.get(folder="share/set", listed_by=provider.id))

    async def obstacles():
        await peer.restart()
        await eventually(lambda: peer.node.filtering.shared)
        shown = [await peer.api("GET", f"/v1/downloads/{each['id']}") for each in downloads]
        return [[(one["kind"], one["subject"]) for one in each["obstacles"]] for each in shown]

    by_rule = [("shared-rule", sha256(b"a"))]
    assert await obstacles() == [by_rule, by_rule, [("block", provider.id)]]
    await peer.api("POST", "/v1/filters", {"sha256": sha256(b"a"), "allow": True})
    await peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": None})
    assert await obstacles() == [[], [], []]


async def test_clearing_forgets_the_chosen_finished_downloads_for_good(net):
    provider, peer = await net.peer({"Ä/one": b"1", "B/two": b"2", "three": b"3"}), await net.peer()
    await net.summarised()
    for name in ("one", "two", "absent"):
        await peer.get(name)
    await provider.stop()
    waiting = await peer.begin("three", provider)
    assert await peer.api("DELETE", "/v1/downloads", q="share/b") == {"cleared": 1}
    await asyncio.gather(*(peer.api("DELETE", "/v1/downloads") for _ in range(2)))
    await peer.restart()
    assert [each["id"] for each in (await peer.api("GET", "/v1/downloads"))["items"]] == [waiting["id"]]
    assert peer.downloaded() == {"one": b"1", "two": b"2"}


async def test_local_folders_are_listed_without_files_or_hidden_ones(net, tmp_path):
    peer = await net.peer({"10/a": b"", "9/a": b"", ".git/a": b"", "file": b""})
    found = await peer.api("GET", "/v1/local-folders", path=str(peer.share))
    assert [each["path"] for each in found["items"]] == [f"{peer.share}/9", f"{peer.share}/10"]
    for path, status in ((peer.share / "absent", 404), (peer.share / "file", 400), ("relative", 400)):
        assert (await peer.request("GET", "/v1/local-folders", path=str(path)))[0] == status
