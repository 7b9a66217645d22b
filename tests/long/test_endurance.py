import asyncio
import gzip
import os
import resource
from contextlib import suppress
from random import Random

from peerd.base import limits
from peerd.base.address import Address
from peerd.wire import messages
from peerd.wire.client import PeerError
from peerd.wire.messages import PieceRequest, Records
from tests.support.crashing import kill_repeatedly
from tests.support.mediated import kill_under_load
from tests.support.nodes import sha256
from tests.support.processes import memory_of
from tests.support.raw import ask_and_never_read, connect, head, post


def test_two_hundred_kills_of_a_peer(processes, tmp_path):
    print(kill_repeatedly(processes, tmp_path / "downloads", kills=200, seed=2))


async def test_twenty_kills_of_the_mediator(net, processes, database_url):
    mediator = processes.mediator("--database", database_url)
    print(await kill_under_load(net.stack, mediator, database_url, 20, Random(2)), "verdicts acknowledged")


async def test_one_bad_verdict_and_a_thousand_downloads_lock_no_friend_out(net):
    mediator, rng = await net.mediator(), Random(1)
    friends = [
        await net.peer(
            {f"{n}-{k}": bytes([n, k]) for k in range(2)}, mediator=mediator.address, reshare="never"
        )
        for n in range(3)
    ]
    await net.acquainted()
    await friends[0].fetch("1-1")
    await friends[0].rate("1-1", "bad")
    for _ in range(1000):
        requester, provider = rng.sample(range(3), 2)
        await friends[requester].fetch(f"{provider}-0")
    trust = [account["trust"] for account in (await mediator.trust()).values()]
    print(trust)
    assert min(trust) > 0.8


async def test_under_a_cap_on_memory_an_honest_peer_is_served_through_an_attack(net, processes):
    content = os.urandom(5 << 20)
    victim = processes.peer(files={"file": content})
    honest = processes.peer(join=victim)
    pid, bomb = victim.process.pid, gzip.compress(bytes(1 << 30), 6)
    honest.get(name="file")
    cap = memory_of(pid, "VmData") + (256 << 20)
    resource.prlimit(pid, resource.RLIMIT_DATA, (cap, cap))
    intruders = [await net.stranger() for _ in range(30)]

    async def stall(intruder, sent):
        reader, writer = await (
            connect(intruder, victim) if sent else asyncio.open_connection(*Address.parse(victim.address))
        )
        try:
            writer.write(sent)
            await reader.read()
        finally:
            writer.transport.abort()

    async def ignore_the_reply(intruder, call, request):
        transport = await ask_and_never_read(intruder, victim, f"/peerd/1/{call.name}", request.encode())
        try:
            await asyncio.sleep(20)  # how long it keeps up the stall
        finally:
            transport.abort()

    async def hoard(intruder):
        await intruder.join(victim)
        for section in range(limits.RECORDS_PER_PEER):
            await intruder.call(
                victim,
                messages.RECORDS,
                Records(records=[intruder.record(f"s{section}", bytes(limits.RECORD_BYTES))]),
            )

    nearly_whole = head("/peerd/1/sync", {"Content-Length": limits.MESSAGE_BYTES}) + bytes(
        limits.MESSAGE_BYTES - 1
    )
    whole_file = PieceRequest(sha256=sha256(content), first=0, count=5)
    attacks = [
        lambda intruder: post(intruder, victim, "/peerd/1/sync", bytes(8 << 20)),
        lambda intruder: post(
            intruder, victim, "/peerd/1/sync", bomb[: limits.MESSAGE_BYTES], {"Content-Encoding": "gzip"}
        ),
        lambda intruder: post(
            intruder, victim, "/peerd/1/records", b'{"records":[' + b"{}," * 600_000 + b"{}]}"
        ),
        lambda intruder: post(intruder, victim, "/peerd/1/search", b'{"words": "file"}'),
        *[
            lambda intruder, sent=sent: stall(intruder, sent)
            for sent in (b"", b"POST /peerd", nearly_whole)
            for _ in range(4)
        ],
        *4 * [lambda intruder: ignore_the_reply(intruder, messages.PIECES, whole_file)],
        *8 * [lambda intruder: ignore_the_reply(intruder, messages.SYNC, intruder.sync(digest={}))],
        hoard,
    ]
    sent = 0

    async def keep_on(attack, intruder):
        nonlocal sent
        for _ in range(2000):
            sent += 1
            with suppress(OSError, EOFError, PeerError):
                await attack(intruder)
            await asyncio.sleep(0.2)

    load = [asyncio.create_task(keep_on(attack, intruder)) for attack in attacks for intruder in intruders]
    outcomes, until = [], asyncio.get_running_loop().time() + 40
    while asyncio.get_running_loop().time() < until:
        outcomes.append((await asyncio.to_thread(honest.get, name="file"))["state"])
    for task in load:
        task.cancel()
    await asyncio.gather(*load, return_exceptions=True)
    print(
        f"\n{sent} hostile requests; {outcomes.count('done')} of {len(outcomes)} downloads; "
        f"peak {memory_of(pid, 'VmHWM') / 1e6:.0f} MB"
    )
    assert set(outcomes) == {"done"} and honest.trust()[victim.id]["bad"] == 0
