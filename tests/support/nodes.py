"""Whole daemons inside the test's process, on real sockets and real databases."""

import hashlib
import json
import os
import sqlite3
import time
from contextlib import AsyncExitStack, closing
from pathlib import Path

import aiohttp

from mediator import daemon as mediator_daemon
from mediator import settings as mediator_settings
from peerd.base.address import Address, is_loopback
from peerd.base.program.home import Home
from peerd.daemon import daemon
from peerd.node.node import Parts
from peerd.node.settings import Settings
from peerd.protocol import messages
from peerd.protocol.records import PRESENCE, Presence, Record
from peerd.transport.client import Client
from peerd.transport.dialer import Contact
from peerd.transport.identity import Identity
from peerd.transport.tls import make_contexts
from tests.support.ports import reserved_address
from tests.support.waiting import eventually

SCANNER = "sh -c '! grep -qa EVIL \"$1\"' scanner"
LOOPBACK = {"listen": "127.0.0.1:0", "api": "127.0.0.1:0"}


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def require_loopback(listen):
    """Beyond loopback a peer talks to the router and the LAN. Such tests belong in `internet.py`'s hosts."""
    assert listen == "off" or is_loopback(Address.parse(str(listen)).host), listen


def write_files(folder, files):
    """With an old time, so that they need not settle."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        path = folder / os.fsdecode(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        os.utime(path, ns=(0, time.time_ns() - 60 * 10**9))


class Service:
    """Something with a home and a REST API, which can be stopped and started again."""

    def __init__(self, folder, settings):
        self.folder, self.settings, self.home = folder, settings, Home(folder / "home")
        self._stack = AsyncExitStack()

    async def _enter(self, running):
        service = await self._stack.enter_async_context(running)
        found = json.loads(self.home.api_file.read_text())
        self.url, self.token = found["url"], found["token"]
        self.session = await self._stack.enter_async_context(aiohttp.ClientSession(self.url))
        self.address = str(service.listen)
        return service

    async def stop(self):
        await self._stack.aclose()

    async def request(self, method, path, body=None, /, **params):
        headers = {"Authorization": f"Bearer {self.token}"}
        async with self.session.request(method, path, json=body, params=params, headers=headers) as reply:
            return reply.status, await reply.json()

    async def api(self, method, path, body=None, /, **params):
        status, document = await self.request(method, path, body, **params)
        assert status < 300, document
        return document

    async def trust(self):
        return {item["peer"]: item for item in (await self.api("GET", "/v1/trust"))["items"]}


class Peer(Service):
    parts = Parts()

    async def start(self, *, indexed=True, **changes):
        self.settings |= changes
        require_loopback(self.settings["listen"])
        self.node = await self._enter(daemon(Settings.model_validate(self.settings), self.home, self.parts))
        self.id = self.node.id
        if indexed:
            await self.node.shares.indexed.wait()

    async def restart(self, **changes):
        await self.stop()
        await self.start(**changes)

    @property
    def share(self):
        return self.folder / "share"

    @property
    def live(self):
        return self.node.directory.membership.live

    @property
    def bad_verdicts(self):
        return {peer: tally.bad for peer, tally in self.node.reputation.tallies.items() if tally.bad}

    def downloaded(self):
        """All that is in the downloads folder. A partial file's folder shows too, as None."""
        entries = self.node.received.folder.iterdir()
        return {path.name: path.read_bytes() if path.is_file() else None for path in entries}

    def indexed_names(self, missing_too=False):
        """Whether or not they are offered."""
        with closing(sqlite3.connect(f"file:{self.home.database}?mode=ro", uri=True)) as db:
            rows = db.execute("SELECT name FROM files WHERE missing_since IS NULL OR ?", (missing_too,))
            return sorted(name for (name,) in rows)

    def received_paths(self):
        with closing(sqlite3.connect(f"file:{self.home.database}?mode=ro", uri=True)) as db:
            return {path for (path,) in db.execute("SELECT path FROM received")}

    def partials(self):
        return list(self.node.received.folder.glob(".peerd-*/*"))

    def record(self, download):
        return self.node.downloads.get(download["id"]).current

    async def waiting(self, download, what="provider"):
        """The download, once it waits for that."""

        async def waits():
            shown = await self.api("GET", f"/v1/downloads/{download['id']}")
            assert shown["state"] in ("queued", "running"), shown
            return shown["waiting_for"] == what and shown

        return await eventually(waits)

    async def names(self):
        return sorted(item["name"] for item in (await self.api("GET", "/v1/files"))["items"])

    async def shares(self, *names):
        async def listed():
            return await self.names() == sorted(names)

        await eventually(listed)

    async def search(self, words):
        return await self.api("GET", "/v1/search", q=words)

    async def begin(self, name=None, provider=None, **body):
        return await self.api(
            "POST", "/v1/downloads", {"name": name, "from": provider and provider.id, **body}
        )

    async def finish(self, download):
        download = await self.api("GET", f"/v1/downloads/{download['id']}", wait=60)
        assert download["state"] not in ("queued", "running"), download
        return download

    async def get(self, name=None, provider=None, **body):
        return await self.finish(await self.begin(name, provider, **body))

    async def fetch(self, name=None, provider=None, **body):
        """The bytes of a download that must succeed."""
        download = await self.get(name, provider, **body)
        assert download["state"] == "done", download
        return Path(download["path"]).read_bytes()

    async def rate(self, name, verdict):
        return await self.api("POST", "/v1/verdicts", {"name": name, "verdict": verdict})


