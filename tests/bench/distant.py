"""Downloads from a distant friend, over a slow link that a proxy on loopback models.

The model has the link's rate, which all connections share, its delay, and the round trip of TCP's handshake.
TLS runs through it, so its round trips and bytes count too. It has no loss, no slow start and no IP headers.
"""

import asyncio
import os
import threading
from contextlib import contextmanager, suppress
from random import Random

from tests.bench import timed
from tests.support.processes import Processes

RATE = 100e6 / 8  # bytes a second, each way
ROUND_TRIP = 0.1
CHUNK = 32_768  # connections take turns on the link by so many bytes
BUFFER_SECONDS = 0.03  # of bytes that may wait for the link, so that a late wake-up does not leave it idle

_sizes = Random(1)
WORKLOADS = {
    "one film": [100_000_000],
    "an album": [_sizes.randint(4_000_000, 10_000_000) for _ in range(12)],
    "200 photos": [_sizes.randint(200_000, 700_000) for _ in range(200)],
    "4,000 files of 20 kB": [20_000] * 4000,
}


class Direction:
    """One way of the link."""

    def __init__(self):
        self.carried = 0
        self._free_at = 0.0

    async def carry(self, reader, writer):
        clock, under_way = asyncio.get_running_loop().time, asyncio.Queue()

        async def send():
            while chunk := await reader.read(CHUNK):
                self._free_at = max(self._free_at, clock()) + len(chunk) / RATE
                self.carried += len(chunk)
                under_way.put_nowait((self._free_at + ROUND_TRIP / 2, chunk))
                await asyncio.sleep(self._free_at - BUFFER_SECONDS - clock())
            under_way.put_nowait((clock() + ROUND_TRIP / 2, b""))

        async def deliver():
            while True:
                arrives_at, chunk = await under_way.get()
                await asyncio.sleep(arrives_at - clock())
                if not chunk:
                    return
                writer.write(chunk)
                await writer.drain()

        try:
            async with asyncio.TaskGroup() as both:
                both.create_task(send())
                both.create_task(deliver())
        except* ConnectionError:
            pass
        finally:
            writer.close()


class Link:
    """Takes connections at `address`, and carries each to `target`."""

    def __init__(self):
        self.address = self.target = None
        self.up, self.down = Direction(), Direction()

    async def _connect(self, reader, writer):
        with suppress(ConnectionError, asyncio.CancelledError):
            await asyncio.sleep(ROUND_TRIP)  # TCP's handshake, which loopback has finished at once
            far_reader, far_writer = await asyncio.open_connection(*self.target.rsplit(":", 1))
            await asyncio.gather(self.up.carry(reader, far_writer), self.down.carry(far_reader, writer))

    @contextmanager
    def running(self):
        listening, done = threading.Event(), threading.Event()

        async def serve():
            server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
            self.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
            listening.set()
            await asyncio.to_thread(done.wait)
            server.close()

        (thread := threading.Thread(target=asyncio.run, args=(serve(),))).start()
        listening.wait()
        try:
            yield self
        finally:
            done.set()
            thread.join()


def fill(folder, sizes):
    folder.mkdir(parents=True)
    for number, size in enumerate(sizes):
        (path := folder / f"{folder.name}-{number}.bin").write_bytes(os.urandom(size))
        os.utime(path, (1e9, 1e9))


def seconds_to_fetch(user, wish):
    def fetch():
        download = user.get(**wish)
        assert download["state"] == "done", download

    return timed(fetch)


def from_a_distant_friend(folder):
    """Each workload has a new downloader, so none profits from the connections that another opened."""
    for number, sizes in enumerate(WORKLOADS.values()):
        fill(folder / f"music/set{number}", sizes)
    with Link().running() as link, Processes(folder) as processes:
        friend = processes.peer("--share", folder / "music", "--advertise", link.address)
        link.target = friend.address
        friend.await_files(sum(map(len, WORKLOADS.values())))
        for number, (name, sizes) in enumerate(WORKLOADS.items()):
            out = folder / f"out-{number}"
            user = processes.peer("--downloads", out, "--join", link.address)
            user.await_peers(1)
            os.sync()  # so that the download's own syncs do not wait for earlier writes
            wish = {"folder": f"set{number}"} if len(sizes) > 1 else {"name": f"set{number}-0.bin"}
            before, seconds = link.down.carried, seconds_to_fetch(user, wish)
            carried, size = link.down.carried - before, sum(sizes)
            assert carried >= size == sum(each.stat().st_size for each in out.rglob("*.bin"))
            user.stop()
            yield (
                f"{name}, {size / 1e6:.0f} MB in {seconds:.2f} s: {size / RATE / seconds:.2f} of the link, "
                f"which was idle for {(seconds - carried / RATE) / ROUND_TRIP:.1f} round trips"
            )
