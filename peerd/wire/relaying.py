"""The calls by which a peer learns whether it can be dialled, and is reached through a relay if not."""

import asyncio
import re
import socket
from typing import Annotated

from pydantic import Field

from peerd.wire.invitations import Pass
from peerd.wire.model import AddressText, Call, Empty, Message, PeerId

TICKET_PATTERN = r"^[0-9a-f]{32}$"
JOINED = b"HTTP/1.1 200 OK\r\n\r\n"
NOTICE_SECONDS = 5.0  # a relay sends an empty line this often, so that silence shows a lost reservation
_CONNECT = re.compile(rb"CONNECT ([0-9a-f]{32})\b.*\r\n\r\n", re.DOTALL)
_LONGEST_CONNECT = 512


class DialBack(Message):
    port: int = Field(ge=1, le=65535)


class Sighting(Message):
    address: AddressText  # the caller's source address, with the port that it named
    reached: bool


class TicketRequest(Message):
    peer: PeerId
    guest: Pass | None = None  # sent by a caller that is not yet a member


class Ticket(Message):
    ticket: Annotated[str, Field(pattern=TICKET_PATTERN)]


DIAL_BACK = Call("dial-back", DialBack, Sighting)
RESERVE = Call("relay/reserve", Empty, Empty)  # answered with lines: each is a ticket, or empty
TICKET = Call("relay/ticket", TicketRequest, Ticket, to_strangers=True)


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
