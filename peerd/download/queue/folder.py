"""The life of a folder. One provider's listing says what is in it, and any provider may send those bytes.

    phase      ends with                    and goes on to
    ---------  ---------------------------  ----------------------------------------------------
    SEARCHING  the folder, and its listing  MOVING; WAITING for its provider; else FINISHED
    MOVING     a pass over its queued files VERIFYING
    VERIFYING  a count of what is left      FINISHED if nothing is; else WAITING
    WAITING    the time, or news            SEARCHING or MOVING, for another pass

A *pass* goes once through the queued files, with a few large files and a few batches of small ones under
way at a time. A file that would have to wait is left for the next pass, so that it holds up no other.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence

from peerd.base import limits
from peerd.base.errors import NotFound, PeerdError, Refused
from peerd.base.ids import short
from peerd.download.queue import jobs, reasons
from peerd.download.queue.backoff import Backoff
from peerd.download.queue.batch import Batch, in_batches, is_small
from peerd.download.queue.choice import PATIENCE_AFTER_A_RESTART
from peerd.download.queue.context import Context
from peerd.download.queue.file import FileDownload
from peerd.download.queue.folder_jobs import (
    Counted,
    CountFiles,
    FindFolder,
    FolderEntry,
    FolderFound,
    FolderSource,
    Impossible,
    ListFolder,
    NextFiles,
    Settle,
    Upcoming,
)
from peerd.download.queue.jobs import Event, Job
from peerd.download.queue.part import Part, Phase, Seeker
from peerd.download.queue.record import FileRecord, FolderRecord, WaitingFor
from peerd.protocol.messages import Query
from peerd.search.findings import Candidate
from peerd.store.rows import Counts, Outcome

_BATCHES = 3  # under way at one time: one on the wire, one being written, and one being recorded
# Batches that share a slow link end together, and would leave it idle while they are written and the next
# are asked for. So a few more may start when little is left to come.
_SPARE_BATCHES = 3
_DELIVERY_SECONDS = 0.05  # between looks at whether a delivery has ended


class FolderDownload(Seeker):
    def __init__(
        self, download: str, record: FolderRecord, context: Context, *, restored_at: float | None
    ) -> None:
        super().__init__(download, context)
        self.record = record
        self._files: dict[FileDownload, FolderEntry] = {}
        self._batches: list[Batch] = []
        self._parked: dict[int, FileDownload] = {}  # by number: files left for the next pass
        self._leaving: list[FileDownload] = []  # cancelled files whose cleanup has not ended
        self._changed: list[Part] = []
        self._large: deque[FolderEntry] = deque()
        self._small: deque[list[FolderEntry]] = deque()
        self._after: int | None = None  # the last entry that this pass has read; None at its end
        self._obstacle: tuple[WaitingFor, str] | None = None  # why this pass leaves files behind
        self._elsewhere = False  # the listing's provider has failed in this pass, so only others are asked
        self._first_queued: str | None = None  # the hash of the first file that this pass left behind
        self._done_bytes = record.received  # an estimate, until the stored listing is counted
        self._patient_until = -math.inf if restored_at is None else restored_at + PATIENCE_AFTER_A_RESTART
        self._backoff = Backoff()
        self._paused = self._unsaved = False

    # What the queue asks

    @property
    def is_over(self) -> bool:
        return super().is_over and not (self._files or self._batches or self._leaving)

    @property
    def wake_at(self) -> float:
        return self._backoff.due_at if self.phase is Phase.WAITING and not self._paused else math.inf

    @property
    def awaited(self) -> set[str]:
        return set(filter(None, [self.record.listed_by]))

    @property
    def sought(self) -> Query | None:
        return (
            Query(sha256=self._first_queued) if self._first_queued and not self.record.wish.provider else None
        )

    def take_unsaved(self) -> bool:
        """Whether to store the record now. The outcome is stored only once all parts have ended."""
        unsaved, self._unsaved = self._unsaved and self.phase is not Phase.FINISHED, False
        return unsaved

    def take_changed(self) -> list[Part]:
        """The files and batches that were begun, paused or cancelled since the last call."""
        changed, self._changed = self._changed, []
        return changed

    # What the queue tells

    def begin(self, now: float) -> None:
        """Start, or go on after a pause."""
        self._paused = False
        if self.phase is Phase.WAITING:
            self.record.show("queued")
            self._try(now)

    def tick(self, now: float) -> None:
        self._try(now)

    def hear_of(self, provider: str, now: float) -> None:
        self._backoff.note_news()

    def pause(self) -> None:
        self._paused = True
        if self.phase is not Phase.FINISHED:
            self._halt(Phase.WAITING)
            for part in (*self._files, *self._batches):
                part.pause()
            self.record.show("queued", None, reasons.paused(self.download))

    def cancel(self) -> None:
        if self.phase is not Phase.FINISHED:
            self._finish(PeerdError(reasons.CANCELLED), self.record.path)

    def handle(self, job: Job, event: Event, now: float) -> None:
        if job in self._chores:
            self._chores.remove(job)
            return
        self._job, record = None, self.record
        match event:
            case FolderFound(provider, path):
                record.listed_by, record.folder, record.providers = provider, path, [provider]
                record.name, self._unsaved = self._source.name, True
                self._enter(Phase.SEARCHING, ListFolder(self._source))
            case Counted():
                self._on_counted(event, now)
            case Upcoming(wanted, settled, after):
                self._take_in(wanted, settled, after)
            case Impossible(error) if (
                isinstance(error, NotFound) and now < self._patient_until and not record.folder
            ):
                self._wait("provider", self._context.why_away(self.awaited), now)
            case Impossible(error):
                self._finish(error, None)
            case jobs.Denied(cause):
                self._finish(Refused(f"{short(self._source.provider)}: {cause}"), None)
            case jobs.Fault(cause) if self.phase is Phase.MOVING:
                self._meet_obstacle("disk", cause)
            case jobs.Fault(cause):
                self._wait("disk", cause, now)
            case jobs.Failed(cause):
                self._wait("provider", cause, now)
            case jobs.ProviderBusy():
                self._wait("turn", "it is still reading that folder, or is busy", now)

    def advance(self, now: float) -> list[Part]:
        """Call this after any event of the folder or its parts. Returns the parts that it has changed."""
        self._reap()
        if self.phase is Phase.MOVING:
            self._begin_parts(now)
            if not self._job and self._after is not None and not (self._small or self._large):
                self._job = self._context.start(self, NextFiles(self._source, self._after, self._elsewhere))
            if self.is_idle and not (self._files or self._batches):
                self._enter(Phase.VERIFYING, CountFiles(self._source))
        self.show()
        return self.take_changed()

    def show(self) -> None:
        record, files = self.record, [each.record for each in self._files]
        moving = sum(each.received for each in files) + sum(each.received for each in self._batches)
        before, kept = record.received, sum(each.record.received for each in self._parked.values())
        record.received = min(record.size or 0, self._done_bytes + kept + moving) if record.files else 0
        if self.phase is not Phase.MOVING or not (files or self._batches):
            return
        if record.received > before or record.waiting_for in (
            None,
            "turn",
        ):  # a retry must gain bytes to show
            waits = [(each.waiting_for, each.reason) for each in files if each.waiting_for]
            waits += [("turn", each.in_line_for) for each in self._batches if each.in_line_for]
            if len(waits) == len(files) + len(self._batches):
                record.show("queued", *waits[0])
            else:
                record.show("running")

    # Finding and listing

    @property
    def _source(self) -> FolderSource:
        record = self.record
        assert record.listed_by and record.folder is not None
        return FolderSource(
            self.download, record.wish, record.listed_by, record.folder, record.place, record.found_bad
        )

    def _try(self, now: float) -> None:
        self._backoff.note_try(now)
        if self.record.folder is None:
            self._enter(Phase.SEARCHING, FindFolder(self.record.wish, self.record.listed_by))
        elif self.record.files is None:
            self._enter(Phase.SEARCHING, ListFolder(self._source))
        elif self._files or self._batches:  # a delivery from before a pause has yet to end, and to be counted
            self._backoff.due_at = now + _DELIVERY_SECONDS
        else:
            self._enter(Phase.SEARCHING, CountFiles(self._source))

    def _on_counted(self, counted: Counted, now: float) -> None:
        record, counts = self.record, counted.counts
        done, refused, failed = (counts.get(each, Counts()) for each in ("done", "refused", "failed"))
        self._unsaved |= record.files is None or record.files_done != done.files
        record.files, record.size = map(sum, zip(Counts(), *counts.values(), strict=True))
        record.files_done, self._done_bytes = done
        record.missing, record.place, record.path = list(counted.missing), counted.place, counted.path
        record.found_bad, record.restricted = list(counted.found_bad), counted.restricted
        record.files_new = counted.changes.get("new", Counts()).files
        written, record.fetched = map(sum, zip(Counts(), *counted.changes.values(), strict=True))
        record.files_updated, record.files_unchanged = written - record.files_new, done.files - written
        record.changed = list(counted.changed)
        if "queued" not in counts:
            is_whole = done.files == record.files
            self._finish(
                None if is_whole else reasons.incomplete(record, refused.files, failed.files), record.path
            )
        elif self.phase is Phase.VERIFYING:
            self._wait(*(self._obstacle or ("provider", self._context.why_away(self.awaited))), now)
        else:
            self._after, self._obstacle, self._elsewhere, self._first_queued = 0, None, False, None
            self._enter(Phase.MOVING)

    def _wait(self, what: WaitingFor, cause: str, now: float) -> None:
        if what == "disk":
            reason = reasons.for_disk(self.download, cause)
        else:
            reason = reasons.for_provider(self.download, self.awaited, cause)
        self._unsaved |= what != self.record.waiting_for
        self.record.show("queued", what, reason)
        self._enter(Phase.WAITING)
        self._backoff.wait(what, now)

    # A pass

    def _take_in(self, wanted: Sequence[FolderEntry], settled: Sequence[Outcome], after: int | None) -> None:
        self._count(settled)
        if self._after is not None:
            self._after = after
            self._small.extend(in_batches(list(filter(is_small, wanted))))
            self._large.extend(each for each in wanted if not is_small(each))

    def _begin_parts(self, now: float) -> None:
        begun: list[Part] = []
        while self._small and (lane := self._free_lane()) is not None:
            batch = Batch(
                self._source, self._small.popleft(), self._context, lane=lane, elsewhere=self._elsewhere
            )
            self._batches.append(batch)
            begun.append(batch)
        while self._large and len(self._files) < self._context.policy.parallel:
            entry = self._large.popleft()
            file = self._parked.pop(entry.number, None) or self._file_for(entry)
            self._files[file] = entry
            begun.append(file)
        for part in begun:
            part.begin(now)
        self._changed += begun

    def _free_lane(self) -> int | None:
        is_running_dry = sum(each.bytes_to_come for each in self._batches) < limits.BATCH_BYTES
        lanes = range(_BATCHES + _SPARE_BATCHES if is_running_dry else _BATCHES)
        return min(set(lanes) - {each.lane for each in self._batches}, default=None)

    def _file_for(self, entry: FolderEntry) -> FileDownload:
        source, offer = self._source, entry.offer
        record = FileRecord(
            wish=source.request_for(entry),
            name=offer.name,
            sha256=offer.sha256,
            size=offer.size,
            pieces=offer.pieces,
            restricted=offer.restricted,
            providers=[source.provider],
            found_bad=self.record.found_bad,
        )
        listed = Candidate(source.provider, offer)
        return FileDownload(self.download, record, self._context, restored_at=None, listed=listed)

    def _reap(self) -> None:
        self._leaving = [each for each in self._leaving if not each.is_over]
        for batch in [each for each in self._batches if each.is_over]:
            self._batches.remove(batch)
            self._count(batch.outcomes)
            self._note_senders(batch.senders)
            if batch.obstacle:
                self._meet_obstacle(*batch.obstacle, batch.lead.offer.sha256)
        for file, entry in list(self._files.items()):
            if file.is_over:
                del self._files[file]
                self._settle(file.record, entry)
            elif file.phase is Phase.WAITING and file.is_idle:
                del self._files[file]
                self._park(file, entry)

    def _settle(self, record: FileRecord, entry: FolderEntry) -> None:
        if record.reason != reasons.CANCELLED:
            assert record.state != "running"
            self._count(outcomes := [entry.outcome(record.state, record.reason)])
            self._note_senders(record.providers if record.state == "done" else [])
            self.start_chore(Settle(self.download, outcomes))

    def _park(self, file: FileDownload, entry: FolderEntry) -> None:
        if file.record.waiting_for == "disk":
            self._meet_obstacle("disk", file.cause)
        elif file.record.waiting_for == "provider":
            self._meet_obstacle("provider", file.cause, entry.file.sha256)
        file.pause()
        self._parked[entry.number] = file
        self._changed.append(file)

    def _meet_obstacle(self, what: WaitingFor, cause: str, sha256: str | None = None) -> None:
        self._first_queued = self._first_queued or sha256
        if what == "disk":  # every further file would fail too, so the pass ends
            self._obstacle, self._after = (what, cause), None
            self._small.clear()
            self._large.clear()
        else:
            self._obstacle, self._elsewhere = self._obstacle or (what, cause), True

    def _count(self, outcomes: Sequence[Outcome]) -> None:
        if done := [each for each in outcomes if each.state == "done"]:
            self.record.files_done += len(done)
            self._done_bytes += sum(each.size for each in done)
            self._backoff.note_progress()

    def _note_senders(self, providers: Iterable[str]) -> None:
        self.record.providers = list(dict.fromkeys([*self.record.providers, *providers]))

    # The end

    def _halt(self, phase: Phase) -> None:
        self._enter(phase)
        self._after = None
        self._small.clear()
        self._large.clear()
        self._changed += [*self._files, *self._batches]

    def _finish(self, error: PeerdError | None, path: str | None) -> None:
        self._halt(Phase.FINISHED)
        self._leaving += self._parked.values()
        self._changed += self._parked.values()
        self._parked.clear()
        for part in (*self._files, *self._batches, *self._leaving):
            part.cancel()
        self.record.end(error, path)
