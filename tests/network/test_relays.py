"""Peers that cannot be dialled, and the members that relay for them."""

import asyncio
import os
import signal
import socket
from random import Random
from time import monotonic

import pytest

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import Refused
from peerd.base.limits import MIB
from peerd.network.reach.observed_addresses import Sightings
from peerd.protocol import messages, relay_calls
from peerd.protocol.model import Empty
from peerd.protocol.relay_calls import DialBack, TicketRequest
from peerd.transport.dialer import Contact
from peerd.transport.errors import Rejected, Unreachable
from tests.support.homes import behind_a_router, hidden, known_as_relayed, listed, problems, status
from tests.support.waiting import eventually, wait_until

BIG = Random(1).randbytes(6 * MIB)


def direct(peer):
    return Contact(peer.id, Address.parse(peer.address), loopback=True)


def through(relay, peer):
    return Contact(peer.id, None, relays=(direct(relay),))


def carried(relay):
    return relay.node.reach.relay.carrier.bytes_carried


async def member(net, peer):
    await (caller := await net.stranger()).join(peer)
    return caller


async def open_stream(net, caller, relay, peer):
    ticket = (await caller.call(relay, relay_calls.TICKET, TicketRequest(peer=peer.id))).ticket
    return ticket, net.stack.enter_context(await caller.client.use_ticket(relay.id, ticket))


async def test_two_hidden_peers_and_their_relay_fetch_from_each_other_and_gossip(net):
    relay = await net.peer({"r": b"r"}, relay="on")
    first, second = await hidden(net, {"a": BIG}), await hidden(net, {"b": b"b"})
    for peer in (first, second):
        await known_as_relayed(net.peers, peer)
    assert [await second.fetch("a"), await first.fetch("b"), await relay.fetch("b")] == [BIG, b"b", b"b"]
    await net.settled()
    assert [(await status(each))["reachable"] for each in net.peers] == ["direct", "relayed", "relayed"]
    assert [peer for peer, each in (await listed(first)).items() if each["relayed"]] == [second.id]
    assert carried(relay) > len(BIG) and not await problems(first)


async def test_without_a_relay_the_status_and_a_search_say_what_is_wrong(net):
    public = await net.peer()  # an open network, where `auto` is off
    peer = await net.peer({"song": b"1"}, **behind_a_router(net))
    assert "--relay on" in (await eventually(lambda: problems(peer)))["no-relay"]["remedy"]
    assert (await status(peer))["reachable"] == "no"
    for _ in range(2):
        found = await public.search("song")
        assert (found["items"], found["unreached"], found["complete"]) == ([], [peer.id], False)
        await eventually(lambda: not public.node.search.is_within_reach(peer.id))
    await public.restart(relay="on", listen=public.address)
    await known_as_relayed([public], peer)
    assert await public.fetch("song") == b"1" and not await problems(peer)


async def test_auto_relays_on_a_secret_network_and_a_wrong_secret_is_named(net, tmp_path):
    for name in ("right", "wrong"):
        (tmp_path / name).write_text(name)
    relay = await net.peer(network_secret_file=tmp_path / "right")
    peer = await hidden(net, network_secret_file=tmp_path / "right")
    assert [(await status(peer))[field] for field in ("access", "relays")] == ["secret", [relay.id]]
    dead = behind_a_router(net)["advertise"]
    outsider = await net.peer(join=[relay.address, dead], network_secret_file=tmp_path / "wrong")
    await eventually(lambda: len(outsider.node.problems()) == 2)
    found = await problems(outsider)
    assert "PEERD_NETWORK_SECRET" in found["wrong-network"]["remedy"]
    assert dead in found["join-unanswered"]["detail"]


