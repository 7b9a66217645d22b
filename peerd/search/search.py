"""Finding offers across the network. Only peers whose summary fits are asked."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Collection

from peerd.base import limits
from peerd.base.errors import InvalidInput, OwnFault, Refused
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.clusters.filters import Filtering
from peerd.network.directory import Directory
from peerd.network.groups import Groups
from peerd.protocol import messages
from peerd.protocol.matching import fit_of
from peerd.protocol.messages import Offer, Query
from peerd.search.fan_out import fan_out
from peerd.search.findings import Candidate, Findings, content_of
from peerd.transport.errors import PeerError, Rejected

_ASK_EVERYONE = 8  # up to this many peers, all are asked, since a summary may be a moment stale
_MORE_THAN_CHANCE = 10  # so many of a batch's hashes in one summary are not all false hits


class Search:
    def __init__(
        self,
        directory: Directory,
        groups: Groups,
        filtering: Filtering,
        listed: Callable[[Query], Awaitable[list[str]]],
    ) -> None:
        """`listed` gives the providers that a mediator lists."""
        self._listed = listed
        self._directory = directory
        self._groups = groups
        self._filtering = filtering

    async def find(self, query: Query) -> Findings:
        """A search that a person waits for, so each peer gets only a short time."""
        likely = await self._groups.providers(query)
        findings = await self.ask(
            await self._worth_asking(likely, query), query, self._directory.client.patience
        )
        findings.silent |= {peer for peer in likely if not self.is_within_reach(peer)} - findings.answered
        # An absent member is counted even if its last summary has no match: it may have added files since.
        findings.unasked |= self._directory.absent() - findings.answered - findings.silent
        return findings

    async def likely_providers(self, query: Query, *, by_summary_alone: bool = False) -> list[str]:
        return await self._worth_asking(await self._groups.providers(query), query, by_summary_alone)

    def is_within_reach(self, peer: str) -> bool:
        return self._directory.membership.is_within_reach(peer)

    def has_others(self, but: str) -> bool:
        return any(map(self.is_within_reach, self._directory.membership.live - {but}))

    def summary_has(self, peer: str, query: Query) -> bool:
        return self._groups.may_have(peer, query)

    async def likely_holders(
        self, hashes: Collection[str], but: str, *, of_all: bool = False
    ) -> dict[str, set[str]]:
        """For each peer within reach, except `but`, those of the hashes that its summary has."""
        found = await self._groups.holders(hashes, nearby=of_all)
        holders = {peer: held for peer, held in found.items() if peer != but and self.is_within_reach(peer)}
        least = len(hashes) if of_all else 1
        if len(holders) > _ASK_EVERYONE:  # among hundreds of hashes, nearly every summary has a false hit
            least = max(least, min(_MORE_THAN_CHANCE, max(map(len, holders.values())) // 2))
        return {peer: held for peer, held in holders.items() if len(held) >= least}

    async def ask(self, peers: list[str], query: Query, patience: float | None = None) -> Findings:
        """`patience` is how many seconds each peer has to answer."""
        findings = Findings(unasked=set(peers[limits.SEARCH_PEERS :]))
        faults: list[OwnFault] = []

        async def ask(peer: str) -> bool:
            try:
                async with asyncio.timeout(patience):
                    reply = await self._directory.call(peer, messages.SEARCH, query)
                self._take(peer, reply.opened(peer, self._directory.identity), query, findings)
                findings.answered.add(peer)
            except (PeerError, InvalidInput, OwnFault, TimeoutError) as error:
                log.debug("a search went unanswered", peer=short(peer), cause=str(error))
                if isinstance(error, Rejected) and error.code == Refused.code:
                    findings.answered.add(peer)
                    findings.refused.add(peer)
                elif isinstance(error, OwnFault):
                    faults.append(error)
            return bool(findings)

        await fan_out(asked := peers[: limits.SEARCH_PEERS], ask, 2 * self._directory.timers.request)
        findings.silent = set(asked) - findings.answered
        if faults and not findings:
            raise faults[0]
        return findings

    async def _worth_asking(
        self, likely: list[str], query: Query, by_summary_alone: bool = False
    ) -> list[str]:
        listed = await self._listed(query)
        everyone = list(filter(self.is_within_reach, self._directory.membership.live))
        if by_summary_alone or len(everyone) > _ASK_EVERYONE:
            return list(dict.fromkeys([*listed, *filter(self.is_within_reach, likely)]))
        return list(dict.fromkeys([*listed, *random.sample(everyone, len(everyone))]))

    def _take(self, peer: str, offers: list[Offer], query: Query, findings: Findings) -> None:
        room = limits.OFFERS_PER_SEARCH - len(findings)
        findings.truncated |= len(offers) >= min(room, limits.OFFERS_PER_REPLY)
        for offer in list(dict.fromkeys(offers))[:room]:
            if fit_of(offer, query):
                if hit := self._filtering.check(content_of(Candidate(peer, offer))):
                    findings.hidden.append((Candidate(peer, offer), hit))
                else:
                    findings.candidates.append(Candidate(peer, offer))
