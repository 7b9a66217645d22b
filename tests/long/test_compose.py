"""The Compose testbed on a real Docker engine. It takes the host's port 7401."""

import time
from pathlib import Path
from statistics import fmean

import pytest

from tests.support.compose import api, containers, has_engine, output, project
from tests.support.processes import memory_of
from tests.support.waiting import wait_until


def live_peers():
    return {item["peer"] for item in api("/v1/trust").get("items", ()) if item["alive"]}


def slowly(condition, seconds=600):
    return wait_until(condition, seconds, pause=3)


@pytest.fixture
def compose():
    if not has_engine():
        pytest.skip("no Docker engine is running")
    with project() as command:
        yield command


@pytest.mark.parametrize("profile", [(), ("--profile", "mediator")], ids=["plain", "mediator"])
def test_a_hundred_containers(compose, profile):
    compose("build")
    began = time.monotonic()
    compose(*profile, "up", "-d")
    everyone = slowly(lambda: len(peers := live_peers()) == 100 and peers)
    print(f"\n100 peers listed after {time.monotonic() - began:.0f} s")
    slowly(lambda: api("/v1/testbed").get("downloads", 0) >= 800)
    assert bool(api("/v1/status")["mediator"]) == bool(profile)
    truth, scores = {each["peer"]: each["role"] for each in api("/v1/testbed")["load"]}, {}
    for item in api("/v1/trust")["items"]:
        scores.setdefault(truth[item["peer"]], []).append(item["score"])
    means = {role: round(fmean(each), 2) for role, each in scores.items()}
    print(f"after {time.monotonic() - began:.0f} s: {means}, {api('/v1/testbed')['timeline'][-1]}")
    assert all(mean < means["honest"] for role, mean in means.items() if role != "honest")

    slowly(lambda: len(containers("health=healthy")) == 2 + bool(profile))
    inits = output("docker", "inspect", "--format={{.State.Pid}}", *containers()).split()
    pids = [
        child
        for pid in inits
        for child in [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    ]
    tables = {
        Path(f"/proc/{pid}/ns/net").readlink(): Path(f"/proc/{pid}/net/arp").read_text() for pid in inits
    }
    neighbours, memory = sum(table.count("\n") - 1 for table in tables.values()), sum(map(memory_of, pids))
    print(f"{neighbours} neighbour entries, {memory / 1e9:.1f} GB resident")
    assert neighbours < 1024 and memory < 10e9

    stopped = (
        containers("label=com.docker.compose.service=honest")[:7]
        + containers("label=com.docker.compose.service=polluter")[:3]
    )
    output("docker", "stop", *stopped)
    slowly(lambda: len(live_peers()) == 90)
    output("docker", "start", *stopped)
    began = time.monotonic()
    slowly(
        lambda: (
            live_peers() == everyone
            and sum(item["global"] > 0 for item in api("/v1/trust")["items"]) == 100
            and api("/v1/trust")["verified"]
        )
    )
    print(
        "the same 100 keys, with verified trust, "
        f"{time.monotonic() - began:.0f} s after ten were started again"
    )
