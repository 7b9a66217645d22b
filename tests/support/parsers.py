"""Every parser that reads what a user or a peer sent, as a function of bytes."""

from contextlib import suppress

from peerd.base.address import Address, MediatorAddress
from peerd.base.errors import InvalidInput
from peerd.base.text import parse_size
from peerd.base.textfile import decode
from peerd.filters.lists import parse_list
from peerd.lab.ratingfiles import parse_ratings
from peerd.wire import messages
from peerd.wire.packed import RATING, ROW_ENTRY, unpack_mass, unpack_table
from peerd.wire.records import Presence
from peerd.wire.rules import unpack_rules

PARSERS = {
    "ratings": lambda data: parse_ratings(decode(data)),
    "filter list": lambda data: parse_list(decode(data)),
    "address": lambda data: Address.parse(decode(data)),
    "mediator": lambda data: MediatorAddress.parse(decode(data)),
    "size": lambda data: parse_size(decode(data)),
    "half": lambda data: unpack_mass(data).check_half(),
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
