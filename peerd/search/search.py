"""Finding offers across the network. Only peers whose summary fits are asked.

A query tells its receivers what we seek. So a download first finds out whether it is for a restricted file.
"""

import asyncio
import random
from collections.abc import Awaitable, Callable, Collection

from peerd.base import limits
from peerd.base.errors import InvalidInput, OwnFault, Refused
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.words import plain
from peerd.clusters.filters import Filtering
from peerd.network.directory import Directory
from peerd.network.groups import Groups, leads_in
from peerd.protocol import messages
from peerd.protocol.matching import fit_of
from peerd.protocol.messages import Offer, Query
from peerd.reputation.reputation import Reputation
from peerd.search.fan_out import fan_out
from peerd.search.findings import Candidate, Findings, content_of
from peerd.search.owners import Owners
from peerd.search.queries import words_query
from peerd.transport.errors import PeerError, Rejected

_ASK_EVERYONE = 8  # up to this many peers, all are asked, since a summary may be a moment stale
_MORE_THAN_CHANCE = 10  # so many of a batch's hashes in one summary are not all false hits


class Search:
    def __init__(
        self,
        directory: Directory,
        groups: Groups,
        filtering: Filtering,
        reputation: Reputation,
        listed: Callable[[Query], Awaitable[list[str]]],
    ) -> None:
        """`listed` gives the providers that a mediator lists."""
        self._listed = listed
        self._directory = directory
        self._groups = groups
        self._filtering = filtering
        self._reputation = reputation
        self._owners = Owners(directory)

    async def find(self, query: Query) -> Findings:
        """A search that a person waits for, so each peer gets only a short time."""
        if query.sha256 and (owners := await self.owners_of(None, query.sha256)):
            return await self.ask(self.with_rivals(owners, query), query, self._directory.client.patience)
        likely, _ = await asyncio.gather(self._groups.providers(query), self._owners.update())
        findings = await self.ask(
            await self._worth_asking(likely, query), query, self._directory.client.patience
        )
        findings.silent |= {peer for peer in likely if not self.is_within_reach(peer)} - findings.answered
        # An absent member is counted even if its last summary has no match: it may have added files since.
        findings.unasked |= self._directory.absent() - findings.answered - findings.silent
        return findings

    async def likely_providers(self, query: Query, *, by_summary_alone: bool = False) -> list[str]:
        return await self._worth_asking(await self._groups.providers(query), query, by_summary_alone)

    async def owners_of(self, path: str | None, sha256: str | None) -> list[str]:
        """The peers that offer us this file or folder only as restricted. Nobody else hears what we seek."""
        await self._owners.update()
        way = (path or "").strip("/")[-limits.QUERY_CHARS :]
        whole = Query(sha256=sha256) if sha256 else Query(name=way.rpartition("/")[2])
        if not (sha256 or way) or not (peers := list(filter(self._may_confine, self._owners.likely(whole)))):
            return []
        found = await self.ask(peers, whole if sha256 else words_query(way), self._directory.client.patience)
        named = [
            each
            for each in (*found.candidates, *dict(found.hidden))
            if sha256 or f"/{plain(way)}/" in f"/{plain(each.offer.path)}/"
        ]
        openly = {provider for provider, offer in named if not offer.restricted}
        return sorted({provider for provider, _ in named} - openly)

    def with_rivals(self, owners: Collection[str], query: Query) -> list[str]:
        """The owners, and those peers that we trust more and whose public summaries fit the query.

        Without the rivals, a polluter would win every download by calling its files restricted.
        """
        peers, scores = list(owners), self._reputation.scores({*owners, *self._directory.membership.live})
        best = max((scores[each] for each in owners), default=0.0)
        more_trusted = [peer for peer, score in scores.items() if score > best]
        # guard: an owner cannot shut out trusted providers
        peers += leads_in(self._directory.records, more_trusted, query).fitting
        return list(filter(self.is_within_reach, peers))

    def _may_confine(self, owner: str) -> bool:
        """In a large network we lack the summaries of most rivals, so a stranger's word is not enough."""
        reputation = self._reputation
        is_known = owner in reputation.tallies or owner in reputation.stances
        return (is_known or not self._directory.is_large) and not reputation.advisor.objection(owner)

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
        found = await self._groups.holders(hashes, nearby=of_all) if hashes else {}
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
            likely = [*self._owners.likely(query), *likely]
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
