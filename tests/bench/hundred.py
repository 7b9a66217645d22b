"""What the testbed of a hundred peers costs."""

import json
import resource
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from peerd.lab.live.memory import available_memory
from tests.bench import running
from tests.bench.requests import BARE
from tests.support import compose as docker
from tests.support.processes import PEERD, memory_of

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
