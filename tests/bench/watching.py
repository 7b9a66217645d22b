import time

from tests.support.needs import in_namespaces
from tests.support.nodes import write_files
from tests.support.processes import PEERD, Processes, cpu_seconds_of

LIMITS = {
    "watched": "true",
    "no inotify instance": "echo 0 > /proc/sys/user/max_inotify_instances",
    "too few watches": "echo 100 > /proc/sys/user/max_inotify_watches",
}


def at_rest(folder):
    files = {f"{n // 10}/{n}": b"%d" % n for n in range(10_000)}
    write_files(share := folder / "files", files)
    with Processes(folder) as processes:
        peers = {
            name: processes.peer("--share", share, program=(*in_namespaces(setup), *PEERD))
            for name, setup in LIMITS.items()
        }
        time.sleep(10)
        before = {name: cpu_seconds_of(peer.process.pid) for name, peer in peers.items()}
        time.sleep(40)
        used = {name: (cpu_seconds_of(peer.process.pid) - before[name]) / 40 for name, peer in peers.items()}
        write_files(share, {"500/0": b"new"})
        began = time.monotonic()
        for name, peer in peers.items():
            peer.await_files(10_001)
            yield (
                f"10,000 files in 1,000 folders, {name}: {used[name]:.1%} of a core, "
                f"{used[name] / used['watched']:.1f} x; a new file within {time.monotonic() - began:.1f} s"
            )
