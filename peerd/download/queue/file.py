"""The life of one file of a download.

    phase       ends with               and goes on to
    ----------  ----------------------  ---------------------------------------------------------
    SEARCHING   what was found          IN_LINE; WAITING if it may yet be offered; else FINISHED
    WAITING     the time, or news       SEARCHING
    IN_LINE     a turn                  OPENING
    OPENING     the partial file        MOVING; FINISHED if it is here already
    MOVING      the last piece          VERIFYING; SEARCHING when its last provider has gone
    VERIFYING   the hash                SCANNING; MOVING for damaged pieces; SEARCHING after a cheat
    SCANNING    the scanner's result    DELIVERING
    DELIVERING  the record and the move FINISHED; SEARCHING for another version after a bad one

A fault of our own leads from any phase to WAITING. Cancelling leads to FINISHED, and pausing to
WAITING without end, but both let a delivery end.
"""

import math

from peerd.base.errors import PeerdError
from peerd.download.queue import jobs, reasons
from peerd.download.queue.backoff import Backoff
from peerd.download.queue.choice import Choice
from peerd.download.queue.context import Context
from peerd.download.queue.file_transfer import FileTransfer
from peerd.download.queue.jobs import Event, Job
from peerd.download.queue.part import Mover, Phase, Seeker
from peerd.download.queue.record import AttemptOutcome, FileRecord, ListedRequest, WaitingFor
from peerd.download.queue.transfer import Channel
from peerd.protocol.messages import Offer, Query
from peerd.protocol.pieces import Layout
from peerd.search.findings import Candidate

_HELP_SECONDS = 5.0  # between searches for a further provider, at least
_MOST_REPAIRS = 2  # how often one transfer fetches damaged pieces again, before it blames the disk


