"""Folders of small files, and searches in large shares."""

import os
import time
from contextlib import AsyncExitStack
from itertools import accumulate, count
from random import Random
from statistics import median
from urllib.parse import quote

import uvloop

from peerd.wire import messages
from peerd.wire.records import WORDS
from peerd.wire.vocabulary import may_have_words
from tests.bench import timed, torrent
from tests.bench.transfers import emptied
from tests.support.nodes import stranger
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
        wait_until(lambda: mediator.api("GET", "/v1/status")["files"] == files)
        for _ in range(ROUNDS):
            direct.round(next(outs))
            gated.round(next(outs))
            theirs.append(torrent.seconds_to_download(folder / "small.torrent", source.parent, next(outs)))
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


def word_searches(folder):
    """Artist/Album/Title trees. Words are drawn by Zipf's law from 100,000 with English's letter shares."""
    rng = Random(1)
    shares = (8, 1.5, 3, 4, 13, 2, 2, 6, 7, 0.2, 0.8, 4, 2.4, 7, 7.5, 2, 0.1, 6, 6, 9, 3, 1, 2.4, 0.2, 2, 0.1)

    def new_word(length):
        return "".join(rng.choices("abcdefghijklmnopqrstuvwxyz", shares, k=length))

    words = [new_word(rng.randint(3, 9)) for _ in range(100_000)]
    weights = list(accumulate(1 / rank for rank in range(1, len(words) + 1)))

    def title(most):
        return " ".join(rng.choices(words, cum_weights=weights, k=rng.randint(1, most)))

    paths = [
        f"Music/{artist}/{album}/{track:02} {title(4)}.flac"
        for artist in (f"{new_word(8)} {title(1)}" for _ in range(2000))
        for album in (f"{1970 + number} {title(3)}" for number in range(10))
        for track in range(50)
    ]
    known = [path.split("/") for path in rng.sample(paths[:100_000], 40)]
    searches = {
        "an artist": [artist[:8] for _, artist, _, _ in known],
        "an artist and a title": [f"{artist[:8]} {name[3:-5]}" for _, artist, _, name in known],
        "a common word": words[:40],
        "a word that is not there": [new_word(7) for _ in known],
        "two letters": [new_word(2) for _ in known],
    }
    with Processes(folder) as processes:
        pairs = {}
        for files in (100_000, len(paths)):
            for path in paths[:files]:
                (file := folder / str(files) / path).parent.mkdir(parents=True, exist_ok=True)
                file.touch()
            began = time.perf_counter()
            provider = processes.peer("--share", folder / f"{files}/Music", patience=3600)
            provider.await_files(files)
            pairs[files] = provider, processes.peer(join=provider)
            yield (
                f"{files:,} files: offered after {time.perf_counter() - began:.0f} s; peak memory "
                f"{memory_of(provider.process.pid, 'VmHWM') / 1e6:.0f} MB; "
                f"index {(provider.home / 'state.db').stat().st_size / 1e6:.0f} MB"
            )
        for kind, queries in searches.items():
            turns = [
                [timed(lambda: user.api("GET", f"/v1/search?q={quote(query)}")) for _, user in pairs.values()]
                for query in queries * 3
            ]
            small, large = (1000 * median(each) for each in zip(*turns, strict=True))
            yield f"{kind}: {small:.1f} ms and {large:.1f} ms; {large / small:.2f} x"
        for files, (provider, _) in pairs.items():
            vocabulary, text = uvloop.run(vocabulary_of(provider)), "\n".join(paths[:files])
            for kind, make in (
                ("one word", lambda: [new_word(rng.randint(4, 9))]),
                ("two words", lambda: [new_word(rng.randint(4, 9)) for _ in "12"]),
            ):
                absent = [
                    query for query in (make() for _ in range(300)) if not all(word in text for word in query)
                ]
                ruled_out = sum(not may_have_words(vocabulary, " ".join(query)) for query in absent) / len(
                    absent
                )
                size = f"{len(vocabulary) / 1e3:.0f} kB"
                yield f"{files:,} files: {size} rule out {ruled_out:.0%} of vain searches for {kind}"


async def vocabulary_of(provider):
    async with AsyncExitStack() as stack:
        caller = await stranger(stack)
        reply = await caller.call(provider, messages.SYNC, caller.sync(digest={}))
    return next(each.body for each in reply.records if (each.peer, each.section) == (provider.id, WORDS))
