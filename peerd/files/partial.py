"""A download's private file. Its methods block, and one thread calls them all.

Nothing but the bytes is saved: after a crash, the piece list says which of them are good.
"""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from peerd.files.pieces import DIGEST_BYTES, Layout, entry

Chunks = Sequence[bytes | memoryview]
_IOV_MAX = 1024
_WRITE_BEHIND = 16  # pieces


class PartialFile:
    def __init__(self, path: Path, layout: Layout) -> None:
        self.digests: bytes | None = None  # once set, every piece is checked against it
        self._layout = layout
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self.had_bytes = os.fstat(self._descriptor).st_size > 0
        self._whole = hashlib.sha256()
        self._hashed = 0  # pieces that the whole-file hash has taken in
        self._written: set[int] = set()

    def adopt(self, piece: int) -> bool:
        """Keep a piece from an earlier attempt, if it is right."""
        data = self._read(piece)
        if not self._fits(piece, [data]):
            return False
        self._advance(piece, [data])
        return True

    def store(self, piece: int, chunks: Chunks) -> bool:
        """Returns whether the piece fits the list."""
        if self.digests is not None and not self._fits(piece, chunks):
            return False
        if piece not in self._written:
            self._write(piece, chunks)
            self._advance(piece, chunks)
        return True

    def finish(self) -> str:
        """Make the file durable, and return its hash."""
        os.ftruncate(self._descriptor, self._layout.size)
        os.fsync(self._descriptor)
        return self._whole.hexdigest()

    def is_intact(self) -> bool:
        """Whether the disk still holds what was checked."""
        return all(self._fits(piece, [self._read(piece)]) for piece in range(self._layout.count))

    def close(self) -> None:
        os.close(self._descriptor)

    def _fits(self, piece: int, chunks: Chunks) -> bool:
        digest = hashlib.sha256()
        for chunk in chunks:
            digest.update(chunk)
        return digest.digest() == entry(self.digests or b"", piece, DIGEST_BYTES)

    def _advance(self, piece: int, chunks: Chunks) -> None:
        """Hash in order: from memory where a piece comes in its turn, else by reading it back."""
        self._written.add(piece)
        while self._hashed in self._written:
            for chunk in chunks if self._hashed == piece else [self._read(self._hashed)]:
                self._whole.update(chunk)
            self._hashed += 1
            if self._hashed % _WRITE_BEHIND == 0 and hasattr(os, "posix_fadvise"):
                # Starts the write to disk now, so that the final fsync has little left to wait for.
                first = self._hashed - _WRITE_BEHIND
                span = self._layout.offset(first), self._layout.length(first, _WRITE_BEHIND)
                os.posix_fadvise(self._descriptor, *span, os.POSIX_FADV_DONTNEED)

    def _read(self, piece: int) -> bytes:
        return os.pread(self._descriptor, self._layout.length(piece), self._layout.offset(piece))

    def _write(self, piece: int, chunks: Chunks) -> None:
        offset, length = self._layout.offset(piece), self._layout.length(piece)
        done = os.pwritev(self._descriptor, chunks[:_IOV_MAX], offset)
        while done < length:  # a short write; if the disk is full, the next one says so
            done += os.pwrite(self._descriptor, b"".join(chunks)[done:], offset + done)
