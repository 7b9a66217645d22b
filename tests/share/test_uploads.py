"""Sharing the uplink and the memory among receivers."""

import asyncio
from random import Random

import pytest

from peerd.base import limits
from peerd.base.limits import MIB
from peerd.base.slots import Slots
from peerd.protocol import messages
from peerd.protocol.messages import PieceRequest, Records
from peerd.transport.outbox import PORTION_BYTES
from tests.support.nodes import sha256
from tests.support.raw import ask_and_pause, post
from tests.support.waiting import eventually

BIG = Random(1).randbytes(4 * MIB)
ALL_OF_IT = PieceRequest(sha256=sha256(BIG), first=0, count=4).encode()


async def stall(net, *request):
    reader, writer = await ask_and_pause(*request)
    net.stack.callback(lambda: writer.transport.abort())  # a writer that is let go hangs up
    return reader, writer


async def test_slots_go_round_the_peers_however_much_one_asks():
    slots, served = Slots(1), []

    async def upload(peer):
        async with slots.held_by(peer):
            served.append(peer)
            await asyncio.sleep(0)

    await asyncio.gather(*map(upload, ["greedy"] * 10 + ["modest"] * 2))
    assert served[:5].count("modest") == 2 and len(served) == 12


async def test_receivers_that_stop_reading_hold_no_slot(net):
    provider = await net.peer({"big": BIG}, upload_slots=2, stall_timeout=3600)
    for _ in range(4):
        await stall(net, await net.stranger(), provider, "/peerd/1/pieces", ALL_OF_IT)
    await eventually(lambda: provider.node.uploads.bytes_sent)
    assert await (await net.peer()).fetch("big") == BIG


async def test_a_piece_that_takes_several_turns_arrives_whole(net):
    await net.peer({"big": BIG[: MIB + 5]}, upload_limit="600kB")
    assert await (await net.peer()).fetch("big") == BIG[: MIB + 5]


async def test_a_rate_limit_is_split_by_peer_not_by_connection(net):
    files = {f"file-{n}": BIG[n:] for n in range(5)}
    await net.peer(files, upload_limit="4MB")
    greedy, modest = await net.peer(), await net.peer()
    await net.acquainted()
    for name in list(files)[1:]:
        await greedy.begin(name)
    downloads = greedy.node.downloads.all.values()
    await eventually(lambda: any(each.current.received for each in downloads))
    await modest.fetch("file-0")
    assert sum(each.current.received for each in downloads) < 2.5 * len(
        BIG
    )  # by connection, it would be 4 times


async def test_unread_replies_are_cut_off_once_they_fill_their_budget(net, monkeypatch):
    monkeypatch.setattr(limits, "UNREAD_BYTES", 4 * MIB)
    monkeypatch.setattr(limits, "BODY_SECONDS", 3600)
    peer, intruder = await net.peer(), await net.stranger()
    await intruder.join(peer)
    padding = [intruder.record(f"s{n}", bytes(300_000)) for n in range(3)]
    await intruder.call(peer, messages.RECORDS, Records(records=padding))
    for _ in range(10):
        await stall(net, intruder, peer, "/peerd/1/sync", intruder.sync(digest={}).encode())
    await eventually(lambda: peer.node.server.outbox.cut_off == 8)  # two such replies fit
    reply = await intruder.call(peer, messages.SYNC, intruder.sync(digest={}))
    assert all(record in reply.records for record in padding)


async def test_a_download_that_its_receiver_has_paused_does_not_hold_up_its_others(net):
    provider = await net.peer({"big": BIG}, upload_limit="50MB", stall_timeout=3600)
    receiver = await net.stranger()
    await stall(net, receiver, provider, "/peerd/1/pieces", ALL_OF_IT)
    await eventually(lambda: provider.node.uploads.bytes_sent)
    assert await post(receiver, provider, "/peerd/1/pieces", ALL_OF_IT) == (200, BIG)


async def test_a_slow_receiver_gets_the_end_of_a_reply_on_a_connection_that_is_not_kept(net):
    provider = await net.peer({"file": (content := BIG[:PORTION_BYTES])})
    request = PieceRequest(sha256=sha256(content), first=0, count=1).encode()
    reader, writer = await stall(
        net, await net.stranger(), provider, "/peerd/1/pieces", request, {"Connection": "close"}
    )
    await eventually(lambda: provider.node.uploads.bytes_sent == len(content))
    await asyncio.sleep(3)  # the link's slowness
    writer.transport.resume_reading()
    assert (await reader.read()).endswith(content)


async def history_of(peer, **params):
    return (await peer.api("GET", "/v1/uploads/history", **params))["items"]


async def test_the_history_has_each_sent_file_once_and_none_that_was_cut_off(net):
    files = {"Album/big": BIG, "Album/a": b"a", "Album/empty": b""}
    provider, peer = await net.peer(files | {"film": BIG[::-1]}), await net.peer()
    await peer.get(folder="Album")
    await provider.restart(listen=provider.address, upload_limit="1MB")
    await net.acquainted()
    download = await peer.begin("film")
    await eventually(lambda: provider.node.uploads.bytes_sent > 1.1 * MIB)
    await peer.api("DELETE", f"/v1/downloads/{download['id']}")
    assert sorted(
        (each["peer"], each["path"], each["size"], each["sent"]) for each in await history_of(provider)
    ) == [(peer.id, f"share/{path}", len(content), len(content)) for path, content in sorted(files.items())]


@pytest.mark.guard("the history of uploads is bounded")
async def test_the_history_keeps_the_newest_and_is_paged(net, monkeypatch):
    monkeypatch.setattr(limits, "PAST_UPLOADS", 3)
    provider, peer = await net.peer({name: name.encode() for name in "abcde"}), await net.peer()
    for name in "abcde":
        await peer.fetch(name)
        first = await provider.api("GET", "/v1/uploads/history", limit=2)
    rest = await history_of(provider, after=first["next"])
    assert [each["path"] for each in (*first["items"], *rest)] == ["share/e", "share/d", "share/c"]
