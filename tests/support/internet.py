"""Hosts and home routers in network namespaces that have no link to this machine's own network."""

import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.nodes import write_files
from tests.support.processes import PEERD, run
from tests.support.waiting import wait_until

FIREWALL = """
add table ip router
add chain ip router translate {{ type nat hook postrouting priority srcnat; }}
add rule ip router translate oif uplink masquerade {ports}
add chain ip router inbound {{ type filter hook prerouting priority filter; }}
add rule ip router inbound iif uplink ct state != {{ established, related }} drop
"""


class Host:
    """Its daemon runs with the default ports and preset."""

    def __init__(self, namespace, folder, stack):
        self.folder, self.home, self._stack = folder, folder / "home", stack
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

    def log(self):
        return (self.folder / "log").read_text()

    def cli(self, *arguments, **more):
        return run(*arguments, "--home", self.home, program=self.program, **more)

    def json(self, *arguments, **more):
        return json.loads(self.cli(*arguments, "--json", **more).stdout)


class Internet:
    def __init__(self, folder, stack):
        self.hosts, self._folder, self._stack = [], folder, stack
        self._prefix, self._spaces = f"peerd{secrets.token_hex(3)}", 0
        self._backbone = self._space(switch=True)

    def public_host(self):
        space = self._space()
        self._wire(space, self._backbone, f"203.0.113.{self._spaces}")
        return self._host(space)

    def router(self, *, mobile=False):
        """A home's keeps ports, and a mobile network's takes a new one for every connection."""
        router = self._space(switch=True)
        self._wire(router, self._backbone, f"203.0.113.{self._spaces}")
        self._ip(router, "address add 10.0.0.1/24 dev switch")
        inside = ("ip", "netns", "exec", router)
        subprocess.run([*inside, "sysctl", "-q", "net.ipv4.ip_forward=1"], check=True)
        rules = FIREWALL.format(ports="fully-random" if mobile else "")
        subprocess.run([*inside, "nft", "-f", "-"], input=rules, text=True, check=True)
        return router

    def host_behind(self, router, number=2):
        """Homes have the same private range, so one's address is another machine in the next."""
        self._wire(space := self._space(), router, f"10.0.0.{number}")
        self._ip(space, "route add default via 10.0.0.1")
        return self._host(space)

    def renumber(self, router):
        self._spaces += 1
        self._ip(router, "address flush dev uplink", f"address add 203.0.113.{self._spaces}/24 dev uplink")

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
def internet(folder):
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    with ExitStack() as stack:
        yield (made := Internet(folder, stack))
    for host in made.hosts:
        assert "Traceback" not in host.log(), host.log()
