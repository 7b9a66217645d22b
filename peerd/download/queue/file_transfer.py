"""One file's pieces, shared out among providers that signed the same size and piece list.

Blame follows signatures. A provider is a *cheat* only if it contradicts its own offer: by a piece
list or a piece that does not fit, or by having signed a list whose pieces make another file.
"""

import math
from collections.abc import Callable, Collection

from peerd.download.queue import jobs
from peerd.download.queue.context import Context, Owner
from peerd.download.queue.jobs import Event, Job, Sender
from peerd.download.queue.piece_picker import PiecePicker
from peerd.download.queue.record import DownloadRequest
from peerd.download.queue.transfer import REVIEW_SECONDS, Channel, OnDropped, Transfer
from peerd.protocol.messages import Offer
from peerd.protocol.pieces import Layout
from peerd.search.findings import Candidate

_SHARED_RUN = 4  # pieces in one request while several providers share the file
_TRIAL_SECONDS = 3.0  # how long a provider is watched before its rate is judged
_SOON_SECONDS = 5.0  # a transfer that will be done by then looks for no further provider
_POOR_RATE = 256_000  # bytes a second, below which one provider more than the settings allow is tried


class FileTransfer(Transfer):
    def __init__(
        self,
        owner: Owner,
        context: Context,
        request: DownloadRequest,
        offer: Offer,
        on_dropped: OnDropped,
        now: float,
        *,
        has_bytes: bool,
    ) -> None:
        super().__init__(owner, context, request, on_dropped, now)
        self.offer = offer
        self._layout = Layout(offer.size)
        self._pieces = PiecePicker(self._layout.count)
        self._all: list[Channel] = []  # active and dropped channels, less those of cheats
        self._outpaced: set[str] = set()
        self._sent_by: dict[int, Channel] = {}
        self._has_bytes = has_bytes
        self._alone: Channel | None = None  # a lone provider, which needs no piece list: the hash will do
        self._checking: Job | None = None  # the job that checks the pieces already on the disk
        self._checked = False  # every further piece is checked against the list
        self._list_asked_at = -math.inf

    # What the file asks

    @property
    def is_complete(self) -> bool:
        return not self._pieces.missing and not self._checking and any(each.ticket for each in self._all)

    @property
    def taken(self) -> set[str]:
        """The providers that cannot be added: they are active, or were dropped as the slowest."""
        return {each.provider for each in self.active} | self._outpaced

    @property
    def senders(self) -> list[Sender]:
        """The providers that sent a piece. If all pieces were here already, the provider that admitted us."""
        with_pieces = set(self._sent_by.values())
        senders = [each for each in self._all if each in with_pieces]
        senders = senders or [each for each in [*self.active, *self._all] if each.ticket][:1]
        return list({each.provider: each.as_sender for each in senders}.values())

    def wants_help(self, now: float) -> bool:
        rate, room = sum(each.rate for each in self.active), self._context.policy.providers - len(self.active)
        return (
            not self._request.provider
            and (room > 0 or (room == 0 and rate < _POOR_RATE))
            and now >= max(self._held_up_at, *(each.joined_at for each in self.active)) + _TRIAL_SECONDS
            and self.offer.size - self.received > rate * _SOON_SECONDS
        )

    def add(self, candidates: Collection[Candidate], strikes: Callable[[str], int], now: float) -> None:
        for candidate in candidates:
            channel = self._open(candidate, strikes(candidate.provider), now)
            if not self._all and len(candidates) == 1 and not self._has_bytes:
                self._alone = channel
            self._all.append(channel)
        self._advance(now)

    def halt(self) -> None:
        self._context.stop(self._checking)
        self._checking = None
        super().halt()

    def lose(self, pieces: Collection[int], now: float) -> None:
        """Fetch again the pieces that are wrong on the disk. The cause is unknown, so no one is blamed."""
        for piece in pieces:
            self._pieces.lose(piece)
            self._sent_by.pop(piece, None)
            self.received -= self._layout.length(piece)
        self._advance(now)

    def cheats_of_a_wrong_hash(self) -> list[Channel]:
        """Whom to blame for a wrong hash: all who signed the piece list, or else the lone provider."""
        signers = self._all if self._checked else list(filter(None, [self._alone]))
        return list({each.provider: each for each in signers}.values())

    # Events

    def handle(self, job: Job, event: Event, now: float) -> None:
        if job is self._checking and isinstance(event, jobs.Piece):
            self._count(event.number)
        elif job is self._checking:
            self._checking, self._checked = None, True
        super().handle(job, event, now)

    def _on_event(self, channel: Channel, event: Event, now: float) -> None:
        match event:
            case jobs.Piece(number):
                self._hear(channel, now)
                if self._count(number):
                    self._sent_by[number], channel.gained = channel, True
                self._stop_needless_pulls(channel, number)
            case jobs.Listed(digests):
                self._check_by(digests)
            case jobs.Succeeded():
                self._end_job(channel)
            case _:
                super()._on_event(channel, event, now)

    def _count(self, piece: int) -> bool:
        """Returns whether the piece was still needed."""
        if needed := self._pieces.complete(piece):
            self.received += self._layout.length(piece)
        return needed

    def _stop_needless_pulls(self, sender: Channel, piece: int) -> None:
        for each in self.active:
            if isinstance(each.job, jobs.Pull) and piece in each.run:
                ends_by_itself = each is sender and piece == each.job.run[-1]
                if not ends_by_itself and self._pieces.missing.isdisjoint(reversed(each.run)):
                    self._end_job(each)

    def _review_pace(self, now: float) -> None:
        """Also drops the slowest provider, once an extra one has been tried for long enough."""
        if self._checking:
            self._held_up_at = now
        super()._review_pace(now)
        too_many = len(self.active) > self._context.policy.providers
        if too_many and now >= self.active[-1].joined_at + _TRIAL_SECONDS:
            slowest = min(reversed(self.active), key=lambda each: each.rate)  # in a tie, the newest
            self._outpaced.add(slowest.provider)
            self._drop(slowest, jobs.Succeeded(), now)

    def _drop(self, channel: Channel, why: Event, now: float) -> None:
        if isinstance(why, jobs.Cheated):
            self._all = [each for each in self._all if each.provider != channel.provider]
        super()._drop(channel, why, now)

    # Giving each provider its next job

    def _next_job(self, channel: Channel, now: float) -> Job | None:
        if channel.ticket is None:
            return self._start(jobs.Admit(channel.candidate, self._request))
        if self._checked or channel is self._alone:
            return self._pull(channel)
        if self._checking:
            return None
        if self._layout.count == 1:
            self._check_by(bytes.fromhex(self.offer.sha256))
            return None
        being_asked = any(isinstance(each.job, jobs.FetchList) for each in self.active)
        if being_asked and now < self._list_asked_at + REVIEW_SECONDS:
            return None
        self._list_asked_at = now
        return self._start(jobs.FetchList(channel.candidate))

    def _check_by(self, digests: bytes) -> None:
        for each in self.active:
            if isinstance(each.job, jobs.FetchList):
                self._end_job(each)
        self._checking = self._start(jobs.CheckPieces(self.offer.sha256, digests))

    def _pull(self, channel: Channel) -> Job | None:
        alone = len(self.active) == 1
        for other in self.active:
            # A provider that was alone has claimed all pieces. It now keeps only the one that it is sending.
            if len(other.run) > _SHARED_RUN:
                sending = next((each for each in other.run if each in self._pieces.missing), other.run[-1])
                self._pieces.release(each for each in other.run if each != sending)
                other.run = range(sending, sending + 1)
        channel.run = self._pieces.claim(self._layout.count if alone else _SHARED_RUN)
        if not channel.run:
            return None
        return self._start(jobs.Pull(channel.candidate, channel.run, self._request.force, alone))

    def _end_job(self, channel: Channel) -> None:
        super()._end_job(channel)
        self._pieces.release(channel.run)
        channel.run = range(0)
