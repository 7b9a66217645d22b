"""HTTP by hand over a peer's TLS, for requests that our client would never send."""

import asyncio
import re
import socket

from peerd.base.address import Address


async def connect(stranger, target):
    return await asyncio.open_connection(*Address.parse(target.address), ssl=stranger.contexts.client)


def head(path, headers):
    lines = [f"POST {path} HTTP/1.1", "Host: peer", *(f"{name}: {value}" for name, value in headers.items())]
    return "\r\n".join([*lines, "", ""]).encode()


async def post(stranger, target, path, body, headers=None):
    reader, writer = await connect(stranger, target)
    try:
        writer.write(head(path, {"Content-Length": len(body), **(headers or {})}) + body)
        reply = await reader.readuntil(b"\r\n\r\n")
        return int(reply.split()[1]), await reader.readexactly(
            int(re.search(rb"Content-Length: (\d+)", reply)[1])
        )
    finally:
        writer.transport.abort()


async def ask_and_pause(stranger, target, path, body, headers=None):
    """Over a link so narrow that the reply stays in the target's memory until reading is resumed."""
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1000)
    sock.setblocking(False)
    loop = asyncio.get_running_loop()
    try:
        await loop.sock_connect(sock, tuple(Address.parse(target.address)))
    except BaseException:
        sock.close()
        raise
    reader, writer = await asyncio.open_connection(
        sock=sock, ssl=stranger.contexts.client, server_hostname=""
    )
    writer.write(head(path, {"Content-Length": len(body), **(headers or {})}) + body)
    writer.transport.set_read_buffer_limits(4096)
    writer.transport.pause_reading()
    return reader, writer
