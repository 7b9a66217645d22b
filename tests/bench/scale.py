"""What grows with ten times the size."""

import time
import tracemalloc
from random import Random
from statistics import median

import numpy as np

from peerd.trust.pushsum.machine import PushSum
from tests.bench import timed
from tests.support.nodes import write_files
from tests.support.processes import Processes, cpu_seconds_of, memory_of
from tests.support.virtual import VirtualNetwork, random_rows
from tests.support.waiting import wait_until

SPAN = 15  # seconds over which CPU is measured


class OneCycle(PushSum):
    def _end_cycle(self, cycle, now, *, intact):
        """Never ends, so that its error can be followed."""


def steps_in_a_cycle(size, seed):
    rows = random_rows(size, Random(seed))
    net = VirtualNetwork(rows, seed, makers=dict.fromkeys(rows, OneCycle))
    local = np.array([[row.get(peer, 0) for peer in rows] for row in rows.values()], float)
    product = (local / local.sum(axis=1, keepdims=True)).mean(axis=0)
    machines = net.machines.values()
    net.run_until(
        lambda: all(
            each._cycle and np.abs(each._cycle.estimate(0) - product).sum() <= 0.001 for each in machines
        )
    )
    return max(each.steps for each in machines)


def push_sum(folder):
    steps = [steps_in_a_cycle(100, seed) for seed in range(10)]
    yield (
        f"100 peers: {median(steps):.0f} steps ({min(steps)}..{max(steps)}) "
        "until the worst peer's L1 error is 0.001"
    )
    for size in (100, 1000):
        net = VirtualNetwork(random_rows(size, Random(1)))
        seconds = timed(net.settle)
        error, sent, steps = net.worst_error(), net.bytes_sent, net.machines[1].steps
        tracemalloc.start()
        net = VirtualNetwork(random_rows(size, Random(1)))
        net.run(25)
        memory = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        yield (
            f"{size} peers, one aggregation from cold, for each peer: "
            f"{steps} steps, {1000 * seconds / size:.1f} ms, "
            f"{sent / size / 1e6:.2f} MB sent, {memory / size / 1e3:.0f} kB held; error {error:.4f}"
        )


def shares(folder):
    rng = Random(1)
    words = ["".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=rng.randint(3, 9))) for _ in range(20_000)]
    for count in (0, 10_000, 100_000):
        (base := folder / str(count)).mkdir()
        names = [f"{n // 100}/{' '.join(rng.sample(words, 3))} {n}.ogg" for n in range(count)]
        write_files(base / "daemon-0/share", {name: name.encode() for name in names})
        with Processes(base) as processes:
            provider = processes.peer()
            provider.await_files(count)
            pid = provider.process.pid
            indexing, peak = cpu_seconds_of(pid), memory_of(pid, "VmHWM")
            provider.stop()
            provider.start().await_files(count)
            wait_until(lambda: not provider.api("GET", "/v1/status")["indexing"])
            pid, user = provider.process.pid, processes.peer(join=provider)
            time.sleep(SPAN)  # the second look at each folder belongs to the restart
            restart = cpu_seconds_of(pid)
            time.sleep(SPAN)
            resting, memory = cpu_seconds_of(pid) - restart, memory_of(pid)
            for more in (1, 2):  # the first may wait for the pause that follows a new summary
                before = cpu_seconds_of(pid)
                write_files(provider.share, {f"new-{more}/one more.ogg": b"1"})
                provider.await_files(count + more)
                adding = cpu_seconds_of(pid) - before
            search = median(timed(lambda: user.api("GET", "/v1/search?q=+1234.ogg+")) for _ in range(20))
            yield (
                f"{count:,} files: {indexing:.1f} s of CPU to start and index, {restart:.1f} s to restart, "
                f"{adding:.2f} s to add a folder; peak {peak / 1e6:.0f} MB; a search {1000 * search:.1f} ms; "
                f"at rest {memory / 1e6:.0f} MB and {resting / SPAN:.2%} of a core"
            )
