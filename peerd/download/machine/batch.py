"""Small files of a folder that travel together: IN_LINE, MOVING, DELIVERING, FINISHED."""

import math
from collections.abc import Iterator, Sequence

from peerd.base import limits
from peerd.download.machine import jobs
from peerd.download.machine.context import Context
from peerd.download.machine.folder_jobs import DeliverBatch, FetchBatch, Fetched, Member, Settled, Source
from peerd.download.machine.jobs import Candidate, Event, Job
from peerd.download.machine.part import Mover, Phase
from peerd.store.rows import Outcome


def is_small(member: Member) -> bool:
    return member.file.size <= limits.SMALL_FILE_BYTES


def in_batches(members: Sequence[Member]) -> Iterator[list[Member]]:
    batch: list[Member] = []
    size = 0
    for member in members:
        if (size := size + member.file.size) > limits.BATCH_BYTES or len(batch) == limits.BATCH_FILES:
            yield batch
            batch, size = [], member.file.size
        batch.append(member)
    if batch:
        yield batch


class Batch(Mover):
    def __init__(self, source: Source, members: list[Member], context: Context, *, elsewhere: bool) -> None:
        super().__init__(source.download, context)
        self.received = 0
        self.in_line_for: str | None = None
        self.fetched = Fetched("")
        self.outcomes: Sequence[Outcome] = ()
        self.fault: str | None = None
        self._source = source
        self._fetch = FetchBatch(source, members, elsewhere)
        self._lead = Candidate(source.provider, members[0].offer)
        self._stalled = False
        self._review_at, self._reviewed = math.inf, 0

    @property
    def lead(self) -> Candidate:
        return self._lead

    @property
    def is_stalled(self) -> bool:
        return self.phase is Phase.MOVING and self._stalled

    @property
    def wake_at(self) -> float:
        return self._review_at if self.phase is Phase.MOVING else math.inf

    def begin(self, now: float) -> None:
        self._enter(Phase.IN_LINE)

    def stand_in_line(self, reason: str) -> None:
        self.in_line_for = reason

    def take_turn(self, now: float) -> None:
        self.in_line_for, self._review_at = None, now + self._context.policy.stall_seconds
        self._enter(Phase.MOVING, self._fetch)

    def tick(self, now: float) -> None:
        is_whole = self.received >= sum(each.file.size for each in self._fetch.members)
        self._stalled = self.received - self._reviewed < limits.STALL_BYTES and not is_whole
        self._review_at, self._reviewed = now + self._context.policy.stall_seconds, self.received

    def handle(self, job: Job, event: Event, now: float) -> None:
        match event:
            case jobs.Flow(size):
                self.received += size
            case Fetched():
                self.fetched = event
                self._enter(Phase.DELIVERING, DeliverBatch(self._source, event))
            case Settled(outcomes):
                self.outcomes = outcomes
                self._enter(Phase.FINISHED)
            case jobs.Fault(cause):
                self.fault = cause
                self._enter(Phase.FINISHED)

    def cancel(self) -> None:
        if self.phase is not Phase.DELIVERING:
            self._enter(Phase.FINISHED)

    pause = cancel
