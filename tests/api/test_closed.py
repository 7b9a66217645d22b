"""What another user of the machine, who has no key, gets from the API of a closed network."""

import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mediator import api as mediator_api
from peerd.api import routes
from peerd.base.errors import OwnFault
from tests.support.homes import founder, invited
from tests.support.waiting import eventually

PAGE = {"/", "/static/{name}"}
PUBLIC = PAGE | {
    "/healthz",
    "/readyz",
    "/metrics",
    "/openapi.json",
    "/v1/status",
    "/v1/trust",
    "/v1/trust/{peer}",
}
GOSSIP = {"aggregation", "cycle", "running", "halves_sent", "neighbours", "dropped", "avoided"}
RESULT = {"method", "aggregation", "age", "converged", "verified", "audit_error"}


async def without_key(service, path, method="GET"):
    async with service.session.request(method, path) as reply:
        if reply.content_type == "text/event-stream":  # it would never end
            return reply.status, ""
        is_json = reply.content_type.endswith("json")
        return reply.status, await (reply.json() if is_json else reply.text())


async def assert_tells_nothing(service, declared, peer, secrets):
    for route in declared:
        path = re.sub(r"\{\w+\}", "app.js" if route.path in PAGE else peer, route.path)
        status, told = await without_key(service, path, route.method)
        assert status == (200 if route.path in PUBLIC else 401), route.path
        assert not [each for each in secrets if each in str(told)], route.path


@pytest.fixture
def secret(tmp_path):
    (tmp_path / "secret").write_text("open sesame")
    return {"network_secret_file": tmp_path / "secret"}


@pytest.mark.parametrize("access", ["invitation", "secret"])
@pytest.mark.guard("a route is private unless it is public")
@pytest.mark.guard("only public fields")
async def test_a_peer_tells_only_ids_scores_and_the_state_of_gossip(net, secret, access):
    if access == "secret":
        ana = await net.peer(name="Anastasia", cluster=["knitting"], **secret)
        ben = await net.peer({"diary.txt": b"1"}, name="Benedikt", **secret)
    else:
        ana = await founder(net, name="Anastasia", cluster=["knitting"])
        ben = await invited(net, ana, {"diary.txt": b"1"}, name="Benedikt")
    await ana.fetch("diary.txt")
    await ana.api("PUT", "/v1/trust/Benedikt/stance", {"stance": "pinned"})
    secrets = ["Anastasia", "Benedikt", "knitting", "diary", "127.0.0.1", str(net.folder), "You pinned"]
    await assert_tells_nothing(ana, routes, ben.id, secrets)

    _, status = await without_key(ana, "/v1/status")
    assert (set(status), set(status["gossip"])) == ({"id", "gossip"}, GOSSIP)
    _, trust = await without_key(ana, "/v1/trust")
    assert set(trust) == {"items", "next"} | RESULT
    _, one = await without_key(ana, f"/v1/trust/{ben.id[:10]}")
    assert [set(each) for each in (one, *trust["items"])] == [{"peer", "score", "global"}] * 3
    known, unknown = [await without_key(ana, f"/v1/trust/{name}") for name in ("Benedikt", "Nobody0")]
    assert known == unknown and known[0] == 404

    _, metrics = await without_key(ana, "/metrics")
    samples = [each for family in text_string_to_metric_families(metrics) for each in family.samples]
    assert all(re.fullmatch("[a-z/_-]{1,24}", value) for each in samples for value in each.labels.values())
    assert (await ana.api("GET", "/v1/status"))["name"] == "Anastasia"
    assert (await ana.api("GET", "/v1/trust/Benedikt"))["stance"] == "pinned"


async def test_the_list_of_ids_does_not_show_whom_the_user_has_judged(net, secret):
    peer, absent = await net.peer(**secret), await net.stranger()
    await peer.api("POST", "/v1/ratings", {"items": [{"peer": absent.id, "verdict": "bad", "key": "k"}]})
    assert absent.id in await peer.trust()
    assert absent.id not in str(await without_key(peer, "/v1/trust"))


@pytest.mark.guard("no cause without a key")
async def test_a_mediator_tells_only_ids_and_scores(net, secret, monkeypatch):
    mediator = await net.mediator(network="knitting", **secret)
    peer = await net.peer(network="knitting", mediator=mediator.address, **secret)
    await eventually(mediator.trust)
    await assert_tells_nothing(mediator, mediator_api.routes, peer.id, ["knitting", "127.0.0.1", "sqlite"])
    assert await without_key(mediator, "/v1/status") == (200, {"id": mediator.id})
    assert set((await without_key(mediator, "/v1/trust"))[1]["items"][0]) == {"peer", "trust"}
    assert set((await without_key(mediator, f"/v1/trust/{peer.id}"))[1]) == {"peer", "trust", "score"}

    async def fail():
        raise OwnFault("cannot reach db.internal:5432")

    monkeypatch.setattr(mediator.service.database, "check", fail)
    status, problem = await without_key(mediator, "/readyz")
    assert status == 503 and "db.internal" not in str(problem)
    assert "db.internal" in (await mediator.request("GET", "/readyz"))[1]["detail"]


async def test_an_open_network_needs_no_key(net):
    mediator = await net.mediator()
    ana, ben = await net.peer(name="Ana"), await net.peer(name="Ben")
    await net.acquainted()
    assert (await without_key(ana, "/v1/status"))[1]["name"] == "Ana"
    assert (await without_key(ana, "/v1/peers"))[1]["items"][0]["address"] == ben.address
    assert (await without_key(ana, "/v1/trust/Ben"))[1]["reasons"]
    assert (await without_key(mediator, "/v1/status"))[1]["listen"] == mediator.address


@pytest.mark.guard("an unknown query parameter")
async def test_what_a_route_does_not_take_is_refused_by_name(net):
    peer, mediator = await net.peer(), await net.mediator()
    for service, declared in ((peer, routes), (mediator, mediator_api.routes)):
        for route in declared:
            path = re.sub(r"\{\w+\}", "a" * 64 if "sha256" in route.path else "a", route.path)
            headers = {"Authorization": f"Bearer {service.token}"}
            for given in ({"params": {"colour": "red"}}, {"json": {"colour": "red"}}):
                if "json" in given and route.method in ("GET", "DELETE"):
                    continue
                async with service.session.request(route.method, path, headers=headers, **given) as reply:
                    assert reply.status == 400 and "colour" in await reply.text(), (route.path, given)
    for method, path, body, cause in [
        ("GET", "/v1/trust?limit=1&limit=2", None, "'limit' is given with different values"),
        ("GET", "/v1/trust/a?peer=b", None, "'peer'"),
        ("POST", "/v1/ratings", {"items": [{"peer": "a", "verdikt": "good", "key": "k"}]}, "items.0.verdikt"),
        ("POST", "/v1/downloads", {"name": "a", "provider": "b"}, "provider"),
    ]:
        status, problem = await peer.request(method, path, body)
        assert status == 400 and cause in problem["detail"], problem
