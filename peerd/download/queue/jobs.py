"""The jobs that the queue asks for, and the events with which each job can end.

Any job can also end in a `Fault`. A job that was stopped reports nothing more.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from peerd.download.queue.record import DownloadRequest, FoundBad
from peerd.protocol.messages import Offer
from peerd.search.findings import Candidate
from peerd.store.rows import Judgement


class GatePass(NamedTuple):
    """A brokered transfer, and the provider's signed acceptance of it. Empty without a mediator."""

    transfer: str | None = None
    acceptance: bytes | None = None


class Sender(NamedTuple):
    provider: str
    offer: Offer
    ticket: GatePass


class Job:
    """Two jobs are never equal, so an event cannot be taken for another's."""


class Event:
    pass


class Progress(Event):
    """An event that does not end its job."""


Report = Callable[[Event], None]  # a running job's way to send events. Any but `Progress` ends the job


@dataclass(frozen=True)
class Succeeded(Event):
    pass


@dataclass(frozen=True)
class Fault(Event):
    """A fault of our own disk, database or descriptors, for which no provider is blamed."""

    cause: str
    is_final: bool = False  # waiting will not help


# Finding


@dataclass(frozen=True, eq=False)
class FindOffers(Job):
    request: DownloadRequest
    title: str | None = None  # the name that the request has turned out to mean
    sha256: str | None = None  # bytes to look for under any name
    awaited: Collection[str] = ()  # peers to ask whatever their summaries say
    avoid: Collection[str] | None = None  # if given, first ask just one peer, preferably none of these
    listed: Candidate | None = None  # the offer in a folder's listing, which need not be asked for again
    known_to: Collection[str] = ()  # for a restricted file, its providers: no other peer may hear of it


@dataclass(frozen=True)
class OffersFound(Event):
    candidates: Sequence[Candidate] = ()
    ruled_out: dict[Candidate, str] = field(default_factory=dict)  # each with why
    answered: Collection[str] = ()
    silent: Collection[str] = ()
    probable: Collection[str] = ()  # silent peers whose summaries have the exact name or hash
    partial: bool = False  # only one peer was asked
    titles: Sequence[str] = ()  # the titles that an ambiguous request fits
    found_bad: Sequence[FoundBad] = ()  # among the offers that nothing else rules out


# The partial file


@dataclass(frozen=True, eq=False)
class Open(Job):
    """Ends in `Opened`, `AlreadyHere` or `NoRoom`. The partial file is this download's until `Close`."""

    name: str
    offer: Offer
    only_from: str | None
    in_a_folder: bool = False
    top: bytes = b""


@dataclass(frozen=True)
class Opened(Event):
    has_bytes: bool


@dataclass(frozen=True)
class AlreadyHere(Event):
    path: str


@dataclass(frozen=True)
class NoRoom(Event):
    cause: str


@dataclass(frozen=True, eq=False)
class CheckPieces(Job):
    """From now on, check each piece against the list. Reports each right `Piece` that was there before."""

    sha256: str
    digests: bytes


@dataclass(frozen=True, eq=False)
class Verify(Job):
    """Sync the file. Ends in `Succeeded` if it has its hash, and else in `Damaged` or `WrongHash`."""

    sha256: str


@dataclass(frozen=True)
class Damaged(Event):
    pieces: Collection[int]


@dataclass(frozen=True)
class WrongHash(Event):
    """The file has another hash than was offered, though every piece is on the disk as it was sent."""


@dataclass(frozen=True, eq=False)
class Close(Job):
    sha256: str


@dataclass(frozen=True, eq=False)
class Discard(Job):
    sha256: str


# Jobs with providers. These can also end in `Failed`, `Denied`, `ProviderBusy` or `Cheated`.


@dataclass(frozen=True, eq=False)
class Admit(Job):
    """Make sure that the offer may still be used, and pass the provider's gate."""

    candidate: Candidate
    request: DownloadRequest
    batch: Sequence[Offer] = ()  # small files that are wanted together, as the folder's listing has them
    is_listed: bool = False  # the provider has just listed the batch, so its offers are known


@dataclass(frozen=True)
class Admitted(Event):
    ticket: GatePass
    batch: Sequence[Offer] = ()  # the provider's own offers for the files that it has


@dataclass(frozen=True, eq=False)
class FetchList(Job):
    candidate: Candidate


@dataclass(frozen=True)
class Listed(Event):
    digests: bytes


@dataclass(frozen=True, eq=False)
class Pull(Job):
    """Reports the `Flow`, and each `Piece` once it is written."""

    candidate: Candidate
    run: range
    force: bool
    alone: bool  # no other provider keeps the disk busy


@dataclass(frozen=True, eq=False)
class PullBatch(Job):
    """Reports the `Flow`, and the `SmallFiles` that have come."""

    provider: str
    batch: Sequence[Offer]


@dataclass(frozen=True)
class SmallFiles(Progress):
    files: Sequence[tuple[Offer, bytes]]  # each has been checked against its hash


@dataclass(frozen=True)
class Flow(Progress):
    size: int
    throttled: float = 0.0  # seconds for which our own limit now keeps us from reading


@dataclass(frozen=True)
class Piece(Progress):
    number: int


@dataclass(frozen=True, eq=False)
class Probe(Job):
    """Is a silent provider there? Ends in `Succeeded` or `Failed`."""

    provider: str


@dataclass(frozen=True)
class Failed(Event):
    cause: str
    is_away: bool = False  # the provider cannot be reached, so it is not asked again at once


@dataclass(frozen=True)
class Denied(Event):
    cause: str
    by_us: bool = False


@dataclass(frozen=True)
class ProviderBusy(Event):
    pass


@dataclass(frozen=True)
class Cheated(Event):
    """The provider has contradicted its own signed offer."""

    how: str
    offer: Offer | None = None  # in a batch, the file that was wrong


# Verdicts


@dataclass(frozen=True, eq=False)
class Blame(Job):
    download: str
    cheat: Sender


@dataclass(frozen=True, eq=False)
class ScanFile(Job):
    sha256: str
    name: str


@dataclass(frozen=True)
class Scanned(Event):
    good: bool | None  # the verdict on its providers
    judgement: Judgement  # the verdict on the file, which a matching hash alone leaves unchecked
    by_user: bool = False
    detail: str = ""
    removed: bool = False  # the scanner has deleted or moved the file

    def despite(self, found_bad: Sequence[FoundBad]) -> "Scanned":
        """A download that others found bad earns nothing, unless our own check answers theirs.

        A scanner answers a scanner, but only the user answers a person: a fake need not be harmful.
        """
        unanswered = any(each.by_person or self.judgement == "unchecked" for each in found_bad)
        # guard: no credit for what was found bad
        if self.good and unanswered and not self.by_user:
            return replace(self, good=None, judgement="unchecked")
        return self


@dataclass(frozen=True, eq=False)
class Deliver(Job):
    """Record the verdicts, and move the file into place or into quarantine. It is never stopped."""

    download: str
    name: str
    senders: Sequence[Sender]
    scan: Scanned
    request: DownloadRequest


@dataclass(frozen=True)
class Delivered(Event):
    path: str | None
    obstacle: str | None = None  # why a file of a folder cannot have its name


@dataclass(frozen=True, eq=False)
class Save(Job):
    download: str
    document: str | None  # None forgets the download


class Stop(NamedTuple):
    job: Job


class StateChanged(NamedTuple):
    """A notice for the API's event stream."""

    download: str
    state: str


Action = Job | Stop | StateChanged
