"""`to` and `only`: where a download goes, and which files of a folder it takes."""

import asyncio
import os
from pathlib import Path

import pytest

from peerd.base.errors import InvalidInput
from peerd.base.limits import MIB
from peerd.download.selection import Selection
from tests.support import disks
from tests.support.albums import ALBUMS, below, tree_at
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.stalling import stalling
from tests.support.waiting import eventually

BAND = below(ALBUMS, "Motörhead")
PATHS = ["01.flac", "Cover.JPG", "live/02.FLAC", "live/cover.jpg", "a/live/03.ogg", "Étude [Live].ogg"]


@pytest.mark.parametrize(
    ("globs", "paths", "taken"),
    [
        (["*.flac"], [], [0, 2]),
        (["cover.jpg"], [], [1, 3]),
        (["/cover.jpg"], [], [1]),
        (["./live/"], [], [2, 3]),
        (["LIVE"], [], [2, 3, 4]),
        (["live/*.ogg", "0?.flac"], [], [0, 2, 4]),
        (["a/**/*.ogg"], [], [4]),
        (["e\u0301tude [live].ogg"], [], [5]),
        (["flac", "ive"], [], []),
        ([], ["live", "cover.jpg", "Étude [Live].ogg"], [2, 3, 5]),
    ],
)
def test_a_selection(globs, paths, taken):
    assert [each for each in PATHS if Selection(globs, paths).has(each)] == [PATHS[each] for each in taken]


@pytest.mark.parametrize("glob", ["", " ", "/", "!*.jpg"])
def test_a_glob_that_can_choose_nothing_is_refused(glob):
    with pytest.raises(InvalidInput, match="globs of what is wanted"):
        Selection([glob])


async def test_only_the_chosen_files_come_and_the_rest_can_join_them(net):
    await net.peer(ALBUMS)
    peer = await net.peer()
    assert (await peer.get(folder="motorhead", only=["*.JPG"]))["files"] == 2
    assert (await peer.get(folder="motorhead", paths=["Overkill", "empty.txt"]))["files_new"] == 2
    assert set(BAND) - set(tree_at(peer.node.received.folder)) == {
        "Motörhead/Bomber/01.flac",
        "Motörhead/Bomber/live/whole show.flac",
    }
    none = await peer.get(folder="motorhead", only=["flac"])
    assert none["code"] == "not-found" and "none of the 6 files" in none["reason"]
    assert (await peer.request("POST", "/v1/downloads", {"name": "cover.jpg", "only": ["*"]}))[0] == 400


async def test_a_folders_size_and_files_can_be_seen_before_it_is_fetched(net):
    provider, peer = await net.peer(ALBUMS), await net.peer()
    route, asked = f"/v1/peers/{provider.id}/files", {"folder": "share/Motörhead", "deep": "true", "limit": 4}
    first = await peer.api("GET", route, **asked)
    rest = await peer.api("GET", route, **asked, after=first["next"])
    assert (first["files"], first["size"]) == (6, sum(map(len, BAND.values())))
    assert {each["path"] for each in first["items"] + rest["items"]} == {f"share/{each}" for each in BAND}


async def test_to_stands_in_for_the_downloads_folder_and_a_link_in_it_is_the_users_own(net):
    await net.peer(ALBUMS)
    peer, target = await net.peer(), net.folder / "music"
    target.mkdir()
    (link := net.folder / "link").symlink_to(target)
    folder = await peer.get(folder="motorhead", to=f"{link}/new/é/")
    file = await peer.get("Lies/01.flac", to=str(link))
    assert (folder["path"], file["path"]) == (f"{target}/new/é/Motörhead", f"{target}/01.flac")
    assert tree_at(target) == {f"new/é/{path}": each for path, each in BAND.items()} | {
        "01.flac": b"reckless"
    }
    assert peer.downloaded() == {}
    assert (await peer.get("Lies/01.flac", to=str(peer.node.received.folder)))["wish"]["to"] is None
    assert (await peer.finish(file))["path"] == file["path"]


