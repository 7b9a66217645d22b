"""Downloads when their disk is unplugged, is pooled, or cannot take them, and when the home moves."""

import os
import resource
import shutil
from pathlib import Path
from random import Random

import pytest

from peerd.base.limits import MIB
from peerd.base.program.home import Home
from tests.support import disks
from tests.support.albums import tree_at
from tests.support.homes import problems
from tests.support.waiting import eventually, wait_until

ALBUM = {"Album/01.flac": b"one", "Album/02.flac": Random(2).randbytes(2 * MIB)}
LARGE = {f"set/{n}": Random(n).randbytes(4 * MIB) for n in range(2)}


@pytest.mark.parametrize(("below", "restarts"), [("", False), ("downloads", True)])
@pytest.mark.guard("nothing is written under a bare mount point")
async def test_downloads_wait_while_their_disk_is_unplugged(net, monkeypatch, below, restarts):
    monkeypatch.setattr("peerd.download.disk.downloads_folder._LOOK_SECONDS", 0.05)
    await net.peer(files := ALBUM | {"song.ogg": b"music"})
    with disks.bound(net.folder / "usb") as disk:
        peer = await net.peer(downloads=disk.path / below)
        disk.unplug()
        if restarts:
            await peer.restart()
            await net.acquainted()
        downloads = [await peer.begin("song.ogg"), await peer.begin(folder="Album")]
        for each in downloads:
            assert f"the disk at {disk.path}" in (await peer.waiting(each, "disk"))["reason"]
        assert "downloads-disk" in await eventually(lambda: problems(peer)) and not os.listdir(disk.path)
        disk.plug()
        for each in downloads:
            await peer.finish(each)
        assert tree_at(disk.path / below) == files and not peer.bad_verdicts

        async def is_over():
            return not await problems(peer)

        await eventually(is_over)
        await peer.stop()


async def test_on_mergerfs_a_file_reaches_a_folder_on_another_branch_and_quarantine_and_back(net):
    first, second = net.folder / "first", net.folder / "second"
    for folder in (first / "downloads", second / "downloads/Album"):
        folder.mkdir(parents=True)
    await net.peer(ALBUM)
    with disks.mergerfs(net.folder / "pool", first, second) as pool:
        peer = await net.peer(downloads=pool.path / "downloads")
        assert (await peer.get(folder="Album"))["state"] == "done"
        assert tree_at(pool.path / "downloads") == ALBUM == tree_at(second / "downloads")
        assert (await peer.rate("Album", "bad"))["quarantined"] == 2
        await peer.rate("Album", "good")
        assert tree_at(pool.path / "downloads") == ALBUM
        await peer.stop()


def test_a_file_beyond_the_largest_that_its_disk_takes_fails_at_once(processes):
    provider = processes.peer(files={"film": bytes(12 * MIB), "song": b"music"})
    peer = processes.peer(join=provider)
    # Writes beyond this limit fail as they do on FAT32.
    resource.prlimit(peer.process.pid, resource.RLIMIT_FSIZE, (8 * MIB, 8 * MIB))
    assert "File too large" in peer.cli("get", "film", status=4, timeout=60).stderr
    assert provider.metric("peerd_served_bytes_total") == 0 and not os.listdir(peer.home / "downloads")
    folder = peer.get(folder="share")
    assert (folder["state"], folder["files_done"], peer.trust()[provider.id]["bad"]) == ("refused", 1, 0)


async def test_a_folder_that_is_paused_restarted_and_cancelled_leaves_no_partial_file(net):
    await net.peer(LARGE, upload_limit="2MB")
    peer = await net.peer()
    download = await peer.begin(folder="set")
    await eventually(peer.partials)
    await peer.api("POST", "/v1/pause")
    await peer.restart()
    assert peer.partials()
    await peer.api("DELETE", f"/v1/downloads/{download['id']}")
    assert peer.downloaded() == {}


@pytest.mark.guard("a cancel on a full disk is stored")
def test_a_pause_a_cancel_and_a_verdict_on_a_full_disk_are_stored(processes, tmp_path):
    provider = processes.peer("--upload-limit", "100kB", files=LARGE | {"song": b"la", "Album/1": b"1"})
    with disks.in_memory(tmp_path / "disk", "16m") as disk:
        processes.folder = disk.path
        peer = processes.peer("--downloads", tmp_path / "downloads", join=provider)
        rated = [peer.get(name="song")["id"], peer.get(folder="Album")["id"]]
        paused, cancelled = (
            f"/v1/downloads/{peer.api('POST', '/v1/downloads', wish)['id']}"
            for wish in ({"folder": "set"}, {"name": "set/0"})
        )
        wait_until(lambda: peer.api("GET", paused)["state"] == "running")
        disk.fill()
        peer.api("DELETE", cancelled)
        peer.kill()
        disk.free()
        assert peer.start().api("GET", cancelled)["reason"] == "cancelled"
        disk.fill()
        peer.api("POST", "/v1/pause")
        for name in rated:
            assert peer.api("POST", "/v1/verdicts", {"name": name, "verdict": "bad"})["quarantined"] == 1
        peer.kill()
        disk.free()
        assert peer.start().api("GET", paused)["paused"] and peer.trust()[provider.id]["bad"] == 2
        peer.kill()
        processes.daemons.remove(peer)


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree])
async def test_a_home_that_is_moved_or_copied_finds_its_downloads_and_quarantine(net, how):
    await net.peer(files := ALBUM | {"good.ogg": b"music", "bad.ogg": b"noise"})
    peer = await net.peer()
    await peer.get(folder="Album")
    for name in ("good", "bad"):
        await peer.fetch(f"{name}.ogg")
        await peer.rate(f"{name}.ogg", name)
    await peer.rate("Album", "bad")
    await peer.stop()
    old, peer.home = peer.home.path, Home(net.folder / "elsewhere/ü")
    how(old, peer.home.path)
    left = tree_at(old)
    await peer.start()
    await peer.shares("good.ogg")
    for name in ("bad.ogg", "Album"):
        await peer.rate(name, "good")
    await peer.rate("good.ogg", "bad")
    assert tree_at(peer.home.downloads) == {name: files[name] for name in files if name != "good.ogg"}
    paths = [Path(each["path"]) for each in (await peer.api("GET", "/v1/downloads"))["items"]]
    assert all(each.exists() and each.is_relative_to(peer.home.path) for each in paths)
    assert tree_at(old) == left
