"""A network that is short of CPU must not make more work for itself."""

import asyncio
import socket
import ssl
from contextlib import suppress
from dataclasses import replace

import pytest

from peerd.base.address import Address
from peerd.network.timers import PRESETS, Interval
from peerd.protocol import messages
from peerd.protocol.model import PREFIX, Empty
from peerd.transport.listener import Listener
from peerd.transport.timeout import AdaptiveTimeout
from tests.support.waiting import eventually


def delay(peer, call, wait):
    _, answer = peer.node.server._routes[PREFIX + call.name]

    async def answer_late(*request):
        await wait()
        return await answer(*request)

    peer.node.server.stream(call, answer_late)


@pytest.mark.parametrize(
    ("answers", "seconds"),
    [
        ([], 8),
        ([0.01, 0.01, 30] * 20, 8),
        ([1] * 20, 16),
        ([30] * 20, 32),
        ([30] * 20 + [0.01] * 8, 8),
    ],
    ids=["at first", "a few are slow", "all are slow", "at most", "recovered"],
)
def test_the_time_out_follows_the_usual_answer(answers, seconds):
    timeout = AdaptiveTimeout(8, 32)
    for answer in answers:
        timeout.note_answer(answer)
    assert timeout.seconds == seconds


async def test_while_answers_are_slow_a_slower_one_is_waited_for(net, monkeypatch):
    seldom = Interval(600)
    timers = replace(PRESETS["lan"], request=3, busy_sync=seldom, step=seldom, reconnect=seldom)
    monkeypatch.setitem(PRESETS, "lan", timers)
    swamped, peer = await net.peer(), await net.peer()
    waits = [3.3] + [0.5] * 15
    delay(swamped, messages.PING, lambda: asyncio.sleep(waits.pop()))

    def ping():
        return peer.node.directory.call(swamped.id, messages.PING, Empty())

    await asyncio.gather(*(ping() for _ in range(15)))
    assert await ping() == Empty() and not waits


async def test_callers_that_have_hung_up_cost_no_handshake(net, monkeypatch):
    peer, caller = await net.peer(), await net.stranger()
    greeted, shake_hands = [], Listener._shake_hands
    monkeypatch.setattr(Listener, "_shake_hands", lambda *given: greeted.append(1) or shake_hands(*given))
    for _ in range(20):  # without a pause, so that all wait in the backlog
        with socket.create_connection(Address.parse(peer.address)) as connection:
            connection.setblocking(False)
            with (
                caller.contexts.client.wrap_socket(connection, do_handshake_on_connect=False) as tls,
                suppress(ssl.SSLWantReadError),
            ):
                tls.do_handshake()
    assert await caller.call(peer, messages.PING, Empty()) == Empty()
    assert len(greeted) == 1


async def test_a_peer_is_not_checked_again_while_a_check_is_under_way(net):
    swamped, peer = await net.peer(), await net.peer()
    asked, free = [], asyncio.Event()
    delay(swamped, messages.PING, lambda: asked.append(1) or free.wait())
    checks = asyncio.gather(*(peer.node.gossip._check(swamped.id) for _ in range(5)))
    await eventually(lambda: asked)
    free.set()
    await checks
    assert len(asked) == 1


@pytest.mark.parametrize(
    ("live", "absent", "least", "most"), [(8, 1, 1, 1), (200, 1, 0.02, 0.06), (50, 50, 1, 1)]
)
async def test_few_peers_of_a_large_network_look_for_an_absent_one(
    net, monkeypatch, live, absent, least, most
):
    node = (await net.peer()).node
    with monkeypatch.context() as patch:
        patch.setattr(node.directory.membership, "live", set(range(live)))
        turns = sum(node._joiner._is_our_turn_to_seek(absent) for _ in range(10_000))
    assert least <= turns / 10_000 <= most
