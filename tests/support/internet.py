"""Hosts and home routers in network namespaces that have no link to this machine's own network."""

import json
import os
import re
import secrets
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.needs import need
from tests.support.nodes import write_files
from tests.support.processes import PEERD, run
from tests.support.waiting import wait_until

FIREWALL = """
add table ip router
add chain ip router translate {{ type nat hook postrouting priority srcnat; }}
add rule ip router translate oif uplink masquerade {ports}
add chain ip router gone {{ type filter hook prerouting priority raw; }}
add chain ip router inbound {{ type filter hook prerouting priority filter; }}
add rule ip router inbound ct status dnat accept
add rule ip router inbound iif uplink ct state != {{ established, related }} drop
"""
MAPPED_PORTS = """
add table inet mapped
delete table inet mapped
table inet mapped {
  chain forwards { }
  chain ports { }
  chain sources { }
  chain in { type nat hook prerouting priority dstnat; jump ports; }
}
"""
MINIUPNPD = """
ext_ifname=uplink
listening_ip=switch
secure_mode=yes
upnp_table_name=mapped
upnp_nat_table_name=mapped
upnp_forward_chain=forwards
upnp_nat_chain=ports
upnp_nat_postrouting_chain=sources
uuid=00000000-0000-4000-8000-000000000001
allow 1024-65535 10.0.0.0/24 1024-65535
"""
RESERVED, PUBLIC = "203.0.113", "11.0.0"  # ranges for the backbone. No port is mapped on a reserved one


