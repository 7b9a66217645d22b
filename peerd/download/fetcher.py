"""The jobs that get bytes from a provider. None has a deadline: the queue says when to give up."""

import asyncio
import hashlib
from collections import deque
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from functools import partial
from typing import Any

from peerd.base.errors import Busy, Refused
from peerd.base.limits import MIB
from peerd.download.broker import Broker
from peerd.download.disk.partial_file import Chunks
from peerd.download.disk.writer import Writer
from peerd.download.objections import Objections
from peerd.download.queue import jobs, reasons
from peerd.download.queue.jobs import Event, Report
from peerd.download.remote_folders import signed_listing
from peerd.network.directory import Directory
from peerd.protocol import listing, messages
from peerd.protocol.messages import BatchRequest, FileRequest, Offer, PieceRequest
from peerd.protocol.model import Call, Empty, Request
from peerd.protocol.pieces import DIGEST_BYTES, Layout, list_hash
from peerd.reputation.reputation import Reputation
from peerd.search.findings import Candidate
from peerd.transport.errors import PeerError, Rejected, Unanswered, Unreachable
from peerd.transport.ratelimit import Throttle

_WRITES_AHEAD = 4 * MIB  # bytes from a lone provider that may wait in memory for the disk
_MOST_CHUNKS = 256  # a piece's chunks are joined at this count, since tiny ones take far more memory
_FLOW_SECONDS = 0.2  # between reports of bytes that have come


def event_for(error: PeerError) -> Event:
    code = error.code if isinstance(error, Rejected) else None
    if code == Busy.code:
        return jobs.ProviderBusy()
    if code == Refused.code:
        return jobs.Denied(str(error))
    return jobs.Failed(str(error), isinstance(error, Unreachable))