async def test_a_transfer_outlasts_its_relay_and_no_one_is_blamed(net):
    relays = [await net.peer(relay="on"), await net.peer(relay="on")]
    provider, user = await hidden(net, {"big": BIG}, relays=2, upload_limit="3MB"), await net.peer()
    await known_as_relayed([user], provider, 2)
    download = await user.begin("big")
    busy = await eventually(lambda: [each for each in relays if carried(each) > MIB])
    await busy[0].stop()
    assert (await user.finish(download))["state"] == "done" and not user.bad_verdicts


async def test_a_relay_can_neither_read_nor_alter_what_it_carries(net, monkeypatch):
    relay = await net.peer(relay="on")
    provider, user = await hidden(net, {"big": (content := b"PLAIN TEXT" * 300_000)}), await net.peer()
    await known_as_relayed([user], provider)
    carrier, seen, altered = relay.node.reach.relay.carrier, [], []
    carry = carrier.carry

    async def meddle(source, sink, most):
        size = await carry(source, sink, most)
        seen.append(bytes(carrier._buffer[:size]))
        if carrier.bytes_carried > MIB and size > 10_000 and not altered:
            altered.append(sink.send(b"forged"))
        return size

    monkeypatch.setattr(carrier, "carry", meddle)
    assert await user.fetch("big") == content and altered and not user.bad_verdicts
    assert b"PLAIN TEXT" not in b"".join(seen)


async def test_what_a_relay_answers_is_never_taken_for_the_peers_answer(net):
    relay, peer = await net.peer(relay="on"), await hidden(net)
    caller = await member(net, relay)

    async def refuse(*_):
        raise Refused("I have blocked you")

    relay.node.server.answer(relay_calls.TICKET, refuse)
    with pytest.raises(Unreachable, match="its relay"):
        await caller.client.call(through(relay, peer), messages.PING, Empty())


@pytest.mark.guard("a relay is for members")
async def test_a_relay_joins_only_members_to_those_that_asked_and_a_ticket_works_once(net):
    relay, peer, public = await net.peer(relay="on"), await hidden(net), await net.peer()
    with pytest.raises(Rejected, match="for members"):
        await (await net.stranger()).call(relay, relay_calls.TICKET, TicketRequest(peer=peer.id))
    caller = await member(net, relay)
    with pytest.raises(Rejected, match="not connected to this relay"):
        await caller.call(relay, relay_calls.TICKET, TicketRequest(peer=public.id))
    used, _ = await open_stream(net, caller, relay, peer)
    for ticket in (used, "0" * 32, public.address):
        with pytest.raises(ConnectionError):
            await caller.client.use_ticket(relay.id, ticket)


@pytest.mark.guard("a relay's reservations")
@pytest.mark.guard("a relay's streams")
@pytest.mark.guard("a caller's streams at a relay")
async def test_streams_and_reservations_are_bounded(net, monkeypatch):
    monkeypatch.setattr(limits, "STREAMS_PER_CALLER", 3)
    monkeypatch.setattr(limits, "RESERVATIONS", 1)
    relay, peer = await net.peer(relay="on"), await hidden(net)
    caller, service = await member(net, relay), relay.node.reach.relay
    ends = [(await open_stream(net, caller, relay, peer))[1] for _ in range(5)]
    assert len(service.streams) == 3 and await asyncio.get_running_loop().sock_recv(ends[0], 1) == b""
    service._most = 3
    other = await member(net, relay)
    with pytest.raises(Rejected, match="as many streams"):
        await open_stream(net, other, relay, peer)
    with pytest.raises(Rejected, match="as many peers"):
        async with other.client.stream(direct(relay), relay_calls.RESERVE, Empty()):
            pass


@pytest.mark.parametrize("setting", ["upload_limit", "relay_limit"])
@pytest.mark.guard("a relay's rate")
async def test_a_relays_limit_holds(net, setting):
    relay = await net.peer(relay="on", **{setting: "1MB"})
    provider, user = await hidden(net, {"big": BIG}), await net.peer()
    await known_as_relayed([user], provider)
    before, began = carried(relay), monotonic()
    await user.begin("big")
    await eventually(lambda: carried(relay) > before + MIB)
    assert carried(relay) - before <= 1e6 * (monotonic() - began) + 200_000


