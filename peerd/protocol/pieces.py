"""How a file is cut into pieces. Each piece has a hash, so that a bad piece can be traced to its sender."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from peerd.base.limits import MIB

DIGEST_BYTES, CHECKSUM_BYTES = 32, 4


@dataclass(frozen=True)
class Layout:
    size: int

    @cached_property
    def piece_size(self) -> int:
        """1 MiB for files up to 64 GiB. Larger files have larger pieces, to keep the piece list small."""
        return next((size for size in (MIB, 2 * MIB, 4 * MIB) if self.size <= size << 16), 8 * MIB)

    @cached_property
    def count(self) -> int:
        return -(-self.size // self.piece_size)

    def offset(self, piece: int) -> int:
        return min(piece * self.piece_size, self.size)

    def length(self, first: int, count: int = 1) -> int:
        return self.offset(first + count) - self.offset(first)


def entry(packed: bytes, piece: int, width: int) -> bytes:
    return packed[piece * width : (piece + 1) * width]


def list_hash(digests: bytes) -> str:
    """The hash of a piece list, as it appears in an offer's `pieces`."""
    return hashlib.sha256(digests).hexdigest()
