"""A large file through a relay, and what stalled streams cost the relay."""

import asyncio
import os
import socket
from contextlib import AsyncExitStack
from statistics import median

import uvloop

from peerd.base.address import Address
from peerd.protocol import messages
from peerd.protocol.messages import PieceRequest
from peerd.transport.dialer import Contact
from tests.bench import timed
from tests.bench.transfers import GIB, emptied
from tests.support.nodes import stranger
from tests.support.processes import Processes, cpu_seconds_of, memory_of
from tests.support.waiting import eventually, wait_until

ROUNDS, STALLED, KEYS = 5, 100, 4


async def memory_with_stalled_streams(relay, provider):
    request = PieceRequest(sha256=provider.api("GET", "/v1/files")["items"][0]["sha256"], first=0, count=1024)
    contact = Contact(provider.id, None, relays=(Contact(relay.id, Address.parse(relay.address), True),))
    async with AsyncExitStack() as stack:
        for _ in range(KEYS):
            await (caller := await stranger(stack)).join(relay)
            for _ in range(STALLED // KEYS):
                await stack.enter_async_context(caller.client.stream(contact, messages.PIECES, request))

        async def nothing_moves():
            before = relay.metric("peerd_relayed_bytes_total")
            await asyncio.sleep(2)
            return relay.metric("peerd_relayed_bytes_total") < before + 10_000

        await eventually(nothing_moves)
        return relay.metric("peerd_relayed_streams"), memory_of(relay.process.pid, "VmHWM")


def through_a_relay(folder):
    with Processes(folder) as processes, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (share := folder / "share").mkdir()
        with (share / "large.bin").open("wb") as file:
            file.writelines(os.urandom(GIB >> 6) for _ in range(64))
        os.utime(share / "large.bin", (0, 0))
        relay, out = processes.peer("--relay", "on"), folder / "out"
        hiding = "--advertise", f"127.0.0.1:{closed.getsockname()[1]}"
        providers = [processes.peer("--share", share, *flags, join=relay) for flags in ((), hiding)]
        user = processes.peer("--downloads", out, join=relay)
        wait_until(lambda: any(each["relayed"] for each in user.api("GET", "/v1/peers")["items"]))
        pid, seconds = relay.process.pid, ([], [])
        memory, cpu = memory_of(pid), cpu_seconds_of(pid)
        for _ in range(ROUNDS):
            for provider, times in zip(providers, seconds, strict=True):
                emptied(out)
                times.append(timed(lambda: user.get(name="large.bin", **{"from": provider.id})))
                assert (out / "large.bin").stat().st_size == GIB
        assert relay.metric("peerd_relayed_bytes_total") // GIB == ROUNDS
        direct, relayed = (GIB / 1e6 / median(each) for each in seconds)
        yield f"1 GiB directly: {direct:.0f} MB/s; relayed: {relayed:.0f} MB/s, {relayed / direct:.2f} x"
        grown = memory_of(pid, "VmHWM") - memory
        yield f"the relay: {(cpu_seconds_of(pid) - cpu) / ROUNDS:.2f} s of CPU, {grown / 1e6:.1f} MB more"
        streams, peak = uvloop.run(memory_with_stalled_streams(relay, providers[1]))
        yield f"with {streams:.0f} streams, {STALLED} of them stalled: {(peak - memory) / 1e6:.1f} MB more"
