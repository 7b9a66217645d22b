"""An invitation as a link of one word, which survives line wrapping, quoting and a change of case."""

import base64
import re
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, NamedTuple, Self

from pydantic import PlainValidator

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import InvalidInput, Refused
from peerd.base.ids import peer_id, public_key
from peerd.base.text import fold
from peerd.base.weak_keys import refuse_if_weak
from peerd.protocol.invitations import ID_BYTES, Pass
from peerd.transport.dialer import Contact

_SCHEME, _VERSION = "peerd:", b"\x01"
_KEY_BYTES, _SIGNATURE_BYTES, _TIME_BYTES, _CHECK_BYTES = 32, 64, 5, 4
_PASTED_CHARS = 100_000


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
        """Find the link in pasted text.

        Only letters and digits count, and the checksum marks the link's end.
        """
        if len(text) > _PASTED_CHARS:
            raise InvalidInput(f"this is over {_PASTED_CHARS:,} characters long; paste only the invitation")
        _, *candidates = re.sub("[^a-z0-9:]", "", fold(text)).split(_SCHEME)
        if not candidates:
            raise InvalidInput(
                f"this is not an invitation; `peerd invite` prints one that begins with {_SCHEME}"
            )
        found = set(filter(None, map(_checked_start, candidates)))
        if not found:
            raise InvalidInput("this invitation is mistyped or cut short; copy the whole link again")
        if len(found) > 1:
            raise InvalidInput(f"this text holds {len(found)} different invitations; give one of them")
        (data,) = found
        if not data.startswith(_VERSION):
            raise InvalidInput("this invitation is from a newer peerd; upgrade this one")
        try:
            link = cls._unpacked(_Reader(data[1:]))
        except ValueError:
            raise InvalidInput("this invitation is malformed; ask for a new one") from None
        for peer in (link.founder, *(each.peer for each in (link.inviter, *link.inviter.relays))):
            # guard: a weak key in a link
            refuse_if_weak(peer or "")
        return link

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


LinkSetting = Annotated[Link, PlainValidator(lambda value: Link.parse(str(value)))]


def contact_at(peer: str, addresses: Iterable[Address | str]) -> Contact:
    """The contact for a peer in a link.

    The user chose to follow the link, so loopback addresses are allowed.
    """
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


def _checked_start(text: str) -> bytes | None:
    """Decode the base32 at the start of `text`.

    Returns the bytes before their CRC-32, or None if no CRC fits.
    """
    letters = re.split("[0189:]", text, maxsplit=1)[0]
    data, check = base64.b32decode(letters.upper() + "A" * (-len(letters) % 8)), 0
    for end in range(1, len(data)):
        check = zlib.crc32(data[end - 1 : end], check)
        # guard (always): a link's check digits
        if data.startswith(check.to_bytes(_CHECK_BYTES), end) and letters.startswith(_spelt(data[:end])):
            return data[:end]
    return None


def _spelt(data: bytes) -> str:
    return base64.b32encode(data + zlib.crc32(data).to_bytes(_CHECK_BYTES)).decode().rstrip("=").lower()
