"""A Bloom filter of what a peer shares, which tells a searcher who is worth asking.

It holds each file's hash and whole name, and every run of two and three characters in a name.
Runs need no notion of a word, so `東京` finds `東京物語.mkv` and `22.04` is taken literally.
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from peerd.base.limits import KIB
from peerd.base.text import fold
from peerd.base.words import plain, runs_in
from peerd.protocol.messages import Query
from peerd.trust.arrays import NDArray

_BITS_PER_TERM = 12  # with four probes, one false hit in 150
_MOST_BYTES = 320 * KIB


class Summary:
    def __init__(self) -> None:
        self._runs: set[str] = set()
        self._digests = bytearray()

    def add(self, folded_name: str, sha256: str) -> None:
        new_runs = {*runs_in(folded_name, 2), *runs_in(folded_name, 3)} - self._runs
        self._runs |= new_runs
        self._digests += b"".join(map(_digest, ["/" + folded_name, "#" + sha256, *new_runs]))

    def add_whole(self, names: Iterable[str], hashes: Iterable[str]) -> None:
        """For a private summary, which holds the names of files and folders without their runs."""
        self._digests += b"".join(map(_digest, _whole_terms(names, hashes)))

    def packed(self, bits_per_term: int = _BITS_PER_TERM) -> bytes:
        """The filter's bytes. They are never empty, since an empty body would withdraw the record."""
        size = min(_MOST_BYTES, 8 + len(self._digests) // 16 * bits_per_term // 8)
        return self.added_to(bytes(size))

    def added_to(self, packed: bytes) -> bytes:
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
        bits[np.frombuffer(self._digests, "<u4") % len(bits)] = 1
        return np.packbits(bits, bitorder="little").tobytes()


def probes_for(query: Query) -> list[int]:
    terms = ["/" + fold(query.name)] if query.name else []
    terms += ["#" + query.sha256] if query.sha256 else []
    for word in fold(query.words or "").split():
        terms += runs_in(word, min(max(len(word), 2), 3))
    return _probes(terms)


def probes_for_whole(name: str | None, sha256: str | None) -> list[int]:
    return _probes(_whole_terms(filter(None, [name]), filter(None, [sha256])))


def may_hold(summary: bytes, probes: list[int]) -> bool:
    bits = 8 * len(summary)
    return all(summary[probe % bits >> 3] >> (probe & 7) & 1 for probe in probes)


def may_hold_each(summary: bytes, probes: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """`may_hold` for each row of probes."""
    places = probes % (8 * len(summary))
    flags: NDArray[np.bool_] = (np.frombuffer(summary, np.uint8)[places >> 3] >> (places & 7) & 1).all(axis=1)
    return flags


def _whole_terms(names: Iterable[str], hashes: Iterable[str]) -> list[str]:
    return [*("/" + plain(each) for each in names), *("#" + each for each in hashes)]


def _probes(terms: list[str]) -> list[int]:
    return list(map(int, np.frombuffer(b"".join(map(_digest, terms)), "<u4")))


def _digest(term: str) -> bytes:
    return blake2b(term.encode(), digest_size=16).digest()
