"""Kills and full disks, with real processes."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from random import Random

import pytest

from peerd.base.limits import MIB
from tests.support import disks
from tests.support.crashing import kill_during_everything, kill_during_folders, kill_repeatedly
from tests.support.waiting import wait_until

BIG = Random(1).randbytes(20 * MIB)


@pytest.fixture
def other_disk(tmp_path):
    if not os.path.isdir("/dev/shm") or os.stat("/dev/shm").st_dev == tmp_path.stat().st_dev:
        pytest.skip("there is no second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


@pytest.fixture
def small_disk(tmp_path):
    with disks.in_memory(tmp_path / "disk", "40m") as disk:
        yield disk.path


def test_after_a_kill_good_pieces_are_kept_and_a_damaged_one_is_not(processes):
    provider = processes.peer("--upload-limit", "6MB", files={"big": BIG})
    peer = processes.peer(join=provider)
    path = f"/v1/downloads/{peer.api('POST', '/v1/downloads', {'name': 'big'})['id']}"
    wait_until(lambda: peer.api("GET", path)["received"] >= 0.6 * len(BIG))
    peer.kill()
    with next(peer.home.glob("downloads/.peerd-*/*")).open("r+b") as partial:
        partial.seek(3 * MIB)
        partial.write(b"damage")
    before = provider.metric("peerd_served_bytes_total")
    download = peer.start().api("GET", f"{path}?wait=60")
    assert Path(download["path"]).read_bytes() == BIG
    assert MIB <= provider.metric("peerd_served_bytes_total") - before <= 10 * MIB
    assert peer.trust()[provider.id]["bad"] == 0


def test_a_full_disk_makes_a_download_wait_and_blames_no_one(small_disk, processes):
    provider = processes.peer("--upload-limit", "5MB", files={"big": BIG, "small": b"1"})
    processes.folder = small_disk
    peer = processes.peer(join=provider)
    peer.get(name="small")
    path = f"/v1/downloads/{peer.api('POST', '/v1/downloads', {'name': 'big'})['id']}"
    wait_until(lambda: peer.api("GET", path)["received"])
    subprocess.run(["dd", "if=/dev/zero", f"of={small_disk}/filler", "bs=4k"], capture_output=True)
    assert shutil.disk_usage(small_disk).free == 0
    reason = wait_until(lambda: peer.api("GET", path)["reason"])
    assert "space" in reason or "free" in reason
    (small_disk / "filler").unlink()
    assert Path(peer.api("GET", f"{path}?wait=60")["path"]).read_bytes() == BIG
    key = peer.id
    peer.stop()
    assert peer.start().id == key and [peer.trust()[provider.id][kind] for kind in ("good", "bad")] == [2, 0]


def test_kills_lose_no_verdict_and_leave_no_half_file_even_across_disks(processes, other_disk):
    assert kill_repeatedly(processes, other_disk, kills=6, seed=1)["downloads"] > 0


def test_a_file_larger_than_the_homes_disk_goes_straight_to_the_downloads_disk(
    small_disk, processes, tmp_path
):
    provider = processes.peer(files={"big": 3 * BIG})
    processes.folder = small_disk
    peer = processes.peer("--downloads", tmp_path / "large disk", join=provider)
    assert Path(peer.get(name="big")["path"]).read_bytes() == 3 * BIG


def test_kills_during_a_folder_leave_no_half_file(processes, tmp_path):
    assert kill_during_folders(processes, tmp_path / "downloads", kills=3, seed=1)["folders"]


def test_kills_while_rating_undoing_and_backing_up_lose_nothing(processes, other_disk):
    assert sum(kill_during_everything(processes, other_disk, kills=4, seed=1).values()) == 4
