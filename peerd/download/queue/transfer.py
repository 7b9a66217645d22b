"""Getting bytes from providers: admission, busy replies, silence and stalls.

A large file and a batch of small ones differ only in what is asked for, which a subclass says.
A slow provider is kept. A silent one is pinged, and is dropped soon only if it does not answer.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from peerd.base import limits
from peerd.download.queue import jobs
from peerd.download.queue.context import Context, Owner
from peerd.download.queue.jobs import Event, GatePass, Job, Sender
from peerd.download.queue.record import DownloadRequest
from peerd.protocol.messages import Offer
from peerd.search.findings import Candidate

REVIEW_SECONDS = 1.0
STRIKES = 3  # after so many fruitless tries of one provider in a row, others get their chance
_BUSY_PAUSE, _LONGEST_BUSY_PAUSE = 0.2, 10.0  # seconds; each busy reply in a row adds the first
_PROBE_SECONDS = 5.0  # of silence, after which a provider is pinged
# A silent provider that answers pings may have a long line, or our request may have been lost. After so
# many stall time-outs it is asked anew, and is then given twice as long.
_STALLS_IN_LINE = 4


@dataclass(eq=False)
class Channel:
    """One provider's part in a transfer."""

    candidate: Candidate
    patience: float  # seconds for which it may send nothing, as long as it answers calls
    joined_at: float
    heard_at: float
    ticket: GatePass | None = None  # None until the provider has admitted us
    job: Job | None = None
    run: range = range(0)  # the pieces of a file that it has claimed
    batch: Sequence[Offer] = ()  # the small files that it has admitted us to
    resume_at: float = 0.0  # when to ask again, after it said that it is busy
    busy_replies: int = 0
    probe: Job | None = None
    probe_at: float = 0.0
    absent: bool = False  # the last probe went unanswered
    gained: bool = False  # it has sent something that we lacked
    unreviewed_bytes: int = 0
    rate: float = 0.0

    @property
    def provider(self) -> str:
        return self.candidate.provider

    @property
    def as_sender(self) -> Sender:
        return Sender(*self.candidate, self.ticket or GatePass())


OnDropped = Callable[[Channel, Event, float], None]  # is given the channel, the cause and the time


class Transfer(ABC):
    def __init__(
        self, owner: Owner, context: Context, request: DownloadRequest, on_dropped: OnDropped, now: float
    ) -> None:
        self.active: list[Channel] = []
        self.received = 0
        self.heard = False  # some provider has shown that it is there
        self._owner = owner
        self._context = context
        self._request = request
        self._on_dropped = on_dropped
        self._reviewed_at = self._window_began = now
        self._window_bytes = 0
        self._held_up_at = -math.inf  # when our own rate limit or disk last slowed the transfer
        self._stalled = False

    @property
    @abstractmethod
    def is_complete(self) -> bool: ...

    @abstractmethod
    def _next_job(self, channel: Channel, now: float) -> Job | None:
        """Start the next job for an idle channel, if there is one."""

    @property
    def is_unanswered(self) -> bool:
        return all(each.absent for each in self.active)

    @property
    def is_stalled(self) -> bool:
        return bool(self.active) and (self._stalled or self.is_unanswered)

    @property
    def wake_at(self) -> float:
        resumes = (each.resume_at for each in self.active if each.resume_at)
        return min(self._reviewed_at + REVIEW_SECONDS, *resumes, math.inf)

    def halt(self) -> None:
        for channel in self.active:
            self._end_job(channel)

    def handle(self, job: Job, event: Event, now: float) -> None:
        if channel := next((each for each in self.active if job in (each.job, each.probe)), None):
            if job is channel.probe:
                channel.probe, channel.absent = None, isinstance(event, jobs.Failed)
                channel.probe_at = now + min(self._context.policy.stall_seconds, 2 * _PROBE_SECONDS)
                self.heard |= not channel.absent
            else:
                self._on_event(channel, event, now)
        self._advance(now)

    def tick(self, now: float) -> None:
        if (elapsed := now - self._reviewed_at) >= REVIEW_SECONDS * 0.999:
            self._reviewed_at = now
            for channel in list(self.active):
                channel.rate += (channel.unreviewed_bytes / elapsed - channel.rate) / 2
                channel.unreviewed_bytes = 0
                self._review_silence(channel, now)
            self._review_pace(now)
        self._advance(now)

    def _open(self, candidate: Candidate, strikes: int, now: float) -> Channel:
        """`strikes` counts its provider's fruitless tries so far."""
        patience = _STALLS_IN_LINE * 2 ** min(strikes, 10) * self._context.policy.stall_seconds
        self.active.append(channel := Channel(candidate, patience, now, now))
        return channel

    def _on_event(self, channel: Channel, event: Event, now: float) -> None:
        match event:
            case jobs.Flow(size, throttled):
                self._hear(channel, now + throttled)
                channel.unreviewed_bytes += size
                self._window_bytes += size
                self._held_up_at = now + throttled if throttled else self._held_up_at
            case jobs.Admitted(ticket, batch):
                channel.job, channel.ticket, channel.batch = None, ticket, batch
            case jobs.ProviderBusy():
                self._hear(channel, now)
                self._end_job(channel)
                channel.busy_replies += 1
                channel.resume_at = now + min(_LONGEST_BUSY_PAUSE, _BUSY_PAUSE * channel.busy_replies)
            case _:
                self._drop(channel, event, now)

    def _hear(self, channel: Channel, when: float) -> None:
        channel.heard_at, channel.absent, self.heard = max(channel.heard_at, when), False, True
        self._context.stop(channel.probe)
        channel.probe = None

    def _review_silence(self, channel: Channel, now: float) -> None:
        if not channel.job or isinstance(channel.job, jobs.Admit):  # an admission has its own time-out
            return
        silence, stall = now - channel.heard_at, self._context.policy.stall_seconds
        if channel.absent and silence >= stall:
            self._drop(channel, jobs.Failed("it has gone silent, and answers no call", is_away=True), now)
        elif silence >= channel.patience:
            self._drop(channel, jobs.Failed(f"it answers calls, but sent nothing for {silence:.0f} s"), now)
        elif silence >= min(stall, _PROBE_SECONDS) and not channel.probe and now >= channel.probe_at:
            channel.probe = self._start(jobs.Probe(channel.provider))

    def _review_pace(self, now: float) -> None:
        if now - self._window_began >= self._context.policy.stall_seconds:
            at_our_pace = self._held_up_at >= self._window_began
            self._stalled = self._window_bytes < limits.STALL_BYTES and not at_our_pace
            self._window_began, self._window_bytes = now, 0

    def _drop(self, channel: Channel, why: Event, now: float) -> None:
        self._end_job(channel)
        self.active.remove(channel)
        self._on_dropped(channel, why, now)

    def _advance(self, now: float) -> None:
        for channel in self.active:
            if channel.resume_at <= now:
                channel.resume_at = 0.0
                if not channel.job and not self.is_complete:
                    channel.job, channel.heard_at = self._next_job(channel, now), now

    def _start(self, job: Job) -> Job:
        return self._context.start(self._owner, job)

    def _end_job(self, channel: Channel) -> None:
        self._context.stop(channel.job)
        self._context.stop(channel.probe)
        channel.job = channel.probe = None
