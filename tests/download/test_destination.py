"""The partial file and the downloads folder, when things happen to them."""

import asyncio
import json
import os
import shutil
import stat
import struct
import threading
from pathlib import Path
from random import Random

import pytest

from peerd.base.limits import MIB
from peerd.download.disk import destination
from peerd.store import queue
from tests.support.nodes import sha256, write_files
from tests.support.stalling import stalling
from tests.support.waiting import eventually

BIG = Random(1).randbytes(8 * MIB)


async def under_way(net, go_on, **settings):
    provider = await net.peer({"big.iso": BIG}, parts=stalling(go_on, pieces=2))
    peer = await net.peer(**settings)
    download = await peer.begin("big.iso")
    await eventually(lambda: peer.record(download).received >= 2 * MIB)
    return provider, peer, download


@pytest.mark.parametrize("when", ["running", "waiting", "restarted"])
async def test_cancelling_leaves_nothing_behind(net, when):
    provider, peer, download = await under_way(net, asyncio.Event())
    if when != "running":
        await provider.stop()
        await peer.waiting(download)
    if when == "restarted":
        await peer.restart()
    assert peer.partials()
    assert (await peer.api("DELETE", f"/v1/downloads/{download['id']}"))["reason"] == "cancelled"
    assert peer.downloaded() == {}


async def test_the_partial_file_of_a_download_that_failed_in_the_first_release_goes_with_it(net):
    peer = await net.peer()
    failed = {
        "state": "failed",
        "wish": {"name": "big.iso"},
        "sha256": sha256(BIG),
        "size": len(BIG),
        "received": 1,
    }
    await peer.node._database.run(queue.put, "ab", json.dumps({"id": "ab", "files": [failed]}))
    write_files(peer.home.partial, {f"{sha256(BIG)}.iso": b"1", "0" * 64: b"of no download"})
    await peer.restart()
    assert len(list(peer.home.partial.iterdir())) == 1
    await peer.api("DELETE", "/v1/downloads/ab")
    assert not list(peer.home.partial.iterdir())


@pytest.mark.parametrize("interruption", ["cancel", "stop"])
async def test_an_interruption_in_the_last_move_leaves_a_recorded_file(net, monkeypatch, interruption):
    moved, go_on, claim = threading.Event(), threading.Event(), destination.claim
    monkeypatch.setattr(destination, "claim", lambda *paths: (claim(*paths), moved.set(), go_on.wait(60))[0])
    await net.peer({"song.ogg": b"music"})
    peer = await net.peer(downloads=net.folder / "peer-1/share")
    download = await peer.begin("song.ogg")
    await eventually(moved.is_set)
    os.utime(peer.share / "song.ogg", (0, 0))
    if interruption == "cancel":
        cancelling = asyncio.create_task(peer.api("DELETE", f"/v1/downloads/{download['id']}"))
        await eventually(peer.indexed_names)
        go_on.set()
        assert (await cancelling)["state"] == "done"
    else:
        await peer.stop()
        go_on.set()
        await peer.start()
    assert (await peer.finish(download))["state"] == "done" and peer.downloaded() == {"song.ogg": b"music"}
    assert peer.indexed_names() == ["song.ogg"] and await peer.names() == []
    await peer.rate("song.ogg", "good")
    await peer.shares("song.ogg")


@pytest.mark.parametrize(("status", "state", "bad"), [(1, "refused", 1), (0, "failed", 0), (2, "failed", 0)])
async def test_a_file_that_the_scanner_deletes_is_not_fetched_again(net, status, state, bad):
    provider = await net.peer({"virus": b"EVIL"})
    peer = await net.peer(scanner=f"""sh -c 'grep -q EVIL "$1" || exit 0; rm "$1"; exit {status}' scanner""")
    download = await peer.get("virus")
    assert (download["state"], sum(peer.bad_verdicts.values())) == (state, bad)
    assert "scanner" in download["reason"]
    assert provider.node.uploads.bytes_sent == 4 and peer.downloaded() == {}
    if bad:
        assert not (await peer.rate("virus", "good"))["exists"] and await peer.fetch("virus") == b"EVIL"


@pytest.mark.parametrize(
    "mishap", ['rm -r "$(dirname "$1")"', 'cp -p "$1" "$1.x"; echo no >"$1"; touch -r "$1.x" "$1"']
)
@pytest.mark.guard("damage before a scan")
async def test_a_scanner_that_objects_to_what_our_own_disk_did_blames_no_one(net, mishap):
    once = net.folder / "once"
    (script := net.folder / "scanner").write_text(
        f'grep -qx la "$1" || exit 0; [ -e {once} ] && exit 0; touch {once}; {mishap}; exit 1'
    )
    await net.peer({"song": b"la\n"})
    peer = await net.peer(scanner=f"sh {script}")
    assert await peer.fetch("song") == b"la\n" and once.exists() and not peer.bad_verdicts


