"""What the testbed of a hundred peers costs, beside the first release's."""

import json
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from peerd.lab.live.room import available_memory
from tests.support import compose as docker
from tests.support.releases import RELEASES, ROOT, unpack

DOWNLOADS = 3000


def trees(folder):
    unpack(RELEASES[0], folder / "release")
    return {"the first release": folder / "release", "this tree": ROOT}


def cpu_of_the_testbed(folder):
    spent = []
    for name, tree in trees(folder).items():
        subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "peerd"], check=True)
        command = [
            sys.executable,
            "-m",
            "peerd",
            "testbed",
            f"--downloads={DOWNLOADS}",
            "--no-baseline",
            "--json",
        ]
        before = cpu_of_children()
        done = subprocess.run(
            command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)}, capture_output=True
        )
        assert not done.returncode, done.stderr
        spent.append(cpu_of_children() - before)
        (run,) = json.loads(done.stdout)["runs"]
        yield (
            f"{name}: {spent[-1]:.0f} s of CPU in {run['seconds']:.0f} s; {run['polluted']:.1%} polluted, "
            f"gossip error {run['gossip_error']:.5f}, ratings {run['rating_lag']:.0f} downloads behind"
        )
    yield f"ratio {spent[1] / spent[0]:.2f}"


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def memory_of_compose(folder):
    if not docker.has_engine():
        yield "no Docker engine is running"
        return
    for name, tree in trees(folder).items():
        with docker.project(tree) as compose, ThreadPoolExecutor() as threads:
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
                f"{name}: {docker.api('/v1/testbed')['peers']} peers take {falls[-1] / 1e9:.2f} GB after "
                f"{downloads} downloads, and {max(falls) / 1e9:.2f} at most. From the first container's "
                f"start, the page answers after {page_at - first:.0f} s, "
                f"and downloads begin after {working_at - first:.0f} s"
            )
