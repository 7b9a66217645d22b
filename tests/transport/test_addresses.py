"""Where another peer may send us. Only loopback is ever dialled here; the rest is asked of the rule."""

from pathlib import Path

import pytest
import yaml

from peerd.base.address import Address, may_dial
from peerd.network.invited.link import Link
from peerd.protocol import messages
from peerd.protocol.model import Empty
from peerd.transport.dialer import Contact
from peerd.transport.errors import Unreachable
from tests.support.homes import founder, link_from

LOOPBACK = ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"]
ORDINARY = ["192.0.2.7", "10.1.2.3", "192.168.1.1", "2001:db8::7", "fd12::1"]
NEVER = {
    "link-local": ["169.254.169.254", "::ffff:169.254.0.1", "fe80::1"],
    "cloud metadata": ["fd00:ec2::254", "100.100.100.200"],
    "unspecified, or this network": ["0.0.0.0", "::", "0.1.2.3"],
    "multicast": ["224.0.0.1", "ff02::1"],
    "reserved": ["240.0.0.1", "255.255.255.255"],
    "a name that has not been resolved": ["localhost", "2130706433"],
}


@pytest.mark.parametrize("loopback", [False, True])
@pytest.mark.guard("may_dial's rule")
def test_the_rule(loopback):
    hosts = [*LOOPBACK, *ORDINARY, *(host for kind in NEVER.values() for host in kind)]
    allowed = [host for host in hosts if may_dial(host, loopback=loopback)]
    assert allowed == LOOPBACK * loopback + ORDINARY


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.guard("may_dial is asked")
async def test_a_peer_elsewhere_cannot_send_us_to_this_machine(net, host):
    local, caller = await net.peer(), await net.stranger()
    address = Address(host, Address.parse(local.address).port)
    with pytest.raises(Unreachable, match="local or reserved"):
        await caller.client.call(Contact(local.id, address), messages.PING, Empty())
    assert await caller.client.call(Contact(local.id, address, True), messages.PING, Empty()) == Empty()


@pytest.mark.parametrize(
    ("ip", "shown"), [("192.0.2.7", "192.0.2.7:7400"), ("2001:db8::7", "[2001:db8::7]:7400")]
)
def test_the_manifests_advertise_either_kind_of_pod_address(ip, shown):
    _, peers = yaml.safe_load_all((Path(__file__).parents[2] / "deploy/kubernetes/peers.yaml").read_text())
    flags = dict(each.split("=") for each in peers["spec"]["template"]["spec"]["containers"][0]["args"][1:])
    assert str(Address.parse(flags["--advertise"].replace("$(POD_IP)", ip))) == shown


FROM_MAC, PRIVATE = "2001:db8::211:22ff:fe33:4455", "2001:db8::9c4e:71d2:5be0:a613"


@pytest.mark.parametrize(
    ("hosts", "published"),
    [
        ([FROM_MAC, PRIVATE], [PRIVATE]),
        (["192.0.2.7", FROM_MAC], ["192.0.2.7"]),
        ([FROM_MAC], [FROM_MAC]),
    ],
    ids=["beside a private one", "beside IPv4", "the only way in"],
)
@pytest.mark.guard("no MAC in an address")
async def test_an_address_that_is_made_from_a_mac_is_left_out(net, monkeypatch, hosts, published):
    """The peer listens on loopback, and only believes that it has these addresses. No one dials them."""
    top = await founder(net)
    monkeypatch.setattr(top.node.announcer, "_hosts", hosts)
    top.node.announcer.note_relays(())
    presence = top.node.directory.presence_of(top.id)
    for addresses in (
        Link.parse(await link_from(top)).inviter.addresses,
        map(Address.parse, (presence.address, *presence.others)),
    ):
        assert [each.host for each in addresses] == published