@pytest.mark.guard("no download into a home")
async def test_a_destination_that_cannot_be_used_is_refused_with_its_cause(net):
    provider, peer = await net.peer({"config.toml": b"x"}), await net.peer()
    write_files(net.folder, {"file": b""})
    (net.folder / "to home").symlink_to(peer.home.path)
    (net.folder / "to usb").symlink_to(net.folder / "usb")
    causes = {
        peer.home.path: "private state",
        peer.home.path / "scanner/new": "private state",
        provider.home.path: "private state",
        net.folder / "to home": "private state",
        peer.home.downloads / "..": "private state",
        net.folder / "to usb/music": "leads nowhere",
        net.folder / "file": "not a folder",
        net.folder / "file/below": "not a folder",
        net.folder / ("x" * 300): "too long",
        "relative": "not an absolute path",
        "": "not an absolute path",
        "/nul\0": "not a path",
    }
    for to, cause in causes.items():
        status, problem = await peer.request("POST", "/v1/downloads", {"name": "config.toml", "to": str(to)})
        assert status == 400 and cause in problem["detail"], to
    assert (await peer.get("config.toml", to=str(peer.home.downloads / "inside")))["state"] == "done"
    await peer.get("mistyped", to=str(net.folder / "unused"))
    assert not (net.folder / "unused").exists()


@pytest.mark.guard("no folder is made for an unplugged disk")
async def test_a_destination_that_is_unplugged_or_read_only_is_waited_for(net):
    await net.peer(ALBUMS, parts=stalling(opened := asyncio.Event(), batches=0))
    peer = await net.peer()
    with disks.bound(net.folder / "usb") as disk:
        download = await peer.begin(folder="motorhead", to=str(disk.path / "music"))
        await eventually((disk.path / "music").exists)
        await peer.stop()
        disk.unplug()
        opened.set()
        await peer.start()
        assert f"the disk at {disk.path}" in (await peer.waiting(download, "disk"))["reason"]
        asked = {"name": "empty.txt", "to": str(disk.path / "other")}
        assert "is not mounted" in (await peer.request("POST", "/v1/downloads", asked))[1]["detail"]
        assert not os.listdir(disk.path)
        disk.plug()
        assert (await peer.finish(download))["state"] == "done" and tree_at(disk.path / "music") == BAND
        disk.make_read_only()
        for to in (disk.path / "music", disk.path / "other"):
            assert (await peer.request("POST", "/v1/downloads", asked | {"to": str(to)}))[0] == 400
    assert not peer.bad_verdicts


async def test_a_partial_file_lies_at_the_destination_outlasts_a_restart_and_goes_with_a_cancel(net):
    await net.peer({"set/film": bytes(4 * MIB)}, parts=stalling(asyncio.Event()))
    peer, to = await net.peer(), net.folder / "films"
    for wish in ({"name": "film"}, {"folder": "set"}):
        download = await peer.begin(**wish, to=str(to))
        await eventually(lambda: any(tree_at(to).values()))
        await peer.api("POST", "/v1/pause")
        await peer.restart()
        assert any(tree_at(to).values()) and peer.downloaded() == {}
        await peer.api("DELETE", f"/v1/downloads/{download['id']}")
        assert not os.listdir(to)
        await net.acquainted()


async def test_in_a_share_a_download_is_offered_only_once_it_is_good(net):
    await net.peer({"A/song": b"music"})
    peer = await net.peer()
    await peer.get(folder="A", to=str(peer.share))
    await eventually(lambda: "song" in peer.indexed_names())
    assert await peer.names() == []
    assert (await peer.rate("A", "good"))["shared_in"] == "share"
    await peer.shares("song")


async def test_quarantine_and_its_undoing_keep_to_the_destination_and_its_disk(net):
    files = {"A/song": b"music", "A/virus": b"EVIL"}
    await net.peer(files)
    peer = await net.peer(scanner=SCANNER)
    with disks.bound(net.folder / "usb") as disk:
        await peer.get(folder="A", to=str(disk.path))
        assert (await peer.rate(sha256(b"EVIL"), "good"))["path"] == str(disk.path / "A/virus")
        (disk.path / "A").rename(disk.path / "B")
        assert Path((await peer.rate("A", "bad"))["path"]).parent == disk.path
        disk.unplug()
        status, problem = await peer.request("POST", "/v1/verdicts", {"name": "A", "verdict": "good"})
        assert status == 503 and "not mounted" in problem["detail"] and not os.listdir(disk.path)
        disk.plug()
        await peer.rate("A", "good")
        assert tree_at(disk.path) == {"B/song": b"music", "B/virus": b"EVIL"} and peer.downloaded() == {}
