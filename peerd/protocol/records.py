"""Signed, versioned records, and the bodies of their sections.

A body is opaque to whoever relays it. An empty body withdraws the section.
"""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field

from peerd.base import limits
from peerd.protocol.model import AddressText, Counter, Message, PeerId, Signature
from peerd.protocol.signer import Signer
from peerd.protocol.spans import Span

PRESENCE = "presence"
SUMMARY = "summary"
WORDS = "words"
RATINGS = "ratings"
CHECKS = "checks"
ROW = "row"
CLUSTERS = "clusters"
AUDIENCES = "audiences"
KNOWN_SECTIONS = frozenset({PRESENCE, SUMMARY, WORDS, RATINGS, CHECKS, ROW, CLUSTERS, AUDIENCES})
INDEXED = frozenset({SUMMARY, WORDS})  # a peer holds these sections only for the authors in its span

Section = Annotated[str, Field(pattern=r"^[a-z0-9/_-]{1,48}$")]
ClusterName = Annotated[str, Field(min_length=1, max_length=64)]


@dataclass(frozen=True, slots=True)  # a pydantic model would take five times the memory
class Record:
    peer: PeerId
    section: Section
    version: Counter
    body: Annotated[bytes, Field(max_length=limits.RECORD_BYTES)]
    signature: Signature

    @classmethod
    def signed(cls, identity: Signer, section: str, version: int, body: bytes) -> Self:
        signature = identity.sign("record", _content(section, version, body))
        return cls(peer=identity.id, section=section, version=version, body=body, signature=signature)

    def verify(self, verifier: Signer) -> None:
        verifier.verify(self.peer, "record", _content(self.section, self.version, self.body), self.signature)


def _content(section: str, version: int, body: bytes) -> bytes:
    return f"{section}\0{version}\0".encode() + body


class Presence(Message):
    address: AddressText | None = None
    # A peer that cannot be dialled shows that it is alive by signing its presence again at this interval, in
    # seconds.
    heartbeat: float | None = Field(None, gt=0, le=600)
    left: bool = False
    others: tuple[AddressText, ...] = Field((), max_length=limits.ADDRESSES - 1)
    relays: tuple[PeerId, ...] = Field((), max_length=limits.RELAYS)  # through which it can be reached
    offers_relay: bool = False
    name: str | None = Field(None, max_length=limits.PEER_NAME_CHARS)  # unverified: anyone can claim any name
    span: Span | None = None  # the keys whose summaries it holds, and for which it answers look-ups
    discreet: bool = False  # it keeps restricted files to itself
    lists_changes: bool = False  # it answers the calls in `changes.py`
    knows_roles: bool = False  # whether it obeys the roll's statements on admins and hand-overs


class Clusters(Message):
    names: list[ClusterName] = Field([], max_length=limits.CLUSTERS)
