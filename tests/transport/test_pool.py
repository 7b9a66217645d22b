"""Which outbound connections stay open, and what becomes of replies that are not a peer's."""

import asyncio
from dataclasses import replace

import pytest

from peerd.base.address import Address
from peerd.protocol import messages
from peerd.protocol.model import Empty
from peerd.transport.dialer import Contact
from peerd.transport.errors import Rejected, Unanswered
from tests.support.waiting import eventually

OK = b"HTTP/1.1 200 OK\r\n"
WHOLE = OK + b"Content-Length: 2\r\n\r\n{}"


class Answering:
    """A TLS server with a key of the network, which gives these bytes for every request."""

    def __init__(self, reply):
        self.reply, self.accepted, self.open = reply, 0, 0

    async def start(self, net):
        owner = await net.stranger()
        server = await asyncio.start_server(self._serve, "127.0.0.1", ssl=owner.contexts.server)
        net.stack.callback(server.close)
        self.contact = Contact(owner.id, Address(*server.sockets[0].getsockname()), from_user=True)
        return self

    async def _serve(self, reader, writer):
        self.accepted, self.open = self.accepted + 1, self.open + 1
        self.writer = writer
        try:
            while await reader.readuntil(b"{}"):
                writer.write(self.reply)
        except (asyncio.IncompleteReadError, OSError):
            writer.transport.abort()
        self.open -= 1


async def ping(client, server):
    return await client.call(server.contact, messages.PING, Empty())


async def test_a_connection_is_used_again_until_it_has_been_idle_for_long(net, monkeypatch):
    monkeypatch.setattr("peerd.transport.pool._SWEEP_SECONDS", 0.02)
    server, client = await Answering(WHOLE).start(net), (await net.stranger()).client
    assert [await ping(client, server) for _ in range(3)] == [Empty()] * 3 and server.accepted == 1
    brief = replace(messages.PING, kept_for=0.05)
    await client.call(server.contact, brief, Empty())  # it does not shorten what another call asked for
    await (await net.stranger()).client.call(server.contact, brief, Empty())
    await eventually(lambda: server.open == 1)
    assert await ping(client, server) == Empty() and server.accepted == 2


async def test_beyond_the_bound_a_connection_is_used_once(net, monkeypatch):
    monkeypatch.setattr("peerd.base.limits.KEPT_CONNECTIONS", 2)
    servers, client = [await Answering(WHOLE).start(net) for _ in range(3)], (await net.stranger()).client
    for server in servers * 2:
        await ping(client, server)
    assert [each.accepted for each in servers] == [1, 1, 2]
    await eventually(lambda: [each.open for each in servers] == [1, 1, 0])


@pytest.mark.parametrize("reply", [WHOLE + WHOLE, OK + b"Connection: close\r\nContent-Length: 2\r\n\r\n{}"])
async def test_no_call_gets_what_is_left_of_another(net, reply):
    server, client = await Answering(reply).start(net), (await net.stranger()).client
    assert [await ping(client, server) for _ in range(2)] == [Empty()] * 2 and server.accepted == 2


@pytest.mark.guard("bytes that no request asked for")
async def test_an_idle_connection_on_which_the_peer_speaks_is_closed(net, monkeypatch):
    monkeypatch.setattr("peerd.transport.pool._SWEEP_SECONDS", 0.02)
    server = await Answering(WHOLE).start(net)
    await ping((await net.stranger()).client, server)
    server.writer.write(WHOLE)
    await eventually(lambda: not server.open, 10)


async def test_a_reply_that_is_left_unread_ends_its_connection(net):
    server = await Answering(OK + b"Content-Length: 9\r\n\r\n{}").start(net)
    async with (await net.stranger()).client.stream(server.contact, messages.PING, Empty()):
        assert server.open == 1
    await eventually(lambda: not server.open)


@pytest.mark.parametrize(
    ("reply", "error", "cause"),
    [
        (b"SSH-2.0-OpenSSH\r\n\r\n", Unanswered, "not a peer's"),
        (OK + b"\r\n{}", Unanswered, "no length"),
        (OK + b"Transfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n", Unanswered, "no length"),
        (OK + b"Content-Length: 999999999\r\n\r\n{}", Unanswered, "longer than"),
        (OK + b"Content-Length: -2\r\n\r\n{}", Unanswered, "not a peer's"),
        (b"HTTP/1.1 307 Moved\r\nLocation: /other\r\nContent-Length: 0\r\n\r\n", Rejected, "status 307"),
    ],
)
async def test_an_odd_reply_is_a_failure_with_a_cause(net, reply, error, cause):
    server = await Answering(reply).start(net)
    with pytest.raises(error, match=cause):
        await ping((await net.stranger()).client, server)
