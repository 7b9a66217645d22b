"""Our own checked verdicts on files, as the scheme and the network get them."""

from collections.abc import Container, Iterator, Mapping

import numpy as np

from peerd.protocol.checks import file_for
from peerd.trust.evidence import freshness
from peerd.trust.files import FileVerdict, FileVerdicts

# How many files' verdicts are kept, the newest. An older bad file is still stopped by its rule or its record.
REMEMBERED = 1024
_ENTRY = np.dtype([("content", "u8"), ("name", "u8"), ("sign", "f8"), ("time", "f8")])


class OwnFileVerdicts:
    def __init__(self, restricted: Container[str] = (), *, publishes: bool) -> None:
        """`restricted` has the hashes that are never published."""
        self._restricted = restricted
        self.publishes = publishes
        self._by_hash: dict[str, tuple[list[FileVerdict], bytes]] = {}  # each with its entries, packed

    def adopt(self, by_hash: Mapping[str, list[FileVerdict]]) -> None:
        for sha256, verdicts in by_hash.items():
            self._by_hash.pop(sha256, None)
            if verdicts:
                entries = [
                    (*file_for(sha256, each.name), 1 if each.good else -1, each.time) for each in verdicts
                ]
                self._by_hash[sha256] = verdicts, np.array(entries, _ENTRY).tobytes()
        while len(self._by_hash) > REMEMBERED:
            del self._by_hash[next(iter(self._by_hash))]

    def public(self) -> Iterator[FileVerdict]:
        # guard (always): hashes are withdrawn
        if self.publishes:
            yield from (
                each
                for verdicts, _ in self._by_hash.values()
                for each in verdicts
                # guard: a private verdict stays so
                if each.public
                # guard: no verdict on a restricted file is published
                if each.sha256 not in self._restricted
            )

    def aged(self, me: int, now: float) -> FileVerdicts:
        entries = np.frombuffer(b"".join(packed for _, packed in self._by_hash.values()), _ENTRY)
        value = entries["sign"] * freshness(now - entries["time"])
        return FileVerdicts.of(np.full(len(entries), me), entries["content"], entries["name"], value)
