"""Binding and inspecting local sockets."""

import errno
import resource
import select
import socket

from peerd.base.address import Address
from peerd.base.errors import PeerdError


def listen_on(address: Address, flag: str) -> socket.socket:
    if address.host == "::" and not socket.has_dualstack_ipv6():  # as on a kernel without IPv6
        address = Address("0.0.0.0", address.port)
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server(
            address, family=family, backlog=512, dualstack_ipv6=address.host == "::"
        )
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        cause = "the port is already in use" if taken else str(error.strerror).partition(" (")[0]
        raise PeerdError(
            f"cannot listen on {address}: {cause}. Choose another with {flag} (port 0 picks a free one)"
        ) from error
    listener.setblocking(False)
    return listener


def bound_address(listener: socket.socket) -> Address:
    return Address(*listener.getsockname()[:2])


def local_host_towards(remote_ip: str) -> str | None:
    """Our address on the route to `remote_ip`. Connecting a UDP socket sends nothing."""
    try:
        with socket.socket(
            socket.AF_INET6 if ":" in remote_ip else socket.AF_INET, socket.SOCK_DGRAM
        ) as probe:
            probe.connect((remote_ip, 9))
            return str(probe.getsockname()[0])
    except OSError:
        return None


def descriptor_limit() -> int:
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return 1 << 20 if soft == resource.RLIM_INFINITY else soft


def has_hung_up(connection: socket.socket) -> bool:
    """Whether the other end has closed. Only Linux can tell while there is still something to read."""
    poll = select.poll()
    poll.register(connection, getattr(select, "POLLRDHUP", select.POLLHUP))
    return bool(poll.poll(0))