class Fetcher:
    def __init__(
        self,
        directory: Directory,
        reputation: Reputation,
        broker: Broker,
        objections: Objections,
        writer: Writer,
        rate: int,
    ) -> None:
        self._directory = directory
        self._reputation = reputation
        self._broker = broker
        self._objections = objections
        self._writer = writer
        self._throttle = Throttle(rate)

    async def admit(self, job: jobs.Admit, _: Report) -> Event:
        provider, offer = job.candidate
        if job.batch:  # its files are checked one by one, when they are listed or offered
            objection = self._objections.distrust(provider, job.request)
        else:
            objection = self._objections.objection(job.candidate, job.request)
        if objection:
            return jobs.Denied(objection, by_us=True)
        if not self._directory.membership.is_within_reach(provider):
            return jobs.Failed(self._directory.why_out_of_reach(provider), is_away=True)
        if not job.batch:
            return jobs.Admitted(await self._pass_gate(provider, [offer], is_batch=False))
        if not (offers := job.batch if job.is_listed else await self._offers_in(job)):
            return jobs.Succeeded()
        return jobs.Admitted(await self._pass_gate(provider, offers, is_batch=True), offers)

    async def probe(self, job: jobs.Probe, _: Report) -> Event:
        with suppress(Rejected):  # a refusal also shows that the provider is there
            await self._directory.call(job.provider, messages.PING, Empty())
        return jobs.Succeeded()

    async def fetch_list(self, job: jobs.FetchList, report: Report) -> Event:
        provider, offer = job.candidate
        request, size = FileRequest(sha256=offer.sha256), Layout(offer.size).count * DIGEST_BYTES
        parts = self._parts(provider, messages.PIECE_LIST, request, [size], report)
        (digests,) = [b"".join(part) async for part in parts]
        # guard: the piece list against the offer
        if list_hash(digests) != offer.pieces:
            return jobs.Cheated("its piece list is not the one that it signed")
        return jobs.Listed(digests)

    async def pull(self, job: jobs.Pull, report: Report) -> Event:
        (provider, offer), layout = job.candidate, Layout(job.candidate.offer.size)
        request = PieceRequest(sha256=offer.sha256, first=job.run.start, count=len(job.run))
        pieces, lengths = iter(job.run), list(map(layout.length, job.run))
        writes: deque[asyncio.Future[bool]] = deque()
        ahead = _WRITES_AHEAD // layout.piece_size if job.alone else 0
        try:
            async with aclosing(self._parts(provider, messages.PIECES, request, lengths, report)) as parts:
                async for data in parts:
                    writes.append(self._writer.write(offer.sha256, piece := next(pieces), data))
                    writes[-1].add_done_callback(partial(_report_write, report, piece))
                    while writes and (len(writes) > ahead or writes[0].done()):
                        await writes.popleft()
                    if not job.force and self._reputation.blocks(provider):
                        return jobs.Denied("you have blocked it", by_us=True)
        except PeerError as error:
            outcome = event_for(error)
        else:
            outcome = jobs.Succeeded()
        await asyncio.gather(*writes)  # what has arrived is kept, however the reply ended
        return outcome

    async def pull_batch(self, job: jobs.PullBatch, report: Report) -> Event:
        request = BatchRequest(hashes=[each.sha256 for each in job.batch])
        sizes = [each.size for each in job.batch]
        offers, arrived = iter(job.batch), list[tuple[Offer, bytes]]()

        def hand_over() -> None:
            """Report the files that have come as one event, since an event costs more than a small file."""
            if arrived:
                report(jobs.SmallFiles(arrived.copy()))
                arrived.clear()

        def on_flow(flow: Event) -> None:
            hand_over()
            report(flow)

        try:
            async with aclosing(self._parts(job.provider, messages.BATCH, request, sizes, on_flow)) as parts:
                async for chunks in parts:
                    offer, data = next(offers), b"".join(chunks)
                    # guard: each hash in a batch
                    if hashlib.sha256(data).hexdigest() != offer.sha256:
                        return jobs.Cheated(reasons.WRONG_HASH, offer)
                    arrived.append((offer, data))
            return jobs.Succeeded()
        finally:
            hand_over()

    async def _pass_gate(self, provider: str, offers: Sequence[Offer], *, is_batch: bool) -> jobs.GatePass:
        # guard: no mediator hears of a restricted download
        if any(each.restricted for each in offers):
            return jobs.GatePass()
        hashes = [each.sha256 for each in offers]
        return await self._broker.arrange(provider, hashes[0], hashes if is_batch else ())

    async def _offers_in(self, job: jobs.Admit) -> list[Offer]:
        """A provider's own signed offers for the files of a batch, less those that are ruled out."""
        provider, request = job.candidate.provider, BatchRequest(hashes=[each.sha256 for each in job.batch])
        reply = await signed_listing(self._directory, provider, listing.HOLDS, request)
        theirs = {(each.sha256, each.size): each.offer for each in reply.files}
        offers = filter(None, (theirs.get((each.sha256, each.size)) for each in job.batch))
        return [
            each for each in offers if not self._objections.objection(Candidate(provider, each), job.request)
        ]

    async def _parts(
        self, provider: str, call: Call[Request, Any], request: Request, lengths: list[int], report: Report
    ) -> AsyncGenerator[Chunks, None]:
        """Yields the provider's reply in parts of these lengths, within the download limit."""
        clock, rest = asyncio.get_running_loop().time, memoryview(b"")
        unreported, report_at = 0, 0.0
        async with self._directory.client.stream(self._directory.contact(provider), call, request) as reply:
            if reply.content_length != sum(lengths):
                raise Unanswered("it announced another length than was asked for")
            for length in lengths:
                part: list[bytes | memoryview] = []
                while length:
                    if not rest:
                        rest = memoryview((await reply.content.readchunk())[0])
                        if not rest and reply.content.at_eof():
                            raise Unanswered("its reply was cut short")
                        unreported += len(rest)
                        if (delay := self._throttle.delay_for(len(rest))) or clock() >= report_at:
                            report(jobs.Flow(unreported, delay))
                            unreported, report_at = 0, clock() + _FLOW_SECONDS
                        if delay:
                            await asyncio.sleep(delay)
                    part.append(rest[:length])
                    rest, length = rest[length:], length - len(part[-1])
                    if len(part) > _MOST_CHUNKS:
                        part = [b"".join(part)]
                yield part
        if unreported:
            report(jobs.Flow(unreported))


def _report_write(report: Report, piece: int, write: asyncio.Future[bool]) -> None:
    """Report a written piece. The error of a failed write is raised by `pull`, which awaits the write."""
    if not write.cancelled() and not write.exception():
        fits = write.result()
        report(
            jobs.Piece(piece) if fits else jobs.Cheated(f"piece {piece} does not fit the list that it signed")
        )
