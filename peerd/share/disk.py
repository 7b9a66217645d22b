"""Reading shared files. These calls block. Links are never followed, and only plain files are read."""

import hashlib
import os
import stat
import threading
import time
from collections.abc import Container
from contextlib import suppress
from io import FileIO
from typing import NamedTuple

from zlib_ng import zlib_ng

from peerd.base import limits
from peerd.base.text import path_text
from peerd.store.index import Hashed, SharedFile
from peerd.wire.pieces import CHECKSUM_BYTES, Layout, entry, list_hash

_SETTLE_SECONDS = 0.3  # a file written more recently than this is probably not finished


class Changed(Exception):
    """The file is no longer what was indexed."""


class Listing(NamedTuple):
    stamps: dict[bytes, str]
    folders: list[bytes]


def stamp_of(status: os.stat_result) -> str:
    """ctime moves with every write and cannot be set back. Device and inode change on a remount."""
    return f"{status.st_size}/{status.st_mtime_ns}/{status.st_ctime_ns}"


def list_folder(folder: bytes, excluded: Container[bytes], secret: tuple[int, int]) -> Listing:
    """`secret` is the device and inode of our key, so that not even a hard link to it is shared."""
    listing = Listing({}, [])
    if os.path.realpath(folder) != folder:
        raise NotADirectoryError(0, "it is a symbolic link")
    with os.scandir(folder) as entries:
        for each in entries:
            if each.name.startswith(b".") or each.path in excluded:
                continue
            try:
                status = each.stat(follow_symlinks=False)
            except OSError:
                continue
            if stat.S_ISDIR(status.st_mode):
                listing.folders.append(each.path)
            elif _is_sharable(status) and (status.st_dev, status.st_ino) != secret:
                listing.stamps[each.path] = stamp_of(status)
    return listing


def stamps_of(paths: list[bytes]) -> dict[bytes, str]:
    stamps = {}
    for path in paths:
        try:
            if _is_sharable(status := os.lstat(path)):
                stamps[path] = stamp_of(status)
        except OSError:
            continue
    return stamps


def open_plain(path: bytes) -> FileIO:
    """O_NONBLOCK keeps a FIFO that has taken the file's place from hanging us."""
    file = open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb", buffering=0)  # noqa: SIM115
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise OSError(0, "it is not a plain file")
    return file


def hash_file(path: bytes, folder: bytes, stamp: str, stop: threading.Event) -> Hashed:
    with open_plain(path) as file:
        status = os.fstat(file.fileno())
        if 0 <= (age := time.time() - status.st_ctime) < _SETTLE_SECONDS:
            stop.wait(_SETTLE_SECONDS - age)
        layout = Layout(status.st_size)
        whole = hashlib.sha256()
        digests = bytearray()
        checksums = bytearray()
        for piece in range(max(1, layout.count)):
            data = os.pread(file.fileno(), layout.length(piece), layout.offset(piece))
            if stop.is_set() or stamp_of(os.fstat(file.fileno())) != stamp:
                raise Changed
            if data:
                whole.update(data)
                digests += hashlib.sha256(data).digest() if piece else whole.digest()
                checksums += _checksum(data)
    name = path_text(os.path.basename(path))
    shared = SharedFile(
        0, path, folder, name, whole.hexdigest(), layout.size, stamp, list_hash(bytes(digests))
    )
    return Hashed(shared, bytes(digests), bytes(checksums))


class PieceReader:
    """The checksums catch what a stamp can miss, such as a write through mmap or a rotting disk."""

    def __init__(self, indexed: Hashed) -> None:
        self.indexed, self.layout = indexed, Layout(indexed.file.size)
        self._file: FileIO | None = None

    def read(self, piece: int) -> bytearray:
        self._file = self._file or open_plain(self.indexed.file.path)
        if stamp_of(os.fstat(self._file.fileno())) != self.indexed.file.stamp:
            raise Changed
        data = bytearray(self.layout.length(piece))
        os.preadv(self._file.fileno(), [data], self.layout.offset(piece))
        if not self._fits(piece, data):
            raise Changed
        return data

    def read_cached(self, piece: int) -> bytearray | None:
        """Never blocks, and so needs no thread. None unless the system has the right bytes in memory."""
        if self._file is None or not hasattr(os, "RWF_NOWAIT"):
            return None
        data = bytearray(self.layout.length(piece))
        with suppress(OSError):
            count = os.preadv(self._file.fileno(), [data], self.layout.offset(piece), os.RWF_NOWAIT)
            if count == len(data) and self._fits(piece, data):
                return data
        return None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _fits(self, piece: int, data: bytearray) -> bool:
        return _checksum(data) == entry(self.indexed.checksums, piece, CHECKSUM_BYTES)


def has_hash(path: bytes, sha256: str) -> bool:
    try:
        with open_plain(path) as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == sha256
    except OSError:
        return False


def _is_sharable(status: os.stat_result) -> bool:
    return stat.S_ISREG(status.st_mode) and status.st_size <= limits.FILE_BYTES


def _checksum(data: bytes | bytearray) -> bytes:
    """zlib's own CRC-32 gives the same, but would be a fifth of the cost of serving."""
    return zlib_ng.crc32(data).to_bytes(CHECKSUM_BYTES)
