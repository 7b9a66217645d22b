"""The newest signed record of each peer and section, and how two such stores are compared."""

import random
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.ids import public_key
from peerd.base.weak_keys import is_weak
from peerd.protocol.messages import Digest
from peerd.protocol.records import INDEXED, KNOWN_SECTIONS, PRESENCE, Record
from peerd.protocol.sketch import Marks
from peerd.protocol.spans import WHOLE, Span
from peerd.store import records as stored
from peerd.store.database import Database
from peerd.transport.identity import Identity

Parsed = TypeVar("Parsed")
_BATCH_BYTES = limits.MESSAGE_BYTES // 2  # leaves room for base64 and for the rest of the message
_OVERHEAD = 400  # the bytes that a record takes in a message, beside its body
_UNREAD: Any = object()
_NO_VERSIONS: dict[str, int] = {}


@dataclass(slots=True)
class StoredRecord:
    record: Record
    received: float  # by our own wall clock
    _parsed: Any = _UNREAD

    def read(self, parse: Callable[[bytes], Parsed]) -> Parsed | None:
        """The body, parsed only once. A malformed body gives None, though its record is still passed on."""
        if self._parsed is _UNREAD:
            try:
                self._parsed = parse(self.record.body) if self.record.body else None
            except InvalidInput:
                self._parsed = None
        parsed: Parsed | None = self._parsed
        return parsed


@dataclass(slots=True)
class _Author:
    """One peer's records, and what comparing them needs."""

    prefix: int  # the first four bytes of the peer's key
    records: dict[str, StoredRecord] = field(default_factory=dict)
    versions: dict[str, int] = field(default_factory=dict)
    fingerprint: int = 0
    indexed: int = 0  # the part of the fingerprint that comes from the `INDEXED` sections

    def is_in(self, span: Span) -> bool:
        return span.start <= self.prefix >> 24 < span.end

    def fingerprint_in(self, span: Span) -> int:
        return self.fingerprint if self.is_in(span) else self.fingerprint ^ self.indexed


