"""The search job: who offers a download's file, and which of the offers are ruled out.

Summaries tell which peers probably hold an exact name or hash. At first the trust scheme picks one of
those, and only that peer is asked. The others are asked if its answer does not settle the choice.
For a restricted file, only the peers that have offered it are asked.
"""

import asyncio
from collections.abc import Collection
from dataclasses import replace

from peerd.base.text import fold
from peerd.clusters.filters import explain
from peerd.download.objections import Objections, shunned
from peerd.download.queue import jobs
from peerd.download.queue.choice import same_spelling, worth_asking
from peerd.download.queue.jobs import Event, OffersFound, Report
from peerd.download.queue.record import DownloadRequest, ListedRequest
from peerd.protocol.matching import Fit, fit_of
from peerd.protocol.messages import Query
from peerd.reputation.advisor import Advisor
from peerd.search.findings import Candidate, Findings
from peerd.search.queries import words_query
from peerd.search.search import Search

# How many searches run at one time. Repeated ones count apart, so that they never hold up a new download.
_FIRST_SEARCHES, _LATER_SEARCHES = 8, 4


class Sources:
    def __init__(self, search: Search, objections: Objections, advisor: Advisor, most_providers: int) -> None:
        self._search = search
        self._objections = objections
        self._advisor = advisor
        self._most_providers = most_providers
        self._first, self._later = asyncio.Semaphore(_FIRST_SEARCHES), asyncio.Semaphore(_LATER_SEARCHES)

    async def find(self, job: jobs.FindOffers, _: Report) -> Event:
        async with self._later if job.awaited else self._first:
            request = job.request
            # guard: a download asks the owners first
            if not (job.title or request.provider or isinstance(request, ListedRequest)):
                job = replace(job, known_to=await self._search.owners_of(request.name, request.sha256))
            return await self._find(job)

    async def _find(self, job: jobs.FindOffers) -> OffersFound:
        request, findings = job.request, Findings()
        if request.sha256:
            name = request.name and request.name.rpartition("/")[2]  # these bytes will do from any folder
            query = Query(name=None if job.title else name or None, sha256=request.sha256)
        else:
            query = Query(name=job.title or request.name)
        unasked = await self._likely_providers(job, query)
        if job.listed and unasked == [job.listed.provider]:  # this saves a round trip
            findings = Findings([job.listed], answered=set(unasked))
            return await self._vetted(request, findings, query, partial=False)
        if job.avoid is not None and len(unasked) > 1:
            unasked.remove(pick := self._pick(unasked, job.avoid))
            findings += await self._search.ask([pick], query)
            found = await self._vetted(request, findings, query, partial=True)
            if any(self._settles(each, query, unasked) for each in found.candidates):
                return found
        asking = [self._search.ask(unasked, query)]
        if job.sha256 and not request.sha256:
            same_bytes = Query(sha256=job.sha256)
            asking.append(self._search.ask(await self._likely_providers(job, same_bytes), same_bytes))
        for more in await asyncio.gather(*asking):
            findings += more
        if not findings and query.name and not job.title:
            words = words_query(query.name).model_copy(update={"sha256": query.sha256})
            peers = [each for each in await self._likely_providers(job, words) if each not in findings.silent]
            findings += await self._search.ask(peers, words)
            _keep_the_closest(findings, words)
        elif job.title and request.name and not request.sha256 and fold(request.name) != fold(job.title):
            _keep_those_meant(findings, words_query(request.name), job.sha256)
        titles = {fold(each.offer.name): each.offer.name for each in _offers(request, findings)}
        if len(titles) > 1 and not request.sha256 and not job.title:
            return OffersFound(titles=sorted(titles.values()))
        return await self._vetted(request, findings, query, partial=False)

    async def _likely_providers(self, job: jobs.FindOffers, query: Query) -> list[str]:
        request, awaited = job.request, list(filter(self._search.is_within_reach, job.awaited))
        if only := request.provider:
            return [only] if only in awaited or not job.awaited else []
        # guard: a restricted file is sought only at its providers
        if job.known_to:
            if _is_as_typed(query, request):
                return self._search.with_rivals(job.known_to, query)
            return list(filter(self._search.is_within_reach, job.known_to))
        # A waiting download is told of each new summary, so it need not ask peers whose summaries lack it.
        likely = await self._search.likely_providers(query, by_summary_alone=bool(job.awaited))
        return list(dict.fromkeys([*awaited, *likely]))

    def _pick(self, peers: Collection[str], avoid: Collection[str]) -> str:
        """A trusted peer that is to be avoided is still preferred to a distrusted one."""
        trusted = [peer for peer in peers if not self._advisor.objection(peer)] or peers
        preferred = [peer for peer in trusted if peer not in avoid] or trusted
        return self._advisor.pick(dict.fromkeys(preferred))

    def _settles(self, candidate: Candidate, query: Query, unasked: Collection[str]) -> bool:
        offer = candidate.offer
        return (
            same_spelling(offer.name, query.name or offer.name)
            and worth_asking(offer, self._most_providers) == 1
            # guard: other versions are asked for
            and (query.sha256 is not None or self._advisor.settles_for(*candidate, unasked))
        )

    async def _vetted(
        self, request: DownloadRequest, findings: Findings, query: Query, *, partial: bool
    ) -> OffersFound:
        offers, candidates, ruled_out = list(dict.fromkeys(_offers(request, findings))), [], {}
        if request.force:
            candidates = offers
        else:
            for each, hit in findings.hidden:
                ruled_out[each] = explain(hit, each.offer.sha256)
            for each, refusal in zip(offers, await self._objections.refusals(offers, request), strict=True):
                if refusal:
                    ruled_out[each] = refusal
                else:
                    candidates.append(each)
        found_bad = self._objections.found_bad(list({o.sha256: o for _, o in candidates}.values()))
        if why := shunned(found_bad, request):
            ruled_out |= {each: why[each.offer.sha256] for each in candidates if each.offer.sha256 in why}
            candidates = [each for each in candidates if each.offer.sha256 not in why]
        probable = [peer for peer in findings.silent if self._search.summary_has(peer, query)]
        return OffersFound(
            candidates, ruled_out, findings.answered, findings.silent, probable, partial, found_bad=found_bad
        )


def _is_as_typed(query: Query, request: DownloadRequest) -> bool:
    """Whether the query holds only what the user gave, and nothing that an offer has told us."""
    is_typed_name = fold(query.name or "") in ("", fold(request.name or ""))
    is_typed_hash = query.sha256 in (None, request.sha256)
    return is_typed_name and is_typed_hash and not isinstance(request, ListedRequest)


def _offers(request: DownloadRequest, findings: Findings) -> list[Candidate]:
    return findings.candidates + [each for each, _ in findings.hidden if request.force]


def _keep_the_closest(findings: Findings, words: Query) -> None:
    """Keep the offers that fit best, filtered ones included. A match in a name beats one in a folder."""
    fits = {each: fit_of(each.offer, words) for each in (*findings.candidates, *dict(findings.hidden))}
    closest = min(filter(None, fits.values()), default=Fit.FOLDER)
    findings.keep(lambda each: fits[each] is closest)


def _keep_those_meant(findings: Findings, words: Query, sha256: str | None) -> None:
    """Keep the offers that still fit the user's words, which may have named a folder beside the title."""
    findings.keep(lambda each: each.offer.sha256 == sha256 or fit_of(each.offer, words) is not None)
