import json
import stat
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families
from yarl import URL

from peerd.api import routes
from tests.support.openapi import check_against_openapi

OPEN = {
    "/",
    "/static/{name}",
    "/v1/status",
    "/v1/peers",
    "/v1/trust",
    "/v1/trust/{peer}",
    "/metrics",
    "/readyz",
}


async def test_every_route_but_the_open_ones_needs_the_token(net):
    peer = await net.peer()
    assert stat.S_IMODE(peer.home.api_file.stat().st_mode) == 0o600
    for route in routes:
        for headers in ({}, {"Authorization": "Bearer wröng"}):
            async with peer.session.request(
                route.method, route.path.replace("{", "").replace("}", ""), headers=headers
            ) as reply:
                assert (reply.status == 401) == (route.path not in OPEN), route


@pytest.mark.guard("the whole token")
async def test_only_the_whole_token_will_do(net):
    peer = await net.peer()
    token = peer.token
    one_off = [token[:at] + "~" + token[at + 1 :] for at in range(len(token))]
    for given in (token, "", token[:-1], token[1:], token + "x", "x" + token, token.swapcase(), *one_off):
        async with peer.session.get("/v1/files", headers={"Authorization": f"Bearer {given}"}) as reply:
            assert reply.status == (200 if given == token else 401), given


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:7401", "Origin": "http://localhost:7401"}, 200),
        ({"Host": "[::1]:7401"}, 200),
        ({"Host": "nas.example"}, 200),
        ({"Host": "rebound.example:7401"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://nas.example:8080"}, 200),  # as a proxy passes them on
        ({"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
    ],
)
async def test_a_foreign_host_or_origin_is_refused(net, headers, status):
    peer = await net.peer(api_host=["nas.example"])
    async with peer.session.get("/v1/trust", headers=headers) as reply:
        assert reply.status == status
        assert reply.content_type == ("application/json" if status == 200 else "application/problem+json")


async def test_errors_name_their_cause(net):
    peer = await net.peer()
    for method, path, body, status, cause in [
        ("GET", "/v1/trust?limit=1001", None, 400, "limit"),
        ("GET", "/v1/search", None, 400, "q"),
        ("GET", "/v1/trust/0", None, 404, "no known peer"),
        ("GET", "/v1/nothing", None, 404, "no such route"),
        ("GET", "/v1/trust/", None, 404, "no such route"),
        ("GET", "/v1/files/ab", None, 404, "no such route"),
        ("PUT", "/v1/downloads", None, 405, "GET or POST"),
        ("POST", "/v1/downloads", {}, 400, "name or a sha256"),
        ("POST", "/v1/downloads", {"name": "x", "forse": True}, 400, "forse"),
        ("POST", "/v1/verdicts", {"sha256": "0" * 64, "verdict": "bad"}, 404, "downloaded here"),
        ("POST", "/v1/filters", {}, 400, "at least one"),
        ("PUT", "/v1/clusters/personal", None, 400, "cannot name a cluster"),
    ]:
        found, problem = await peer.request(method, path, body)
        assert (found, problem["status"]) == (status, status) and cause in problem["detail"], problem


@pytest.mark.parametrize("name", ["a/b", "a%2Fb", "100%", "{ä b}"])
async def test_a_name_in_a_path_arrives_as_it_was_typed(net, name):
    peer = await net.peer()
    _, problem = await peer.request("DELETE", URL(f"/v1/names/{quote(name, safe='')}", encoded=True))
    assert problem["detail"] == f"you have not used the name {name!r}"


async def test_a_client_that_waits_to_be_asked_for_its_body_is_asked(net):
    peer = await net.peer()
    headers = {"Authorization": f"Bearer {peer.token}"}
    async with peer.session.post(
        "/v1/filters", json={"name": "*.x"}, headers=headers, expect100=True
    ) as reply:
        assert (await reply.json())["name"] == "*.x"


async def test_lists_page_without_gaps(net):
    peer = await net.peer()
    await peer.api("POST", "/v1/filter-list", {"text": "\n".join(f"*.x{number}" for number in range(25))})
    names, cursor = [], "0"
    while cursor:
        page = await peer.api("GET", "/v1/filters", limit=10, after=cursor)
        names, cursor = names + [item["name"] for item in page["items"]], page["next"]
    assert names == [f"*.x{number}" for number in reversed(range(25))]


async def test_events_and_metrics_tell_of_a_download(net):
    await net.peer({"a": b"1"})
    peer = await net.peer()
    async with peer.session.get("/v1/events", headers={"Authorization": f"Bearer {peer.token}"}) as stream:
        download = await peer.begin("a")
        await stream.content.readuntil(
            f"event: download\ndata: {json.dumps({'id': download['id'], 'state': 'done'})}".encode()
        )
    async with peer.session.get("/metrics") as reply:
        samples = [
            sample
            for family in text_string_to_metric_families(await reply.text())
            for sample in family.samples
        ]
    assert {each.labels["verdict"]: each.value for each in samples if each.name == "peerd_verdicts"} == {
        "good": 1,
        "bad": 0,
    }


@pytest.mark.parametrize("kind", ["peer", "mediator"])
def test_the_api_keeps_to_its_openapi_document(processes, tmp_path, kind):
    check_against_openapi(processes, tmp_path, kind, "fuzzing")


async def test_an_api_on_all_addresses_is_found_without_ipv6(net):
    peer = await net.peer(api="[::]:0")
    assert peer.url.startswith("http://127.0.0.1:") and (await peer.api("GET", "/v1/status"))["id"] == peer.id
