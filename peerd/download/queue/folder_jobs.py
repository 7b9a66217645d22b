"""The jobs of a folder, and their events. Its files are many, so they stay on the disk until their turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from peerd.base.errors import PeerdError
from peerd.download.queue.jobs import Event, Job, Scanned, Sender
from peerd.download.queue.record import DownloadRequest, ListedRequest, MissingFile
from peerd.store.rows import Counts, FileState, Outcome
from peerd.wire.listing import ListedFile
from peerd.wire.messages import Offer


class FolderSource(NamedTuple):
    """A folder, and the provider whose listing says what is in it."""

    download: str
    request: DownloadRequest
    provider: str
    path: str
    place: str = ""  # its name in the downloads folder, which is chosen once it has been listed

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2] or "_"

    def folder_for(self, file: ListedFile) -> str:
        """Where the file goes, in the downloads folder."""
        return f"{self.place}/{file.path}".rpartition("/")[0]

    def request_for(self, file: ListedFile) -> ListedRequest:
        return ListedRequest(
            sha256=file.sha256,
            provider=self.request.provider,
            force=self.request.force,
            listed_by=self.provider,
            folder=self.folder_for(file),
            modified=file.modified,
        )


class FolderEntry(NamedTuple):
    number: int
    file: ListedFile
    offer: Offer  # the same file, made once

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
    """Store its listing. Ends in `Counted`, `Impossible`, `Failed`, `Denied` or `ProviderBusy`."""

    source: FolderSource


@dataclass(frozen=True, eq=False)
class CountFiles(Job):
    source: FolderSource


@dataclass(frozen=True)
class Counted(Event):
    counts: Mapping[FileState, Counts]
    missing: Sequence[MissingFile]  # the first of those that were refused or have failed
    place: str
    path: str | None  # where the folder is, if any of it is here


@dataclass(frozen=True, eq=False)
class NextFiles(Job):
    """Settle those that are here already or ruled out, and hand over the others."""

    source: FolderSource
    after: int
    elsewhere: bool  # its provider is away, so take only files that another may have


@dataclass(frozen=True)
class Upcoming(Event):
    wanted: Sequence[FolderEntry]
    settled: Sequence[Outcome]
    after: int | None  # None at the end


@dataclass(frozen=True, eq=False)
class Settle(Job):
    download: str
    outcomes: Sequence[Outcome]


@dataclass(frozen=True, eq=False)
class FindHolders(Job):
    """Who else probably has a batch's files, going by the summaries. It first sees that the disk has room."""

    source: FolderSource
    wanted: Sequence[Offer]
    of_all: bool  # only those who have every one


@dataclass(frozen=True)
class Holders(Event):
    peers: Sequence[str]  # the best first


class SmallFile(NamedTuple):
    entry: FolderEntry
    sender: Sender
    data: bytes


@dataclass(frozen=True, eq=False)
class ScanBatch(Job):
    """Write the files to the disk, and have them scanned. Unless it ends in `BatchScanned`, none is left."""

    files: Sequence[SmallFile]


@dataclass(frozen=True)
class BatchScanned(Event):
    key: str  # of their hidden folder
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
