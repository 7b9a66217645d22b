"""Five daemons for ten minutes, under kills, freezes, renames, appends and low limits."""

import asyncio
import http.client
import os
import signal
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random

from peerd.protocol.messages import PieceRequest
from tests.support.nodes import sha256, write_files
from tests.support.raw import post
from tests.support.waiting import eventually

SECONDS = float(os.environ.get("SOAK_SECONDS", "600"))
LIMITS = [
    ["--upload-limit", "60kB"],
    ["--download-limit", "300kB"],
    ["--upload-limit", "1MB", "--parallel-downloads", "2"],
    ["--stall-timeout", "3"],
    ["--providers-per-download", "1", "--upload-slots", "1"],
]


class Soak:
    def __init__(self, processes, auditor):
        self.rng, self.auditor, self.counts = Random(1), auditor, Counter()
        self.peers, self.frozen = [], set()
        self.staying = {}  # by hash: the paths of a file that stays on offer, under whatever name
        self.private = []  # of a peer: bytes that it must not serve now
        self.asked = []
        for limits in LIMITS:
            folder = processes.folder / f"daemon-{len(self.peers)}"
            self._hide(len(self.peers), folder / "share/drafts")
            flags = ["--downloads", folder / "share/inbox", "--reshare", "never", "--exclude", "drafts/"]
            self.peers.append(processes.peer(*flags, *limits, join=self.peers[0] if self.peers else None))
        for _ in range(20):
            self.add_file()

    def _hide(self, number, folder):
        write_files(folder, {f"private-{len(self.private)}": (content := self.rng.randbytes(500))})
        self.private.append((number, content))

    def _awake(self):
        return [peer for peer in self.peers if peer not in self.frozen]

    def add_file(self):
        content = self.rng.randbytes(
            self.rng.choice([1, 20_000, 300_000, 1_200_000, 2_500_000]) + len(self.staying)
        )
        name, holders = (
            f"file-{len(self.staying)}.bin",
            self.rng.sample(self.peers, self.rng.choice([1, 1, 2, 3])),
        )
        for peer in holders:
            write_files(peer.share, {f"a/{name}": content})
        self.staying[sha256(content)] = {peer: peer.share / "a" / name for peer in holders}

    def rename(self):
        paths = self.rng.choice(list(self.staying.values()))
        peer = self.rng.choice(list(paths))
        (folder := peer.share / self.rng.choice("abc")).mkdir(exist_ok=True)
        paths[peer] = paths[peer].rename(folder / f"renamed-{self.counts['rename']}.bin")

    def append(self):
        with ((peer := self.rng.choice(self.peers)).share / f"{peer.id[:6]}.log").open("ab") as log:
            log.write(self.rng.randbytes(50_000))

    def move_a_download(self):
        peer = self.rng.choice(self.peers)
        for _, download in [each for each in self.asked if each[0] is peer][-5:]:
            with suppress(FileNotFoundError, FileExistsError):
                os.link(
                    peer.share / "inbox" / (download["name"] or "?"), peer.share / f"linked-{download['id']}"
                )

    async def get(self):
        peer = self.rng.choice(self._awake())
        digest = self.rng.choice([each for each, paths in self.staying.items() if peer not in paths])
        name = self.rng.choice(list(self.staying[digest].values())).name
        log = f"{self.rng.choice(self.peers).id[:6]}.log"
        request = self.rng.choice([{"sha256": digest}, {"name": name}, {"name": name}, {"name": log}])
        download = await asyncio.to_thread(peer.api, "POST", "/v1/downloads", request)
        self.asked.append((peer, download | {"expected": None if request.get("name") == log else digest}))

    async def kill(self):
        """It comes back with another second share, and what was in the last one is private from then on."""
        peer = self.rng.choice(self._awake())
        peer.kill()
        if "--share" in peer.flags[-2:]:
            self.private.append((self.peers.index(peer), (Path(peer.flags[-1]) / "passing").read_bytes()))
            del peer.flags[-2:]
        write_files(
            second := peer.folder / f"second-{self.counts['kill']}", {"passing": self.rng.randbytes(500)}
        )
        peer.flags += ["--share", second]
        await asyncio.sleep(self.rng.choice([0, 0, 5]))
        await asyncio.to_thread(peer.start)

    async def freeze(self):
        if len(self.frozen) < 2:
            self.frozen.add(peer := self.rng.choice(self._awake()))
            peer.process.send_signal(signal.SIGSTOP)
            asyncio.get_running_loop().call_later(self.rng.choice([2, 10, 40]), self.thaw, peer)

    def thaw(self, peer):
        peer.process.send_signal(signal.SIGCONT)
        self.frozen.discard(peer)

    async def move_out(self):
        peer = self.rng.choice(self._awake())
        write_files(peer.share, {"leaving": (content := self.rng.randbytes(500))})
        await eventually(lambda: self.serves(peer, sha256(content)))
        (peer.share / "leaving").rename(peer.folder / "left")
        self.private.append((self.peers.index(peer), content))

    async def serves(self, peer, digest):
        request = PieceRequest(sha256=digest, first=0, count=1).encode()
        with suppress(OSError, asyncio.IncompleteReadError):
            async with asyncio.timeout(2):
                status, _ = await post(self.auditor, peer, "/peerd/1/pieces", request)
                self.counts["answered probes"] += 1
                return status == 200

    async def audit(self):
        """Also while a daemon is starting. The newest secrets are the likeliest to slip."""
        rng = Random(2)
        while True:
            number, content = rng.choice(rng.choice([self.private, self.private[-2:]]))
            probes = [(self.peers[number], sha256(content))]
            if self.asked and (asked := rng.choice(self.asked))[1]["expected"]:
                probes.append((asked[0], asked[1]["expected"]))  # a download, which it never reshares
            for peer, digest in probes:
                assert peer in self.frozen or not await self.serves(peer, digest), (peer.folder, digest)
            await asyncio.sleep(0.02)

    async def storm(self):
        happenings = {
            self.get: 12, self.add_file: 2, self.rename: 4, self.append: 4, self.move_a_download: 1,
            self.kill: 1, self.freeze: 0.7, self.move_out: 0.5,
        }  # fmt: skip
        until = time.monotonic() + SECONDS
        while time.monotonic() < until:
            (happen,) = self.rng.choices(list(happenings), happenings.values())
            self.counts[happen.__name__] += 1
            if waiting := happen():
                await waiting
            await asyncio.sleep(self.rng.uniform(0, 0.6))
        for peer in list(self.frozen):
            self.thaw(peer)

    async def calm(self):
        """The limits are lifted, or the backlog would take another quarter of an hour."""
        for peer in self.peers:
            peer.stop()
            peer.set_flag("--upload-limit", "0"), peer.set_flag("--download-limit", "0")
            await asyncio.to_thread(peer.start)

    async def outcomes(self):
        def now(peer, download):
            with suppress(OSError, http.client.HTTPException):
                return peer.api("GET", f"/v1/downloads/{download['id']}")

        names = {None, *(path.name for paths in self.staying.values() for path in paths.values())}
        for peer, download in self.asked:
            if download["name"] not in names and now(peer, download)["size"] is None:
                self.counts["not on offer when asked for"] += 1
                continue
            await eventually(lambda: now(peer, download)["state"] not in ("queued", "running"), 900)  # noqa: B023
            yield download["expected"], now(peer, download)


