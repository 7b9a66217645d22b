"""An invitation as one word, which survives being wrapped, quoted or put in capitals on its way."""

import base64
import binascii
import re
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple, Self

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import InvalidInput, Refused
from peerd.base.ids import peer_id, public_key
from peerd.wire.dialling import Contact
from peerd.wire.invitations import ID_BYTES, Pass

_SCHEME, _VERSION = "peerd:", b"\x01"
_KEY_BYTES, _SIGNATURE_BYTES, _TIME_BYTES, _CHECK_BYTES = 32, 64, 5, 4


class Link(NamedTuple):
    network: str
    founder: str
    inviter: Contact
    guest: Pass
    token: bytes

    def __repr__(self) -> str:
        return "Link(…)"

    def text(self) -> str:
        guest, network = self.guest, self.network.encode()
        parts = [_VERSION, public_key(self.founder), self.token, guest.link, guest.signature]
        parts += [guest.expires.to_bytes(_TIME_BYTES), len(network).to_bytes(2), network]
        for contact in (self.inviter, *self.inviter.relays):
            addresses = " ".join(map(str, contact.addresses)).encode()
            parts += [public_key(contact.peer or ""), len(addresses).to_bytes(2), addresses]
        data = b"".join(parts)
        return _SCHEME + _spelt(data)

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.search(rf"{_SCHEME}/*(\w*)", re.sub(r"[\s>\u200b\xad]", "", text.lower()))
        if not found:
            raise InvalidInput(
                f"this is not an invitation; `peerd invite` prints one that begins with {_SCHEME}"
            )
        try:
            data = base64.b32decode(found[1].upper() + "=" * (-len(found[1]) % 8))
        except (binascii.Error, ValueError):
            data = b""
        if len(data) <= _CHECK_BYTES or _spelt(data[:-_CHECK_BYTES]) != found[1]:
            raise InvalidInput("this invitation is mistyped or cut short; copy the whole link again")
        if not data.startswith(_VERSION):
            raise InvalidInput("this invitation is from a newer peerd; upgrade this one")
        try:
            return cls._unpacked(_Reader(data[1:-_CHECK_BYTES]))
        except ValueError:
            raise InvalidInput("this invitation is malformed; ask for a new one") from None

    @classmethod
    def _unpacked(cls, data: "_Reader") -> Self:
        founder, token, link = peer_id(data.take(_KEY_BYTES)), data.take(ID_BYTES), data.take(ID_BYTES)
        signature, expires = data.take(_SIGNATURE_BYTES), int.from_bytes(data.take(_TIME_BYTES))
        network, contacts = data.text(), []
        while data.rest:
            contacts.append(contact_at(peer_id(data.take(_KEY_BYTES)), data.text().split()))
        inviter, *relays = contacts
        inviter = inviter._replace(relays=tuple(relays[: limits.RELAYS]))
        return cls(network, founder, inviter, Pass(link=link, expires=expires, signature=signature), token)


def contact_at(peer: str, addresses: Iterable[Address | str]) -> Contact:
    """The user has chosen to follow it, so it may lead to this machine."""
    parsed = [Address.parse(str(each)) for each in addresses][: limits.ADDRESSES]
    return Contact(peer, parsed[0] if parsed else None, loopback=True, others=tuple(parsed[1:]))


def check_expiry(guest: Pass, now: float) -> None:
    if now >= guest.expires:
        when = datetime.fromtimestamp(guest.expires, UTC)
        raise Refused(f"this invitation expired on {when:%Y-%m-%d at %H:%M} UTC; ask for a new one")


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, size: int) -> bytes:
        taken, self.rest = self.rest[:size], self.rest[size:]
        if len(taken) < size:
            raise ValueError
        return taken

    def text(self) -> str:
        return self.take(int.from_bytes(self.take(2))).decode()


def _spelt(data: bytes) -> str:
    return base64.b32encode(data + zlib.crc32(data).to_bytes(_CHECK_BYTES)).decode().rstrip("=").lower()
