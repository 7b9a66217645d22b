"""Both sides of finding out which records two peers hold in different versions.

In a small network the caller sends its whole digest. In a large one it sends a sketch, learns from the
answer whose records differ, and sends the digest of those peers only.
"""

import os
from time import monotonic
from typing import Any

import numpy as np

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.network.directory import Directory
from peerd.protocol.messages import Sync, SyncReply
from peerd.protocol.sketch import difference, sketch_of
from peerd.protocol.spans import WHOLE, Span

Fields = dict[str, Any]  # the fields of a `Sync` or a `SyncReply`
_PEERS_AT_ONCE = 128  # the records of this many peers usually fit in one reply
_MARKS_PER_DIFFERENCE = 32  # a sketch has room for at least one difference in so many marks


class Comparer:
    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._records = directory.records
        self._members = directory.membership
        self._expected = 0  # how many marks we expect to differ, judging by the last few sketches
        self._last: tuple[object, int] = None, 0  # the state last fingerprinted, and its fingerprint

    # Calling

    def greeting(self, peer: str | None) -> Fields:
        span = self._records.span.shared_with(self._span_of(peer) or WHOLE)
        return {"span": span, "fingerprint": self._fingerprint(span)}

    def question(self, peer: str | None) -> Fields:
        fields = self.greeting(peer)
        if not self._directory.is_large:
            return fields | {"digest": self._records.digest(self._present(), fields["span"])}
        marks = self._records.marks(self._present(), fields["span"])
        room = max(self._expected, len(marks) // _MARKS_PER_DIFFERENCE)
        return fields | {"sketch": sketch_of(marks, room, os.urandom(8))}

    def differing(self, reply: SyncReply) -> list[list[int]]:
        """The key prefixes of the peers whose records differ, in batches, from the answer to our sketch."""
        if reply.marks is not None:
            ours = self._records.marks(self._present(), reply.span)
            marks = set(_unpacked(reply.marks, "<u8")) ^ set(ours.tolist())
        elif reply.differing is not None:
            marks = set(_unpacked(reply.differing, "<u8"))
        else:
            return []
        # The estimate rises slowly, since one partner that is far behind says little of the next.
        self._expected = max(min(len(marks), 2 * self._expected + 16), 7 * self._expected // 8)
        prefixes = list({mark >> 32 for mark in marks})
        return [prefixes[at : at + _PEERS_AT_ONCE] for at in range(0, len(prefixes), _PEERS_AT_ONCE)]

    def question_about(self, prefixes: list[int], span: Span) -> Fields:
        peers = self._records.with_prefixes(self._present(), set(prefixes))
        span = span.shared_with(self._records.span)
        return {
            "span": span,
            "fingerprint": self._fingerprint(span),
            "among": np.array(prefixes, "<u4").tobytes(),
            "digest": self._records.digest(peers, span),
        }

    # Answering

    def answer(self, sync: Sync) -> Fields:
        records, members, present = self._records, self._members, self._present()
        span = sync.span.shared_with(records.span)
        if sync.fingerprint == self._fingerprint(span):
            return {"in_step": True}
        if sync.sketch is not None:
            marks = records.marks(present, span)
            found = difference(sync.sketch, marks)
            name, told = (
                ("marks", marks) if found is None or len(found) > limits.PEERS else ("differing", found)
            )
            return {"span": span, name: told.astype("<u8").tobytes()}
        if sync.digest is None:
            return {}
        if sync.among is not None:
            present = records.with_prefixes(present, set(_unpacked(sync.among, "<u4")))
        down = [peer for peer in sync.digest if peer not in members.live and peer in members.members]
        newer, wanted = records.compare(records.digest([*present, *down], span), sync.digest)
        for peer in down:
            members.rumour(peer, True, monotonic())
        return {
            "records": newer,
            "wanted": wanted,
            "down": [peer for peer in down if peer not in members.live],
        }

    def _fingerprint(self, span: Span) -> int:
        if self._last[0] != (state := (span, self._records.revision, self._members.revision)):
            self._last = state, self._records.fingerprint(self._present(), span)
        return self._last[1]

    def _present(self) -> list[str]:
        return [self._directory.me, *self._members.live]

    def _span_of(self, peer: str | None) -> Span | None:
        return self._directory.presence_of(peer).span if peer else None


def _unpacked(packed: bytes, kind: str) -> list[int]:
    if len(packed) % np.dtype(kind).itemsize:
        raise InvalidInput(f"{len(packed)} bytes are not whole marks")
    numbers: list[int] = np.frombuffer(packed, kind).tolist()
    return numbers