class FileDownload(Mover, Seeker):
    def __init__(
        self,
        download: str,
        record: FileRecord,
        context: Context,
        *,
        restored_at: float | None,
        listed: Candidate | None = None,
    ) -> None:
        """`listed` is the file's offer in a folder's listing."""
        super().__init__(download, context)
        self.record = record
        self.cause = ""  # why it waits
        self._choice = Choice(record, context, restored_at=restored_at, listed=listed)
        self._chosen: list[Candidate] = []
        self._transfer: FileTransfer | None = None
        self._repairs = 0
        self._unsaved = self._cancelled = self._paused = False
        self._lasts = False  # the file is large, or has been moving for a while
        self._backoff = Backoff()

    # What the queue asks

    @property
    def lead(self) -> Candidate:
        return self._chosen[0]

    @property
    def is_stalled(self) -> bool:
        return self.phase is Phase.MOVING and self._moving.is_stalled

    @property
    def keeps(self) -> str | None:
        return None if self.phase is Phase.FINISHED else self._choice.version

    @property
    def awaited(self) -> set[str]:
        return self._choice.awaited | set(filter(None, [self.record.wish.provider]))

    @property
    def sought(self) -> Query | None:
        record = self.record
        if record.wish.provider:
            return None
        return Query(sha256=record.sha256) if record.sha256 else Query(words=record.name)

    @property
    def wake_at(self) -> float:
        if self.phase is Phase.MOVING:
            return self._moving.wake_at
        return self._backoff.due_at if self.phase is Phase.WAITING and not self._paused else math.inf

    def take_unsaved(self) -> bool:
        """Whether to store the record now. The progress of a quick download is not worth a sync."""
        lasts = self.is_over if self.phase is Phase.FINISHED else self._lasts
        due = self._unsaved and (lasts or self.phase in (Phase.WAITING, Phase.IN_LINE))
        self._unsaved &= not due
        return due

    # What the queue tells

    def begin(self, now: float) -> None:
        """Start, or go on after a pause."""
        self._paused = False
        if self.phase is Phase.WAITING:
            self.record.show("queued")
            self._search(now, quick=True)

    def take_turn(self, now: float) -> None:
        assert self.record.name
        if self.record.waiting_for in (None, "turn"):  # a retry shows as running only once it succeeds
            self.record.show("running")
        wish = self.record.wish
        is_listed = isinstance(wish, ListedRequest)
        opening = jobs.Open(self.record.name, self.lead.offer, wish.provider, is_listed, wish.top)
        self._enter(Phase.OPENING, opening)

    def stand_in_line(self, reason: str) -> None:
        self.record.show("queued", "turn", reason)

    def hear_of(self, provider: str, now: float) -> None:
        self._choice.note_return(provider, now)
        self._backoff.note_news()

    def cancel(self) -> None:
        self._cancelled = True
        if self.phase not in (Phase.DELIVERING, Phase.FINISHED):
            self._finish(PeerdError(reasons.CANCELLED))

    def pause(self) -> None:
        self._paused = True
        if self.phase not in (Phase.DELIVERING, Phase.FINISHED):
            self._rest()

    def tick(self, now: float) -> None:
        if self.phase is Phase.WAITING:
            self._search(now, quick=False)
        elif self.phase is Phase.MOVING:
            self._lasts = True
            self._moving.tick(now)
            self._follow_transfer(now)
            if self.phase is Phase.MOVING and self._moving.wants_help(now):
                self._find_help(now)

    def handle(self, job: Job, event: Event, now: float) -> None:
        if job in self._chores:
            self._chores.remove(job)
        elif isinstance(job, jobs.FindOffers) and self.phase is Phase.MOVING:
            self._job = None
            if isinstance(event, jobs.OffersFound):
                self._choice.learn(event)
        elif isinstance(event, jobs.Fault) and event.is_final:
            self._finish(reasons.too_large_for_the_disk(event.cause))
        elif isinstance(event, jobs.Fault):
            self._wait_for_disk(event.cause, now)
        elif job is self._job:
            self._on_outcome(job, event, now)
        else:
            self._moving.handle(job, event, now)
            self._follow_transfer(now)

    def _on_outcome(self, job: Job, event: Event, now: float) -> None:
        match job, event:
            case jobs.FindOffers(), jobs.OffersFound() as found:
                self._on_found(found, now)
            case jobs.Open(offer=offer), jobs.Opened(has_bytes):
                self._begin_transfer(offer, now, has_bytes=has_bytes)
            case jobs.Open(), jobs.AlreadyHere(path):
                self._choice.note_attempt(self.lead, "unchecked", reasons.ALREADY_HERE)
                self._finish(None, path)
            case jobs.Open(offer=offer), jobs.NoRoom(cause):
                self._on_no_room(offer, cause, now)
            case jobs.Verify(sha256), jobs.Succeeded():
                self._enter(Phase.SCANNING, jobs.ScanFile(sha256, self.record.name or ""))
            case jobs.Verify(), jobs.Damaged(pieces):
                self._on_damage(list(pieces), now)
            case jobs.Verify(sha256), jobs.WrongHash():
                for cheat in self._moving.cheats_of_a_wrong_hash():
                    self._on_dropped(cheat, jobs.Cheated(reasons.WRONG_HASH), now)
                self.record.received = 0
                self._search(now, quick=True)
            case jobs.ScanFile(), jobs.Scanned() as scan:
                name, senders = self.record.name or "", self._moving.senders
                scan = scan.despite(self.record.found_bad)
                self._enter(
                    Phase.DELIVERING, jobs.Deliver(self.download, name, senders, scan, self.record.wish)
                )
            case jobs.Deliver(), jobs.Delivered(obstacle=str(obstacle)):
                self._finish(PeerdError(obstacle))
            case jobs.Deliver() as delivery, jobs.Delivered(path):
                self._on_delivered(delivery, path, now)

    # Finding a provider

    def _search(self, now: float, *, quick: bool) -> None:
        if self._paused:
            self._rest()
            return
        self._end_turn()
        self._backoff.note_try(now)
        self._enter(Phase.SEARCHING, self._choice.search(now, quick=quick))

    def _on_found(self, found: jobs.OffersFound, now: float) -> None:
        self._choice.learn(found)
        self._choice.note_found_bad(found.found_bad)
        if found.titles:
            self._finish(reasons.ambiguous(self.record.wish, found.titles))
        elif chosen := self._choice.providers(now):
            if namesakes := self._choice.namesakes(chosen[0]):
                self._finish(reasons.several_files(chosen[0].provider, namesakes))
            else:
                self._line_up(chosen)
        elif found.partial:
            self._search(now, quick=False)
        elif error := self._choice.dead_end(now):
            self._finish(error)
        else:
            self._wait_for_provider(now)

    def _line_up(self, chosen: list[Candidate]) -> None:
        self._choice.take(chosen)
        self._chosen, self._unsaved = chosen, True
        self._lasts |= Layout(self.lead.offer.size).count > 1
        self._enter(Phase.IN_LINE)

    def _wait_for_provider(self, now: float) -> None:
        choice = self._choice
        if lack_of_room := choice.note_wait():
            self._wait("disk", lack_of_room, now)
            return
        awaited, retry_at = choice.awaited, choice.next_try()
        self._note_providers(sorted(awaited))
        failures = [each.detail for each in self.record.attempts if each.peer in awaited]
        if retry_at is not None and failures:
            cause = failures[-1]
        elif awaited & set(choice.found.answered):
            cause = "it is there, but does not offer the file now"
        else:
            cause = self._context.why_away(awaited)
        self._wait("provider", cause, now)
        if retry_at is not None:
            self._backoff.due_at = min(self._backoff.due_at, max(retry_at, now))

    def _wait_for_disk(self, cause: str, now: float) -> None:
        if self._cancelled:
            self._finish(PeerdError(reasons.CANCELLED))
        elif self._paused:
            self._rest()
        else:
            self._end_turn()
            self._choice.note_wait()
            self._wait("disk", cause, now)

    def _wait(self, what: WaitingFor, cause: str, now: float) -> None:
        if what == "disk":
            reason = reasons.for_disk(self.download, cause)
        else:
            rivals = self._choice.has_rivals()
            reason = reasons.for_provider(self.download, self._choice.awaited, cause, has_rivals=rivals)
        self.cause = cause
        self._unsaved |= what != self.record.waiting_for
        self.record.show("queued", what, reason)
        self._enter(Phase.WAITING)
        self._backoff.wait(what, now)

    def _rest(self) -> None:
        self._end_turn()
        self._enter(Phase.WAITING)
        self.record.show("queued", None, reasons.paused(self.download))

    def _on_no_room(self, offer: Offer, cause: str, now: float) -> None:
        """A file that never fitted is refused. One that ran out of room on the way waits for it."""
        if not self._choice.is_tentative:
            self._wait_for_disk(cause, now)
        else:
            self._choice.note_too_large(offer, cause)
            self._search(now, quick=False)

    # Moving the bytes

    @property
    def _moving(self) -> FileTransfer:
        assert self._transfer
        return self._transfer

    def _begin_transfer(self, offer: Offer, now: float, *, has_bytes: bool) -> None:
        self._enter(Phase.MOVING)
        self._repairs, self._backoff.due_at = 0, now
        self._transfer = FileTransfer(
            self, self._context, self.record.wish, offer, self._on_dropped, now, has_bytes=has_bytes
        )
        self._transfer.add(self._chosen, self._choice.strikes, now)
        if not has_bytes:
            self.record.received = 0

    def _follow_transfer(self, now: float) -> None:
        transfer, record = self._moving, self.record
        if transfer.received:
            record.received = transfer.received
        for channel in transfer.active:
            if channel.gained:
                self._choice.note_gain(channel.candidate)
        if transfer.is_complete:
            transfer.halt()
            self.record.show("running")
            self._enter(Phase.VERIFYING, jobs.Verify(transfer.offer.sha256))
        elif not transfer.active:
            self._search(now, quick=False)
        else:
            self._note_providers([each.provider for each in transfer.active])
            if transfer.is_unanswered:
                cause = "it has gone silent"
                self.record.show(
                    "queued", "provider", reasons.for_provider(self.download, record.providers, cause)
                )
            elif transfer.heard:
                self.record.show("running")

    def _note_providers(self, providers: list[str]) -> None:
        if providers != self.record.providers:
            self.record.providers, self._unsaved = providers, True

    def _find_help(self, now: float) -> None:
        transfer = self._moving
        if helper := self._choice.helper(transfer.offer, transfer.taken, now):
            transfer.add([helper], self._choice.strikes, now)
        elif not self._job and now >= self._backoff.due_at:
            self._backoff.note_spare_try(now, _HELP_SECONDS)
            self._job = self._context.start(self, self._choice.search(now, quick=False))

    def _on_dropped(self, channel: Channel, why: Event, now: float) -> None:
        candidate, self._unsaved = channel.candidate, True
        if channel.gained:
            self._backoff.note_progress()
        match why:
            case jobs.Cheated(how):
                self._choice.note_attempt(candidate, "bad", how)
                self.start_chore(jobs.Blame(self.download, channel.as_sender))
            case jobs.Denied(cause, by_us):
                self._choice.note_refusal(candidate, cause, now, by_us=by_us)
            case jobs.Failed(cause):
                self._choice.note_failure(candidate, cause, now, gained=channel.gained)

    def _on_damage(self, pieces: list[int], now: float) -> None:
        self._repairs += 1
        if self._repairs > _MOST_REPAIRS:
            self._wait_for_disk("the disk does not give back what was written to it", now)
        else:
            self._enter(Phase.MOVING)
            self._moving.lose(pieces, now)
            self._follow_transfer(now)

    # The end

    def _on_delivered(self, delivery: jobs.Deliver, path: str | None, now: float) -> None:
        record, scan, sha256 = self.record, delivery.scan, self._moving.offer.sha256
        detail = scan.detail + reasons.after_rejection(sha256, kept=path is not None) * (scan.good is False)
        for provider, offer, _ in delivery.senders:
            self._context.note_outcome(provider, now, failed=False)
            outcome: AttemptOutcome = "unchecked" if scan.good is None else "good" if scan.good else "bad"
            self._choice.note_attempt(Candidate(provider, offer), outcome, detail)
        record.providers = [each.provider for each in delivery.senders]
        if scan.good is False:
            record.rejected.append(sha256)
            record.received, self._unsaved = 0, True
            if self._cancelled:
                self._finish(PeerdError(reasons.CANCELLED))
            else:
                self._search(now, quick=True)
        elif path is None:
            self._finish(reasons.removed_by_scanner(scan.detail))
        else:
            self._finish(None, path)
            record.reason = detail or None

    def _finish(self, error: PeerdError | None, path: str | None = None) -> None:
        self._end_turn()
        self._enter(Phase.FINISHED)
        self.record.end(error, path)
        self._unsaved = True
        self.record.received = 0 if error else self.record.size or 0

    def _end_turn(self) -> None:
        if self._transfer:
            self._transfer.halt()
            self._transfer = None
        if self.has_turn:
            self._enter(Phase.WAITING)
            self.start_chore(jobs.Close(self.lead.offer.sha256))
