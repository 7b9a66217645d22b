"""A download's private file. Its methods block, and one thread calls them all.

Nothing but the bytes is saved: after a crash, the piece list says which of them are good.
"""

import errno
import hashlib
import os
import resource
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from peerd.base.atomic import sync_file
from peerd.base.paths import is_absent
from peerd.protocol.pieces import DIGEST_BYTES, Layout, entry

Chunks = Sequence[bytes | memoryview]  # a piece, as it came off the wire
_WRITE_BEHIND = 16  # after so many pieces, the system is asked to start writing them
_SYNC_BEHIND = 64  # after so many pieces, a sync starts in the background
_DROP_BEHIND = 80  # pieces this far behind the newest are dropped from the system's cache


class PartialFileRemoved(OSError):
    def __init__(self) -> None:
        super().__init__(errno.ENOENT, "its partial file was removed, so it starts again")


def _may_grow_to(descriptor: int, size: int) -> bool:
    """Whether the system's known limits allow a file of that size. Others show only when a write fails."""
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        os.lseek(descriptor, size, os.SEEK_SET)  # refused beyond the file system's largest file
    except OSError as error:
        return error.errno != errno.EINVAL
    return limit == resource.RLIM_INFINITY or size <= limit


class PartialFile:
    def __init__(self, path: Path, layout: Layout) -> None:
        self.path = path
        self.layout = layout
        self.had_bytes = False
        self._digests: bytes | None = None
        self._descriptor = -1
        self._whole = hashlib.sha256()
        self._hashed = 0  # pieces that the whole-file hash has taken in
        self._written: set[int] = set()
        self._syncer = ThreadPoolExecutor(1, "sync")  # its thread starts with the first sync
        self._syncing: Future[None] | None = None

    def open(self) -> None:
        self._descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        self.had_bytes = os.fstat(self._descriptor).st_size > 0
        if not _may_grow_to(self._descriptor, self.layout.size):
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG), self.path)

    def check_by(self, digests: bytes) -> None:
        """Check every further piece against this piece list."""
        self._digests = digests

    def adopt(self, piece: int) -> bool:
        """Keep a piece from an earlier attempt, if it is right."""
        data = self._read(piece)
        if not self._fits(piece, data):
            return False
        self._advance(piece, data)
        return True

    def store(self, piece: int, chunks: Chunks) -> bool:
        """Write a piece, unless it contradicts the piece list. Returns whether it fits the list."""
        data = b"".join(chunks)  # on this thread, since the event loop is busy with decrypting
        if self._digests is not None and not self._fits(piece, data):
            return False
        if piece not in self._written:
            self._write(piece, data)
            self._advance(piece, data)
        return True

    def finish(self) -> str:
        """Make the file durable, and return its hash."""
        os.ftruncate(self._descriptor, self.layout.size)
        sync_file(self._descriptor)
        if self._syncing:
            self._syncing.result()  # the system tells of a failed write only once
        self._require_in_place()
        return self._whole.hexdigest()

    def recheck(self) -> list[int]:
        """Read the file again, and return the pieces that do not fit the piece list, if it has a list."""
        if self._digests is None:
            return []
        self._whole, self._hashed, self._written = hashlib.sha256(), 0, set()
        return [piece for piece in range(self.layout.count) if not self.adopt(piece)]

    def close(self) -> None:
        self._syncer.shutdown()
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _require_in_place(self) -> None:
        if is_absent(self.path):
            raise PartialFileRemoved

    def _fits(self, piece: int, data: bytes) -> bool:
        return hashlib.sha256(data).digest() == entry(self._digests or b"", piece, DIGEST_BYTES)

    def _advance(self, piece: int, data: bytes) -> None:
        """Feed the whole-file hash in order. A piece that came early is read back from the disk."""
        self._written.add(piece)
        while self._hashed in self._written:
            self._whole.update(data if self._hashed == piece else self._read(self._hashed))
            self._hashed += 1
            if self._hashed % _WRITE_BEHIND == 0:
                self._require_in_place()
                self._let_go()
            if self._hashed % _SYNC_BEHIND == 0:
                self._sync_behind()

    def _sync_behind(self) -> None:
        """Sync in the background, or a disk with a large cache would leave all its work to the last sync."""
        if self._syncing and not self._syncing.done():
            return
        if self._syncing:
            self._syncing.result()
        self._syncing = self._syncer.submit(sync_file, self._descriptor)

    def _let_go(self) -> None:
        """Start writing the newest pieces, and drop from the system's cache those that are written.

        A large file then keeps reusing the same memory.
        """
        for first in (self._hashed - _WRITE_BEHIND, self._hashed - _DROP_BEHIND):
            if first >= 0 and hasattr(os, "posix_fadvise"):
                span = self.layout.offset(first), self.layout.length(first, _WRITE_BEHIND)
                os.posix_fadvise(self._descriptor, *span, os.POSIX_FADV_DONTNEED)

    def _read(self, piece: int) -> bytes:
        return os.pread(self._descriptor, self.layout.length(piece), self.layout.offset(piece))

    def _write(self, piece: int, data: bytes) -> None:
        done = 0
        while done < len(data):  # after a short write to a full disk, the next one says so
            done += os.pwrite(self._descriptor, memoryview(data)[done:], self.layout.offset(piece) + done)
