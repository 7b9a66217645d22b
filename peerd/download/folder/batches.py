"""Fetching a batch of small files: one admission, one request, one write barrier.

Every file is checked against the hash that its sender signed for, so blame works as for a large one.
"""

import asyncio
import hashlib
import secrets
from collections import Counter
from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from time import monotonic

from peerd.base.ids import short
from peerd.download.broker import Broker
from peerd.download.fetching import Fetcher, event_for
from peerd.download.folder.listing import signed_listing
from peerd.download.judging import Judge
from peerd.download.machine import jobs, reasons
from peerd.download.machine.context import Policy
from peerd.download.machine.folder_jobs import Arrival, FetchBatch, Fetched, Member
from peerd.download.machine.jobs import Candidate, Event, Report, Sender
from peerd.download.machine.record import ListedRequest
from peerd.download.search import Search
from peerd.download.staging import Staging
from peerd.download.vetting import Vetter
from peerd.network.directory import Directory
from peerd.wire import listing, messages
from peerd.wire.failures import PeerError, Unreachable
from peerd.wire.messages import BatchRequest, Offer

_TRIES = 3  # of one provider. It may have withdrawn a file, or forgotten our admission in a restart
_STALLS_IN_LINE = 8  # for which a silent provider that answers calls is waited for
_REST_SECONDS = 60.0  # for a further provider that has let a batch down


@dataclass
class _Haul:
    request: ListedRequest
    wanted: dict[str, Offer]  # by hash, as the folder's provider listed them
    report: Report
    got: dict[str, tuple[Sender, bytes]] = field(default_factory=dict)
    cheats: dict[tuple[str, str], Sender] = field(default_factory=dict)

    def lacking_from(self, provider: str) -> list[str]:
        return [each for each in self.wanted if each not in self.got and (provider, each) not in self.cheats]


