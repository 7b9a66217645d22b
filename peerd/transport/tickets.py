"""The plain CONNECT request by which each end of a relayed connection shows its ticket to the relay."""

import asyncio
import re
import socket

JOINED = b"HTTP/1.1 200 OK\r\n\r\n"
_CONNECT = re.compile(rb"CONNECT ([0-9a-f]{32})\b.*\r\n\r\n", re.DOTALL)
_LONGEST_CONNECT = 512


async def show_ticket(sock: socket.socket, ticket: str) -> None:
    """Show a ticket to a relay, and wait until the other end is there.

    Only the relay's own answer is read.
    """
    loop, answer = asyncio.get_running_loop(), b""
    await loop.sock_sendall(sock, f"CONNECT {ticket} HTTP/1.1\r\n\r\n".encode())
    while answer != JOINED:
        more = await loop.sock_recv(sock, len(JOINED) - len(answer))
        if not more or not JOINED.startswith(answer := answer + more):
            raise ConnectionResetError


async def read_ticket(sock: socket.socket) -> str:
    request = b""
    while not request.endswith(b"\r\n\r\n") and len(request) < _LONGEST_CONNECT:
        if not (more := await asyncio.get_running_loop().sock_recv(sock, _LONGEST_CONNECT)):
            break
        request += more
    if not (found := _CONNECT.fullmatch(request)):
        raise ConnectionRefusedError("no ticket was shown")
    return found[1].decode()
