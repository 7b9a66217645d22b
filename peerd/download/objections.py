"""What speaks against an offer: a filter, distrust of its provider, or a verdict on its file."""

from collections.abc import Sequence

from peerd.base.ids import short
from peerd.base.text import fold
from peerd.clusters.filters import Filtering, explain
from peerd.download.disk.received import ReceivedFiles
from peerd.download.queue import reasons
from peerd.download.queue.record import DownloadRequest, FoundBad, ListedRequest
from peerd.protocol.listing import ListedFile
from peerd.protocol.messages import Offer
from peerd.reputation.reputation import Reputation
from peerd.search.findings import Candidate, content_of
from peerd.store.received import Received


class Objections:
    def __init__(self, reputation: Reputation, filtering: Filtering, received: ReceivedFiles) -> None:
        self._reputation = reputation
        self._filtering = filtering
        self._received = received

    def objection(self, candidate: Candidate, request: DownloadRequest) -> str | None:
        """Check an offer again at its turn, since filters and trust may have changed meanwhile."""
        return None if request.force else self.filtered(candidate) or self._refusal(candidate, request, None)

    def filtered(self, candidate: Candidate) -> str | None:
        hit = self._filtering.check(content_of(candidate))
        return explain(hit, candidate.offer.sha256) if hit else None

    async def refusals(self, candidates: Sequence[Candidate], request: DownloadRequest) -> list[str | None]:
        """For each candidate, the reason to refuse it, if any. Filters are not checked here."""
        hashes = {each.offer.sha256 for each in candidates}
        judged, checked = await self._received.judged(hashes), self._reputation.advisor.checked_among(hashes)
        return [
            self._refusal(each, request, earlier := judged.get(each.offer.sha256))
            or (self._ill_repute(each.offer, earlier) if each.offer.sha256 in checked else None)
            for each in candidates
        ]

    def found_bad(self, files: Sequence[Offer | ListedFile]) -> list[FoundBad]:
        """Those of the files that believed peers found bad. Such a file need not be refused."""
        advisor = self._reputation.advisor
        checked = advisor.checked_among({each.sha256 for each in files})
        return [
            FoundBad(
                path=each.path if isinstance(each, ListedFile) else each.name,
                sha256=each.sha256,
                by=list(accusers),
                by_person=any(accusers.values()),
                needs_force=advisor.file_objection(each.sha256, each.name) is not None,
            )
            for each in files
            if each.sha256 in checked and (accusers := advisor.file_accusers(each.sha256, each.name))
        ]

    def distrust(self, provider: str, request: DownloadRequest) -> str | None:
        """Once a folder has begun, only a block stops its provider: one bad file must not stop the rest."""
        was_chosen = isinstance(request, ListedRequest) and provider == request.listed_by
        if request.force or (was_chosen and not self._reputation.blocks(provider)):
            return None
        objection = self._reputation.advisor.objection(provider)
        if request.follow and self._reputation.blocks(provider):
            return f"{short(provider)} is distrusted: {objection}"
        override = f"`peerd trust {short(provider)} --pin`" if request.follow else "--force"
        return objection and f"{short(provider)} is distrusted: {objection}. Override with {override}"

    def _refusal(
        self, candidate: Candidate, request: DownloadRequest, earlier: Received | None
    ) -> str | None:
        provider = short(candidate.provider)
        if distrust := self.distrust(candidate.provider, request):
            return distrust
        # guard: a follow fetches no rejected file again
        if request.follow and (rejection := _rejection(earlier)):
            return rejection
        if request.provider:
            return None
        if rejection := _rejection(earlier):
            return rejection
        if not self._reputation.scheme.accepts(candidate.offer.confidence):
            return f"{provider} does not vouch for it. Override with --from {provider}"
        return None

    def _ill_repute(self, offer: Offer, earlier: Received | None) -> str | None:
        """What other peers hold against a file. Our own bad verdicts are enforced, and worded, elsewhere."""
        if (
            earlier
            and earlier.judgement == "bad"
            and (not earlier.by_user or fold(earlier.name) == fold(offer.name))
        ):
            return None
        if objection := self._reputation.advisor.file_objection(offer.sha256, offer.name):
            return f"{objection}. See `peerd trust --file {offer.sha256}`, or override with --force"
        return None


def _rejection(earlier: Received | None) -> str | None:
    if earlier and earlier.judgement == "bad" and not earlier.by_user:
        return f"the scanner has objected to this file. Override with `peerd rate {earlier.sha256} good`"
    return None


def shunned(found_bad: Sequence[FoundBad], request: DownloadRequest) -> dict[str, str]:
    """By hash, why a careful request leaves out each of these files."""
    return {each.sha256: reasons.found_bad(each) for each in found_bad if request.careful}