class BatchFetcher:
    def __init__(
        self,
        policy: Policy,
        directory: Directory,
        search: Search,
        vetter: Vetter,
        broker: Broker,
        fetcher: Fetcher,
        staging: Staging,
        judge: Judge,
    ) -> None:
        self._policy = policy
        self._directory = directory
        self._search = search
        self._vetter = vetter
        self._broker = broker
        self._fetcher = fetcher
        self._staging = staging
        self._judge = judge
        self._busy: Counter[str] = Counter()  # with how many of our batches
        self._resting_until: dict[str, float] = {}

    async def fetch(self, job: FetchBatch, report: Report) -> Event:
        key, lead = secrets.token_hex(8), job.source.provider
        size, room = sum(each.file.size for each in job.members), self._staging.path_for(key, "")
        if cause := await asyncio.to_thread(self._staging.lack_of_room, room, size):
            return jobs.Fault(cause)
        wanted = {each.file.sha256: each.offer for each in job.members}
        haul = _Haul(job.source.request_for(job.members[0].file), wanted, report)
        failure = await self._gather(haul, lead, elsewhere=job.elsewhere)

        came, given_up, away = [], [], None
        for member in job.members:
            sha256 = member.file.sha256
            if sha256 in haul.got:
                came.append(member)
            elif (lead, sha256) in haul.cheats:
                given_up.append(member.outcome("refused", f"{short(lead)}: {reasons.WRONG_HASH}"))
            elif isinstance(failure, jobs.Refused):
                given_up.append(member.outcome("refused", f"{short(lead)}: {failure.cause}"))
            elif failure:
                away = failure.cause if isinstance(failure, jobs.Failed) else "it is busy"
            else:
                given_up.append(member.outcome("failed", reasons.WITHDRAWN))
        arrivals = await self._stage(key, came, haul) if came else []
        if isinstance(arrivals, Event):
            return arrivals
        return Fetched(key, arrivals, list(haul.cheats.values()), given_up, away)

    async def _gather(self, haul: _Haul, lead: str, *, elsewhere: bool) -> Event | None:
        """Returns how the folder's own provider failed, if it did."""
        if self._busy[lead] and (spare := await self._others(haul, lead, of_all=True)):
            idlest = min(spare, key=self._busy.__getitem__)
            if self._busy[idlest] < self._busy[lead]:
                await self._take_from_other(idlest, spare[idlest], haul)
        failure: Event | None = jobs.Failed(self._directory.why_out_of_reach(lead))
        if not elsewhere and self._search.is_within_reach(lead):
            failure = await self._take_from(lead, haul, listed=True)
        others = await self._others(haul, lead) if len(haul.got) < len(haul.wanted) else {}
        for _ in range(min(len(others), self._policy.providers)):
            provider = self._policy.pick(dict.fromkeys(others))
            await self._take_from_other(provider, others.pop(provider), haul)
        return failure

    async def _others(self, haul: _Haul, lead: str, *, of_all: bool = False) -> dict[str, set[str]]:
        if haul.request.provider:
            return {}
        holders = await self._search.likely_holders(haul.wanted.keys() - haul.got.keys(), lead, of_all=of_all)
        return {
            peer: held
            for peer, held in holders.items()
            if not self._vetter.distrust(peer, haul.request)
            and not (of_all and monotonic() < self._resting_until.get(peer, 0))
        }

    async def _take_from_other(self, provider: str, held: set[str], haul: _Haul) -> None:
        if held <= haul.got.keys():
            return
        await self._take_from(provider, haul, listed=False)
        if not held <= haul.got.keys():
            self._resting_until[provider] = monotonic() + _REST_SECONDS

    async def _take_from(self, provider: str, haul: _Haul, *, listed: bool) -> Event | None:
        """All that it will give. If it has `listed` them, it is at first not asked for its offers."""
        failure = None
        self._busy[provider] += 1
        try:
            for attempt in range(_TRIES):
                if not (hashes := haul.lacking_from(provider)):
                    return None
                if distrust := self._vetter.distrust(provider, haul.request):
                    return jobs.Refused(distrust, by_us=True)
                try:
                    is_fresh = listed and not attempt
                    offers = (
                        [haul.wanted[each] for each in hashes]
                        if is_fresh
                        else await self._offers(provider, hashes, haul)
                    )
                    if offers:
                        await self._pull_patiently(provider, offers, haul)
                    return None
                except PeerError as error:
                    failure = event_for(error)
                    if isinstance(error, Unreachable) or isinstance(failure, jobs.Busy):
                        break
            return failure
        finally:
            self._busy -= Counter([provider])

    async def _offers(self, provider: str, hashes: list[str], haul: _Haul) -> list[Offer]:
        reply = await signed_listing(self._directory, provider, listing.HOLDS, BatchRequest(hashes=hashes))
        theirs = {(each.sha256, each.size): each.offer for each in reply.files}
        return [
            offer
            for each in hashes
            if (offer := theirs.get((each, haul.wanted[each].size)))
            and not self._vetter.objection(Candidate(provider, offer), haul.request)
        ]

    async def _pull_patiently(self, provider: str, offers: list[Offer], haul: _Haul) -> None:
        """Slow is not dead: a silent provider is given up only if it answers no call either."""
        clock, stall = asyncio.get_running_loop().time, self._policy.stall_seconds
        heard_at = clock()

        def report(event: Event) -> None:
            nonlocal heard_at
            heard_at = clock() + (event.throttled if isinstance(event, jobs.Flow) else 0)
            haul.report(event)

        pulling = asyncio.create_task(self._pull(provider, offers, haul, report))
        try:
            while not (await asyncio.wait([pulling], timeout=stall / 2))[0]:
                if (silence := clock() - heard_at) >= _STALLS_IN_LINE * stall:
                    raise Unreachable(f"it answers calls, but sent nothing for {silence:.0f} s")
                if silence >= stall / 2:
                    try:
                        await self._fetcher.probe(jobs.Probe(provider), report)
                    except PeerError:
                        raise Unreachable("it has gone silent, and answers no call") from None
            pulling.result()
        finally:
            pulling.cancel()
            await asyncio.gather(pulling, return_exceptions=True)

    async def _pull(self, provider: str, offers: list[Offer], haul: _Haul, report: Report) -> None:
        hashes, sizes = [each.sha256 for each in offers], [each.size for each in offers]
        ticket, coming = await self._broker.arrange(provider, hashes[0], hashes), iter(offers)
        request = BatchRequest(hashes=hashes)
        async with aclosing(self._fetcher.parts(provider, messages.BATCH, request, sizes, report)) as parts:
            async for chunks in parts:
                sender, data = Sender(provider, offer := next(coming), ticket), b"".join(chunks)
                if hashlib.sha256(data).hexdigest() == offer.sha256:
                    haul.got[offer.sha256] = sender, data
                else:
                    haul.cheats[provider, offer.sha256] = sender

    async def _stage(self, key: str, members: Sequence[Member], haul: _Haul) -> list[Arrival] | Event:
        """Write them, and have them scanned. Unless that ends well, nothing is left of them."""
        paths = [self._staging.path_in(key, each.number, each.offer.name) for each in members]
        files = [
            (path, haul.got[file.sha256][1], file.modified)
            for path, (_, file, _) in zip(paths, members, strict=True)
        ]
        writing = asyncio.get_running_loop().run_in_executor(None, self._staging.write_small, key, files)
        arrivals: list[Arrival] = []
        try:
            await asyncio.shield(writing)
            described = [
                (path, file.sha256, file.name) for path, (_, file, _) in zip(paths, members, strict=True)
            ]
            scans = await self._judge.scan_all(described)
            if fault := next((each for each in scans if not isinstance(each, jobs.Scanned)), None):
                return fault
            arrivals = [
                Arrival(member, haul.got[member.file.sha256][0], scan)
                for member, scan in zip(members, scans, strict=True)
                if isinstance(scan, jobs.Scanned)
            ]
            return arrivals
        finally:
            if not arrivals:
                await asyncio.gather(writing, return_exceptions=True)
                await asyncio.to_thread(self._staging.discard, key)
