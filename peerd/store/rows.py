"""Files as the database holds them. These are plain values, for logic that must not touch the database."""

from typing import Literal, NamedTuple, Self

ONWARD = b""  # the "folder" of downloads that lie in no share, and are shared onward
Judgement = Literal["good", "bad", "unchecked"]
FileState = Literal["queued", "done", "refused", "failed"]
# What a download did with a file of a folder. `beside`: its name was taken, as by an edited file.
Change = Literal["new", "updated", "beside"]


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
    added: int = 0  # when these bytes were first read here, in nanoseconds. A move does not change it


class Hashed(NamedTuple):
    file: SharedFile
    digests: bytes  # the SHA-256 of each piece, joined
    checksums: bytes  # the CRC-32 of each piece, joined


class LocalFolder(NamedTuple):
    """Our copy of one provider's folder."""

    provider: str
    path: str  # at that provider
    top: bytes  # the folder that it lies in; empty for the downloads folder


class Outcome(NamedTuple):
    """How the download of one file of a folder ended."""

    number: int
    size: int
    state: FileState
    reason: str | None = None


class Counts(NamedTuple):
    files: int = 0
    size: int = 0
