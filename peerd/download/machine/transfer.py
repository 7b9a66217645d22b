"""One file's pieces, from providers that signed the same size and piece list.

Blame follows signatures. A provider is a *cheat* only if it contradicts its own offer: by a piece
list or a piece that does not fit, or by having signed a list whose pieces make another file.

Slow is not dead. A provider is given up when it is silent and answers no call either, or for a faster one.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from peerd.base import limits
from peerd.download.machine import jobs
from peerd.download.machine.context import Context, Owner
from peerd.download.machine.jobs import Candidate, Event, Job, Sender, Ticket
from peerd.download.machine.plan import Plan
from peerd.download.machine.record import DownloadRequest
from peerd.wire.messages import Offer
from peerd.wire.pieces import Layout

REVIEW_SECONDS = 1.0
_SHARED_RUN = 4  # pieces in one request, when others could take them over
_PROBE_SECONDS = 5.0  # of silence
_TRIAL_SECONDS = 3.0  # for a provider's rate to show
_SOON_SECONDS = 5.0  # a transfer that will be done by then looks for no further provider
_POOR_RATE = 256_000  # below it, one provider more than the settings allow is tried
# A provider that answers calls may have a long line, or our request may have died on the way. So after
# so many stall time-outs it is asked anew, and then gets twice as long.
_STALLS_IN_LINE = 4


@dataclass(eq=False)
class Provider:
    candidate: Candidate
    patience: float
    joined_at: float
    heard_at: float
    ticket: Ticket | None = None
    job: Job | None = None
    run: range = range(0)  # its claim, which may have become shorter than its request
    resume_at: float = 0.0
    busy_replies: int = 0
    probe: Job | None = None
    probe_at: float = 0.0
    absent: bool = False  # the last probe went unanswered
    gained: bool = False
    unreviewed_bytes: int = 0
    rate: float = 0.0

    @property
    def id(self) -> str:
        return self.candidate.provider

    @property
    def as_sender(self) -> Sender:
        return Sender(*self.candidate, self.ticket or Ticket())


class Transfer:
    def __init__(
        self,
        owner: Owner,
        context: Context,
        request: DownloadRequest,
        offer: Offer,
        on_dropped: Callable[[Provider, Event, float], None],
        now: float,
        *,
        has_bytes: bool,
    ) -> None:
        self.offer = offer
        self.active: list[Provider] = []
        self.received = 0
        self.heard = False  # some provider has shown that it is there
        self._owner = owner
        self._context = context
        self._request = request
        self._on_dropped = on_dropped
        self._layout = Layout(offer.size)
        self._plan = Plan(self._layout.count)
        self._all: list[Provider] = []
        self._outpaced: set[str] = set()
        self._sent_by: dict[int, Provider] = {}
        self._has_bytes = has_bytes
        self._alone: Provider | None = None  # needs no piece list, since the whole hash says it all
        self._checking: Job | None = None
        self._checked = False  # every further piece is checked against the list
        self._list_asked_at = -math.inf
        self._reviewed_at = self._window_began = now
        self._window_bytes = 0
        self._throttled_at = -math.inf
        self._stalled = False

    # What the file asks

    @property
    def is_complete(self) -> bool:
        return not self._plan.missing and not self._checking and any(each.ticket for each in self._all)

    @property
    def is_unanswered(self) -> bool:
        return all(each.absent for each in self.active)

    @property
    def is_stalled(self) -> bool:
        return self._stalled or self.is_unanswered

    @property
    def wake_at(self) -> float:
        resumes = (each.resume_at for each in self.active if each.resume_at)
        return min(self._reviewed_at + REVIEW_SECONDS, *resumes, math.inf)

    @property
    def taken(self) -> set[str]:
        return {each.id for each in self.active} | self._outpaced

    @property
    def senders(self) -> list[Sender]:
        """Those with a piece in the file; if none has, the one on whose offer it was found to be whole."""
        with_pieces = set(self._sent_by.values())
        senders = [each for each in self._all if each in with_pieces]
        senders = senders or [each for each in [*self.active, *self._all] if each.ticket][:1]
        return list({each.id: each.as_sender for each in senders}.values())

    def wants_help(self, now: float) -> bool:
        rate, room = sum(each.rate for each in self.active), self._context.policy.providers - len(self.active)
        return (
            not self._request.provider
            and (room > 0 or (room == 0 and rate < _POOR_RATE))
            and now >= max(self._throttled_at, *(each.joined_at for each in self.active)) + _TRIAL_SECONDS
            and self.offer.size - self.received > rate * _SOON_SECONDS
        )

    def add(self, candidates: Collection[Candidate], strikes: Callable[[str], int], now: float) -> None:
        for candidate in candidates:
            stalls = _STALLS_IN_LINE * 2 ** min(strikes(candidate.provider), 10)
            provider = Provider(candidate, stalls * self._context.policy.stall_seconds, now, now)
            if not self._all and len(candidates) == 1 and not self._has_bytes:
                self._alone = provider
            self._all.append(provider)
            self.active.append(provider)
        self._advance(now)

    def halt(self) -> None:
        self._context.stop(self._checking)
        self._checking = None
        for provider in self.active:
            self._end_job(provider)

    def lose(self, pieces: Collection[int], now: float) -> None:
        """They are wrong on the disk. We cannot tell who made them so, and so no one is blamed."""
        for piece in pieces:
            self._plan.lose(piece)
            self._sent_by.pop(piece, None)
            self.received -= self._layout.length(piece)
        self._advance(now)

    def cheats_of_a_wrong_hash(self) -> list[Provider]:
        """All who signed the list that the pieces fit, or else the one that sent them all."""
        signers = self._all if self._checked else list(filter(None, [self._alone]))
        return list({each.id: each for each in signers}.values())

    # Events

    def handle(self, job: Job, event: Event, now: float) -> None:
        if job is self._checking:
            self._on_check(event)
        elif provider := next((each for each in self.active if job in (each.job, each.probe)), None):
            if job is provider.probe:
                provider.probe, provider.absent = None, isinstance(event, jobs.Failed)
                provider.probe_at = now + min(self._context.policy.stall_seconds, 2 * _PROBE_SECONDS)
                self.heard |= not provider.absent
            else:
                self._on_provider(provider, event, now)
        self._advance(now)

    def tick(self, now: float) -> None:
        if (elapsed := now - self._reviewed_at) >= REVIEW_SECONDS * 0.999:
            self._reviewed_at = now
            for provider in list(self.active):
                provider.rate += (provider.unreviewed_bytes / elapsed - provider.rate) / 2
                provider.unreviewed_bytes = 0
                self._review_silence(provider, now)
            self._review_pace(now)
        self._advance(now)

    def _on_check(self, event: Event) -> None:
        if isinstance(event, jobs.Piece):
            self._count(event.number)
        else:
            self._checking, self._checked = None, True

    def _on_provider(self, provider: Provider, event: Event, now: float) -> None:
        match event:
            case jobs.Flow(size, throttled):
                self._hear(provider, now + throttled)
                provider.unreviewed_bytes += size
                self._window_bytes += size
                self._throttled_at = now + throttled if throttled else self._throttled_at
            case jobs.Piece(number):
                self._hear(provider, now)
                if self._count(number):
                    self._sent_by[number], provider.gained = provider, True
                self._stop_needless_pulls(provider, number)
            case jobs.Admitted(ticket):
                provider.job, provider.ticket = None, ticket
            case jobs.Listed(digests):
                self._check_by(digests)
            case jobs.Busy():
                self._hear(provider, now)
                self._end_job(provider)
                provider.busy_replies += 1
                provider.resume_at = now + min(10.0, 0.2 * provider.busy_replies)
            case jobs.Done():
                self._end_job(provider)
            case _:
                self._drop(provider, event, now)

    def _hear(self, provider: Provider, when: float) -> None:
        provider.heard_at, provider.absent, self.heard = max(provider.heard_at, when), False, True
        self._context.stop(provider.probe)
        provider.probe = None

    def _count(self, piece: int) -> bool:
        if needed := self._plan.complete(piece):
            self.received += self._layout.length(piece)
        return needed

    def _stop_needless_pulls(self, sender: Provider, piece: int) -> None:
        for each in self.active:
            if isinstance(each.job, jobs.Pull) and piece in each.run:
                ends_by_itself = each is sender and piece == each.job.run[-1]
                if not ends_by_itself and self._plan.missing.isdisjoint(reversed(each.run)):
                    self._end_job(each)

    def _review_silence(self, provider: Provider, now: float) -> None:
        if not isinstance(provider.job, (jobs.Pull, jobs.FetchList)):
            return
        silence, stall = now - provider.heard_at, self._context.policy.stall_seconds
        if provider.absent and silence >= stall:
            self._drop(provider, jobs.Failed("it has gone silent, and answers no call"), now)
        elif silence >= provider.patience:
            self._drop(provider, jobs.Failed(f"it answers calls, but sent nothing for {silence:.0f} s"), now)
        elif silence >= min(stall, _PROBE_SECONDS) and not provider.probe and now >= provider.probe_at:
            provider.probe = self._start(jobs.Probe(provider.id))

    def _review_pace(self, now: float) -> None:
        policy = self._context.policy
        if now - self._window_began >= policy.stall_seconds:
            at_our_pace = self._throttled_at >= self._window_began or self._checking is not None
            self._stalled = self._window_bytes < limits.STALL_BYTES and not at_our_pace
            self._window_began, self._window_bytes = now, 0
        if len(self.active) > policy.providers and now >= self.active[-1].joined_at + _TRIAL_SECONDS:
            slowest = min(reversed(self.active), key=lambda each: each.rate)  # of equals, the newcomer
            self._outpaced.add(slowest.id)
            self._drop(slowest, jobs.Done(), now)

    def _drop(self, provider: Provider, why: Event, now: float) -> None:
        self._end_job(provider)
        self.active.remove(provider)
        if isinstance(why, jobs.Cheated):
            self._all = [each for each in self._all if each.id != provider.id]
        self._on_dropped(provider, why, now)

    # Giving each provider its next job

    def _advance(self, now: float) -> None:
        for provider in self.active:
            if provider.resume_at <= now:
                provider.resume_at = 0.0
                if not provider.job and not self.is_complete:
                    provider.job, provider.heard_at = self._next_job(provider, now), now

    def _next_job(self, provider: Provider, now: float) -> Job | None:
        if provider.ticket is None:
            return self._start(jobs.Admit(provider.candidate, self._request))
        if self._checked or provider is self._alone:
            return self._pull(provider)
        if self._checking:
            return None
        if self._layout.count == 1:
            self._check_by(bytes.fromhex(self.offer.sha256))
            return None
        being_asked = any(isinstance(each.job, jobs.FetchList) for each in self.active)
        if being_asked and now < self._list_asked_at + REVIEW_SECONDS:
            return None
        self._list_asked_at = now
        return self._start(jobs.FetchList(provider.candidate))

    def _check_by(self, digests: bytes) -> None:
        for each in self.active:
            if isinstance(each.job, jobs.FetchList):
                self._end_job(each)
        self._checking = self._start(jobs.CheckPieces(self.offer.sha256, digests))

    def _pull(self, provider: Provider) -> Job | None:
        alone = len(self.active) == 1
        for other in self.active:
            if len(other.run) > _SHARED_RUN:  # it was alone. Now it keeps just the piece that it is sending
                sending = next((each for each in other.run if each in self._plan.missing), other.run[-1])
                self._plan.release(each for each in other.run if each != sending)
                other.run = range(sending, sending + 1)
        provider.run = self._plan.claim(self._layout.count if alone else _SHARED_RUN)
        if not provider.run:
            return None
        return self._start(jobs.Pull(provider.candidate, provider.run, self._request.force, alone))

    def _start(self, job: Job) -> Job:
        return self._context.start(self._owner, job)

    def _end_job(self, provider: Provider) -> None:
        self._context.stop(provider.job)
        self._context.stop(provider.probe)
        self._plan.release(provider.run)
        provider.job, provider.probe, provider.run = None, None, range(0)
