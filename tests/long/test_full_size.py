"""The cases of sharing and downloading that `make test` runs scaled down, at the sizes that users have."""

import os
import re
import time
from pathlib import Path

import pytest

from tests.support.nodes import sha256
from tests.support.waiting import wait_until


def bytes_read_by(daemon):
    return int(re.search(r"rchar: (\d+)", Path(f"/proc/{daemon.process.pid}/io").read_text())[1])


def offered(daemon):
    return {item["name"]: item["sha256"] for item in daemon.api("GET", "/v1/files")["items"]}


def queue(daemon):
    return daemon.api("GET", "/v1/downloads")["items"]


def test_full_size_a_share_taken_off_while_thirty_gigabytes_are_hashed(processes, tmp_path):
    provider = processes.peer(files={"diary.txt": b"private"})
    peer = processes.peer(join=provider)
    assert peer.api("GET", "/v1/search?q=diary")["items"]
    (large := tmp_path / "large").mkdir()
    with (large / "film.mkv").open("wb") as file:
        file.truncate(30 * 10**9)
    os.utime(large / "film.mkv", (0, 0))
    provider.stop()
    provider.flags[provider.flags.index(provider.share)] = large
    provider.start()
    peer.await_peers(1)
    assert peer.get(name="diary.txt")["code"] == "not-found" and offered(provider) == {}
    assert provider.api("GET", "/v1/status")["indexing"] and provider.stop() == 0


def test_full_size_two_hundred_megabytes_are_renamed_and_linked_unread(processes, tmp_path):
    provider = processes.peer(files={"film.mkv": (content := os.urandom(200 * 10**6))})
    before = bytes_read_by(provider)
    (provider.share / "film.mkv").chmod(0o600)
    os.link(provider.share / "film.mkv", tmp_path / "backup")
    (provider.share / "film.mkv").rename(provider.share / "renamed.mkv")
    wait_until(lambda: list(offered(provider) or pytest.fail("it was withdrawn")) == ["renamed.mkv"])
    assert bytes_read_by(provider) - before < 10**6
    assert Path(processes.peer(join=provider).get(name="renamed.mkv")["path"]).read_bytes() == content


def test_full_size_a_hundred_megabytes_are_appended_to_every_seven_seconds(processes):
    provider = processes.peer(files={"log": bytes(10**8)})
    for _ in range(10):
        with (provider.share / "log").open("ab") as log:
            log.write(b"line\n")
        time.sleep(7)  # the writer's pace
    digest = sha256((provider.share / "log").read_bytes())
    wait_until(lambda: offered(provider) == {"log": digest})
    assert provider.metric("peerd_hashed_files_total") <= 3  # at the start, once in vain, and at the end


def test_full_size_eight_files_at_ten_kilobytes_a_second(processes):
    files = {f"file-{number}": os.urandom(100_000) for number in range(8)}
    peer = processes.peer(join=processes.peer("--upload-limit", "10kB", files=files))
    for name in files:
        peer.cli("get", name, "--no-wait")
    wait_until(lambda: all(each["state"] == "done" for each in queue(peer)), 200, pause=0.5)
    assert {each["name"]: Path(each["path"]).read_bytes() for each in queue(peer)} == files
    assert all(len(each["attempts"]) == 1 for each in queue(peer))


def test_full_size_the_only_provider_is_away_for_fifteen_seconds(processes):
    files = {f"file-{number}": os.urandom(2_000_000) for number in range(12)}
    provider = processes.peer("--upload-limit", "3MB", "--preset", "wan", files=files)
    peer = processes.peer("--preset", "wan", join=provider)
    for name in files:
        peer.api("POST", "/v1/downloads", {"name": name})
    provider.kill()
    time.sleep(15)  # its absence
    assert {each["waiting_for"] for each in queue(peer)} == {"provider"}
    provider.start()
    wait_until(lambda: all(each["state"] == "done" for each in queue(peer)))
    assert {each["name"]: Path(each["path"]).read_bytes() for each in queue(peer)} == files
