"""Test peers that try every way we know to use up a daemon's memory, all at once."""

import asyncio
import gzip
import json
import os
from contextlib import asynccontextmanager, suppress
from functools import partial

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.ids import peer_id
from peerd.base.tasks import Tasks
from peerd.protocol import messages
from peerd.protocol.messages import PieceRequest, Records
from peerd.transport.errors import PeerError
from tests.support.nodes import sha256
from tests.support.raw import ask_and_pause, connect, head, post

SYNC = "/peerd/1/sync"
MOST_ROUNDS, STALL_SECONDS = 2000, 20


class Siege:
    def __init__(self, victim, shared_content):
        self.victim, self.requests = victim, 0
        self.oversized, self.bomb = bytes(8 << 20), gzip.compress(bytes(1 << 30), 6)
        self.nearly_whole = head(SYNC, {"Content-Length": limits.MESSAGE_BYTES})
        self.nearly_whole += bytes(limits.MESSAGE_BYTES - 1)
        self.whole_file = PieceRequest(
            sha256=sha256(shared_content), first=0, count=len(shared_content) >> 20
        )
        self.long_digest = {peer_id(os.urandom(32)): {f"s{n}": 1 for n in range(11)} for _ in range(4000)}
        # The costliest to parse: with as many faults as fit in a message, and with as many as are allowed.
        self.faulty = [
            json.dumps({"digest": dict.fromkeys(range(count), 0)}).encode()
            for count in (150_000, limits.MESSAGE_VALUES - 10)
        ]

    @asynccontextmanager
    async def laid_by(self, intruders):
        async with Tasks() as tasks:
            for intruder in intruders:
                for attack in self._attacks(intruder):
                    tasks.spawn(self._keep_on(attack))
            yield

    def _attacks(self, intruder):
        send = partial(post, intruder, self.victim)
        stall, ignore = partial(self._stall, intruder), partial(self._ignore_the_reply, intruder)
        return [
            partial(send, SYNC, self.oversized),
            partial(send, SYNC, self.bomb[: limits.MESSAGE_BYTES], {"Content-Encoding": "gzip"}),
            partial(send, "/peerd/1/records", b'{"records":[' + b"{}," * 600_000 + b"{}]}"),
            *(partial(send, SYNC, body) for body in self.faulty),
            partial(send, "/peerd/1/search", b'{"words": "file"}'),
            partial(self._hoard, intruder),
            *4 * [partial(stall, sent) for sent in (b"", b"POST /peerd", self.nearly_whole)],
            *4 * [partial(ignore, "/peerd/1/pieces", self.whole_file.encode())],
            *6 * [partial(ignore, SYNC, intruder.sync(digest={}).encode())],
            *2 * [partial(ignore, SYNC, intruder.sync(self.long_digest).encode())],
        ]

    async def _keep_on(self, attack):
        for _ in range(MOST_ROUNDS):
            self.requests += 1
            with suppress(OSError, EOFError, PeerError):
                await attack()
            await asyncio.sleep(0.2)

    async def _stall(self, intruder, sent):
        """Before the handshake if nothing is to be sent, and otherwise within a request."""
        plain = partial(asyncio.open_connection, *Address.parse(self.victim.address))
        reader, writer = await (connect(intruder, self.victim) if sent else plain())
        try:
            writer.write(sent)
            await reader.read()
        finally:
            writer.transport.abort()

    async def _ignore_the_reply(self, intruder, path, body):
        _, writer = await ask_and_pause(intruder, self.victim, path, body)
        try:
            await asyncio.sleep(STALL_SECONDS)
        finally:
            writer.transport.abort()

    async def _hoard(self, intruder):
        await intruder.join(self.victim)
        for section in range(limits.RECORDS_PER_PEER):
            record = intruder.record(f"s{section}", bytes(limits.RECORD_BYTES))
            await intruder.call(self.victim, messages.RECORDS, Records(records=[record]))
