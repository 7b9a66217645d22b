"""Every parser that reads what a user or a peer sent, as a function of bytes."""

import io
from contextlib import suppress

from peerd.base.address import Address, MediatorAddress
from peerd.base.errors import InvalidInput
from peerd.base.rates import parse_rate
from peerd.base.text import parse_since, parse_size
from peerd.filters.lists import parse_list
from peerd.protocol import changes, messages
from peerd.protocol.halves import HalfMessage, HalfReply
from peerd.protocol.packed import RATING, ROW_ENTRY, unpack_table
from peerd.protocol.records import Presence
from peerd.protocol.rules import unpack_rules
from peerd.tables.ratings import parse_ratings
from peerd.tables.report import TableReport


def decode(data):
    return data.decode(errors="replace")


PARSERS = {
    "ratings": lambda data: parse_ratings(io.StringIO(decode(data), None), TableReport()),
    "filter list": lambda data: parse_list(decode(data)),
    "address": lambda data: Address.parse(decode(data)),
    "mediator": lambda data: MediatorAddress.parse(decode(data)),
    "size": lambda data: parse_size(decode(data)),
    "since": lambda data: parse_since(decode(data), 2e9),
    "changes": changes.ChangesRequest.decode,
    "rate": lambda data: parse_rate(decode(data)),
    "half": lambda data: HalfMessage.decode(data).half.mass.check_half(),
    "half back": HalfReply.decode,
    "published ratings": lambda data: unpack_table(data, RATING),
    "row": lambda data: unpack_table(data, ROW_ENTRY),
    "shared rules": unpack_rules,
    "presence": Presence.decode,
    "sync": messages.Sync.decode,
}


def survives(parser, data):
    """It parses, or says why not. Any other exception gets out."""
    with suppress(InvalidInput):
        PARSERS[parser](data)
    return True