class Host:
    """Its daemon runs with the default ports and preset."""

    def __init__(self, namespace, folder, stack):
        self.folder, self.home, self._stack = folder, folder / "home", stack
        self.namespace = namespace
        folder.mkdir()
        (folder / "log").touch()
        self.program = ("ip", "netns", "exec", namespace, *PEERD)

    def start(self, *flags, files=None):
        write_files(share := self.folder / "share", files or {})
        command = [*self.program, "run", "--home", self.home, "--share", share, *flags]
        with open(self.folder / "log", "ab") as log:
            self.process = self._stack.enter_context(subprocess.Popen(command, stderr=log))
        self._stack.callback(self.process.kill)
        wait_until(lambda: (self.home / "api.json").exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0

    def log(self):
        return (self.folder / "log").read_text()

    def cli(self, *arguments, **more):
        return run(*arguments, "--home", self.home, program=self.program, **more)

    def api(self, path):
        """Far cheaper than a command, for polling."""
        found = json.loads((self.home / "api.json").read_text())
        curl = ["curl", "-sf", "--noproxy", "*", "--oauth2-bearer", found["token"], found["url"] + path]
        return json.loads(subprocess.check_output(["ip", "netns", "exec", self.namespace, *curl]))

    def json(self, *arguments, **more):
        return json.loads(self.cli(*arguments, "--json", **more).stdout)


class Internet:
    def __init__(self, folder, stack, backbone):
        self._range = backbone
        self.hosts, self._folder, self._stack = [], folder, stack
        self._prefix, self._spaces = f"peerd{secrets.token_hex(3)}", 0
        self._backbone = self._space(switch=True)

    def public_host(self):
        space = self._space()
        self._wire(space, self._backbone, f"{self._range}.{self._spaces}")
        return self._host(space)

    def router(self, *, mobile=False):
        """A home's keeps ports, and a mobile network's takes a new one for every connection."""
        router = self._space(switch=True)
        self._wire(router, self._backbone, f"{self._range}.{self._spaces}")
        self._ip(router, "address add 10.0.0.1/24 dev switch")
        self._inside(router, "sysctl", "-q", "net.ipv4.ip_forward=1")
        self._nft(router, FIREWALL.format(ports="fully-random" if mobile else ""))
        return router

    def host_behind(self, router, number=2):
        """Homes have the same private range, so one's address is another machine in the next."""
        self._wire(space := self._space(), router, f"10.0.0.{number}")
        self._ip(space, "route add default via 10.0.0.1")
        return self._host(space)

    def renumber(self, router):
        """Neighbours still send to the old address for a while, which a provider's network would not."""
        old = self._outside_address(router).partition("/")[0]
        self._nft(router, f"add rule ip router gone ip daddr {old} drop")
        self._spaces += 1
        self._ip(
            router, "address flush dev uplink", f"address add {self._range}.{self._spaces}/24 dev uplink"
        )

    def move(self, host, number):
        """Give a host behind a router another address, as a new router's DHCP would."""
        commands = "address flush dev uplink", f"address add 10.0.0.{number}/24 dev uplink"
        self._ip(host.namespace, *commands, "route add default via 10.0.0.1")

    def forward(self, router, number=2):
        """As the user would in the router's settings."""
        self._nft(
            router,
            "add chain ip router by_hand { type nat hook prerouting priority dstnat; }\n"
            f"add rule ip router by_hand iif uplink tcp dport 7400 dnat to 10.0.0.{number}",
        )

    def start_upnp(self, router):
        """Runs miniupnpd on a router, with no port mapped. Returns its process."""
        program = shutil.which(os.environ.get("MINIUPNPD", "miniupnpd"))
        need(program, "miniupnpd, built for nftables; MINIUPNPD can name it")
        self._nft(router, MAPPED_PORTS)
        (settings := self._folder / f"{router}.conf").write_text(MINIUPNPD)
        command = ["ip", "netns", "exec", router, program, "-d", "-f", settings, "-P", f"{settings}.pid"]
        with open(f"{settings}.log", "ab") as log:
            process = self._stack.enter_context(subprocess.Popen(command, stderr=log))
        self._stack.callback(process.kill)
        wait_until(lambda: ":1900" in self._inside(router, "ss", "-lun"))
        return process

    def restart(self, router, upnp, seconds):
        """The router is off for a while, and forgets its connections and its mapped ports."""
        upnp.kill(), upnp.wait()
        address = self._outside_address(router)
        self._nft(router, MAPPED_PORTS)
        self._ip(router, "address flush dev uplink", "link set uplink down", "link set switch down")
        time.sleep(seconds)
        self._ip(router, "link set switch up", "link set uplink up", f"address add {address} dev uplink")
        return self.start_upnp(router)

    def mapped_ports(self, router):
        """Where each outside port leads."""
        rules = self._inside(router, "nft", "list", "chain", "inet", "mapped", "ports")
        return {int(port): to for port, to in re.findall(r"dport (\d+) .*?to (\S+)", rules)}

    def _outside_address(self, router):
        return re.search(r"inet (\S+)", self._inside(router, "ip", "address", "show", "uplink"))[1]

    def _nft(self, space, rules):
        self._inside(space, "nft", "-f", "-", input=rules)

    def _inside(self, space, *command, **more):
        return subprocess.check_output(["ip", "netns", "exec", space, *command], text=True, **more)

    def _host(self, space):
        self.hosts.append(Host(space, self._folder / space, self._stack))
        return self.hosts[-1]

    def _space(self, *, switch=False):
        self._spaces += 1
        subprocess.run(["ip", "netns", "add", name := f"{self._prefix}-{self._spaces}"], check=True)
        self._stack.callback(subprocess.run, ["ip", "netns", "delete", name])
        self._ip(name, "link set lo up", *["link add switch up type bridge"] * switch)
        return name

    def _wire(self, space, switch, address):
        port = f"port{self._spaces}"
        self._ip(space, f"link add uplink type veth peer {port} netns {switch}", "link set uplink up")
        self._ip(switch, f"link set {port} master switch up")
        self._ip(space, f"address add {address}/24 dev uplink")

    def _ip(self, space, *commands):
        subprocess.run(["ip", "-n", space, "-batch", "-"], input="\n".join(commands), text=True, check=True)


@contextmanager
def internet(folder, backbone=RESERVED):
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    with ExitStack() as stack:
        yield (made := Internet(folder, stack, backbone))
    for host in made.hosts:
        assert "Traceback" not in host.log(), host.log()