@pytest.mark.parametrize("removed", ["the partial file", "the downloads folder"])
async def test_what_is_removed_while_the_daemon_runs_is_made_again(net, removed):
    _, peer, download = await under_way(net, go_on := asyncio.Event())
    shutil.rmtree(peer.partials()[0].parent if removed == "the partial file" else peer.home.downloads)
    go_on.set()
    await peer.finish(download)
    assert peer.downloaded() == {"big.iso": BIG} and not peer.bad_verdicts
    shutil.rmtree(peer.home.downloads)
    assert await peer.fetch("big.iso") == BIG


async def test_the_partial_file_is_hidden_and_private_in_the_downloads_folder_and_follows_it(net):
    first, go_on = net.folder / "first", asyncio.Event()
    provider, peer, download = await under_way(net, go_on, downloads=first)
    (partial,) = peer.partials()
    assert partial.parent.parent == first and stat.S_IMODE(partial.parent.stat().st_mode) == 0o700
    await peer.restart(downloads=net.folder / "second")
    await eventually(peer.partials)
    inode = peer.partials()[0].stat().st_ino
    go_on.set()
    assert Path((await peer.finish(download))["path"]).stat().st_ino == inode  # it was not copied
    assert not list(first.iterdir()) and provider.node.uploads.bytes_sent < len(BIG) + 2 * MIB


async def test_a_download_is_as_if_made_in_its_folder(net):
    (folder := net.folder / "family").mkdir()
    group = 4242 if os.geteuid() == 0 else os.getgroups()[-1]
    os.chown(folder, -1, group)
    folder.chmod(0o2770)
    entries = [
        (1, 7, -1),
        (2, 6, 4343),
        (4, 5, -1),
        (16, 7, -1),
        (32, 0, -1),
    ]  # u::rwx,u:4343:rw,g::rx,m::rwx,o::
    try:
        os.setxattr(
            folder,
            "system.posix_acl_default",
            b"\2\0\0\0" + b"".join(struct.pack("<HHi", *each) for each in entries),
        )
    except (OSError, AttributeError):
        pytest.skip("this file system has no ACLs")
    (folder / "made here").touch()

    def access(name):
        status = (folder / name).stat()
        return status.st_gid, status.st_mode, os.getxattr(folder / name, "system.posix_acl_access")

    await net.peer({"song.ogg": b"music"})
    peer = await net.peer(downloads=folder)
    await peer.fetch("song.ogg")
    assert access("song.ogg") == access("made here") and access("song.ogg")[0] == group
    await peer.rate("song.ogg", "bad"), await peer.rate("song.ogg", "good")
    assert access("song.ogg") == access("made here")


async def test_a_finished_download_says_where_its_file_is_now_and_why(net):
    await net.peer({"song.ogg": b"noise"})
    peer = await net.peer()
    download = await peer.get("song.ogg")
    await peer.rate("song.ogg", "bad")
    (shown,) = (await peer.api("GET", "/v1/downloads"))["items"]
    assert (
        Path(shown["path"]).read_bytes() == b"noise"
        and "you rated it bad, so it is in quarantine" in shown["reason"]
    )
    await peer.rate("song.ogg", "good")
    assert await peer.finish(download) == download | {"judgement": "good"}
    os.unlink(download["path"])
    assert "moved or deleted" in (await peer.finish(download))["reason"]


def test_rate_understands_whatever_names_a_download(processes):
    provider = processes.peer(files={"01 So What.flac": b"jazz", "02 What Now.flac": b"more"})
    peer = processes.peer(join=provider)
    download = peer.json("get", "so", "what")
    peer.get(name="what now")
    for name in (
        "so what",
        sha256(b"jazz")[:8],
        download["id"],
        download["id"][:6],
        "01 flac",
        download["path"],
    ):
        assert peer.api("POST", "/v1/verdicts", {"name": name, "verdict": "good"})["sha256"] == sha256(
            b"jazz"
        )
    assert "fits several downloads" in peer.cli("rate", "what", "bad", status=2).stderr
    assert "peerd downloads" in peer.cli("rate", "blue", "bad", status=3).stderr
    peer.cli("rate", "so", "what", "bad")
    assert "quarantine" in peer.cli("downloads").stdout.splitlines()[2]
