import asyncio
import re
import subprocess
import sys
import time
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import replace
from random import Random
from statistics import median

import aiohttp
import uvloop

from peerd.base.ids import tag_of
from peerd.base.logs import configure_logs
from peerd.protocol import messages
from peerd.protocol.messages import Records
from peerd.protocol.packed import pack_ratings, pack_row
from peerd.protocol.records import RATINGS, ROW
from peerd.trust.evidence import Tally
from tests.bench import running
from tests.support.nodes import Network, stranger
from tests.support.processes import Processes, cpu_seconds_of
from tests.support.waiting import eventually

BARE = (sys.executable, "-m", "tests.bench.servers")


async def populate(stack, targets, count):
    """Make so many further keys members of the targets, each with 30 signed ratings and their row."""
    others, rng = [await stranger(stack) for _ in range(count)], Random(1)
    for other in others:
        tallies = {each.id: Tally(good=2, fresh_good=2) for each in rng.sample(others, 30)}
        row = pack_row(dict.fromkeys(map(tag_of, tallies), 2))
        records = Records(records=[other.record(RATINGS, pack_ratings(tallies, 0)), other.record(ROW, row)])
        for target in targets:
            await other.join(target)
            await other.call(target, messages.RECORDS, records)
    return others


def trust_queries(folder):
    async def fill(peer):
        async with AsyncExitStack() as stack:
            return (await populate(stack, [peer], 99))[0].id

    def rate(url):
        report = subprocess.run(
            ["wrk", "-t1", "-c16", "-d1s", url], capture_output=True, text=True, check=True
        ).stdout
        assert "Non-2xx" not in report
        return float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1])

    with Processes(folder) as processes, running(*BARE, "plain") as server:
        bare = f"http://127.0.0.1:{server.stdout.readline().strip()}/"
        peer = processes.peer()
        url = f"{peer.url}/v1/trust/{uvloop.run(fill(peer))}"
        ours, theirs = map(median, zip(*[(rate(url), rate(bare)) for _ in range(15)], strict=True))
        assert len(peer.trust()) == 100
    yield (
        f"GET /v1/trust/{{peer}} among 100: {ours:,.0f}/s; bare aiohttp: "
        f"{theirs:,.0f}/s; {ours / theirs:.2f} x"
    )


def gossip_message(folder):
    configure_logs("error")
    with Processes(folder) as processes, running(*BARE, "tls") as server:
        yield uvloop.run(_halves(folder, processes.peer(), server))


async def _halves(folder, receiver, server):
    """A real node's own code sends to a real daemon. Both ends' CPU counts, here and for the baseline."""
    count, url = 300, f"https://127.0.0.1:{server.stdout.readline().strip()}/"
    async with AsyncExitStack() as stack:
        sender = await Network(folder, stack, []).peer(join=[receiver.address])
        others = await populate(stack, [sender, receiver], 98)
        aggregator, client = sender.node.aggregator, sender.node.client
        usual = aggregator.machine.parameters
        aggregator.machine.parameters = replace(usual, rest=0.01)
        session = await stack.enter_async_context(
            aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=others[0].contexts.client))
        )
        await eventually(lambda: aggregator.machine.running and len(aggregator.machine._cycle.members) == 100)
        aggregator.machine.parameters = usual  # or it would run ahead of the receiver
        outcomes, answered = Counter(), aggregator.machine.answered

        def note(partner, half, answer, now):
            outcomes[answer.outcome] += 1
            answered(partner, half, answer, now)

        aggregator.machine.answered = note

        async def send_half():
            if not aggregator.machine.awaits(tag_of(receiver.id)):
                await aggregator._send(receiver.id, aggregator.machine.step(tag_of(receiver.id)))

        async def post():
            async with session.post(url, data=bytes(size)) as reply:
                await reply.read()

        async def cpu_each(send, pid):
            await asyncio.sleep(0.15)  # stays under the limit on requests
            before = time.process_time() + cpu_seconds_of(pid)
            for _ in range(count):
                await send()
            return 1000 * (time.process_time() + cpu_seconds_of(pid) - before) / count

        rounds = []
        for _ in range(41):  # short and in turns, so that both meet the same noise
            sent, steps = client.bytes_sent["half"], aggregator.machine.steps
            ours = (
                await cpu_each(send_half, receiver.process.pid) * count / (aggregator.machine.steps - steps)
            )
            size = (client.bytes_sent["half"] - sent) // (aggregator.machine.steps - steps)
            rounds.append((ours, await cpu_each(post, server.pid)))
        assert outcomes["counted"] > 0.9 * outcomes.total(), f"halves were not counted: {outcomes}"
        assert aggregator.machine._cycle.signed_rows, "halves were not checked against the rows"
    ours, theirs = map(median, zip(*rounds, strict=True))
    return (
        f"a half of {size:,} bytes and one back: {ours:.3f} ms of CPU; "
        f"bare aiohttp POST: {theirs:.3f} ms; {ours / theirs:.2f} x"
    )
