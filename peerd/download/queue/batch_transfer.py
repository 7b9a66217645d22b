"""The bytes of a batch of small files, which are kept in memory until the batch is written."""

from collections.abc import Sequence
from dataclasses import replace

from peerd.download.queue import jobs
from peerd.download.queue.context import Context, Owner
from peerd.download.queue.jobs import Event, Job, Sender
from peerd.download.queue.record import ListedRequest
from peerd.download.queue.transfer import Channel, OnDropped, Transfer
from peerd.protocol.messages import Offer
from peerd.search.findings import Candidate


class BatchTransfer(Transfer):
    """One provider at a time is asked for all that it has of the missing files."""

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
                self.received += offer.size
        else:
            super()._on_event(channel, event, now)
