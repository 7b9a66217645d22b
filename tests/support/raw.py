"""HTTP by hand over a peer's TLS, for requests that our client would never send."""

import asyncio
import re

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
