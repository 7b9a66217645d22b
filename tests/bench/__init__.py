"""Benchmarks. Each figure stands beside a baseline that was measured in the same run."""

import subprocess
import time
from contextlib import contextmanager
from pathlib import Path


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def cpu_ticks():
    """Those that a hypervisor gave to other guests, and all of them, since boot."""
    ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return ticks[-1], sum(ticks)


@contextmanager
def running(*command, **more):
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stdin=subprocess.PIPE, text=True, **more
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
