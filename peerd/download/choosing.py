"""From a wish to the providers to try: which title is meant, what is ruled out, and who goes first.

The summaries already say who probably holds an exact name or hash. So the scheme picks among those,
and only its pick is asked. The others are asked when that does not settle the matter.
"""

import time
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

from peerd.base.errors import InvalidInput, NotFound, PeerdError, Refused
from peerd.base.ids import short
from peerd.base.text import fold, printable
from peerd.clusters.filtering import explain
from peerd.download.download import Download
from peerd.download.received import ReceivedFiles
from peerd.download.search import Search, Source
from peerd.reputation.reputation import Reputation
from peerd.store.received import Received
from peerd.wire.messages import Query
from peerd.wire.pieces import Layout

_LISTED = 20
_PIECES_EACH = 2  # a further provider is not worth its requests for fewer
_LONGEST_BACK_OFF = 600.0


@dataclass
class Chooser:
    search: Search
    reputation: Reputation
    received: ReceivedFiles
    most_providers: int
    _back_off: dict[str, tuple[int, float]] = field(default_factory=dict)

    def note(self, provider: str, *, failed: bool) -> None:
        """A provider that keeps failing is tried last for a while. This never leaves the peer."""
        failures, _ = self._back_off.pop(provider, (0, 0))
        if failed:
            pause = min(_LONGEST_BACK_OFF, 5.0 * 2 ** min(failures, 10))
            self._back_off[provider] = failures + 1, time.monotonic() + pause

    def preferred(self, providers: Collection[str]) -> Collection[str]:
        trusted = [peer for peer in providers if not self.reputation.objection(peer)] or providers
        return [
            peer for peer in trusted if self._back_off.get(peer, (0, 0))[1] <= time.monotonic()
        ] or trusted


class Shortlist:
    """What one search for one download has turned up, and has not been tried yet."""

    def __init__(self, chooser: Chooser, download: Download) -> None:
        self._chooser = chooser
        self._download = download
        self._wish = download.wish
        self._query = Query(name=self._wish.name, sha256=self._wish.sha256)
        self._unasked: list[str] | None = None
        self._sources: list[Source] = []
        self._refusals: list[str] = []
        self._found, self._complete = False, True

    async def next(self) -> list[Source]:
        """The scheme's pick, and then further providers that signed the very same pieces."""
        lead = await self._ask_the_pick()
        if self._unasked and (lead is None or not self._spelt_as_wished(lead) or self._room_for(lead) > 1):
            await self._ask(self._unasked)
            lead = lead if lead and self._spelt_as_wished(lead) else None
        if not self._found and self._wish.name and self._query.name:
            self._query = Query(words=self._wish.name, sha256=self._wish.sha256)
            await self._ask(await self._holders())
        lead = lead or self._pick(self._open_sources())
        if lead is None:
            return []
        chosen = [lead]
        while len(chosen) < self._room_for(lead):
            taken = {each.provider for each in chosen}
            helper = self._pick(
                [
                    each
                    for each in self._open_sources()
                    if each.provider not in taken and _same_pieces(each, lead)
                ]
            )
            if helper is None or helper.provider not in self._chooser.preferred([*taken, helper.provider]):
                break
            chosen.append(helper)
        self._sources = [each for each in self._sources if each not in chosen]
        return chosen

    def why_empty(self) -> PeerdError:
        wish = self._wish
        if self._found:
            return Refused(listed("every offer is ruled out", self._refusals))
        who = f"{short(wish.provider)} does not offer" if wish.provider else "no peer offers"
        return NotFound(
            f"{who} {wish.name or wish.sha256!r}{'' if self._complete else ' (not every peer answered)'}"
        )

    async def _ask_the_pick(self) -> Source | None:
        if self._unasked is None:
            self._unasked = await self._holders()
        if not self._unasked or self._download.received:  # what is half done goes on with its version
            return None
        pick = self._chooser.reputation.pick(self._chooser.preferred(self._unasked))
        await self._ask([pick])
        return self._pick([each for each in self._open_sources() if each.provider == pick])

    async def _holders(self) -> list[str]:
        holders = await self._chooser.search.likely_holders(self._query)
        return [self._wish.provider] if self._wish.provider else holders

    async def _ask(self, peers: list[str]) -> None:
        findings = await self._chooser.search.ask(peers, self._query)
        self._unasked = [peer for peer in self._unasked or () if peer not in peers]
        self._found = self._found or bool(findings)
        self._complete = self._complete and findings.complete
        sources = findings.sources + [source for source, _ in findings.hidden if self._wish.force]
        titles = {fold(source.offer.name): source.offer.name for source in sources}
        if len(titles) > 1 and not self._wish.sha256:
            heading = f"{self._wish.name!r} matches {len(titles)} titles; ask for one by its full name"
            raise InvalidInput(listed(heading, sorted(titles.values())))
        self._refusals += [explain(hit, source.offer.sha256) for source, hit in findings.hidden]
        judged = await self._chooser.received.judged(source.offer.sha256 for source in sources)
        for source in sources:
            if not self._wish.force and (refusal := self._refusal(source, judged.get(source.offer.sha256))):
                self._refusals.append(refusal)
            else:
                self._sources.append(source)

    def _refusal(self, source: Source, earlier: Received | None) -> str | None:
        reputation, provider = self._chooser.reputation, short(source.provider)
        if objection := reputation.objection(source.provider):
            return f"{provider} is distrusted: {objection}. Override with --force"
        if self._wish.provider:
            return None
        if earlier and earlier.judgement == "bad" and not earlier.by_user:
            return f"the scanner has objected to this file. Override with `peerd rate {earlier.sha256} good`"
        if not reputation.scheme.accepts(source.offer.confidence):
            return f"{provider} does not vouch for it. Override with --from {provider}"
        return None

    def _open_sources(self) -> list[Source]:
        """Not a version that the scanner rejected, nor a provider that cheated or refused."""
        download = self._download
        spent = {(each.peer, each.sha256) for each in download.attempts if each.outcome in ("bad", "refused")}
        return [
            each
            for each in self._sources
            if each.offer.sha256 not in download.rejected and (each.provider, each.offer.sha256) not in spent
        ]

    def _pick(self, sources: list[Source]) -> Source | None:
        preferred = self._chooser.preferred({each.provider for each in sources})
        sources = [each for each in sources if each.provider in preferred]
        if self._download.received:
            sources = [each for each in sources if each.offer.sha256 == self._download.sha256] or sources
        by_provider = {
            each.provider: each
            for each in [each for each in sources if self._spelt_as_wished(each)] or sources
        }
        if len(by_provider) > 1:
            return by_provider[self._chooser.reputation.pick(by_provider)]
        return next(iter(by_provider.values()), None)

    def _spelt_as_wished(self, source: Source) -> bool:
        """Of `A.txt` and `a.txt`, the one that was typed goes first."""
        wished, offered = (
            unicodedata.normalize("NFC", name) for name in (self._wish.name or "", source.offer.name)
        )
        return not wished or wished == offered

    def _room_for(self, lead: Source) -> int:
        return min(self._chooser.most_providers, Layout(lead.offer.size).count // _PIECES_EACH)


def listed(heading: str, lines: Collection[str]) -> str:
    distinct = list(dict.fromkeys(lines))
    more = [f"and {len(distinct) - _LISTED} more"] if len(distinct) > _LISTED else []
    return "\n  ".join([f"{heading}:", *map(printable, distinct[:_LISTED]), *more])


def _same_pieces(first: Source, second: Source) -> bool:
    return all(
        getattr(first.offer, name) == getattr(second.offer, name) for name in ("sha256", "size", "pieces")
    )