class RecordStore:
    def __init__(
        self,
        name: str,
        identity: Identity,
        clock: Callable[[], float],
        knows: Callable[[str], bool] = KNOWN_SECTIONS.__contains__,
    ) -> None:
        self.outbid: set[str] = set()  # sections of ours that the network has in a later version
        self.span = WHOLE  # the keys whose summaries we hold
        self.revision = 0
        self._name = name
        self._identity = identity
        self._clock = clock
        self._knows = knows
        self._authors: dict[str, _Author] = {}
        self._floors: dict[str, int] = {}
        self._bytes = self._unknown = 0
        self._unsaved: set[tuple[str, str]] = set()
        # Versions rise by a random stride, so that a home restored from a backup does not reuse a version for
        # other content.
        self._stride = random.randint(1 << 8, 1 << 20)

    def get(self, peer: str, section: str) -> StoredRecord | None:
        author = self._authors.get(peer)
        return author.records.get(section) if author else None

    def read(self, peer: str, section: str, parse: Callable[[bytes], Parsed]) -> Parsed | None:
        held = self.get(peer, section)
        return held.read(parse) if held else None

    def section(self, section: str) -> Iterator[StoredRecord]:
        return (each.records[section] for each in self._authors.values() if section in each.records)

    def publish(self, section: str, body: bytes, *, anew: bool = False) -> bool:
        """Sign `body` as our next version, unless it is what we have published already."""
        held = self.get(self._identity.id, section)
        if body == (held.record.body if held else b"") and not anew and section not in self.outbid:
            return False
        last = max(held.record.version if held else 0, self._floors.pop(section, 0))
        self.outbid.discard(section)
        self._put(Record.signed(self._identity, section, last + self._stride, body), self._clock())
        return True

    def reclaim(self) -> None:
        """Sign our records again, with versions above those that the network has from an earlier run."""
        for section in list(self.outbid):
            held = self.get(self._identity.id, section)
            self.publish(section, held.record.body if held else b"")

    def is_news(self, record: Record) -> bool:
        held = self.get(record.peer, record.section)
        return record.version > held.record.version if held else self._is_kept(record.peer, record.section)

    def accept(self, record: Record) -> bool:
        """Store a verified record that `is_news`, if there is room. Returns whether it was stored."""
        if record.peer == self._identity.id:
            self._floors[record.section] = max(record.version, self._floors.get(record.section, 0))
            self.outbid.add(record.section)
            return False
        held = self.get(record.peer, record.section)
        if held is None and not self._admits_a_new_section(record):
            return False
        growth = _size(record) - (_size(held.record) if held else 0)
        if growth > 0 and self._bytes + growth > limits.ALL_RECORDS_BYTES:
            theirs = sum(_size(each.record) for each in self._records_of(record.peer))
            if theirs + growth > limits.ASSURED_BYTES:
                return False
        self._put(record, self._clock())
        return True

    def drop(self, peer: str) -> None:
        for held in self._records_of(peer):
            self._remove(held.record)
        self._authors.pop(peer, None)

    def hold(self, span: Span) -> None:
        self.span = span
        for held in [held for section in INDEXED for held in self.section(section)]:
            if not span.has(held.record.peer):
                self._remove(held.record)

    def fingerprint(self, peers: Iterable[str], span: Span = WHOLE) -> int:
        """A number that is equal for two stores that hold the same records of these peers."""
        fingerprint = 0
        for author in filter(None, map(self._authors.get, peers)):
            fingerprint ^= author.fingerprint_in(span)
        return fingerprint

    def marks(self, peers: Iterable[str], span: Span) -> Marks:
        """A 64-bit mark for each peer: its key's prefix, and then 32 bits of its fingerprint."""
        authors = filter(None, map(self._authors.get, peers))
        return np.fromiter(
            {each.prefix << 32 | each.fingerprint_in(span) >> 16 for each in authors}, np.uint64
        )

    def with_prefixes(self, peers: Iterable[str], prefixes: Collection[int]) -> list[str]:
        return [peer for peer in peers if (author := self._authors.get(peer)) and author.prefix in prefixes]

    def digest(self, peers: Iterable[str], span: Span = WHOLE) -> Digest:
        return {
            peer: author.versions
            if author.is_in(span)
            else {section: version for section, version in author.versions.items() if section not in INDEXED}
            for peer in peers
            if (author := self._authors.get(peer))
        }

    def digest_of(self, section: str) -> Digest:
        return {held.record.peer: {section: held.record.version} for held in self.section(section)}

    def compare(self, ours: Digest, theirs: Digest) -> tuple[list[Record], list[tuple[str, str]]]:
        """The records that the other peer lacks, and the (peer, section) of each record that we lack."""
        wanted = [name for name in _ahead(theirs, ours) if self._is_kept(*name)]
        return self.pick(_ahead(ours, theirs)), wanted[: limits.PEERS]

    def pick(self, names: Collection[tuple[str, str]]) -> list[Record]:
        """As many of the named records as fit in one message.

        Presence goes first, since a peer's other records are dropped without it.
        """
        batch, room = [], _BATCH_BYTES
        for peer, section in sorted(names, key=lambda name: (name[1] != PRESENCE, random.random())):
            if (held := self.get(peer, section)) and _size(held.record) <= room:
                batch.append(held.record)
                room -= _size(held.record)
        return batch

    async def load(self, database: Database) -> None:
        for record, received in await database.run(stored.load, self._key):
            if not is_weak(record.peer):
                self._put(record, received)
        self._unsaved.clear()

    async def save(self, database: Database) -> None:
        names, self._unsaved = self._unsaved, set()
        if not names:
            return
        changed = [(held.record, held.received) for name in names if (held := self.get(*name))]
        try:
            await database.run(
                stored.save, self._key, changed, [name for name in names if not self.get(*name)]
            )
        except BaseException:
            self._unsaved |= names
            raise

    @property
    def _key(self) -> str:
        """The key in the database.

        A signature is valid in one network only, so each network is stored apart.
        """
        return f"{self._name}/{self._identity.network}"

    def _is_kept(self, peer: str, section: str) -> bool:
        """Whether we store such a record.

        A weak key's is skipped without an error, since an honest older peer may pass it on.
        """
        # guard: a weak key's record
        if is_weak(peer):
            return False
        return section not in INDEXED or self.span.has(peer)

    def _records_of(self, peer: str) -> list[StoredRecord]:
        return list(self._authors[peer].records.values()) if peer in self._authors else []

    def _admits_a_new_section(self, record: Record) -> bool:
        return len(self._records_of(record.peer)) < limits.RECORDS_PER_PEER and (
            self._knows(record.section) or self._unknown < limits.UNKNOWN_RECORDS
        )

    def _put(self, record: Record, received: float) -> None:
        if (author := self._authors.get(record.peer)) is None:
            author = self._authors[record.peer] = _Author(int.from_bytes(public_key(record.peer)[:4]))
        if old := author.records.get(record.section):
            self._count(author, old.record, -1)
        author.records[record.section] = StoredRecord(record, received)
        author.versions[record.section] = record.version
        self._count(author, record, 1)

    def _remove(self, record: Record) -> None:
        author = self._authors[record.peer]
        del author.records[record.section], author.versions[record.section]
        self._count(author, record, -1)

    def _count(self, author: _Author, record: Record, sign: int) -> None:
        part = int.from_bytes(record.signature[:6])
        self.revision += 1
        author.fingerprint ^= part
        author.indexed ^= part * (record.section in INDEXED)
        self._bytes += sign * _size(record)
        self._unknown += sign * (not self._knows(record.section))
        self._unsaved.add((record.peer, record.section))


def is_full(batch: Iterable[Record]) -> bool:
    """Whether the batch is so large that `pick` may have left records out."""
    return sum(map(_size, batch)) + limits.RECORD_BYTES + _OVERHEAD > _BATCH_BYTES


def _ahead(first: Digest, second: Digest) -> list[tuple[str, str]]:
    names = []
    for peer, versions in first.items():
        others = second.get(peer, _NO_VERSIONS)
        if versions != others:
            names += [
                (peer, section) for section, version in versions.items() if version > others.get(section, -1)
            ]
    return names


def _size(record: Record) -> int:
    return len(record.body) + _OVERHEAD
