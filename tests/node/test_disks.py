"""A home on a disk that is full or ignores modes, and a system with no temporary folder."""

import json
import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.needs import in_namespaces, need
from tests.support.processes import MEDIATOR, PEERD, run
from tests.support.waiting import wait_until

PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")


class SmallDisk:
    """A file system of 8 MB, which only commands that begin with `inside` have mounted."""

    def __init__(self, holder, folder):
        self.inside = (
            "nsenter",
            "--target",
            str(holder.pid),
            "--user",
            "--mount",
            "--preserve-credentials",
            "--wd=.",
        )
        self.folder, self.seen = folder, Path(f"/proc/{holder.pid}/root{folder}")

    def fill(self):
        with open(self.seen / "filler", "ab", buffering=0) as filler, suppress(OSError):
            while True:
                filler.write(bytes(1 << 20))

    def free(self):
        (self.seen / "filler").unlink()


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mounted = in_namespaces(f"mount -t tmpfs -o size=8m tmpfs {folder}; echo")
    with subprocess.Popen([*mounted, "cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        yield SmallDisk(holder, folder)


def problems(daemon):
    return [each["code"] for each in daemon.api("GET", "/v1/status")["problems"]]


@pytest.mark.guard("the reserve is spent")
def test_on_a_full_disk_access_is_narrowed_for_good_and_the_daemon_restarts(processes, disk, tmp_path):
    run("init", "--home", disk.folder / "home", program=(*disk.inside, *PEERD))
    peer = processes.peer(files={"song": b"music"}, disk=disk)
    blocked, expelled = (
        processes.peer("--invite", peer.api("POST", "/v1/invitations", {"seconds": 600})["link"])
        for _ in "12"
    )
    peer.await_peers(2)
    for request in (
        ("DELETE", "/v1/shares?path=share"),
        ("PUT", f"/v1/trust/{blocked.id}/stance", {"stance": "blocked"}),
        ("POST", "/v1/expulsions", {"peer": expelled.id}),
    ):
        disk.fill()
        peer.api(*request)
    assert "disk-full" in problems(peer)
    blocked.kill(), expelled.kill()  # or they would tell it of the expulsion

    for end in (peer.kill, peer.stop):
        assert end() in (None, 0)
        disk.fill()
        peer.start()
        assert not peer.api("GET", "/v1/files")["items"]
        assert peer.api("GET", f"/v1/trust/{blocked.id}")["stance"] == "blocked"
        assert len(json.loads((peer.home / "network.json").read_text())["roll"]["expulsions"]) == 1
    peer.kill()
    (peer.home / "state.db-shm").unlink()
    disk.fill()
    run("backup", tmp_path / "saved", "--home", disk.folder / "home", program=(*disk.inside, *PEERD))
    peer.start()
    disk.free()
    wait_until(lambda: "disk-full" not in problems(peer))
    wait_until(lambda: (peer.home / "reserve").stat().st_size == 2 << 20)


def test_a_mediator_stops_and_starts_on_a_full_disk(processes, disk):
    mediator = processes.mediator(disk=disk)
    key = mediator.id
    disk.fill()
    assert mediator.stop() == 0
    disk.fill()
    assert mediator.start().id == key


def test_with_no_temporary_folder_a_share_is_indexed_and_listed_at_the_mediator(processes, tmp_path):
    folders = " ".join(each for each in ("/tmp", "/var/tmp", "/usr/tmp") if os.path.isdir(each))
    confined = in_namespaces(
        f"mount --bind {tmp_path} {tmp_path}; unset TMPDIR SQLITE_TMPDIR; "
        f"for each in {folders} $PWD; do mount --rbind $each $each; mount -o remount,bind,ro $each; done; "
        "cd $PWD"
    )
    mediator = processes.mediator(program=(*confined, *MEDIATOR))
    files = {f"album {n % 40}/{os.urandom(30).hex()} {n}.ogg": b"%d" % n for n in range(3000)}
    peer = processes.peer(
        "--mediator", mediator.address, files=files, program=(*confined, *PEERD), patience=60
    )
    peer.await_files(len(files))
    user = processes.peer("--mediator", mediator.address, join=peer)
    wait_until(lambda: user.api("GET", "/v1/search?q=2999.ogg")["items"])
    assert "database failed" not in (logs := peer.log.read_text() + mediator.log.read_text())
    assert "cannot use" not in logs


@pytest.fixture
def exfat(tmp_path):
    need(shutil.which("mkfs.exfat") and shutil.which("mount.exfat-fuse"), "exfat-fuse with exfatprogs")
    (folder := tmp_path / "exfat").mkdir()
    with open(image := tmp_path / "image", "wb") as file:
        file.truncate(16 << 20)
    subprocess.run(["mkfs.exfat", image], check=True, capture_output=True)
    if subprocess.run(
        ["mount", "-t", "exfat-fuse", "-o", "loop", image, folder], capture_output=True
    ).returncode:
        pytest.skip("mounting exFAT needs root, FUSE and a loop device")
    yield folder
    subprocess.run(["umount", folder], check=True)


def test_a_home_on_exfat_is_refused_and_can_be_moved(processes, exfat, tmp_path):
    peer = processes.peer()
    peer.kill()
    shutil.copytree(peer.home, home := exfat / "home", copy_function=shutil.copyfile)
    for program, place in ((PEERD, home), (MEDIATOR, exfat / "new")):
        told = run("run", "--home", place, *PORTS, program=program, status=2, timeout=30).stderr
        assert all(words in told for words in ("ignores modes", "peerd backup", "peerd restore"))
    assert not (exfat / "new/key.pem").exists()
    assert "ignores modes" in run("backup", exfat / "saved", "--home", home).stderr
    key, peer.home = peer.id, tmp_path / "moved"
    peer.cli("restore", exfat / "saved")
    assert peer.start().id == key


async def test_modes_that_a_copy_has_loosened_are_mended(net):
    peer = await net.peer()
    await peer.stop()
    for path in (files := [peer.home.key, peer.home.database, peer.home.path / "lock"]):
        path.chmod(0o777)
    await peer.start()
    assert not any(path.stat().st_mode & 0o077 for path in files)


def test_the_reserve_outlasts_many_writes_while_another_program_takes_all_room(processes, disk):
    peer = processes.peer(disk=disk)
    for number in range(100):
        disk.fill()
        peer.api("POST", "/v1/exclusions", {"pattern": f"private-{number}"})
    assert (peer.home / "reserve").stat().st_size > 1_500_000
