"""Where partial files are kept: each in a hidden, private folder of its own in its download's top.

So a file is on its final disk from its first byte, and inherits the top folder's group and ACL.
The calls here block.
"""

import os
import re
import shutil
import time
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from peerd.base.ids import SHA256_PATTERN, short
from peerd.base.paths import names_in
from peerd.base.text import path_text, size_text
from peerd.download.disk.barrier import barrier
from peerd.download.disk.destination import DRAFT_NOTE
from peerd.download.disk.downloads_folder import DownloadsFolder
from peerd.download.disk.moves import are_one_file
from peerd.download.disk.names import safe_name, split_extension

_SPARE_BYTES = 4 << 20  # so that a download does not leave the database without room


class HiddenFolders:
    def __init__(self, downloads: DownloadsFolder, old_folder: Path, peer: str) -> None:
        self._downloads = downloads
        self._folder = downloads.path
        self._old_folder = old_folder  # where the first release kept partial files, each named by its hash
        self._prefix = f".peerd-{short(peer)}-"  # several peers may download into one folder
        self._pattern = re.compile(rf"{self._prefix}(\w+)")  # a hidden folder's name, with its key
        self._known: dict[str, Path] = {}  # by hash, or a batch's key: its hidden folder

    def sweep(self, other_tops: Iterable[Path], keep: Container[str]) -> set[Path]:
        """Remove the partial files that are of no use. Returns the folders that may still have some."""
        for folder in {*other_tops, self._folder}:
            for name in names_in(folder):
                ours = self._pattern.fullmatch(name)
                if ours and ours[1] not in keep:
                    _remove(folder / name)
                elif ours:
                    self._known[ours[1]] = folder / name
        in_use = {self._folder, *(path.parent for path in self._known.values())}
        for name in names_in(self._old_folder):
            if name[:64] in keep:
                self._known[name[:64]] = self._old_folder / name
            else:
                _remove(self._old_folder / name)
        return in_use

    def hashes(self) -> set[str]:
        """The hashes of the downloads that have a partial file."""
        found = (self._pattern.fullmatch(name) for name in names_in(self._folder))
        keys = {each[1] for each in found if each}.union(self._known)
        return {each for each in keys if re.fullmatch(SHA256_PATTERN, each)}

    def path_for(self, top: bytes, key: str, name: str) -> Path:
        return self._folder_for(top, key) / (key + _extension(name))

    def path_in(self, top: bytes, key: str, number: int, name: str) -> bytes:
        """The path of one file in a batch's hidden folder."""
        return self._downloads.path_of(top) + f"/{self._prefix}{key}/{number}{_extension(name)}".encode()

    def lack_of_room(self, top: bytes, size: int, path: Path | None = None) -> str | None:
        """Says why a file of that size does not fit, or returns None. `path` is its partial file's."""
        self._downloads.require(top)
        folder = self._downloads.path_of(top)
        partials = _partials_in(path.parent) if path else []
        needed = size - sum(os.lstat(each).st_blocks * 512 for each in partials)
        if needed > 0 and needed + _SPARE_BYTES > (free := shutil.disk_usage(folder).free):
            has = f"the disk of {path_text(folder)} has {size_text(free)} free"
            return f"the file needs {size_text(needed)}, and {has}"
        return None

    def prepare(self, top: bytes, key: str, path: Path, seed: Path | None = None) -> None:
        """Put at `path` what we have of a file: a copy of `seed`, or else its earlier partial file."""
        left = self._known.get(key)
        self._make(top, key)
        for earlier in _partials_in(path.parent):
            # A partial file with a second link got its name just before a crash, and is now the user's.
            if seed or os.lstat(earlier).st_nlink > 1:
                earlier.unlink()
            else:
                earlier.rename(path)
        # Another download of these bytes may have had another top.
        left = None if left and are_one_file(bytes(left), bytes(path.parent)) else left
        if left:
            seed = seed or next(iter(_partials_in(left)), None if os.path.isdir(left) else left)
        if seed:
            with suppress(FileNotFoundError):
                shutil.copyfile(seed, path)
        if left:
            _remove(left)
        self._known[key] = path.parent

    def write_small(self, top: bytes, key: str, files: Sequence[tuple[bytes, bytes, int | None]]) -> None:
        """Write and sync a batch. Each file is given as its path from `path_in`, its bytes and its time."""
        folder = self._known[key] = self._make(top, key)
        with barrier(bytes(folder)) as changed:
            for path, data, modified in files:
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                try:
                    while data:  # after a short write to a full disk, the next one says so
                        data = data[os.write(descriptor, data) :]
                    if modified is not None:
                        set_time(descriptor, modified)
                finally:
                    os.close(descriptor)
                # guard: a batch's write barrier
                changed.add(path)

    def discard(self, key: str) -> None:
        _remove(self._folder / (self._prefix + key))
        if left := self._known.pop(key, None):
            _remove(left)

    def _folder_for(self, top: bytes, key: str) -> Path:
        return Path(os.fsdecode(self._downloads.path_of(top))) / (self._prefix + key)

    def _make(self, top: bytes, key: str) -> Path:
        self._downloads.require(top)
        (folder := self._folder_for(top, key)).mkdir(mode=0o700, exist_ok=True)
        return folder


def set_time(file: bytes | int, modified: int) -> None:
    with suppress(PermissionError, OverflowError):  # some file systems let no one set it
        os.utime(file, ns=(time.time_ns(), modified))


def _extension(name: str) -> str:
    """A partial file keeps its extension, since some scanners judge a file's type by it."""
    extension = split_extension(safe_name(name))[1]
    return extension if extension.isascii() else ""


def _partials_in(folder: Path) -> list[Path]:
    key = folder.name.rpartition("-")[2]
    return [folder / name for name in names_in(folder) if name.startswith(key)]


def _remove(path: Path) -> None:
    for name in names_in(path):
        if os.fsencode(name).startswith(DRAFT_NOTE):
            with suppress(OSError):
                os.unlink(os.readlink(path / name))
    with suppress(OSError):
        shutil.rmtree(path) if os.path.isdir(path) else path.unlink()
