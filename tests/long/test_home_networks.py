"""Real daemons, real miniupnpd and real multicast, in homes that have no public host."""

import itertools
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from tests.long.test_routers import join, knows_all, link_from
from tests.support.internet import PUBLIC, internet
from tests.support.waiting import wait_until

LISTENER = """
import socket, sys
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
sock.bind(("", 5353))
sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("224.0.0.251") + bytes(4))
while True:
    sys.stdout.buffer.write(sock.recv(9000))
    sys.stdout.flush()
"""


@pytest.fixture
def world(tmp_path):
    with internet(tmp_path, PUBLIC) as made:
        yield made


def mapped_address(host):
    return wait_until(lambda: host.api("/v1/status")["port_mapping"]["address"], pause=0.3)


def test_a_founder_behind_a_router_needs_no_setup_and_outlasts_its_restart(world):
    upnp = world.start_upnp(home := world.router())
    founder = world.host_behind(home).start("--name", "ana", files={"1 of ana": b"ana", "2 of ana": b"ana!"})
    assert founder.json("invite")["warning"] is None
    hosts = {"ana": founder}
    for name, router in {"ben": world.router(), "cy": world.router(mobile=True)}.items():
        files = {f"1 of {name}": name.encode(), f"2 of {name}": name.encode() + b"!"}
        hosts[name] = join(world.host_behind(router), link_from(founder), name, files=files)

    def exchange(number):
        for host in hosts.values():
            wait_until(partial(knows_all, host, 2), 120, pause=0.3)
        for own, name in itertools.permutations(hosts, 2):
            path = hosts[own].json("get", f"{number} of {name}", "--from", name)["path"]
            assert Path(path).read_text().startswith(name)

    exchange(1)
    assert world.mapped_ports(home) == {7400: "10.0.0.2:7400"}
    assert "router   forwards 11.0.0.2:7400" in founder.cli("status").stdout
    upnp.kill()  # the port stays forwarded, and the friends must not lose its address
    wait_until(lambda: founder.api("/v1/status")["port_mapping"]["state"] == "failed", pause=0.3)
    time.sleep(3)
    wait_until(partial(knows_all, hosts["cy"], 2), 1)
    world.restart(home, upnp, 20)
    began = time.monotonic()
    wait_until(lambda: world.mapped_ports(home), pause=0.3)
    print(f"\nafter the router's restart: mapped in {time.monotonic() - began:.0f} s", end="")
    exchange(2)
    print(f", and every pair has fetched both ways in {time.monotonic() - began:.0f} s")
    assert not any(host.json("status")["problems"] for host in hosts.values())
    founder.stop()
    assert not world.mapped_ports(home)


def test_housemates_keep_their_own_ports_and_an_open_network_maps_none(world):
    world.start_upnp(home := world.router())
    founder = world.host_behind(home).start()
    mate = join(world.host_behind(home, 3), link_from(founder), "mate")
    outside = mapped_address(mate)
    assert world.mapped_ports(home) == {7400: "10.0.0.2:7400", int(outside.split(":")[1]): "10.0.0.3:7400"}
    founder.stop(), mate.stop()
    others = world.host_behind(home, 4).start("--open"), founder.start("--port-mapping", "off")
    assert mapped_address(mate.start()) == outside
    assert [each.json("status")["port_mapping"]["state"] for each in others] == ["off", "off"]
    assert len(world.mapped_ports(home)) == 1


def test_status_and_invite_say_why_no_port_is_mapped(tmp_path):
    with internet(tmp_path) as world:  # its routers' outside addresses are not public, as under carrier NAT
        founder = world.host_behind(home := world.router()).start()
        for told in (founder.cli("invite").stderr, founder.cli("status").stdout):
            assert "no router answers UPnP" in told and "--advertise OUTSIDE_ADDRESS:7400" in told
        world.start_upnp(home)
        for told in (founder.cli("invite").stderr, founder.cli("status").stdout):
            assert "provider's NAT" in told and "a member that can be reached" in told
        assert not world.mapped_ports(home)


def test_members_on_one_lan_find_each_other_when_every_address_has_changed(world, tmp_path):
    home = world.router()
    ana, ben, neighbour = (world.host_behind(home, number) for number in (2, 3, 4))
    listening = ["ip", "netns", "exec", neighbour.namespace, sys.executable, "-c", LISTENER]
    with open(tmp_path / "heard", "wb") as heard, subprocess.Popen(listening, stdout=heard) as listener:
        try:
            ana.cli("init", "--network", "chessclub")
            join(ben, link_from(ana.start(files={"a": b"a", "b": b"b"})), "benedikt")
            wait_until(partial(knows_all, ana, 1), pause=0.3)
            ana.stop(), ben.stop()
            world.move(ana, 12), world.move(ben, 13)
            ana.start("--lan-discovery", "off"), ben.start()
            time.sleep(8)
            assert not ben.json("status")["peers"]
            ana.stop(), ana.start()
            began = time.monotonic()
            wait_until(partial(knows_all, ben, 1), pause=0.3)
            print(f"\nfound again after a restart in {time.monotonic() - began:.0f} s", end="")
            ben.cli("get", "a")

            world.move(ana, 22), world.move(ben, 23)
            began = time.monotonic()
            wait_until(lambda: ben.api("/v1/peers")["items"][0]["address"] == "10.0.0.22:7400", pause=0.3)
            print(f", and while both run in {time.monotonic() - began:.0f} s")
            ben.cli("get", "b")
        finally:
            listener.kill()
    heard = (tmp_path / "heard").read_bytes().lower()
    ids = [each.json("status")["id"][:8] for each in (ana, ben)]
    assert b"_peerd" in heard and not any(each.encode() in heard for each in ("chessclub", "benedikt", *ids))
