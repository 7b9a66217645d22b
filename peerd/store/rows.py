"""Files as the database holds them. These are plain values, for logic that must not touch the database."""

from typing import Literal, NamedTuple, Self

ONWARD = b""  # the "folder" of downloads that lie in no share, and are shared onward
Judgement = Literal["good", "bad", "unchecked"]
FileState = Literal["queued", "done", "refused", "failed"]


class Stamp(NamedTuple):
    """A file's size, times and inode, by which a change is noticed. The times are in nanoseconds."""

    size: int
    modified: int
    changed: int  # the ctime, which also moves with a rename, a chmod or a new link
    inode: int = 0  # may be another after a remount

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(*map(int, text.split("/")))

    @property
    def text(self) -> str:
        return f"{self.size}/{self.modified}/{self.changed}"

    @property
    def is_vague(self) -> bool:
        """Whether the stamp has the coarse times that mark a disk such as exFAT or sshfs.

        Such a disk deals out new inode numbers at each mount, and does not note when a file was moved.
        """
        return self.changed % 10_000_000 == 0

    def same_bytes_as(self, other: "Stamp") -> bool:
        """Whether size and time agree, which is all that stamps can tell about bytes."""
        return self.size == other.size and self.modified == other.modified


class SharedFile(NamedTuple):
    number: int
    path: bytes
    folder: bytes  # on the disk, or ONWARD
    name: str
    sha256: str
    size: int
    stamp: str
    pieces: str  # the hash of the list of its pieces' hashes
    download: str | None = None  # the hash of the download that it is, or was before an edit
    judgement: Judgement | None = None  # the verdict on that download


class Hashed(NamedTuple):
    file: SharedFile
    digests: bytes  # the SHA-256 of each piece, joined
    checksums: bytes  # the CRC-32 of each piece, joined


class Outcome(NamedTuple):
    """How the download of one file of a folder ended."""

    number: int
    size: int
    state: FileState
    reason: str | None = None


class Counts(NamedTuple):
    files: int = 0
    size: int = 0
