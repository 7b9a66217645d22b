"""HOST:PORT, and the rule for which addresses another peer may point us to."""

import ipaddress
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Self

from peerd.base.errors import InvalidInput
from peerd.base.ids import PEER_PATTERN
from peerd.base.weak_keys import refuse_if_weak

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63}){0,15}\.?)):(\d{1,5})", re.ASCII)
_CLOUD_METADATA = frozenset(map(ipaddress.ip_address, ("fd00:ec2::254", "100.100.100.200")))

IP = ipaddress.IPv4Address | ipaddress.IPv6Address


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse HOST:PORT.

        IPv4 may stand in brackets too, so that a template such as `[$IP]:7400` fits both kinds.
        """
        match = _ADDRESS.fullmatch(text.strip())
        if not match or int(match[3]) > 65535 or (match[1] and not as_ip(match[1])):
            raise InvalidInput(f"{text[:80]!r} is not HOST:PORT, such as 192.0.2.7:7400 or [::1]:7400")
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@lru_cache(maxsize=1024)
def as_ip(host: str) -> IP | None:
    try:
        ip = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(ip, "ipv4_mapped", None) or ip


def is_loopback(host: str) -> bool:
    ip = as_ip(host)
    return ip.is_loopback if ip else host.lower() == "localhost"


def is_wildcard(host: str) -> bool:
    ip = as_ip(host)
    return ip is not None and ip.is_unspecified


def is_public_ipv4(host: str) -> bool:
    ip = as_ip(host)
    return ip is not None and ":" not in host and ip.is_global and not ip.is_multicast


def is_made_from_mac(host: str) -> bool:
    """Whether it is an IPv6 address with `ff:fe` in the middle of its second half (EUI-64, RFC 4291)."""
    ip = as_ip(host)
    return ip is not None and ip.version == 6 and ip.packed[11:13] == b"\xff\xfe"


def without_macs(addresses: Iterable[Address]) -> list[Address]:
    """Leaves out addresses that give away a MAC, unless the machine could be dialled at no other.

    A MAC tells who made the machine, and identifies it on every network that it ever joins.
    """
    given = list(addresses)
    discreet = [each for each in given if not is_made_from_mac(each.host)]
    return given if all(is_loopback(each.host) for each in discreet) else discreet


def may_dial(host: str, *, loopback: bool) -> bool:
    """Whether an IP address that a peer advertised may be dialled. Names are resolved first.

    `loopback` says that the peer is known to be on this machine.
    """
    ip = as_ip(host)
    if ip is None:
        return False
    if ip.is_loopback:
        return loopback
    this_network = ip.version == 4 and ip.packed[0] == 0
    special = (
        # guard: may_dial's rule
        ip.is_link_local or ip.is_multicast or ip.is_unspecified or ip.is_reserved
    )
    return not (special or this_network or ip in _CLOUD_METADATA)


class MediatorAddress(NamedTuple):
    key: str  # the mediator's id, a prefix of it, or empty
    address: Address

    @classmethod
    def parse(cls, text: str) -> Self:
        key, _, address = text.strip().rpartition("@")
        if not re.fullmatch("[a-z2-7]{0,52}", key.lower()):
            raise InvalidInput(f"{key[:60]!r} is not a mediator's id; write ID@HOST:PORT or HOST:PORT")
        if re.fullmatch(PEER_PATTERN, key.lower()):
            refuse_if_weak(key.lower())
        return cls(key.lower(), Address.parse(address))

    def __str__(self) -> str:
        return f"{self.key}@{self.address}" if self.key else str(self.address)
