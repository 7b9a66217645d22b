"""A Bloom filter of the words in a peer's paths. Unlike the summary, it does not fill up with the files.

It holds short runs of letters and of digits. A large share has nearly every run of three, so it lists
runs of up to five. The first byte says how long they get.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from peerd.base.limits import KIB
from peerd.base.words import plain, runs_in
from peerd.trust.arrays import NDArray

_WORD = re.compile(r"\d+|[^\W\d_]+")
_SHORT_RUNS, _LONG_RUNS, _LONGEST_NUMBER = 3, 5, 4
_MANY_FILES = 2000
# Halving the largest size leads to the smallest, so a filter can shrink by folding in half.
_MOST_BYTES, _LEAST_BYTES = 320 * KIB, 10
_FULL = 0.3  # the most bits that may be set. With two probes, an absent run then passes one time in eleven
_REMEMBERED_WORDS = 50_000


class Vocabulary:
    def __init__(self, packed: bytes) -> None:
        self._longest = packed[0]
        self._bits = np.unpackbits(np.frombuffer(packed, np.uint8, offset=1), bitorder="little")
        self._seen: set[str] = set()

    @classmethod
    def for_files(cls, count: int) -> "Vocabulary":
        """An empty filter, large enough for `count` names of any usual length.

        `shrunk` fits it once it is filled.
        """
        size = _LEAST_BYTES
        while size < min(_MOST_BYTES, 256 * count):
            size *= 2
        return cls(bytes([_LONG_RUNS if count > _MANY_FILES else _SHORT_RUNS]) + bytes(size))

    def add(self, texts: Iterable[str]) -> None:
        if len(self._seen) > _REMEMBERED_WORDS:
            self._seen.clear()
        words = set(_WORD.findall(plain("/".join(texts)))) - self._seen
        self._seen |= words
        self._bits[_probes(words, self._longest) % len(self._bits)] = 1

    def shrunk(self) -> "Vocabulary":
        while len(self._bits) > 8 * _LEAST_BYTES:
            halved = np.bitwise_or(*np.split(self._bits, 2))
            if np.count_nonzero(halved) > _FULL * len(halved):
                break
            self._bits = halved
        return self

    def packed(self) -> bytes:
        return bytes([self._longest]) + np.packbits(self._bits, bitorder="little").tobytes()


def may_have_words(packed: bytes, text: str) -> bool:
    if len(packed) < 2:
        return True
    bits = 8 * (len(packed) - 1)
    probes = _probes_for(text, min(packed[0], _LONG_RUNS))
    return all(packed[1 + (probe % bits >> 3)] >> (probe & 7) & 1 for probe in probes)


@lru_cache(maxsize=16)
def _probes_for(text: str, longest: int) -> list[int]:
    return list(map(int, _probes(_WORD.findall(plain(text)), longest)))


def _probes(words: Iterable[str], longest: int) -> NDArray[np.uint32]:
    runs = {
        run
        for word in words
        for length in range(1, 1 + (min(longest, _LONGEST_NUMBER) if word[0].isdecimal() else longest))
        for run in runs_in(word, length)
    }
    return np.frombuffer(b"".join([blake2b(run.encode(), digest_size=8).digest() for run in runs]), "<u4")
