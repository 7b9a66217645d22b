"""Binding, connecting and inspecting sockets."""

import asyncio
import errno
import resource
import select
import socket
from contextlib import suppress

from peerd.base.address import Address, as_ip, may_dial
from peerd.base.errors import PeerdError

# Keep-alives are frequent, because we learn only by sending that a router has changed its address or
# forgotten the connection. One whose other end has moved is given up after 12 s, and made anew.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPALIVE": 5, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 7}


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


async def hosts_of(address: Address) -> list[str]:
    """The host's IP addresses, IPv4 first.

    A literal address skips the resolver, which would start four threads.
    """
    if as_ip(address.host):
        return [address.host]
    found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
    return [str(entry[4][0]) for entry in sorted(found, key=lambda entry: entry[0])]


async def connect_to(address: Address) -> socket.socket:
    """Open a TCP connection. `address` must hold an IP address, not a host name."""
    sock = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET)
    try:
        sock.setblocking(False)
        keep_alive(sock)
        await asyncio.get_running_loop().sock_connect(sock, tuple(address))
    except BaseException:
        sock.close()
        raise
    return sock


def keep_alive(sock: socket.socket) -> None:
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    set_tcp_options(sock, TCP_NODELAY=1, **_KEEPALIVE)


def set_tcp_options(sock: socket.socket, **options: int) -> None:
    """Set the TCP options that this system has, and skip the others."""
    for name, value in options.items():
        if hasattr(socket, name):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


async def ready(sock: socket.socket, *, to_write: bool = False) -> None:
    loop, is_ready = asyncio.get_running_loop(), asyncio.Event()
    watch, unwatch = (
        (loop.add_writer, loop.remove_writer) if to_write else (loop.add_reader, loop.remove_reader)
    )
    watch(sock, is_ready.set)
    try:
        await is_ready.wait()
    finally:
        unwatch(sock)


def local_hosts(*, ipv6: bool) -> list[str]:
    """This machine's addresses that another one could dial, those of its default routes first."""
    import ifaddr

    hosts = [local_host_towards(example) for example in ("192.0.2.1", "2001:db8::1")]
    with suppress(OSError):
        found = [each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips]
        hosts += [each if isinstance(each, str) else each[0] for each in found]
    usable = (host for host in dict.fromkeys(hosts) if host and may_dial(host, loopback=False))
    return [host for host in usable if ipv6 or ":" not in host]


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
