"""Small files of a folder that travel together: one admission, one request and one sync for all.

    phase       ends with                     and goes on to
    ----------  ----------------------------  --------------------------------------------
    IN_LINE     a turn                        OPENING
    OPENING     who else holds the files      MOVING
    MOVING      the last provider's reply     SCANNING; OPENING to look further, once
    SCANNING    the scanner's word on each    DELIVERING
    DELIVERING  their records and their names FINISHED

A batch never waits. What did not come stays queued for the folder's next pass, or is given up.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from peerd.base import limits
from peerd.base.ids import short
from peerd.download.queue import jobs, reasons
from peerd.download.queue.context import Context, Owner
from peerd.download.queue.folder_jobs import (
    BatchScanned,
    DeliverBatch,
    FindHolders,
    FolderEntry,
    FolderSource,
    Holders,
    ScanBatch,
    Settled,
    SmallFile,
)
from peerd.download.queue.jobs import Event, Job, Sender
from peerd.download.queue.part import Mover, Phase
from peerd.download.queue.record import ListedRequest, WaitingFor
from peerd.download.queue.transfer import STRIKES, Channel, OnDropped, Transfer
from peerd.search.findings import Candidate
from peerd.store.rows import Outcome
from peerd.wire.messages import Offer


def is_small(entry: FolderEntry) -> bool:
    return entry.file.size <= limits.SMALL_FILE_BYTES


def in_batches(entries: Sequence[FolderEntry]) -> Iterator[list[FolderEntry]]:
    batch: list[FolderEntry] = []
    size = 0
    for entry in entries:
        if (size := size + entry.file.size) > limits.BATCH_BYTES or len(batch) == limits.BATCH_FILES:
            yield batch
            batch, size = [], entry.file.size
        batch.append(entry)
    if batch:
        yield batch


class BatchTransfer(Transfer):
    """One provider at a time is asked for all that it has of the missing files. They are kept in memory."""

    def __init__(
        self,
        owner: Owner,
        context: Context,
        request: ListedRequest,
        wanted: Sequence[Offer],
        on_dropped: OnDropped,
        now: float,
    ) -> None:
        super().__init__(owner, context, request, on_dropped, now)
        self.missing = {each.sha256: each for each in wanted}
        self.got: dict[str, tuple[Sender, bytes]] = {}
        self._admission: jobs.Admit | None = None

    @property
    def is_complete(self) -> bool:
        return not self.missing

    def ask(
        self, provider: str, wanted: Sequence[Offer], strikes: int, now: float, *, is_listed: bool
    ) -> None:
        channel = self._open(Candidate(provider, wanted[0]), strikes, now)
        self._admission = jobs.Admit(channel.candidate, self._request, wanted, is_listed)
        self._advance(now)

    def _next_job(self, channel: Channel, now: float) -> Job | None:
        assert self._admission
        return self._start(
            jobs.PullBatch(channel.provider, channel.batch) if channel.ticket else replace(self._admission)
        )

    def _on_event(self, channel: Channel, event: Event, now: float) -> None:
        if isinstance(event, jobs.SmallFiles):
            for offer, data in event.files:
                del self.missing[offer.sha256]
                self.got[offer.sha256] = channel.as_sender._replace(offer=offer), data
                self.received += len(data)
        else:
            super()._on_event(channel, event, now)


class Batch(Mover):
    def __init__(
        self,
        source: FolderSource,
        entries: list[FolderEntry],
        context: Context,
        *,
        lane: int,
        elsewhere: bool,
    ) -> None:
        """The batches of one folder each have a `lane` of their own, which spreads them over its holders."""
        super().__init__(source.download, context)
        self.lane = lane
        self.in_line_for: str | None = None
        self.senders: list[str] = []
        self.outcomes: Sequence[Outcome] = ()
        self.obstacle: tuple[WaitingFor, str] | None = None  # why some files are left for the next pass
        self._source = source
        self._entries = entries
        self._transfer: BatchTransfer | None = None
        self._files: list[SmallFile] = []
        self._line = deque([] if elsewhere else [source.provider])  # the providers to ask
        self._tries = Counter[str]()
        self._forged: set[tuple[str, str]] = set()  # by provider and hash
        self._has_looked_further = False
        # How the folder's own provider has failed. None if it has sent all that it still offers.
        self._failure: Event | None = jobs.Failed(context.policy.why_away(source.provider))

    @property
    def lead(self) -> Candidate:
        return Candidate(self._source.provider, self._entries[0].offer)

    @property
    def received(self) -> int:
        return self._transfer.received if self._transfer else 0

    @property
    def is_stalled(self) -> bool:
        return self.phase is Phase.MOVING and self._moving.is_stalled

    @property
    def wake_at(self) -> float:
        return self._moving.wake_at if self.phase is Phase.MOVING else math.inf

    def begin(self, now: float) -> None:
        self._enter(Phase.IN_LINE)

    def stand_in_line(self, reason: str) -> None:
        self.in_line_for = reason

    def take_turn(self, now: float) -> None:
        request, wanted = (
            self._source.request_for(self._entries[0].file),
            [each.offer for each in self._entries],
        )
        self.in_line_for = None
        self._transfer = BatchTransfer(self, self._context, request, wanted, self._on_dropped, now)
        self._enter(Phase.OPENING, FindHolders(self._source, wanted, of_all=True))

    def tick(self, now: float) -> None:
        self._moving.tick(now)
        self._ask_next(now)

    def handle(self, job: Job, event: Event, now: float) -> None:
        if job in self._chores:
            self._chores.remove(job)
            return
        match event:
            case jobs.Fault(cause):
                self.obstacle = "disk", cause
                self._finish()
            case Holders(peers):
                self._on_holders(peers, now)
            case BatchScanned():
                self._deliver(event)
            case Settled(outcomes):
                self.outcomes = outcomes
                self._finish()
            case _:
                self._moving.handle(job, event, now)
                self._ask_next(now)

    def cancel(self) -> None:
        if self.phase is not Phase.DELIVERING:
            self._finish()

    pause = cancel

    @property
    def _moving(self) -> BatchTransfer:
        assert self._transfer
        return self._transfer

    def _on_holders(self, peers: Sequence[str], now: float) -> None:
        if self._has_looked_further:
            self._line += (each for each in peers if not self._tries[each])
        elif willing := sorted(set(peers) - self._context.failing(now)):
            first = [self._source.provider, *willing][self.lane % (len(willing) + 1)]
            self._line.extendleft([first] if first != self._source.provider else [])
        self._enter(Phase.MOVING)
        self._ask_next(now)

    def _ask_next(self, now: float) -> None:
        transfer = self._moving
        while self._line and not transfer.active:
            provider = self._line.popleft()
            if wanted := [
                offer for sha256, offer in transfer.missing.items() if (provider, sha256) not in self._forged
            ]:
                tries = self._tries[provider]
                self._tries[provider] += 1
                transfer.ask(
                    provider, wanted, tries, now, is_listed=provider == self._source.provider and not tries
                )
        if transfer.active:
            return
        if transfer.missing and not self._has_looked_further:
            self._has_looked_further = True
            self._enter(
                Phase.OPENING, FindHolders(self._source, list(transfer.missing.values()), of_all=False)
            )
            return
        self._files = [
            SmallFile(each, *transfer.got[each.file.sha256])
            for each in self._entries
            if each.file.sha256 in transfer.got
        ]
        if self._files:
            self._enter(Phase.SCANNING, ScanBatch(self._files))
        else:
            self._deliver(BatchScanned("", ()))

    def _on_dropped(self, channel: Channel, why: Event, now: float) -> None:
        """A provider gets a few tries: it may have withdrawn one file, or forgotten our admission."""
        provider, is_done = channel.provider, isinstance(why, jobs.Succeeded)
        if isinstance(why, jobs.Cheated) and why.offer:
            self._forged.add((provider, why.offer.sha256))
            self.start_chore(jobs.Blame(self.download, channel.as_sender._replace(offer=why.offer)))
        is_final = (
            is_done
            or (isinstance(why, jobs.Failed) and why.is_away)
            or (isinstance(why, jobs.Denied) and why.by_us)
        )
        if not is_final and self._tries[provider] < STRIKES:
            self._line.appendleft(provider)
        if provider == self._source.provider:
            self._failure = None if is_done else why
        else:
            self._context.note_outcome(provider, now, failed=not is_done)

    def _deliver(self, scanned: BatchScanned) -> None:
        lead, given_up = self._source.provider, []
        for entry in self._entries:
            if entry.file.sha256 not in self._moving.missing:
                continue
            if (lead, entry.file.sha256) in self._forged or isinstance(self._failure, jobs.Cheated):
                given_up.append(entry.outcome("refused", f"{short(lead)}: {reasons.WRONG_HASH}"))
            elif isinstance(self._failure, jobs.Denied):
                given_up.append(entry.outcome("refused", f"{short(lead)}: {self._failure.cause}"))
            elif isinstance(self._failure, jobs.Failed):
                self.obstacle = "provider", self._failure.cause
            else:
                given_up.append(entry.outcome("failed", reasons.WITHDRAWN))
        self.senders = [each.sender.provider for each in self._files]
        self._enter(Phase.DELIVERING, DeliverBatch(self._source, self._files, scanned, given_up))

    def _finish(self) -> None:
        if self._transfer:
            self._transfer.halt()
        self._transfer, self._files = None, []  # at once, since they hold the files' bytes
        self._enter(Phase.FINISHED)
