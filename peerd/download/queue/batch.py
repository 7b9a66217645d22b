"""Small files of a folder that travel together: one admission, one request and one sync for all.

    phase       ends with                      and goes on to
    ----------  -----------------------------  --------------------------------------------------
    IN_LINE     a turn                         OPENING
    OPENING     who else holds the files       MOVING
    MOVING      the last provider's reply      SCANNING; or once to OPENING, for further providers
    SCANNING    the scanner's result for each  DELIVERING
    DELIVERING  their records and their names  FINISHED

A batch never waits. A file that did not come stays queued for the folder's next pass, or is given up.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from peerd.base import limits
from peerd.base.ids import short
from peerd.download.queue import jobs, reasons
from peerd.download.queue.batch_transfer import BatchTransfer
from peerd.download.queue.context import Context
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
from peerd.download.queue.jobs import Event, Job
from peerd.download.queue.part import Mover, Phase
from peerd.download.queue.record import WaitingFor
from peerd.download.queue.transfer import STRIKES, Channel
from peerd.search.findings import Candidate
from peerd.store.rows import Outcome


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
        """`lane` spreads a folder's batches over providers. With `elsewhere`, its own provider is skipped."""
        super().__init__(source.download, context)
        self.lane = lane
        self.in_line_for: str | None = None  # why it has to wait for its turn
        self.senders: list[str] = []
        self.outcomes: Sequence[Outcome] = ()
        self.obstacle: tuple[WaitingFor, str] | None = None  # why some files are left for the next pass
        self._source = source
        self._entries = entries
        self._size = sum(each.file.size for each in entries)
        self._transfer: BatchTransfer | None = None
        self._files: list[SmallFile] = []
        self._line = deque([] if elsewhere else [source.provider])  # the providers to ask
        self._tries = Counter[str]()
        self._forged: set[tuple[str, str]] = set()  # each provider and hash for which wrong bytes came
        self._has_looked_further = False
        # How the folder's own provider has failed, or None if it has sent all that it still offers.
        self._failure: Event | None = jobs.Failed(context.policy.why_away(source.provider))

    @property
    def lead(self) -> Candidate:
        return Candidate(self._source.provider, self._entries[0].offer)

    @property
    def received(self) -> int:
        return self._transfer.received if self._transfer else 0

    @property
    def bytes_to_come(self) -> int:
        return self._size - self.received if self.phase <= Phase.MOVING else 0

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
        request = self._source.request_for(self._entries[0])
        wanted = [each.offer for each in self._entries]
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
        else:
            providers = [self._source.provider, *sorted(set(peers) - self._context.failing(now))]
            if index := self.lane % len(providers):
                self._line.appendleft(providers[index])
        self._enter(Phase.MOVING)
        self._ask_next(now)

    def _ask_next(self, now: float) -> None:
        """Unless a provider is being asked, ask the next in line. After the last, go on to the next phase."""
        transfer = self._moving
        while self._line and not transfer.active:
            self._ask(self._line.popleft(), now)
        if transfer.active:
            return
        if transfer.missing and not self._has_looked_further:
            self._has_looked_further = True
            missing = list(transfer.missing.values())
            self._enter(Phase.OPENING, FindHolders(self._source, missing, of_all=False))
            return
        arrived = [each for each in self._entries if each.file.sha256 in transfer.got]
        self._files = [SmallFile(each, *transfer.got[each.file.sha256]) for each in arrived]
        if self._files:
            self._enter(Phase.SCANNING, ScanBatch(self._files, self._source.request.top))
        else:
            self._deliver(BatchScanned("", ()))

    def _ask(self, provider: str, now: float) -> None:
        missing = [
            each
            for each in self._moving.missing.values()
            # guard: a restricted file of a batch is asked only of its owner
            if provider == self._source.provider or not each.restricted
        ]
        if wanted := [each for each in missing if (provider, each.sha256) not in self._forged]:
            tries = self._tries[provider]
            self._tries[provider] += 1
            is_listed = provider == self._source.provider and not tries
            self._moving.ask(provider, wanted, tries, now, is_listed=is_listed)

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
        scanned = BatchScanned(scanned.key, [each.despite(self._source.found_bad) for each in scanned.scans])
        missing = (each for each in self._entries if each.file.sha256 in self._moving.missing)
        given_up = list(filter(None, map(self._give_up, missing)))
        self.senders = [each.sender.provider for each in self._files]
        self._enter(Phase.DELIVERING, DeliverBatch(self._source, self._files, scanned, given_up))

    def _give_up(self, entry: FolderEntry) -> Outcome | None:
        """The outcome of a file that did not come, or None if the next pass is to try it again."""
        provider, failure = self._source.provider, self._failure
        if (provider, entry.file.sha256) in self._forged or isinstance(failure, jobs.Cheated):
            return entry.outcome("refused", f"{short(provider)}: {reasons.WRONG_HASH}")
        if isinstance(failure, jobs.Denied):
            return entry.outcome("refused", f"{short(provider)}: {failure.cause}")
        if isinstance(failure, jobs.Failed):
            self.obstacle = "provider", failure.cause
            return None
        return entry.outcome("failed", reasons.WITHDRAWN)

    def _finish(self) -> None:
        if self._transfer:
            self._transfer.halt()
        self._transfer, self._files = None, []  # this frees the files' bytes at once
        self._enter(Phase.FINISHED)
