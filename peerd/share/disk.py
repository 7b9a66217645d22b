"""Reading shared files. These calls block. Links are never followed, and only plain files are read."""

import errno
import hashlib
import os
import stat
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from io import FileIO
from itertools import islice
from typing import NamedTuple

from zlib_ng import zlib_ng

from peerd.base import limits
from peerd.base.program.home import BACKUP_MAGIC, looks_like_a_home
from peerd.base.text import path_text
from peerd.protocol.pieces import CHECKSUM_BYTES, Layout, entry, list_hash
from peerd.share.rule import OfferRule
from peerd.store.index import Known
from peerd.store.rows import ONWARD, Hashed, SharedFile, Stamp

FolderId = tuple[int, int]  # device and inode


class FileChanged(Exception):
    """The file is no longer what was indexed."""


class FileChangedUnseen(FileChanged):
    """The file's bytes have changed, though its size and time have not."""


class Unreadable(Exception):
    """A file cannot be served. Its `__cause__` says why."""

    def __init__(self, file: SharedFile, cause: Exception) -> None:
        self.file = file
        moved_or_edited = isinstance(cause, (FileChanged, FileNotFoundError, NotADirectoryError))
        self.stamp_shows_it = moved_or_edited and not isinstance(cause, FileChangedUnseen)


class IsAHome(OSError):
    def __init__(self) -> None:
        super().__init__(errno.EPERM, "it is the home of a peer or a mediator, which is never shared")


class IsABackup(OSError):
    def __init__(self) -> None:
        super().__init__(errno.EPERM, "it is the backup of a home, with its key, which is never shared")


class ExcludedEntries(NamedTuple):
    """What one pattern leaves out of one folder."""

    pattern: str
    files: int
    folders: list[bytes]


class FolderListing(NamedTuple):
    """The files and subfolders of one folder that the offer rule admits."""

    stamps: dict[bytes, Stamp]
    folders: dict[bytes, FolderId]
    id: FolderId = (0, 0)
    is_empty: bool = True  # an empty folder may be a mount point whose disk is away
    excluded: Sequence[ExcludedEntries] = ()
    generation: int = 0  # of the offer rule, when the listing began
    has_files: bool = True  # or anything else but `folders`, whether or not it is admitted


def stamp_of(status: os.stat_result) -> Stamp:
    inode = status.st_ino & ((1 << 63) - 1)  # SQLite's integers have a sign
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, inode)


def folder_id(path: bytes) -> FolderId | None:
    try:
        status = os.lstat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def list_folder(folder: bytes, rule: OfferRule) -> FolderListing:
    _require_no_links(folder)
    own_id = folder_id(folder) or (0, 0)
    with os.scandir(folder) as scan:
        entries = list(scan)
    # guard: no home
    if looks_like_a_home({os.fsdecode(each.name) for each in entries}):
        raise IsAHome
    contents = FolderListing({}, {}, own_id, is_empty=not entries, generation=rule.generation)
    files_left_out, folders_left_out = Counter[str](), dict[str, list[bytes]]()
    for each in entries:
        try:
            status = os.lstat(each.path)
        except OSError:
            continue
        is_folder = stat.S_ISDIR(status.st_mode)
        if rule.is_private(each.path) or not (is_folder or _is_sharable(status)):
            continue
        if pattern := rule.excluding(each.path, is_folder=is_folder):
            files_left_out[pattern] += not is_folder
            folders_left_out.setdefault(pattern, []).extend([each.path] * is_folder)
        elif is_folder:
            contents.folders[each.path] = status.st_dev, status.st_ino
        else:
            contents.stamps[each.path] = stamp_of(status)
    excluded = [
        ExcludedEntries(pattern, files, folders_left_out[pattern])
        for pattern, files in files_left_out.items()
    ]
    return contents._replace(excluded=excluded or (), has_files=len(entries) > len(contents.folders))


def visible(names: Iterable[bytes]) -> list[bytes]:
    return [each for each in names if not each.startswith(b".")]


def visible_files(top: bytes) -> Iterator[bytes]:
    """The paths of the files below a folder, except hidden files and those in hidden folders."""
    for folder, subfolders, names in os.walk(top):
        subfolders[:] = visible(subfolders)
        yield from (os.path.join(folder, each) for each in visible(names))


def count_files(folders: Iterable[bytes], most: int) -> int:
    """Count the visible files below these folders, up to `most`."""
    files = (file for top in folders for file in visible_files(top))
    return sum(1 for _ in islice(files, most))


def stamps_of(paths: Iterable[bytes]) -> dict[bytes, Stamp]:
    stamps = {}
    for path in paths:
        with suppress(OSError):
            if _is_sharable(status := os.lstat(path)):
                stamps[path] = stamp_of(status)
    return stamps