async def test_the_soak(net, processes):
    soak = Soak(processes, await net.stranger())
    async with asyncio.TaskGroup() as tasks:
        auditing = tasks.create_task(soak.audit())
        await soak.storm()
        calm_at = time.monotonic()
        await soak.calm()
        outcomes = [each async for each in soak.outcomes()]
        auditing.cancel()
    for expected, download in outcomes:
        if download["state"] == "done":
            assert sha256(Path(download["path"]).read_bytes()) == download["sha256"]
            assert expected in (None, download["sha256"])
        else:  # only what no one within reach offered at the moment when it was asked for
            assert (download["code"], download["size"]) == ("not-found", None), download
    for peer in soak.peers:
        assert not any(item["bad"] for item in peer.trust().values())
        assert not list(peer.share.glob("inbox/.*"))
    states = Counter(download["state"] for _, download in outcomes)
    interrupted = sum(
        any(each["outcome"] == "failed" for each in download["attempts"]) for _, download in outcomes
    )
    print(f"\n{dict(soak.counts)}\n{dict(states)}; {interrupted} were interrupted on the way")
    print(f"the last ended {time.monotonic() - calm_at:.0f} s after the storm")
    assert states["done"] > len(outcomes) / 2 and interrupted and soak.counts["answered probes"]
