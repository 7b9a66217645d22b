"""Benchmarks. Each figure stands beside a baseline that was measured in the same run."""

import subprocess
import time
from contextlib import contextmanager


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


@contextmanager
def running(*command, **more):
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stdin=subprocess.PIPE, text=True, **more
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
