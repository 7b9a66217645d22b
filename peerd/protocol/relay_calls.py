"""The calls by which a peer learns whether it can be dialled, and is reached through a relay if not."""

from typing import Annotated

from pydantic import Field

from peerd.protocol.invitations import Pass
from peerd.protocol.model import AddressText, Call, Empty, Message, PeerId

TICKET_PATTERN = r"^[0-9a-f]{32}$"
NOTICE_SECONDS = 5.0  # a relay sends an empty line this often, so that silence shows a lost reservation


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
