"""The jobs of a folder, and their events. A listing can be long, so it is stored and read in pages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from peerd.base.errors import PeerdError
from peerd.download.queue.jobs import Event, Job, Scanned, Sender
from peerd.download.queue.record import ChangedFile, DownloadRequest, FoundBad, ListedRequest, MissingFile
from peerd.protocol.listing import ListedFile
from peerd.protocol.messages import Offer
from peerd.store.rows import Change, Counts, FileState, LocalFolder, Outcome


class FolderSource(NamedTuple):
    """A folder, and the provider whose listing says what is in it."""

    download: str
    request: DownloadRequest
    provider: str
    path: str
    place: str = ""  # its name in its top folder, which is chosen once it has been listed
    found_bad: Sequence[FoundBad] = ()

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2] or "_"

    @property
    def local(self) -> LocalFolder:
        return LocalFolder(self.provider, self.path, self.request.top)

    def folder_for(self, file: ListedFile) -> str:
        """Where the file goes, from the top."""
        return f"{self.place}/{file.path}".rpartition("/")[0]

    def request_for(self, entry: "FolderEntry") -> ListedRequest:
        file = entry.file
        return ListedRequest(
            sha256=file.sha256,
            provider=self.request.provider,
            force=self.request.force,
            careful=self.request.careful,
            to=self.request.to,
            follow=self.request.follow,
            unasked=self.request.unasked,
            listed_by=self.provider,
            listed_in=self.path,
            number=entry.number,
            path=file.path,
            folder=self.folder_for(file),
            modified=file.modified,
            restricted=file.restricted,
        )


class FolderEntry(NamedTuple):
    """One file of a folder's listing."""

    number: int
    file: ListedFile
    offer: Offer  # `file.offer`, kept since it is costly to make

    @classmethod
    def of(cls, number: int, file: ListedFile) -> "FolderEntry":
        return cls(number, file, file.offer)

    def outcome(self, state: FileState, reason: str | None = None) -> Outcome:
        return Outcome(self.number, self.file.size, state, reason)


@dataclass(frozen=True)
class Impossible(Event):
    error: PeerdError


@dataclass(frozen=True, eq=False)
class FindFolder(Job):
    """Ends in `FolderFound` or `Impossible`."""

    request: DownloadRequest
    at: str | None  # the only peer to ask


@dataclass(frozen=True)
class FolderFound(Event):
    provider: str
    path: str


@dataclass(frozen=True, eq=False)
class ListFolder(Job):
    """Store a folder's listing. Ends in `Counted`, `Impossible`, `Failed`, `Denied` or `ProviderBusy`."""

    source: FolderSource


@dataclass(frozen=True, eq=False)
class CountFiles(Job):
    """Count a folder's files by their states. Ends in `Counted`."""

    source: FolderSource


@dataclass(frozen=True)
class Counted(Event):
    counts: Mapping[FileState, Counts]
    missing: Sequence[MissingFile]  # the first of the files that were refused or have failed
    place: str
    path: str | None  # where the folder is, if any of it is here
    found_bad: Sequence[FoundBad] = ()
    changes: Mapping[Change, Counts] = field(default_factory=dict)
    changed: Sequence[ChangedFile] = ()  # the first of them
    restricted: bool = False  # some of its files are


@dataclass(frozen=True, eq=False)
class NextFiles(Job):
    """Read the next queued files, and settle any that are here already or ruled out. Ends in `Upcoming`."""

    source: FolderSource
    after: int
    elsewhere: bool  # the listing's provider is away, so take only files that another peer may have


@dataclass(frozen=True)
class Upcoming(Event):
    wanted: Sequence[FolderEntry]
    settled: Sequence[Outcome]
    after: int | None  # the number to read on from, or None at the end of the listing


@dataclass(frozen=True, eq=False)
class Settle(Job):
    """Store what came of some files."""

    download: str
    outcomes: Sequence[Outcome]


@dataclass(frozen=True, eq=False)
class FindHolders(Job):
    """Check that a batch fits on the disk, and find other peers that may have it. Ends in `Holders`."""

    source: FolderSource
    wanted: Sequence[Offer]
    of_all: bool  # count only the peers that have all of the files


@dataclass(frozen=True)
class Holders(Event):
    peers: Sequence[str]  # the best first


class SmallFile(NamedTuple):
    entry: FolderEntry
    sender: Sender
    data: bytes


@dataclass(frozen=True, eq=False)
class ScanBatch(Job):
    """Write the files and scan them. Ends in `BatchScanned`; on any other end the files are removed."""

    files: Sequence[SmallFile]
    top: bytes


@dataclass(frozen=True)
class BatchScanned(Event):
    key: str  # names the files' hidden folder
    scans: Sequence[Scanned]


@dataclass(frozen=True, eq=False)
class DeliverBatch(Job):
    """Record the verdicts and the outcomes, and give the files their names. It is never stopped."""

    source: FolderSource
    files: Sequence[SmallFile]
    scanned: BatchScanned
    given_up: Sequence[Outcome]


@dataclass(frozen=True)
class Settled(Event):
    outcomes: Sequence[Outcome]