@pytest.mark.guard("no dial-back through a relay")
async def test_a_dial_back_needs_the_callers_own_key_at_its_own_address(net):
    relay, peer = await net.peer(relay="on"), await hidden(net)
    caller = await member(net, peer)
    await caller.join(relay)
    request = DialBack(port=Address.parse(peer.address).port)
    found = await caller.call(relay, relay_calls.DIAL_BACK, request)
    assert (found.address, found.reached) == (peer.address, False)
    with pytest.raises(Rejected, match="from which it calls"):  # or it would be the relay that is dialled
        await caller.client.call(through(relay, peer), relay_calls.DIAL_BACK, request)


async def test_addresses_are_tried_together_and_before_a_relay(net):
    relay, peer, neighbour = await net.peer(relay="on"), await hidden(net), await net.peer()
    caller = await member(net, relay)
    mute = net.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    others = Address.parse(neighbour.address), Address.parse(peer.address)
    contact = Contact(peer.id, Address(*mute.getsockname()), True, others=others, relays=(direct(relay),))
    assert await caller.client.meet(contact, messages.PING, Empty()) == (peer.id, Empty())
    assert caller.client.reached_at[peer.id] == others[1]
    await caller.client.call(contact._replace(address=None, others=others[:1]), messages.PING, Empty())
    assert caller.client.reached_at[peer.id] is None


async def test_the_mediator_gates_and_judges_a_relayed_provider(net):
    mediator = await net.mediator()
    await net.peer(relay="on", mediator=mediator.address)
    provider = await hidden(net, {"song": b"1"}, mediator=mediator.address)
    user = await hidden(net, mediator=mediator.address)
    await known_as_relayed([user], provider)
    await eventually(lambda: provider.node.mediator.files and user.node.mediator.up)
    assert await user.fetch("song") == b"1"
    await user.rate("song", "good")

    async def judged():
        return (await mediator.trust())[provider.id]["good"]

    await eventually(judged)


def test_a_member_in_our_own_home_does_not_speak_for_those_outside():
    sightings, lan, outside = Sightings(), Address("192.168.1.2", 7400), Address("198.51.100.11", 7400)
    sightings.saw("housemate", lan, True, 0)
    sightings.saw("public", outside, False, 0)
    assert sightings.barred == ["public"]
    sightings.saw("luckier", outside, True, 0)
    assert not sightings.barred


@pytest.mark.guard("a frozen relay is left")
def test_a_transfer_goes_on_when_its_relay_freezes(processes):
    relays = [first := processes.peer("--relay", "on"), processes.peer("--relay", "on", join=first)]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        flags = "--advertise", f"127.0.0.1:{closed.getsockname()[1]}", "--upload-limit", "2MB"
        provider = processes.peer(*flags, files={"big": BIG}, join=first)
        wait_until(lambda: len(provider.api("GET", "/v1/status")["relays"]) == 2)
        user = processes.peer("--stall-timeout", "10", join=first)
        user.await_peers(3)
        wait_until(lambda: user.api("GET", "/v1/search?q=big")["items"], pause=0.2)  # its relays are known
        download = user.api("POST", "/v1/downloads", {"name": "big"})
        (busy,) = wait_until(
            lambda: [each for each in relays if each.metric("peerd_relayed_bytes_total") > MIB]
        )
        (spare,) = set(relays) - {busy}
        before = spare.metric("peerd_relayed_bytes_total")
        os.kill(busy.process.pid, signal.SIGSTOP)
        wait_until(lambda: spare.metric("peerd_relayed_bytes_total") > before + MIB / 4, 10)
        assert user.api("GET", f"/v1/downloads/{download['id']}?wait=60")["state"] == "done"
    assert not any(each["bad"] for each in user.trust().values())