def open_plain(path: bytes) -> FileIO:
    """O_NONBLOCK keeps a FIFO that has taken the file's place from hanging us."""
    file = open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb", buffering=0)  # noqa: SIM115
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise OSError(errno.EINVAL, "it is not a plain file")
    return file


def hash_file(path: bytes, folder: bytes, stamp: Stamp, stop: threading.Event) -> Hashed:
    with open_plain(path) as file:
        # guard: no backup is indexed
        _refuse_backup(file)
        layout = Layout(stamp.size)
        whole = hashlib.sha256()
        digests = bytearray()
        checksums = bytearray()
        buffer = memoryview(bytearray(layout.length(0)))
        for piece in range(max(1, layout.count)):
            data = buffer[: os.preadv(file.fileno(), [buffer], layout.offset(piece))]
            now = stamp_of(status := os.fstat(file.fileno()))
            if stop.is_set() or not now.same_bytes_as(stamp) or now.inode != stamp.inode:
                raise FileChanged
            if data:
                whole.update(data)
                digests += hashlib.sha256(data).digest() if piece else whole.digest()
                checksums += _checksum(data)
    if layout.count > 1 and os.lstat(path).st_ino != status.st_ino:  # it may have left the share meanwhile
        raise FileChanged
    name = path_text(os.path.basename(path))
    shared = SharedFile(
        0, path, folder, name, whole.hexdigest(), layout.size, stamp.text, list_hash(bytes(digests))
    )
    return Hashed(shared, bytes(digests), bytes(checksums))


def is_as_known(known: Known) -> bool:
    """Whether a file may keep the hashes of the row that it was recognised by.

    A file whose ctime has moved may have become unreadable, or be a new file on a reused inode. A small file
    is simply hashed. A large file is only opened, since each piece is checked whenever it is served.
    """
    if known.stamp.text == known.row.stamp:
        return True
    if Layout(known.stamp.size).count <= 1:
        return has_hash(known.path, known.row.sha256)
    with suppress(OSError), closing(open_plain(known.path)):
        return True
    return False


class PieceReader:
    """Checks each piece against its checksum, since a stamp misses a write through mmap, or a bad disk."""

    def __init__(self, indexed: Hashed) -> None:
        self.indexed, self.layout = indexed, Layout(indexed.file.size)
        self._file: FileIO | None = None

    def read(self, piece: int, real_folders: set[bytes] | None = None) -> bytearray:
        """Raises `Unreadable`. The folders in `real_folders` are known not to be symbolic links."""
        try:
            return self._read(piece, set() if real_folders is None else real_folders)
        except (FileChanged, OSError) as error:
            raise Unreadable(self.indexed.file, error) from error

    def _read(self, piece: int, real_folders: set[bytes]) -> bytearray:
        indexed = self.indexed.file
        if self._file is None:
            if indexed.folder != ONWARD and indexed.folder not in real_folders:
                # guard: no folder that has become a link
                _require_no_links(indexed.folder)
                real_folders.add(indexed.folder)
            self._file = open_plain(indexed.path)
            # A release that knew no backups may have indexed one.
            # guard: no backup is served
            _refuse_backup(self._file)
        if not stamp_of(os.fstat(self._file.fileno())).same_bytes_as(Stamp.parse(indexed.stamp)):
            raise FileChanged
        data = bytearray(self.layout.length(piece))
        os.preadv(self._file.fileno(), [data], self.layout.offset(piece))
        if not self._fits(piece, data):
            raise FileChangedUnseen
        return data

    def read_cached(self, piece: int) -> bytearray | None:
        """The piece, if the system has it in memory, or else None. This never blocks, so needs no thread."""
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


def read_small_files(files: Iterable[Hashed]) -> bytearray:
    """The files' bytes, joined. No file may have more than one piece."""
    data, real_folders = bytearray(), set[bytes]()
    for each in files:
        if each.file.size:
            with closing(PieceReader(each)) as reader:
                data += reader.read(0, real_folders)
    return data


def hash_of(path: bytes) -> str | None:
    """The file's SHA-256, or None if it cannot be read."""
    with suppress(OSError), open_plain(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def has_hash(path: bytes, sha256: str) -> bool:
    return hash_of(path) == sha256


def _refuse_backup(file: FileIO) -> None:
    if os.pread(file.fileno(), len(BACKUP_MAGIC), 0) == BACKUP_MAGIC:
        raise IsABackup


def _require_no_links(folder: bytes) -> None:
    if os.path.realpath(folder) != folder:
        raise NotADirectoryError(errno.ENOTDIR, "it is a symbolic link")


def _is_sharable(status: os.stat_result) -> bool:
    return stat.S_ISREG(status.st_mode) and status.st_size <= limits.FILE_BYTES


def _checksum(data: bytearray | memoryview) -> bytes:
    """The standard zlib gives the same CRC-32, but would be a fifth of an upload's cost."""
    return zlib_ng.crc32(data).to_bytes(CHECKSUM_BYTES)
