"""What the testbed of a hundred peers costs."""

import asyncio
import json
import re
import resource
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from statistics import fmean

from peerd.lab import roles
from peerd.lab.live import catalogue
from peerd.lab.live.conductor import Script
from peerd.lab.live.memory import available_memory
from peerd.lab.live.protocol import Order
from peerd.lab.live.testbed import Testbed
from tests.bench import running
from tests.bench.requests import BARE
from tests.support import compose as docker
from tests.support.processes import PEERD, cpu_seconds_of, memory_of

DOWNLOADS = 3000


def cpu_of_the_testbed(folder):
    """The baseline is the same testbed under `random`, which works out no reputation."""
    spent = {}
    for scheme in ("random", "robust"):
        flags = [f"--downloads={DOWNLOADS}", f"--scheme={scheme}", "--no-baseline", "--json"]
        before = cpu_of_children()
        done = subprocess.run([*PEERD, "testbed", *flags], capture_output=True)
        assert not done.returncode, done.stderr
        spent[scheme] = cpu_of_children() - before
        (run,) = json.loads(done.stdout)["runs"]
        yield (
            f"{scheme}: {spent[scheme]:.0f} s of CPU in {run['seconds']:.0f} s; "
            f"{run['polluted']:.1%} polluted, "
            f"gossip error {run['gossip_error']:.5f}, ratings {run['rating_lag']:.0f} downloads behind"
        )
    yield f"ratio {spent['robust'] / spent['random']:.2f}"


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def three_times_the_peers(folder):
    """Among 300, groups and sketches are in use. `random` learns nothing, so its run is shorter."""
    for run in ((100, "robust", 500), (300, "robust", 1500), (300, "random", 600)):
        yield from asyncio.run(costs_among(*run))


async def costs_among(peers, scheme, downloads):
    """Traffic is all that crosses loopback, with headers and the conductor's orders."""
    lines, name = [], f"{peers} under {scheme}"

    @contextmanager
    def phase(what):
        began, cpu, traffic = time.monotonic(), sum(map(cpu_seconds_of, bed.pids.values())), loopback_bytes()
        yield
        cpu = sum(map(cpu_seconds_of, bed.pids.values())) - cpu
        lines.append(
            f"{name}: {what} in {time.monotonic() - began:.0f} s; for each peer {cpu / peers:.2f} s of CPU, "
            f"{(loopback_bytes() - traffic) / peers / 1e6:.2f} MB sent, "
            f"{fmean(map(proportional_memory, bed.pids.values())) / 1e6:.0f} MB of memory"
        )

    async with Testbed.opened(Script(peers, scheme)) as bed:
        with phase("all know each other"):
            await bed.start(roles.cast("polluters", peers, 0.3))
        groups = Counter(report.groups for report in (await bed.reports()).values())
        with phase(f"{downloads} downloads"):
            await bed.workload.play(downloads)
        lines.append(
            f"{name}: {bed.observer.polluted:.1%} polluted, {bed.observer.unserved[True]} unserved; "
            f"peers by their number of groups {dict(groups)}; "
            f"{await finders_of_a_rare_file(bed)} of 20 find a file that only one has"
        )
    return lines


async def finders_of_a_rare_file(bed):
    holder, *seekers = [each for each in bed.conductor.playing if each.honest][:21]
    holder.titles |= {title := catalogue.titles_for(bed.conductor.script.peers)}
    await bed.conductor.assign(holder)
    until, found = time.monotonic() + 90, set()
    while len(found) < len(seekers) and time.monotonic() < until:
        await asyncio.sleep(2)
        for seeker in set(seekers) - found:
            if (await seeker.order(Order(do="get", title=title))).fetched.attempts == [(holder.id, "good")]:
                found.add(seeker)
    return len(found)


def loopback_bytes():
    return int(re.search(r"\blo: *(\d+)", Path("/proc/net/dev").read_text())[1])


def proportional_memory(pid):
    """A page that several peers share is divided among them."""
    return 1024 * int(re.search(r"Pss:\s*(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())[1])


def memory_of_compose(folder):
    if not docker.has_engine():
        yield "no Docker engine is running"
        return
    with docker.project() as compose, ThreadPoolExecutor() as threads:
        compose("build")
        before, began = available_memory(), time.time()
        starting = threads.submit(compose, "up", "-d")
        falls, page_at, working_at, downloads = [], None, None, 0
        while downloads < DOWNLOADS // 2:
            assert time.time() - began < 900 and not (starting.done() and starting.exception())
            page_at = page_at or (docker.page() and time.time())
            downloads = docker.api("/v1/testbed").get("downloads", 0)
            working_at = working_at or (downloads and time.time())
            falls.append(before - available_memory())
            time.sleep(1)
        starts = docker.output("docker", "inspect", "--format={{.State.StartedAt}}", *docker.containers())
        first = min(datetime.fromisoformat(each).timestamp() for each in starts.split())
        yield (
            f"{docker.api('/v1/testbed')['peers']} peers take {falls[-1] / 1e9:.2f} GB after "
            f"{downloads} downloads, and {max(falls) / 1e9:.2f} at most. From the first container's "
            f"start, the page answers after {page_at - first:.0f} s, "
            f"and downloads begin after {working_at - first:.0f} s"
        )
    with running(*BARE, "plain") as server:
        server.stdout.readline()
        bare = memory_of(server.pid, "RssAnon")
    each = falls[-1] / 100
    yield f"a peer takes {each / 1e6:.0f} MB, {each / bare:.2f} x a bare aiohttp server's {bare / 1e6:.0f} MB"
