"""API keys: what each may do, and how long it lasts."""

import asyncio
import itertools
import re

import pytest

from peerd.api import routes
from peerd.base import limits

# Written out, so that a route cannot be opened to a lower scope by one slip. All others need `admin`.
READ = {
    "GET /v1/trust",
    "GET /v1/trust/{peer}",
    "GET /v1/files/{sha256}/trust",
    "GET /v1/ratings/{key}",
    "GET /v1/graphs",
    "GET /v1/graphs/{name}",
    "GET /v1/graphs/{name}/ratings",
    "GET /v1/graphs/{name}/trust",
    "GET /v1/graphs/{name}/trust/{id}",
    "POST /v1/graphs/{name}/scores",
}
RATE = READ | {
    "POST /v1/ratings",
    "DELETE /v1/ratings/{key}",
    "POST /v1/graphs/{name}/ratings",
    "DELETE /v1/graphs/{name}/ratings/{key}",
    "DELETE /v1/graphs/{name}/ids/{id}",
}


async def new_key(peer, name, scope, graph=None):
    return (await peer.api("POST", "/v1/keys", {"name": name, "scope": scope, "graph": graph}))["key"]


def sent(key):
    return {"Authorization": f"Bearer {key}"} if key else {}


async def status_with(peer, key, path="/v1/files", method="GET"):
    async with peer.session.request(method, path, headers=sent(key)) as reply:
        return reply.status


@pytest.mark.parametrize("listen", ["off", "127.0.0.1:0"], ids=["closed", "open"])
@pytest.mark.guard("a key stays in its scope", "a key stays in its graph")
async def test_every_route_against_every_scope(net, listen):
    peer, callers = await net.peer(listen=listen), {(None, None): None}
    for scope, graph in itertools.product(["read", "rate", "admin"], [None, "a", "other"]):
        callers[scope, graph] = await new_key(peer, f"{scope} {graph}", scope, graph)
    for route, ((scope, graph), key) in itertools.product(routes, callers.items()):
        name, path = f"{route.method} {route.path}", re.sub(r"\{\w+\}", "a", route.path)
        in_scope = scope == "admin" or name in {"read": READ, "rate": RATE, None: ()}[scope]
        in_graph = graph is None or f"{path}/".startswith(f"/v1/graphs/{graph}/")
        is_allowed = (in_scope and in_graph) or route.public or (route.open and listen != "off")
        # The unknown parameter stops a call that is let in, before it can do anything.
        status = await status_with(peer, key, f"{path}?colour=red", route.method)
        assert status == (400 if is_allowed else 403 if key else 401), (name, scope, graph)


async def test_on_a_public_route_a_key_gets_no_more_than_its_scope(net):
    peer = await net.peer(listen="off")
    for scope, graph, sees_status, sees_reasons in [
        ("read", None, False, True),
        ("admin", "shop", False, False),
        ("admin", None, True, True),
    ]:
        headers = sent(await new_key(peer, f"{scope} {graph}", scope, graph))
        async with peer.session.get("/v1/status", headers=headers) as reply:
            assert ("problems" in await reply.json()) == sees_status
        async with peer.session.get(f"/v1/trust/{peer.id}", headers=headers) as reply:
            assert ("reasons" in await reply.json()) == sees_reasons


async def test_a_key_lasts_until_it_is_removed_and_is_stored_nowhere(net):
    peer = await net.peer()
    kept, removed = await asyncio.gather(*(new_key(peer, name, "admin") for name in ("kept", "removed")))
    await peer.restart()
    assert [await status_with(peer, key) for key in (kept, removed, kept[:-1])] == [200, 200, 401]
    await peer.api("DELETE", "/v1/keys/removed")
    assert await status_with(peer, removed) == 401
    await peer.restart()
    assert [await status_with(peer, key) for key in (kept, removed)] == [200, 401]
    listed = await peer.api("GET", "/v1/keys")
    assert [each["name"] for each in listed["items"]] == ["kept"]
    stored = b"".join(path.read_bytes() for path in peer.home.path.iterdir() if path.is_file())
    assert kept[-20:] not in f"{listed} {net.logs} {stored}"


@pytest.mark.guard("a removed key hears no event")
async def test_the_events_of_a_removed_key_end(net):
    peer = await net.peer()
    async with peer.session.get("/v1/events", headers=sent(await new_key(peer, "page", "admin"))) as stream:
        await peer.api("DELETE", "/v1/keys/page")
        await peer.api("POST", "/v1/filters", {"name": "*.x"})
        assert b"filters" not in await stream.read()


async def test_a_key_that_cannot_be_made_or_found_is_named(net, monkeypatch):
    monkeypatch.setattr(limits, "API_KEYS", 1)
    peer = await net.peer()
    await new_key(peer, "shop", "read")
    for method, path, body, status, cause in [
        ("POST", "/v1/keys", {"name": "shop", "scope": "rate"}, 409, "already"),
        ("POST", "/v1/keys", {"name": "other", "scope": "rate"}, 409, "limit"),
        ("POST", "/v1/keys", {"name": "other", "scope": "root"}, 400, "scope"),
        ("POST", "/v1/keys", {"name": "other", "scope": "read", "graph": ""}, 400, "graph"),
        ("DELETE", "/v1/keys/shpo", None, 404, "shpo"),
    ]:
        found, problem = await peer.request(method, path, body)
        assert found == status and cause in problem["detail"], problem


def test_the_commands(processes):
    peer = processes.peer()
    token, peer.token = peer.token, peer.cli("key", "add", "my shop", "--scope", "read").stdout.strip()
    assert peer.api("GET", f"/v1/files/{'0' * 64}/trust")["good"] == 0
    assert re.search(r"my shop +read", peer.cli("key", "list").stdout)
    peer.cli("key", "remove", "my shop")
    peer.token = token
    assert peer.api("GET", "/v1/keys")["items"] == []