class Mediator(Service):
    async def start(self):
        settings = mediator_settings.MediatorSettings.model_validate(self.settings)
        self.service = await self._enter(mediator_daemon.daemon(settings, self.home))
        self.id = self.service.identity.id
        self.settings["listen"] = self.address


class Stranger:
    """A key that speaks the wire protocol by hand."""

    def __init__(self, client, identity, contexts):
        self.client, self.identity, self.id, self.contexts = client, identity, identity.id, contexts

    async def call(self, target, call, request):
        return await self.client.call(
            Contact(None, Address.parse(target.address), from_user=True), call, request
        )

    def record(self, section, body, version=1):
        return Record.signed(self.identity, section, version, body)

    def sync(self, digest=None):
        presence = self.record(PRESENCE, Presence(heartbeat=600).encode())
        terms = messages.Terms(damping=0.15)
        return messages.Sync(terms=terms, presence=presence, position=(0, 0), fingerprint=0, digest=digest)

    async def join(self, target):
        return await self.call(target, messages.SYNC, self.sync())


async def stranger(stack, network="peerd", secret=None, identity=None):
    identity = identity or Identity(network)
    contexts = make_contexts(identity, secret)
    return Stranger(await stack.enter_async_context(Client(contexts.client, 20)), identity, contexts)


class Network:
    def __init__(self, folder, stack, logs):
        self.folder, self.stack, self.logs = folder, stack, logs
        self.peers, self._mediators = [], 0

    async def peer(self, files=None, *, alone=False, parts=None, **settings):
        """A peer that has joined the first one, unless it is `alone` or says whom to join."""
        folder = self.folder / f"peer-{len(self.peers)}"
        joining = bool(self.peers) and not alone and "join" not in settings
        usual = {
            **LOOPBACK,
            "preset": "lan",
            "share": [folder / "share"],
            "join": [self.peers[0].address] if joining else [],
        }
        peer = Peer(folder, usual | settings)
        peer.parts = parts or peer.parts
        write_files(peer.share, files or {})
        self.peers.append(peer)
        self.stack.push_async_callback(peer.stop)
        await peer.start(listen=settings.get("listen") or reserved_address(self.stack))
        peer.settings["listen"] = (usual | settings)["listen"]  # it comes back elsewhere unless told
        if joining:
            await eventually(lambda: self.peers[0].id in peer.live)
        return peer

    async def mediator(self, **settings):
        self._mediators += 1
        usual = LOOPBACK | {"listen": reserved_address(self.stack)}
        mediator = Mediator(self.folder / f"mediator-{self._mediators}", usual | settings)
        self.stack.push_async_callback(mediator.stop)
        await mediator.start()
        return mediator

    async def stranger(self, **arguments):
        return await stranger(self.stack, **arguments)

    async def acquainted(self, peers=None):
        peers = peers or self.peers
        await eventually(
            lambda: all(peer.live == {other.id for other in peers} - {peer.id} for peer in peers)
        )

    async def settled(self, peers=None):
        peers = peers or self.peers
        await self.acquainted(peers)
        aggregators = [peer.node.aggregator for peer in peers]
        await eventually(
            lambda: (
                all(each.settled and each.converged and each.verified for each in aggregators)
                and len({each.result.aggregation for each in aggregators}) == 1
                and len({peer.node.directory.records.fingerprint([peer.id, *peer.live]) for peer in peers})
                == 1
            )
        )

    async def summarised(self):
        """Everyone holds everyone's whole summary. One that is published during indexing is only a part."""
        for peer in self.peers:
            count = (await peer.node.shares.take_census()).files
            await eventually(lambda peer=peer, count=count: peer.node.summariser.count == count)
        await self.settled()

    def logged(self, text):
        return [entry for entry in self.logs if text in f"{entry['event']} {entry.get('cause', '')}"]
