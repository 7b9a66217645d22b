"""The signed entries that decide who is a member of an invited network, and the calls that carry them."""

import hashlib
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import Field

from peerd.base import limits
from peerd.protocol.model import Call, Counter, Message, PeerId, Signature
from peerd.protocol.signer import Signer

ID_BYTES = 16
Digest = Annotated[bytes, Field(min_length=ID_BYTES, max_length=ID_BYTES)]
# The ids of entries, one after the other. There is room for all that a roll can hold.
Digests = Annotated[bytes, Field(max_length=ID_BYTES * 2 * (limits.GRANTS + limits.APPOINTMENTS))]
FOUNDERS_SEAT = FIRST_OFFICE = bytes(ID_BYTES)  # the first founder's, who has no grant and no hand-over


def digest_of(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:ID_BYTES]


def ids_in(digests: bytes) -> frozenset[bytes]:
    return frozenset(digests[at : at + ID_BYTES] for at in range(0, len(digests), ID_BYTES))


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


class Statement(Message):
    """An entry that only a founder or an admin can sign."""

    purpose: ClassVar[str]
    author: PeerId
    office: Digest  # the id of the hand-over or the appointment that gave the author its role
    member: PeerId
    signature: Signature

    @classmethod
    def signed(cls, author: Signer, office: bytes, member: str, **details: Any) -> Self:
        draft = cls(author=author.id, office=office, member=member, signature=bytes(64), **details)
        return draft.model_copy(update={"signature": author.sign(cls.purpose, draft._content())})

    @cached_property
    def id(self) -> bytes:
        return digest_of(f"{self.purpose}{self.author}".encode() + self._content())

    def verify(self, verifier: Signer) -> None:
        verifier.verify(self.author, self.purpose, self._content(), self.signature)

    def _content(self) -> bytes:
        return self.office + self.member.encode() + self._details()

    def _details(self) -> bytes:
        raise NotImplementedError


class HandOver(Statement):
    """Makes `member` the founder."""

    purpose = "hand-over"
    seat: Digest  # the id of the member's grant
    seen: Digests  # the entries that go on counting as the founder's

    def _details(self) -> bytes:
        return self.seat + self.seen


class Appointment(Statement):
    """Makes `member` an admin."""

    purpose = "appointment"
    seat: Digest  # the id of the member's grant
    nonce: Digest  # so that a member who is appointed again gets a new office

    def _details(self) -> bytes:
        return self.seat + self.nonce


class Removal(Statement):
    """Ends an appointment of `member`."""

    purpose = "removal"
    appointment: Digest
    spared: bool  # whether an expulsion above the member has spared it, so that it must keep its seat
    seen: Digests  # the admin's expulsions that go on counting

    def _details(self) -> bytes:
        return self.appointment + bytes([self.spared]) + self.seen


class AdminExpulsion(Statement):
    """An `Expulsion` that rests on an appointment, and not on where its author stands."""

    purpose = "admin-expulsion"
    keep: tuple[PeerId, ...] = Field((), max_length=limits.KEPT_GRANTS)

    def _details(self) -> bytes:
        return "".join(self.keep).encode()


Entry = Grant | Expulsion | Statement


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
    hand_overs: list[HandOver] = Field([], max_length=limits.HAND_OVERS)
    appointments: list[Appointment] = Field([], max_length=limits.APPOINTMENTS)
    removals: list[Removal] = Field([], max_length=limits.APPOINTMENTS)
    admin_expulsions: list[AdminExpulsion] = Field([], max_length=limits.GRANTS)

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> Self:
        lists: dict[str, Any] = {name: [] for name in _LISTS.values()}
        for entry in entries:
            lists[_LISTS[type(entry)]].append(entry)
        return cast(Self, cls.model_construct(**lists))  # not checked, since it may hold more than a message

    def all(self) -> list[Entry]:
        return [entry for name in _LISTS.values() for entry in getattr(self, name)]


_LISTS: dict[type[Entry], str] = {
    Grant: "grants",
    Expulsion: "expulsions",
    HandOver: "hand_overs",
    Appointment: "appointments",
    Removal: "removals",
    AdminExpulsion: "admin_expulsions",
}


class RollSync(RollEntries):
    # The ids of the sender's entries. If None, the two peers only exchange their own chains.
    held: bytes | None = None


class Redemption(Message):
    guest: Pass
    token: Digest
    consent: Signature


ROLL = Call("roll", RollSync, RollSync, to_strangers=True)
REDEEM = Call("redeem", Redemption, RollEntries, to_strangers=True)
