"""Folders of small files."""

import os
import time
from itertools import count
from statistics import median

from tests.bench import torrent
from tests.bench.transfers import emptied
from tests.support.processes import Processes, cpu_seconds_of, memory_of
from tests.support.waiting import wait_until

ROUNDS = 5


def fill(folder, files):
    for number in range(files):
        (path := folder / f"{number // 100}/{number}.bin").parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.urandom(10_000))
        os.utime(path, (1e9, 1e9))
    return folder


class Fetching:
    """Each round has a new downloader, which has no record of the files."""

    def __init__(self, processes, source, files, *flags):
        self.processes, self.source, self.files, self.flags = processes, source, files, flags
        self.provider = processes.peer("--share", source, *flags)
        self.provider.await_files(files)
        self.seconds, self.cpu, self.peak = [], [], 0

    def round(self, out):
        user = self.processes.peer("--downloads", out, *self.flags, join=self.provider)
        user.await_peers(1)
        pids = [each.process.pid for each in (self.provider, user)]
        os.sync()
        before, began = list(map(cpu_seconds_of, pids)), time.perf_counter()
        download = user.get(folder=self.source.name)
        while download["state"] in ("queued", "running"):
            download = user.api("GET", f"/v1/downloads/{download['id']}?wait=60")
        self.seconds.append(time.perf_counter() - began)
        self.cpu.append([cpu_seconds_of(pid) - used for pid, used in zip(pids, before, strict=True)])
        assert download["state"] == "done", download
        assert sum(len(names) for _, _, names in os.walk(out)) == self.files
        self.peak = max(self.peak, memory_of(pids[1], "VmHWM"))
        user.stop()

    @property
    def rate(self):
        return self.files / median(self.seconds)

    def __str__(self):
        sending, fetching = (1e6 * median(each) / self.files for each in zip(*self.cpu, strict=True))
        slowest, fastest = self.files / max(self.seconds), self.files / min(self.seconds)
        peaks = memory_of(self.provider.process.pid, "VmHWM") / 1e6, self.peak / 1e6
        return (
            f"{self.rate:,.0f} files/s ({slowest:,.0f}..{fastest:,.0f}); provider and downloader: "
            f"{sending:.0f} and {fetching:.0f} µs of CPU a file, {peaks[0]:.0f} and {peaks[1]:.0f} MB at most"
        )


def new_folders(folder):
    """Nothing is deleted between rounds: ext4 is slow to hand out inodes that were just freed."""
    return (emptied(folder / f"out-{number}") for number in count())


def many_small_files(folder, files=10_000):
    source, outs, theirs = fill(folder / "source/small", files), new_folders(folder), []
    torrent.make_torrent(source, folder / "small.torrent")
    with Processes(folder) as processes:
        mediator = processes.mediator()
        direct = Fetching(processes, source, files)
        gated = Fetching(processes, source, files, "--mediator", mediator.address)
        wait_until(lambda: gated.provider.api("GET", "/v1/status")["mediator"]["up"])
        for _ in range(ROUNDS):
            direct.round(next(outs))
            gated.round(next(outs))
            theirs.append(torrent.seconds_to_download(folder / "small.torrent", source.parent, next(outs)))
        judged = mediator.api("GET", f"/v1/trust/{gated.provider.id}")["recommenders"]
        assert len(judged) == ROUNDS, "the gated rounds did not go through the mediator"
        yield f"{files:,} files of 10 kB, verified and synced: {direct}"
        yield f"through a mediator's gate: {gated}; {gated.rate / direct.rate:.2f} x"
    rate, spread = files / median(theirs), f"{files / max(theirs):,.0f}..{files / min(theirs):,.0f}"
    yield f"libtorrent, not synced: {rate:,.0f} files/s ({spread}); peerd is {direct.rate / rate:.2f} x"


def ten_times_the_files(folder):
    outs = new_folders(folder)
    with Processes(folder) as processes:
        few, many = (Fetching(processes, fill(folder / f"set-{n}", n), n) for n in (10_000, 100_000))
        for fetching in (few, many, few, many, few):
            fetching.round(next(outs))
        yield f"10,000 files: {few}"
        yield f"100,000 files: {many}; {many.rate / few.rate:.2f} x"
