"""Port mapping and LAN announcements, without multicast. tests/long has them with real routers."""

from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from peerd.base.address import Address
from peerd.base.tasks import Tasks
from peerd.network.lan_discovery import name_for, peer_behind
from peerd.network.reach import port_mapping, upnp
from peerd.network.reach.port_mapping import Forwarding, PortMapper, RouterError
from peerd.store.database import open_database
from peerd.transport.identity import Identity

HERE, HOUSEMATE, ME = Address("10.0.0.2", 7400), Address("10.0.0.3", 7400), Identity("").id


class Router:
    def __init__(self, outside="11.0.0.9"):
        self.outside, self.ports, self.leases, self.is_up = outside, {}, 0, True

    async def find(self, _):
        return [self] if self.is_up else []

    async def outside_host(self):
        if not self.is_up:
            raise RouterError("it is off")
        return self.outside

    async def forwarding(self, port):
        return self.ports.get(port)

    async def forward(self, port, forwarding, seconds):
        self.ports[port] = forwarding._replace(label="changed by the router")
        self.leases += 1

    async def release(self, port):
        del self.ports[port]


@asynccontextmanager
async def mapping_at(router, folder, advertise=None):
    async with open_database(folder / "state.db") as database, Tasks() as tasks:
        mapper = PortMapper(ME, HERE, advertise, database, router.find)
        await mapper.load()
        mapper.start(tasks)

        async def check():
            await mapper.settle()
            return mapper.mapping

        yield check


async def test_a_lease_is_renewed_made_good_and_given_back(tmp_path, monkeypatch, logs):
    async with mapping_at(router := Router(), tmp_path) as check:
        assert (await check()).address == (await check()).address == Address("11.0.0.9", 7400)
        assert router.leases == 1
        monkeypatch.setattr(port_mapping, "monotonic", lambda clock=port_mapping.monotonic: clock() + 1801)
        await check()
        assert router.leases == 2
        router.is_up, router.ports = False, {}
        assert "UPnP" in (await check()).remedy
        router.is_up, router.outside = True, "11.0.0.10"
        assert (await check()).address == Address("11.0.0.10", 7400) and router.ports[7400].to == HERE
    assert not router.ports


@pytest.mark.guard("another's mapping is left alone")
@pytest.mark.parametrize("theirs", [Forwarding(HOUSEMATE, "peerd"), Forwarding(HERE, "by hand")])
async def test_what_others_have_set_up_stays(tmp_path, logs, theirs):
    (router := Router()).ports[7400] = theirs
    async with mapping_at(router, tmp_path) as check:
        assert router.ports[(await check()).address.port].to == HERE
    assert router.ports == {7400: theirs}


async def test_a_spare_port_is_kept_after_a_restart(tmp_path, logs):
    (router := Router()).ports[7400] = Forwarding(HOUSEMATE, "peerd")
    async with mapping_at(router, tmp_path) as check:
        spare = (await check()).address
    router.ports.clear()
    async with mapping_at(router, tmp_path) as check:
        assert (await check()).address == spare


async def test_only_the_advertised_port_is_asked_for(tmp_path, logs):
    (router := Router()).ports[8000] = Forwarding(HOUSEMATE, "a game")
    async with mapping_at(router, tmp_path, Address("me.example", 8000)) as check:
        assert "another machine" in (await check()).detail
        router.ports.clear()
        assert (await check()).address.port == 8000


@pytest.mark.guard("no mapping under carrier NAT")
@pytest.mark.parametrize("outside", ["100.64.3.4", "192.168.0.2", "0.0.0.0", "2600::1%x", "", "\x1b[2J"])
async def test_a_router_without_a_public_address_is_asked_for_no_port(tmp_path, logs, outside):
    async with mapping_at(router := Router(outside), tmp_path) as check:
        detail = (await check()).detail
        assert "provider's NAT" in detail and detail.isprintable() and not router.ports


@pytest.mark.guard("a router names no other host")
async def test_a_routers_description_is_fetched_only_from_the_machine_that_answered():
    asked = []

    async def describe(request):
        asked.append(request.path)
        return web.Response(text="no description")

    async with RawTestServer(describe) as server:
        assert not await upnp.connections_of("127.0.0.2", str(server.make_url("/elsewhere")))
        assert not await upnp.connections_of("127.0.0.1", str(server.make_url("/own")))
    assert asked == ["/own"]


def test_only_those_who_know_the_network_and_the_id_can_read_an_announcement():
    name, other = name_for("club", ME, "0123456789abcdef"), Identity("").id
    assert peer_behind(name, "club", [other, ME]) == ME
    assert not peer_behind(name, "club", [other]) and not peer_behind(name, "choir", [ME])
    assert name[16:] != name_for("club", ME, "fedcba9876543210")[16:]
