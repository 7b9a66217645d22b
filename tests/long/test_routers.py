"""Real daemons behind real routers."""

import itertools
import os
import time
from functools import partial
from pathlib import Path

import pytest

from tests.support.internet import PUBLIC, internet
from tests.support.waiting import wait_until


@pytest.fixture
def world(tmp_path):
    with internet(tmp_path) as made:
        yield made


def join(host, link, name, *flags, files=None):
    return host.start("--invite", link, "--name", name, *flags, files=files or {f"of {name}": name.encode()})


def link_from(host):
    return host.json("invite")["link"]


def knows_all(host, count):
    return [each["dialable"] for each in host.api("/v1/peers")["items"]] == [True] * count


def test_behind_routers_every_pair_fetches_both_ways_and_gossips(world):
    public, home = world.public_host(), world.router()
    public.cli("init")
    hosts = {"public 1": public.start("--name", "public 1", files={"of public 1": b"public 1"})}
    hosts["home 1"] = join(world.host_behind(home), link_from(public), "home 1")
    link, second = link_from(hosts["home 1"]), world.host_behind(world.router())
    began = time.monotonic()
    hosts["home 2"] = join(second, link, "home 2")
    second.cli("get", "of home 1")
    print(f"\nfrom `run --invite` to a file, with routers at both ends: {time.monotonic() - began:.1f} s")
    hosts["mobile 1"] = join(world.host_behind(world.router(mobile=True)), link_from(second), "mobile 1")
    hosts["housemate 1"] = join(world.host_behind(home, 3), link_from(hosts["mobile 1"]), "housemate 1")

    def reached():
        return [host.json("status")["reachable"] for host in hosts.values()]

    wait_until(lambda: reached() == ["direct"] + 4 * ["relayed"], pause=0.3)
    for host in hosts.values():
        wait_until(partial(knows_all, host, 4), pause=0.3)
    for host, name in itertools.product(hosts.values(), hosts):
        if host is not hosts[name]:
            assert Path(host.json("get", f"of {name}", "--from", name)["path"]).read_text() == name
    direct = {each["name"] for each in hosts["home 1"].json("peers")["items"] if not each["relayed"]}
    assert direct == {"public 1", "housemate 1"}

    def agree():
        found = [host.json("trust") for host in hosts.values()]
        values = [{item["peer"]: item["global"] for item in each["items"]} for each in found]
        gap = max(abs(each[peer] - value) for each in values for peer, value in values[0].items())
        return gap < 0.002 and all(each["converged"] and each["verified"] for each in found)

    wait_until(agree, pause=1)
    assert not any(host.json("status")["problems"] for host in hosts.values())


def test_behind_routers_a_transfer_outlasts_a_relay_and_new_outside_addresses(world):
    first, home, mobile = world.public_host(), world.router(), world.router(mobile=True)
    first.cli("init")
    relays, files = [first.start()], {"film": os.urandom(60 << 20)}
    relays.append(join(world.public_host(), link_from(first), "relay 2"))
    provider = join(world.host_behind(home), link_from(first), "home 1", "--upload-limit", "4MB", files=files)
    user = join(world.host_behind(mobile), link_from(first), "mobile 1")
    wait_until(lambda: len(provider.json("status")["relays"]) == 2 and knows_all(user, 3), pause=0.3)
    relays.sort(key=lambda relay: relay.json("status")["id"] != provider.json("status")["relays"][0])
    user.cli("get", "film", "--no-wait")

    def download():
        return user.json("downloads")["items"][0]

    faults = {
        "its relay is killed": relays[0].process.kill,
        "the provider's router is renumbered": lambda: world.renumber(home),
        "the receiver's router is renumbered": lambda: world.renumber(mobile),
    }
    wait_until(lambda: download()["received"], pause=0.3)
    for fault, cause_it in faults.items():
        cause_it()
        began, before = time.monotonic(), download()["received"]
        wait_until(lambda before=before: download()["received"] > before + (6 << 20), 180, pause=0.3)
        print(f"\n{fault}: 6 MiB further after {time.monotonic() - began:.0f} s")
    wait_until(lambda: download()["state"] == "done", pause=0.3)
    assert Path(download()["path"]).read_bytes() == files["film"]
    for host in (relays[1], provider, user):
        assert not any(item["bad"] for item in host.json("trust")["items"])
        assert not any(each["dropped"] for each in host.json("peers")["items"])


@pytest.mark.parametrize("way", ["a relay", "the receiver as its relay", "a forwarded port", "a mapped port"])
def test_a_transfer_soon_follows_its_provider_to_a_new_outside_address(tmp_path, way):
    with internet(tmp_path, PUBLIC) as world:
        user = public = world.public_host().start()
        home, files = world.router(), {"film": os.urandom(40 << 20)}
        if set_up := {"a forwarded port": world.forward, "a mapped port": world.start_upnp}.get(way):
            set_up(home)
        provider = join(world.host_behind(home), link_from(public), "a", "--upload-limit=2MB", files=files)
        if way == "a relay":
            user = join(world.host_behind(world.router()), link_from(public), "b")
        reached = "direct" if set_up else "relayed"
        wait_until(lambda: provider.api("/v1/status")["reachable"] == reached, pause=0.3)
        wait_until(lambda: user.api("/v1/search?q=film")["items"], pause=0.3)
        user.cli("get", "film", "--no-wait")

        def received():
            return user.api("/v1/downloads")["items"][0]["received"]

        wait_until(received, pause=0.3)
        world.renumber(home)
        began, before = time.monotonic(), received()
        wait_until(lambda: received() > before + (1 << 20), 40, pause=0.3)
        print(f"\nthrough {way}: it goes on after {time.monotonic() - began:.0f} s")
        assert not any(item["bad"] for item in user.json("trust")["items"])
