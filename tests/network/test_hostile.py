"""A test peer sends what no peer should. Each gets a clear refusal, and honest peers are still served."""

import asyncio
import gzip
import json
import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.ids import peer_id
from peerd.lab.live.attackers import FORGERIES, Forger
from peerd.network.records import RecordStore
from peerd.node.node import Parts
from peerd.protocol import messages
from peerd.protocol.halves import HALF, HalfMessage
from peerd.protocol.messages import Records, Sync, Terms
from peerd.protocol.model import Empty
from peerd.protocol.records import KNOWN_SECTIONS, RATINGS, Record
from peerd.transport.errors import Rejected
from peerd.transport.identity import Identity
from peerd.trust.pushsum.machine import Half, Position
from peerd.trust.pushsum.mass import Mass
from tests.support.forgers import Credulous
from tests.support.raw import connect, post
from tests.support.waiting import eventually

FILES = {"song.ogg": b"music"}


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "cause"),
    [
        ("/peerd/1/sync", b"{not json", {}, 400, "malformed Sync"),
        ("/peerd/1/sync", b"{}", {}, 400, "terms: Field required"),
        ("/peerd/1/search", b'{"words": ' + b"[" * 5000, {}, 400, "malformed Query"),
        ("/peerd/1/half", b"\xff" * 48, {}, 400, "position"),
        ("/peerd/1/ping", b"", {"Content-Length": 1 << 40}, 413, "over the limit"),
        (
            "/peerd/1/ping",
            gzip.compress(b" " * (8 << 20), mtime=0),
            {"Content-Encoding": "gzip"},
            400,
            "compressed",
        ),
        ("/peerd/1/pieces", b'{"sha256": "../../key.pem", "first": 0, "count": 1}', {}, 400, "sha256"),
        ("/peerd/1/ping", b'{"x": [' + b"[0]," * 30_000 + b"0]}", {}, 413, "more than 50,000 values"),
        ("/peerd/2/ping", b"{}", {}, 404, "wire version 1"),
    ],
    ids=["garbage", "missing", "nested", "counter", "oversized", "compressed", "path", "values", "version"],
)
async def test_a_bad_request_gets_its_cause(net, path, body, headers, status, cause):
    peer, intruder = await net.peer(), await net.stranger()
    found, reply = await post(intruder, peer, path, body, headers)
    assert found == status and cause in json.loads(reply)["detail"]
    assert await intruder.call(peer, messages.PING, Empty()) == Empty()


async def test_records_that_are_forged_or_replayed_change_nothing(net):
    peer, author = await net.peer(), await net.stranger()
    await author.join(peer)
    old, new = author.record("note", b"old", version=1), author.record("note", b"new", version=2)
    await author.call(peer, messages.RECORDS, Records(records=[new, *[old] * 100]))
    for forged in (
        replace(new, version=3),
        replace(old, peer=peer.id, version=1 << 61),
    ):
        with pytest.raises(Rejected, match="signature"):
            await author.call(peer, messages.RECORDS, Records(records=[forged]))
    assert peer.node.directory.records.get(author.id, "note").record == new


async def test_signed_nonsense_means_nothing(net):
    peer, author = await net.peer(), await net.stranger()
    await author.join(peer)
    nonsense = [author.record(section, b"\xff" * 28) for section in (RATINGS, "row", "summary", "clusters")]
    await author.call(peer, messages.RECORDS, Records(records=nonsense))
    assert (await peer.trust())[peer.id]["score"] == pytest.approx(0.526, abs=0.001)
    assert (await peer.search("anything"))["items"] == []


async def test_one_peer_cannot_fill_the_store_with_sections(net):
    peer, author = await net.peer(), await net.stranger()
    await author.join(peer)
    await author.call(
        peer, messages.RECORDS, Records(records=[author.record(f"s{n}", b"x") for n in range(100)])
    )
    assert len(peer.node.directory.records.digest([author.id])[author.id]) == limits.RECORDS_PER_PEER


def test_no_flood_of_keys_and_sections_makes_our_digest_too_large_to_send():
    store = RecordStore("records", Identity("peerd"), time.time)
    peers = [peer_id(os.urandom(32)) for _ in range(limits.PEERS)]
    for peer in peers:
        for section in [*KNOWN_SECTIONS, *(f"{n:048}" for n in range(limits.RECORDS_PER_PEER))]:
            record = Record(peer=peer, section=section, version=(1 << 62) - 1, body=b"", signature=bytes(64))
            store.accept(record)
    digest = store.digest(peers)
    sent = Sync(
        terms=Terms(damping=0), presence=record, position=(1, 1), fingerprint=0, digest=digest
    ).encode()
    assert len(sent) < limits.MESSAGE_BYTES and Sync.decode(sent).digest == digest
    assert set(digest[peers[-1]]) == KNOWN_SECTIONS
    store.drop(peers[0])
    assert store.accept(record)


