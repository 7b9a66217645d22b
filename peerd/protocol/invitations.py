"""The signed entries that decide who is a member of an invited network, and the calls that carry them."""

import hashlib
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field

from peerd.base import limits
from peerd.protocol.model import Call, Counter, Message, PeerId, Signature
from peerd.protocol.signer import Signer

ID_BYTES = 16
Digest = Annotated[bytes, Field(min_length=ID_BYTES, max_length=ID_BYTES)]
FOUNDERS_SEAT = bytes(ID_BYTES)


def digest_of(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:ID_BYTES]


class Grant(Message):
    inviter: PeerId
    member: PeerId
    under: Digest  # the id of the inviter's own grant
    link: Digest  # the id of the invitation that this grant has used up
    consent: Signature  # the member's signature, so that no one can claim a key as its own invitee
    signature: Signature

    @classmethod
    def signed(cls, inviter: Signer, member: str, under: bytes, link: bytes, consent: bytes) -> Self:
        signature = inviter.sign("grant", under + link + member.encode())
        return cls(
            inviter=inviter.id, member=member, under=under, link=link, consent=consent, signature=signature
        )

    @cached_property
    def id(self) -> bytes:
        return digest_of(f"grant{self.inviter}{self.member}".encode() + self.under + self.link)

    def verify(self, verifier: Signer) -> None:
        verifier.verify(self.inviter, "grant", self.under + self.link + self.member.encode(), self.signature)
        # guard: a member's consent
        verifier.verify(self.member, "consent", self.link + self.inviter.encode(), self.consent)


def consent_to(inviter: str, link: bytes, member: Signer) -> bytes:
    return member.sign("consent", link + inviter.encode())


class Expulsion(Message):
    author: PeerId
    member: PeerId
    keep: tuple[PeerId, ...] = Field((), max_length=limits.KEPT_GRANTS)  # the member's invitees that stay
    signature: Signature

    @classmethod
    def signed(cls, author: Signer, member: str, keep: tuple[str, ...]) -> Self:
        signature = author.sign("expulsion", "".join([member, *keep]).encode())
        return cls(author=author.id, member=member, keep=keep, signature=signature)

    @cached_property
    def id(self) -> bytes:
        return digest_of("".join(["expulsion", self.author, self.member, *self.keep]).encode())

    def verify(self, verifier: Signer) -> None:
        verifier.verify(self.author, "expulsion", "".join([self.member, *self.keep]).encode(), self.signature)


class Pass(Message):
    """The part of a link that a relay sees. It cannot be redeemed without the link's token."""

    link: Digest
    expires: Counter  # in Unix seconds
    signature: Signature

    @classmethod
    def signed(cls, inviter: Signer, link: bytes, expires: int) -> Self:
        return cls(link=link, expires=expires, signature=inviter.sign("pass", link + b"%d" % expires))

    def verify(self, inviter: str, verifier: Signer) -> None:
        verifier.verify(inviter, "pass", self.link + b"%d" % self.expires, self.signature)


class RollEntries(Message):
    grants: list[Grant] = Field([], max_length=limits.GRANTS)
    expulsions: list[Expulsion] = Field([], max_length=limits.GRANTS)


class RollSync(RollEntries):
    # The ids of the sender's entries. If None, the two peers only exchange their own chains.
    held: bytes | None = None


class Redemption(Message):
    guest: Pass
    token: Digest
    consent: Signature


ROLL = Call("roll", RollSync, RollSync, to_strangers=True)
REDEEM = Call("redeem", Redemption, RollEntries, to_strangers=True)
