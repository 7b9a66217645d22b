"""The newest signed record of each peer and section, and how two such stores are compared."""

import random
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.store import records as stored
from peerd.store.database import Database
from peerd.wire.identity import Identity
from peerd.wire.messages import Digest
from peerd.wire.records import KNOWN_SECTIONS, PRESENCE, Record

Parsed = TypeVar("Parsed")
_BATCH_BYTES = limits.MESSAGE_BYTES // 2  # leaves room for base64 and for the rest of the message
_OVERHEAD = 400  # of one record, beside its body
_UNREAD: Any = object()


@dataclass(slots=True)
class StoredRecord:
    record: Record
    received: float  # by our own wall clock
    _parsed: Any = _UNREAD

    def read(self, parse: Callable[[bytes], Parsed]) -> Parsed | None:
        """The body, parsed once. A malformed one is relayed like any other, and means nothing."""
        if self._parsed is _UNREAD:
            try:
                self._parsed = parse(self.record.body) if self.record.body else None
            except InvalidInput:
                self._parsed = None
        parsed: Parsed | None = self._parsed
        return parsed


class RecordStore:
    def __init__(
        self,
        name: str,
        identity: Identity,
        clock: Callable[[], float],
        knows: Callable[[str], bool] = KNOWN_SECTIONS.__contains__,
    ) -> None:
        self.outbid: set[str] = set()  # sections of ours that the network has in a later version
        self._name = name
        self._identity = identity
        self._clock = clock
        self._knows = knows
        self._held: dict[str, dict[str, StoredRecord]] = {}
        self._versions: Digest = {}
        self._marks: dict[str, int] = {}
        self._floors: dict[str, int] = {}
        self._bytes = self._unknown = 0
        self._unsaved: set[tuple[str, str]] = set()
        self._dropped: set[str] = set()
        # A home restored from a backup must not reuse a version for other content.
        self._stride = random.randint(1 << 8, 1 << 20)

    def get(self, peer: str, section: str) -> StoredRecord | None:
        return self._held.get(peer, {}).get(section)

    def read(self, peer: str, section: str, parse: Callable[[bytes], Parsed]) -> Parsed | None:
        held = self.get(peer, section)
        return held.read(parse) if held else None

    def section(self, section: str) -> Iterator[StoredRecord]:
        return (sections[section] for sections in self._held.values() if section in sections)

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
        """Put what we say now above whatever the network has from an earlier life of ours."""
        for section in list(self.outbid):
            held = self.get(self._identity.id, section)
            self.publish(section, held.record.body if held else b"")

    def is_news(self, record: Record) -> bool:
        return record.version > self._versions.get(record.peer, {}).get(record.section, -1)

    def accept(self, record: Record) -> bool:
        """Keep a verified record that `is_news`, if there is room."""
        if record.peer == self._identity.id:
            self._floors[record.section] = max(record.version, self._floors.get(record.section, 0))
            self.outbid.add(record.section)
            return False
        held = self.get(record.peer, record.section)
        if held is None and not self._admits_a_new_section(record):
            return False
        growth = _size(record) - (_size(held.record) if held else 0)
        if growth > 0 and self._bytes + growth > limits.ALL_RECORDS_BYTES:
            theirs = sum(_size(each.record) for each in self._held.get(record.peer, {}).values())
            if theirs + growth > limits.ASSURED_BYTES:
                return False
        self._put(record, self._clock())
        return True

    def drop(self, peer: str) -> None:
        self._unknown -= sum(not self._knows(section) for section in self._held.get(peer, ()))
        self._bytes -= sum(_size(held.record) for held in self._held.pop(peer, {}).values())
        self._versions.pop(peer, None)
        self._marks.pop(peer, None)
        self._dropped.add(peer)

    def fingerprint(self, peers: Iterable[str]) -> int:
        """Equal for two stores that hold the same records of the same peers."""
        fingerprint = 0
        for peer in peers:
            fingerprint ^= self._marks.get(peer, 0)
        return fingerprint

    def digest(self, peers: Iterable[str] | None = None, only: str | None = None) -> Digest:
        if only:
            return {held.record.peer: {only: held.record.version} for held in self.section(only)}
        return {peer: self._versions[peer] for peer in peers or () if peer in self._versions}

    def compare(self, ours: Digest, theirs: Digest) -> tuple[list[Record], list[tuple[str, str]]]:
        """The records that they lack, and the names of those that we lack."""
        return self.pick(_ahead(ours, theirs)), _ahead(theirs, ours)[: limits.PEERS]

    def pick(self, names: Collection[tuple[str, str]]) -> list[Record]:
        """As many as fit in one message. Presence goes first, since the rest is no use without it."""
        batch, room = [], _BATCH_BYTES
        for peer, section in sorted(names, key=lambda name: (name[1] != PRESENCE, random.random())):
            if (held := self.get(peer, section)) and _size(held.record) <= room:
                batch.append(held.record)
                room -= _size(held.record)
        return batch

    async def load(self, database: Database) -> None:
        for record, received in await database.run(stored.load, self._key):
            self._put(record, received)
        self._unsaved.clear()

    async def save(self, database: Database) -> None:
        names, dropped = set(self._unsaved), set(self._dropped)
        if not names and not dropped:
            return
        changed = [(held.record, held.received) for name in names if (held := self.get(*name))]
        self._unsaved.clear()
        self._dropped.clear()
        try:
            await database.run(stored.save, self._key, changed, dropped)
        except BaseException:
            self._unsaved |= names
            raise

    @property
    def _key(self) -> str:
        """Signatures hold within one network, so each network's records are stored apart."""
        return f"{self._name}/{self._identity.network}"

    def _admits_a_new_section(self, record: Record) -> bool:
        return len(self._held.get(record.peer, ())) < limits.RECORDS_PER_PEER and (
            self._knows(record.section) or self._unknown < limits.UNKNOWN_RECORDS
        )

    def _put(self, record: Record, received: float) -> None:
        peer, old = record.peer, self.get(record.peer, record.section)
        self._bytes += _size(record) - (_size(old.record) if old else 0)
        self._unknown += old is None and not self._knows(record.section)
        self._marks[peer] = self._marks.get(peer, 0) ^ _mark(record) ^ (_mark(old.record) if old else 0)
        self._held.setdefault(peer, {})[record.section] = StoredRecord(record, received)
        self._versions.setdefault(peer, {})[record.section] = record.version
        self._unsaved.add((peer, record.section))


def _ahead(first: Digest, second: Digest) -> list[tuple[str, str]]:
    names = []
    for peer, versions in first.items():
        others = second.get(peer, {})
        if versions != others:
            names += [
                (peer, section) for section, version in versions.items() if version > others.get(section, -1)
            ]
    return names


def _size(record: Record) -> int:
    return len(record.body) + _OVERHEAD


def _mark(record: Record) -> int:
    return int.from_bytes(record.signature[:6])
