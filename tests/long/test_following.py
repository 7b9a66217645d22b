"""Followed folders between real daemons."""

import json
import re
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

from tests.support.albums import small_files
from tests.support.following import check_storm
from tests.support.internet import internet
from tests.support.processes import cpu_seconds_of
from tests.support.waiting import wait_until

REST_SECONDS = 30
OF_FOLLOWING = ("changes", "changed", "empty-folders", "batch", "holds")


@pytest.mark.parametrize("seed", range(6))
def test_under_edits_kills_and_outages_no_version_is_lost_and_the_folder_ends_complete(processes, seed):
    print("\n", check_storm(processes, steps=250, seed=seed))


@pytest.fixture
def club(tmp_path):
    """A founder that relays, a follower, and a provider of 10,000 files behind a router. All as they come."""
    with internet(tmp_path) as world:
        founder, provider, follower = (
            world.public_host(),
            world.host_behind(world.router()),
            world.public_host(),
        )
        founder.start()
        provider.start(
            "--invite", founder.json("invite")["link"], "--name", "ana", files=small_files(10_000, 100)
        )
        follower.start("--invite", founder.json("invite")["link"])
        wait_until(lambda: provider.json("status")["files"] == 10_000, 300, pause=1)
        wait_until(lambda: any(each["relayed"] for each in follower.json("peers")["items"]), pause=1)
        yield provider, follower


def are_up_to_date(follower, files):
    follows = follower.json("follows")["items"]
    return sum(each["files"] for each in follows) == files and not any(each["download"] for each in follows)


def bodies(*hosts):
    """The bytes of these hosts' requests and of their replies, by call."""
    found, fetch = Counter(), "import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode())"
    for host in hosts:
        url = json.loads((host.home / "api.json").read_text())["url"]
        text = subprocess.check_output(
            [*host.program[:4], sys.executable, "-c", fetch, f"{url}/metrics"], text=True
        )
        for call, size in re.findall(r'peerd_re(?:quest|ply)_bytes_total{call="(.*)"} (.*)', text):
            found[call] += int(float(size))
    return found


def on_the_wire(host):
    """Every packet to or from the host, with its headers."""
    fields = re.search(r"uplink:(.*)", Path(f"/proc/{host.process.pid}/net/dev").read_text())[1].split()
    return int(fields[0]) + int(fields[8])


def test_one_new_file_among_10000_comes_within_30_s_for_under_1_percent_of_the_first_listing(club):
    provider, follower = club
    follower.cli("follow", "set", "--from", "ana")
    wait_until(lambda: are_up_to_date(follower, 10_000), 300, pause=1)
    first = bodies(follower)["changes"]
    for name, what in (("set/7/new.txt", "a new file"), ("set/7/700.bin", "an edit")):
        time.sleep(15)  # for the gossip of what went before to die down
        before, wire, began = bodies(provider, follower), on_the_wire(follower), time.monotonic()
        (provider.folder / "share" / name).write_text(what)
        here = follower.home / "downloads" / name
        wait_until(lambda here=here, what=what: here.exists() and here.read_bytes() == what.encode())
        seconds, wire = time.monotonic() - began, on_the_wire(follower) - wire
        calls = bodies(provider, follower) - before
        spent = sum(calls[each] for each in OF_FOLLOWING)
        print(f"\n{what}: {seconds:.1f} s, {spent:,} of {first:,} bytes = {spent / first:.2%}")
        print(f"all packets of the follower, gossip included: {wire:,} bytes; {dict(calls)}")
        assert seconds < 30 and spent < first / (100 if what == "a new file" else 50)


def test_ten_follows_at_rest_cost_no_traffic_and_no_cpu_to_speak_of(club):
    _, follower = club

    def rest():
        time.sleep(15)
        calls, wire = bodies(*club), on_the_wire(follower)
        before = [cpu_seconds_of(each.process.pid) for each in club]
        time.sleep(REST_SECONDS)
        cpu = [cpu_seconds_of(each.process.pid) - was for each, was in zip(club, before, strict=True)]
        wire, calls = on_the_wire(follower) - wire, bodies(*club) - calls
        print(
            f"\nCPU of provider and follower: {cpu[0]:.3f} s, {cpu[1]:.3f} s; {wire:,} bytes; {dict(calls)}"
        )
        return cpu, calls

    without, _ = rest()
    for number in range(10):
        follower.cli("follow", f"share/set/{number}", "--from", "ana")
    wait_until(lambda: are_up_to_date(follower, 1000), pause=1)
    with_ten, calls = rest()
    assert not any(calls[each] for each in OF_FOLLOWING)
    assert all(now - before < 0.002 * REST_SECONDS for now, before in zip(with_ten, without, strict=True))
