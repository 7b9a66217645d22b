"""A daemon on a system with limits: too few inotify resources, two mounts, a scanner that fails."""

import asyncio
import os
import subprocess
from pathlib import Path

import pytest

from peerd.api.trust import _table
from peerd.share.watcher import Watcher, plan_watches
from tests.bench import running
from tests.support.needs import in_namespaces
from tests.support.nodes import write_files
from tests.support.processes import PEERD, run
from tests.support.waiting import eventually, wait_until

PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")


@pytest.mark.parametrize(("limit", "value"), [("instances", 0), ("watches", 3)])
def test_at_an_inotify_limit_it_says_so_once_and_still_sees_changes(processes, limit, value):
    limited = in_namespaces(f"echo {value} > /proc/sys/user/max_inotify_{limit}")
    peer = processes.peer(files={f"{n}/old": b"old" for n in range(6)}, program=(*limited, *PEERD))
    (problem,) = wait_until(lambda: peer.api("GET", "/v1/status")["problems"])
    assert (
        f"fs.inotify.max_user_{limit}" in problem["remedy"] and problem["remedy"] in peer.cli("status").stdout
    )
    write_files(peer.share, {f"{n}/{below}new": b"new" for n in range(6) for below in ("", "deep/")})
    peer.await_files(18)
    write_files(peer.share, {"5/old": b"edited in place"})
    wait_until(lambda: 15 in [item["size"] for item in peer.api("GET", "/v1/files")["items"]])
    assert peer.log.read_text().count("cannot be watched") == 1


def test_room_for_one_watch_of_each_folder_is_enough(processes):
    limited = in_namespaces("echo 1 > /proc/sys/user/max_inotify_instances")
    peer = processes.peer(files={"old": b"old"}, program=(*limited, *PEERD))
    for count in (2, 3):
        write_files(peer.share, {f"{count}/new": b"new"})
        peer.await_files(count)
    assert not peer.api("GET", "/v1/status")["problems"]


def test_on_two_mounts_of_one_disk_a_file_needs_room_only_once(processes, tmp_path):
    provider = processes.peer(files={"film": (content := os.urandom(1_000_000) * 60)})
    disk, home, downloads = tmp_path / "disk", tmp_path / "home", tmp_path / "downloads"
    mounted = in_namespaces(
        f"mkdir {disk} {home} {downloads}; mount -t tmpfs -o size=100000000 tmpfs {disk}; "
        f"mkdir {disk}/a {disk}/b; mount --bind {disk}/a {home}; mount --bind {disk}/b {downloads}"
    )
    flags = ["--home", home, "--downloads", downloads, "--join", provider.address, *PORTS]
    with running(*mounted, *PEERD, "run", *flags, stderr=subprocess.DEVNULL) as daemon:
        inside = ("nsenter", "--target", str(daemon.pid), "--user", "--mount", "--preserve-credentials")
        seen = Path(f"/proc/{daemon.pid}/root{tmp_path}")
        wait_until((seen / "home/api.json").exists)
        provider.await_peers(1)
        wait_until(
            lambda: (
                "film" in run("search", "film", "--home", home, program=(*inside, *PEERD), status=None).stdout
            )
        )
        run("get", "film", "--home", home, program=(*inside, *PEERD), timeout=120)
        assert (seen / "home").stat().st_dev == (seen / "downloads").stat().st_dev
        assert (seen / "downloads/film").read_bytes() == content
    assert provider.metric("peerd_served_bytes_total") == len(content)


def test_macos_gets_one_watch_for_each_share_and_none_if_those_are_too_many(monkeypatch):
    folders = dict.fromkeys([b"/a", b"/a/b", b"/a/b/c", b"/d"], (0, 0))
    assert plan_watches(folders, "darwin") == ({b"/a": (0, 0), b"/d": (0, 0)}, [])
    monkeypatch.setattr("peerd.share.watcher.descriptor_limit", lambda: 20)
    assert plan_watches(folders, "darwin") == ({}, list(folders))


@pytest.mark.parametrize(
    ("system", "name"), [("darwin", b"deep"), ("freebsd", b"deep"), ("linux", b"caf\xe9")]
)
async def test_each_way_of_watching_sees_a_change_deep_down(tmp_path, system, name):
    os.makedirs(deep := os.path.join(root := os.fsencode(tmp_path), name))
    changed = set()
    watcher = Watcher(changed.update, system)
    watcher.watch({root: (0, 1), deep: (0, 2)})
    following = asyncio.create_task(watcher.run())
    try:
        for file in ("first", "second"):
            await eventually(lambda: deep in changed)
            changed.clear()
            Path(os.fsdecode(deep), file).touch()
        await eventually(lambda: deep in changed)
    finally:
        following.cancel()


async def test_a_scanner_that_keeps_failing_is_a_problem_that_names_no_file(net):
    await net.peer({f"private-{n}": bytes(n + 1) for n in range(3)})
    peer = await net.peer(
        scanner="""sh -c 'grep -q harmless "$1" && exit; echo "cannot read $1"; exit 2' scanner"""
    )
    for n in range(3):
        assert not (await peer.api("GET", "/v1/status"))["problems"]
        await peer.fetch(f"private-{n}")
    status = await peer.api("GET", "/v1/status")
    assert [each["code"] for each in status["problems"]] == ["scanner"]
    assert "private" not in str(status) and str(net.folder) not in str(status)


async def test_an_open_route_remembers_no_more_for_being_asked_in_many_ways(net):
    peer = await net.peer()
    for blanks in range(20):
        await peer.api("GET", f"/v1/trust/{peer.id[:9]}{'%20' * blanks}")
    assert list(_table(peer.node, peer.node.reputation.view())._details) == [peer.id]
