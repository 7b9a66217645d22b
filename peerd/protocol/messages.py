"""The calls between peers. docs/protocol.md tells how they fit together."""

from typing import Annotated, Self

from pydantic import Field

from peerd.base import limits
from peerd.protocol.model import (
    BRIEFLY,
    Call,
    Counter,
    Empty,
    FileName,
    FileSize,
    Message,
    PeerId,
    Sha256,
    SharedPath,
    Signature,
)
from peerd.protocol.records import ClusterName, Record, Section
from peerd.protocol.signer import Signer
from peerd.protocol.sketch import MOST_BYTES
from peerd.protocol.spans import WHOLE, Span

Versions = Annotated[dict[Section, Counter], Field(max_length=limits.RECORDS_PER_PEER)]
Digest = Annotated[dict[PeerId, Versions], Field(max_length=limits.PEERS + 1)]
Peers = Annotated[list[PeerId], Field(max_length=limits.PEERS + 1)]
_BitForEachHash = Annotated[bytes, Field(max_length=limits.BATCH_FILES // 8)]


class Records(Message):
    records: list[Record] = Field(default_factory=list, max_length=limits.PEERS)


class Difference(Records):
    """The answer to a digest: the records that the caller lacks, and which ones the callee wants."""

    wanted: list[tuple[PeerId, Section]] = Field(default_factory=list, max_length=limits.PEERS)


class Terms(Message):
    """The settings on which all peers of a network must agree."""

    damping: float
    pretrust: list[PeerId] = Field(default_factory=list, max_length=limits.PEERS)


class Sync(Message):
    terms: Terms
    presence: Record
    position: tuple[Counter, Counter]
    fingerprint: int
    digest: Digest | None = None
    span: Span = WHOLE  # only these keys' summaries are compared
    sketch: bytes | None = Field(None, max_length=MOST_BYTES)  # in place of a digest
    # Key prefixes; the digest covers only these peers.
    among: bytes | None = Field(None, max_length=4 * limits.PEERS)


class SyncReply(Difference):
    position: tuple[Counter, Counter]
    in_step: bool = False
    down: Peers = Field(default_factory=list)
    cannot_dial: bool = False
    seen_from: str | None = Field(None, max_length=64)  # the caller's IP address; None through a relay
    roll: int = 0  # the roll's fingerprint, in a network that is joined by invitation
    span: Span = WHOLE  # the overlap of the caller's span and the callee's
    # The answer to a sketch: the marks that only one side has, or if those are too many, all the callee's.
    differing: bytes | None = Field(None, max_length=8 * limits.PEERS)
    marks: bytes | None = Field(None, max_length=8 * limits.PEERS)


class Query(Message):
    """A search for the files that match every field that is given."""

    words: str | None = Field(None, max_length=limits.QUERY_CHARS)
    name: str | None = Field(None, max_length=limits.QUERY_CHARS)
    sha256: Sha256 | None = None
    extensions: tuple[FileName, ...] = Field((), max_length=limits.EXTENSIONS)  # any of them, without the dot
    min_size: FileSize = 0
    max_size: FileSize | None = None


class Lookup(Message):
    """Asks which peers in a span may have a file, by the summaries that the callee holds."""

    span: Span
    query: Query | None = None
    # In place of `query`: any of these files.
    hashes: list[Sha256] = Field(default_factory=list, max_length=limits.BATCH_FILES)


class Leads(Message):
    fitting: Peers = Field(default_factory=list)
    unknown: Peers = Field(default_factory=list)  # peers whose summary the callee lacks
    # For each peer in `fitting`, which of the hashes its summary has.
    held: list[_BitForEachHash] = Field(default_factory=list, max_length=limits.PEERS)


class Offer(Message):
    name: FileName
    sha256: Sha256
    size: FileSize
    pieces: Sha256  # the SHA-256 of the pieces' digests, joined
    confidence: float = Field(1.0, ge=0)
    folder: SharedPath = ""  # empty if its provider hides its folders
    restricted: bool = False  # it is shared with an audience, whose members tell no one else of it

    @property
    def path(self) -> str:
        return f"{self.folder}/{self.name}" if self.folder else self.name


class Offers(Message):
    offers: list[Offer] = Field(default_factory=list, max_length=limits.OFFERS_PER_REPLY)


class SignedOffers(Message):
    body: bytes
    signature: Signature

    @classmethod
    def of(cls, offers: list[Offer], provider: Signer) -> Self:
        body = Offers(offers=offers).encode()
        return cls(body=body, signature=provider.sign("offer", body))

    def opened(self, provider: str, verifier: Signer) -> list[Offer]:
        # guard: an offer's signature
        verifier.verify(provider, "offer", self.body, self.signature)
        return Offers.decode(self.body).offers


class PrivateSummaryRequest(Message):
    tag: bytes = Field(b"", max_length=32)  # of the summary that the caller holds


class PrivateSummary(Message):
    """A summary of the restricted files that the caller may have."""

    tag: bytes = Field(b"", max_length=32)  # empty if the caller is in no audience
    summary: bytes = Field(b"", max_length=limits.RECORD_BYTES)  # left out if the caller holds it


class FileRequest(Message):
    sha256: Sha256


class PieceRequest(FileRequest):
    first: Counter
    count: Counter


class BatchRequest(Message):
    hashes: list[Sha256] = Field(min_length=1, max_length=limits.BATCH_FILES)


class ClusterSync(Message):
    cluster: ClusterName
    digest: Digest


class ClusterRecords(Records):
    cluster: ClusterName


PING = Call("ping", Empty, Empty)
SYNC = Call("sync", Sync, SyncReply)
RECORDS = Call("records", Records, Empty)
SEARCH = Call("search", Query, SignedOffers, kept_for=BRIEFLY)
PRIVATE_SUMMARY = Call("private-summary", PrivateSummaryRequest, PrivateSummary, kept_for=BRIEFLY)
LOOKUP = Call("lookup", Lookup, Leads)
CLUSTER_SYNC = Call("cluster/sync", ClusterSync, Difference)
CLUSTER_RULES = Call("cluster/rules", ClusterRecords, Empty)
# These are answered with raw bytes.
PIECE_LIST = Call("piece-list", FileRequest, Empty, kept_for=BRIEFLY)
PIECES = Call("pieces", PieceRequest, Empty, kept_for=BRIEFLY)
BATCH = Call("batch", BatchRequest, Empty, kept_for=BRIEFLY)
