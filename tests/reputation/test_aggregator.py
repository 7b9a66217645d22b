"""Push-sum among whole daemons: what the API shows of forgers, and of the results."""

import re
from dataclasses import replace
from time import monotonic

import numpy as np
import pytest
from aiohttp import web

from peerd.base.ids import tag_of
from peerd.node.node import Parts
from peerd.protocol.halves import HALF
from peerd.protocol.packed import pack_row
from peerd.protocol.records import ROW
from peerd.trust.pushsum.machine import Position
from tests.support.forgers import MAKERS, Credulous
from tests.support.raw import post
from tests.support.waiting import eventually


async def listed(peer, other):
    return next(item for item in (await peer.api("GET", "/v1/peers"))["items"] if item["id"] == other.id)


async def drop_of(peer, other):
    async def dropped():
        return (await listed(peer, other))["dropped"]

    return await eventually(dropped)


async def metric(peer, name):
    async with peer.session.get("/metrics") as reply:
        return float(re.search(rf"^{re.escape(name)} (\S+)", await reply.text(), re.MULTILINE)[1])


async def rate(rater, provider, key="1"):
    await rater.api("POST", "/v1/ratings", {"items": [{"peer": provider.id, "verdict": "good", "key": key}]})


async def test_a_forger_is_dropped_without_a_verdict_and_its_row_still_counts(net):
    first, second = await net.peer(), await net.peer()
    forger = await net.peer(parts=Parts(machine=MAKERS["swallow"]))
    await net.acquainted()
    await rate(forger, first)
    drop = await drop_of(first, forger)
    assert (drop["cause"], drop["times"]) == ("swallowed", 1) and 3000 < drop["seconds_left"] <= 3600

    async def clean():
        listing = await first.api("GET", "/v1/trust")
        values = {item["peer"]: item["global"] for item in listing["items"]}
        exact = {first.id: 1.85 / 3.85, second.id: 1 / 3.85, forger.id: 1 / 3.85}
        return listing["converged"] and listing["verified"] and values == pytest.approx(exact, abs=0.005)

    await eventually(clean)
    assert not (await listed(first, forger))["neighbour"] and not (await listed(first, second))["dropped"]
    assert (await first.api("GET", "/v1/status"))["gossip"]["dropped"] == 1
    assert await metric(first, "peerd_dropped_peers") == 1
    assert await metric(first, 'peerd_exclusions_total{cause="swallowed"}') == 1
    seen = await first.trust()
    assert not seen[forger.id]["bad"] and not seen[forger.id]["distrusted"]


async def test_the_forger_is_dropped_and_not_the_peer_that_passes_its_mass_on(net):
    honest, passer = await net.peer(), await net.peer(parts=Parts(machine=Credulous))
    forger = await net.peer(parts=Parts(machine=MAKERS["inflate-x"]))
    await net.acquainted()
    ratings = iter(range(10**6))

    async def dropped():
        await rate(honest, (passer, forger)[(number := next(ratings)) % 2], str(number))
        return (await listed(honest, forger))["dropped"]

    assert (await eventually(dropped))["cause"] == "altered"
    assert not (await listed(honest, passer))["dropped"]


@pytest.mark.guard("a half's framing")
async def test_a_half_with_broken_framing_drops_its_sender(net):
    peer, sender = await net.peer(), await net.stranger()
    await sender.join(peer)
    assert (await post(sender, peer, "/peerd/1/search", b"{"))[0] == 400
    assert not (await listed(peer, sender))["dropped"]
    assert (await post(sender, peer, "/peerd/1/half", bytes(25)))[0] == 400
    assert (await listed(peer, sender))["dropped"]["cause"] == "impossible"


async def test_a_reply_with_broken_framing_drops_its_sender(net):
    async def garble(*_):
        return web.Response(body=bytes(25))

    garbler = await net.peer()
    garbler.node.server.stream(HALF, garble)
    await rate(peer := await net.peer(), garbler)
    assert (await drop_of(peer, garbler))["cause"] == "impossible"


@pytest.mark.guard("only one failure is held back")
async def test_one_failed_result_is_not_shown_but_a_second_is(net):
    peer, other = await net.peer(), await net.peer()
    await rate(peer, other)
    await net.settled()
    aggregator = peer.node.aggregator
    good, ended = aggregator.result, aggregator._shown.ended_at
    shown = []
    for _ in range(2):  # with no wait between, in which the repeat could run
        aggregator.machine.result = replace(good, trust=np.array([0.0, 1.0]))
        aggregator._follow()
        shown.append((aggregator.result is good, aggregator.verified, aggregator._shown.ended_at == ended))
    assert shown == [(True, True, True), (False, False, False)] and aggregator.outcomes["unverified"] >= 2
    aggregator.machine.result = third = replace(good, trust=np.array([1.0, 0.0]))
    aggregator._follow()
    assert aggregator.result is third


async def test_a_result_is_audited_again_when_its_aggregation_goes_on_with_another_row(net, monkeypatch):
    peer, other = await net.peer(), await net.peer()
    await rate(peer, other)
    await net.settled()
    ours, theirs = peer.node.aggregator, other.node.aggregator
    shown = ours.result
    for each in (ours, theirs):  # so that the aggregation does not end a second time
        monkeypatch.setattr(each, "_step", lambda: None)
    ours.machine.hear(tag_of(other.id), Position(shown.aggregation, ours.position.cycle + 1), monotonic())
    other.node.directory.publish(ROW, pack_row({tag_of(peer.id): 1}))
    await eventually(lambda: not ours.verified)
    assert ours.machine.running and ours.result is shown and ours.audit_error > 0.02


async def test_the_age_counts_from_the_result_even_across_a_restart(net):
    peer, other = await net.peer(), await net.peer()
    await rate(other, peer)
    aggregator = peer.node.aggregator
    await eventually(lambda: aggregator.result.aggregation)
    await net.settled()
    aggregator._shown = aggregator._latest = aggregator._shown._replace(
        ended_at=aggregator._shown.ended_at - 1000
    )
    await peer.stop()
    await other.stop()
    await peer.start()
    assert 1000 <= (await peer.api("GET", "/v1/trust"))["age"] < 1300
    await other.start(join=[peer.address])
    await rate(peer, other)
    await net.settled()
    assert (await peer.api("GET", "/v1/trust"))["age"] < 300 > await metric(peer, "peerd_trust_age_seconds")
