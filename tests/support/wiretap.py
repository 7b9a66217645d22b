"""Records every request and reply between the daemons of this process, and finds the traces of files."""

import base64
import binascii
import json
from collections import defaultdict
from contextlib import suppress
from pathlib import PurePosixPath

from peerd.protocol.messages import Query
from peerd.protocol.model import PREFIX
from peerd.protocol.records import SUMMARY, WORDS
from peerd.protocol.summary import may_hold, probes_for
from peerd.protocol.vocabulary import may_have_words
from peerd.transport.outbox import Outbox
from peerd.transport.server import Server
from tests.support.nodes import sha256


class Wiretap:
    def __init__(self, monkeypatch):
        self._received = defaultdict(list)  # requests by their receiver's address, and replies by its id
        read, serve, write, callers = Server._read, Server._serve, Outbox.write, {}

        async def reading(server, request):
            host, port = request.transport.get_extra_info("sockname")
            self._note(f"{host}:{port}", request, body := await read(server, request))
            return body

        async def serving(server, caller, request):
            callers[id(request)] = caller.peer
            response = await serve(server, caller, request)
            self._note(caller.peer, request, getattr(response, "body", None) or b"")
            return response

        async def writing(outbox, request, response, data):
            self._note(callers[id(request)], request, data)
            await write(outbox, request, response, data)

        monkeypatch.setattr(Server, "_read", reading)
        monkeypatch.setattr(Server, "_serve", serving)
        monkeypatch.setattr(Outbox, "write", writing)

    def _note(self, receiver, request, body):
        self._received[receiver].append((request.path.removeprefix(PREFIX), bytes(body)))

    def traces(self, receiver, files):
        """The calls and the records that told a daemon something of these files, given by their paths."""
        names = {part.lower() for path in files for part in PurePosixPath(path).with_suffix("").parts}
        hashes = [sha256(content) for content in files.values() if content]
        sizes = {len(content) for content in files.values() if content}
        needles = [each.encode() for each in (*names, *hashes)] + [
            bytes.fromhex(each)[:16] for each in hashes
        ]

        def tells(channel, value):
            if not isinstance(value, bytes):
                return value in sizes
            if channel == SUMMARY and value:
                # A hash alone would be a false hit in one summary of 150.
                queries = [Query(name=PurePosixPath(path).name, sha256=sha256(files[path])) for path in files]
                queries += [Query(words=each) for each in names]
                return any(may_hold(value, probes_for(each)) for each in queries)
            if channel == WORDS and value:
                return any(may_have_words(value, each) for each in names)
            return any(each in value or each in value.lower() for each in needles)

        messages = {*self._received[receiver.address], *self._received[receiver.id]}
        return {
            channel for message in messages for channel, value in _unpacked(*message) if tells(channel, value)
        }


def _unpacked(channel, value):
    """The numbers and bytes in a message, however deep in JSON and base64. A record is its own channel."""
    if isinstance(value, bytes):
        yield channel, value
        with suppress(ValueError):
            if isinstance(document := json.loads(value), dict):
                yield from _unpacked(channel, document)
    elif isinstance(value, str):
        with suppress(binascii.Error, ValueError):
            yield from _unpacked(channel, base64.urlsafe_b64decode(value))
    elif isinstance(value, dict) and "section" in value:
        yield from _unpacked(value["section"].partition("/")[0], value["body"])
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _unpacked(channel, each)
    else:
        yield channel, value