@pytest.mark.parametrize(
    ("x", "cause"), [([np.nan], "NaN"), ([-1.0], "negative"), ([1e9], "more x"), ([], "0 subjects")]
)
async def test_the_sender_of_an_impossible_half_is_dropped_as_a_neighbour(net, x, cause):
    peer, forger = await net.peer(), await net.stranger()
    await forger.join(peer)

    def half(x):
        mass = Mass(np.arange(len(x), dtype=np.uint64), np.array([x, [0.25] * len(x)]))
        return HalfMessage(Half(Position(1, 1), 1, mass))

    with pytest.raises(Rejected, match=cause):
        await forger.call(peer, HALF, half(x))
    with pytest.raises(Rejected, match="no impossible one"):
        await forger.call(peer, HALF, half([0.1]))
    assert net.logged("dropped a neighbour") and not peer.bad_verdicts


async def test_a_forged_result_fails_the_audit_and_the_scheme_uses_the_signed_rows(net):
    credulous = Parts(machine=Credulous)  # as with a forger that cannot be found
    provider = await net.peer(FILES, parts=credulous)
    honest = await net.peer(scheme="gossiptrust", parts=credulous)
    forger = await net.peer(parts=Parts(machine=partial(Forger, forgery="inflate-x")))
    await net.acquainted()
    await honest.fetch("song.ogg")

    async def caught():
        listing = await honest.api("GET", "/v1/trust")
        trust = {item["peer"]: item for item in listing["items"]}
        inflated = trust[forger.id]["global"] > 0.35
        assert not (inflated and listing["verified"])
        return inflated and trust[provider.id]["score"] == pytest.approx(1.85 / 3.85, abs=1e-4)

    await eventually(caught)


@pytest.mark.parametrize("forgery", FORGERIES)
async def test_whatever_the_forgery_the_scheme_ends_up_with_the_true_values(net, forgery):
    provider, honest = await net.peer(FILES), await net.peer(scheme="gossiptrust")
    forger = await net.peer(parts=Parts(machine=partial(Forger, forgery=forgery)))
    await net.acquainted()
    await honest.fetch("song.ogg")
    exact = {provider.id: 1.85 / 3.85, honest.id: 1 / 3.85, forger.id: 1 / 3.85}

    async def right():
        listing = await honest.api("GET", "/v1/trust")
        off = {
            field: sum(abs(item[field] - exact[item["peer"]]) for item in listing["items"])
            for field in ("global", "score")
        }
        return off["score"] <= 0.02 and listing["verified"] == (off["global"] <= 0.02)

    await eventually(right)
    assert not honest.bad_verdicts


async def test_stalled_connections_are_closed_while_others_are_served(net, monkeypatch):
    monkeypatch.setattr(limits, "HEADER_SECONDS", 2)
    monkeypatch.setattr(limits, "BODY_SECONDS", 2)
    provider, honest, intruder = await net.peer(FILES), await net.peer(), await net.stranger()
    no_handshake = await asyncio.open_connection(*Address.parse(provider.address))
    no_headers, no_body = await connect(intruder, provider), await connect(intruder, provider)
    no_headers[1].write(b"POST /peerd/1/ping HTTP/1.1\r\nHost: x\r\n")
    no_body[1].write(b"POST /peerd/1/ping HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\n{")
    assert await honest.fetch("song.ogg") == b"music"
    ends = await asyncio.gather(
        *(reader.read() for reader, _ in (no_handshake, no_headers, no_body)), return_exceptions=True
    )
    assert b"did not arrive within 2 s" in ends[2]


async def test_a_flood_is_refused_quickly_and_only_to_its_sender(net, monkeypatch):
    monkeypatch.setattr(limits, "REQUESTS_PER_SECOND", 5)
    peer, flooder, other = await net.peer(), await net.stranger(), await net.stranger()
    replies = await asyncio.gather(
        *(flooder.call(peer, messages.PING, Empty()) for _ in range(30)), return_exceptions=True
    )
    assert any(isinstance(reply, Rejected) and "5 requests a second" in str(reply) for reply in replies)
    assert await other.call(peer, messages.PING, Empty()) == Empty()
