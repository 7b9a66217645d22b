"""Finding offers across the network. Only peers whose summary fits are asked."""

import asyncio
import random
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from peerd.base import limits
from peerd.base.errors import InvalidInput, OwnFault, Refused
from peerd.base.ids import SHA256_PATTERN, short
from peerd.base.logs import log
from peerd.base.text import fold
from peerd.clusters.filtering import Filtering
from peerd.download.broker import Broker
from peerd.download.machine.jobs import Candidate
from peerd.filters.matching import Hit
from peerd.filters.rules import Content
from peerd.network.directory import Directory
from peerd.network.groups import Groups
from peerd.wire import messages
from peerd.wire.failures import PeerError, Rejected
from peerd.wire.matching import fit_of
from peerd.wire.messages import Offer, Query

_ASK_EVERYONE = 8  # up to this many peers, asking costs less than a summary that is a moment stale
_MORE_THAN_CHANCE = 10
_EXTENSION = re.compile(r"\*\.(\w{1,12})(?!\S)")
_STARS_AND_QUOTES = re.compile('[*"“”„]')
STRAGGLER_SECONDS = 3.0  # how long a search that has offers waits for more


@dataclass
class Findings:
    candidates: list[Candidate] = field(default_factory=list)
    hidden: list[tuple[Candidate, Hit]] = field(default_factory=list)
    answered: set[str] = field(default_factory=set)
    silent: set[str] = field(default_factory=set)  # these were to be asked, and gave no answer
    refused: set[str] = field(default_factory=set)  # those of `answered` that share nothing with us
    unasked: set[str] = field(default_factory=set)  # offline, or beyond the most that one search asks
    truncated: bool = False  # a peer had more results than it may send

    @property
    def complete(self) -> bool:
        return not (self.silent or self.refused or self.unasked or self.truncated)

    def __len__(self) -> int:
        return len(self.candidates) + len(self.hidden)

    def keep(self, is_wanted: Callable[[Candidate], bool]) -> None:
        self.candidates = list(filter(is_wanted, self.candidates))
        self.hidden = [each for each in self.hidden if is_wanted(each[0])]

    def __iadd__(self, more: Self) -> Self:
        self.candidates += more.candidates
        self.hidden += more.hidden
        self.answered |= more.answered
        self.silent |= more.silent
        self.refused |= more.refused
        self.unasked |= more.unasked
        self.truncated |= more.truncated
        return self


def content_of(candidate: Candidate) -> Content:
    provider, offer = candidate
    return Content(fold(offer.name), offer.sha256, offer.size, provider)


def query_for(text: str) -> Query:
    """A hash, or else words. `*.flac` is an extension; any other star, like a quote, only parts words."""
    text = text.strip()
    if not 0 < len(text) <= limits.QUERY_CHARS:
        raise InvalidInput(f"a search has 1 to {limits.QUERY_CHARS} characters")
    if re.fullmatch(SHA256_PATTERN, text.lower()):
        return Query(sha256=text.lower())
    return words_query(text)


def words_query(text: str) -> Query:
    extensions = tuple(dict.fromkeys(_EXTENSION.findall(text)))[: limits.EXTENSIONS]
    words = _STARS_AND_QUOTES.sub(" ", _EXTENSION.sub("*", text) if len(extensions) > 1 else text).strip()
    return Query(words=words or ("." if extensions else text), extensions=extensions)


class Search:
    def __init__(self, directory: Directory, groups: Groups, filtering: Filtering, broker: Broker) -> None:
        self._broker = broker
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

    def why_out_of_reach(self, peer: str) -> str:
        return self._directory.why_out_of_reach(peer)

    def has_others(self, but: str) -> bool:
        return any(map(self.is_within_reach, self._directory.membership.live - {but}))

    def summary_has(self, peer: str, query: Query) -> bool:
        return self._groups.may_have(peer, query)

    async def likely_holders(
        self, hashes: Collection[str], but: str, *, of_all: bool = False
    ) -> dict[str, set[str]]:
        """The other peers within reach whose summaries have some of these hashes, each with those."""
        found = await self._groups.holders(hashes, nearby=of_all)
        holders = {peer: held for peer, held in found.items() if peer != but and self.is_within_reach(peer)}
        least = len(hashes) if of_all else 1
        if len(holders) > _ASK_EVERYONE:  # among hundreds of hashes, nearly every summary has a false hit
            least = max(least, min(_MORE_THAN_CHANCE, max(map(len, holders.values())) // 2))
        return {peer: held for peer, held in holders.items() if len(held) >= least}

    async def ask(self, peers: list[str], query: Query, patience: float | None = None) -> Findings:
        """`patience` is how many seconds each peer has to answer."""
        findings = Findings(unasked=set(peers[limits.SEARCH_PEERS :]))
        if not peers:
            return findings
        turns = iter(peers[: limits.SEARCH_PEERS])
        faults: list[OwnFault] = []
        with suppress(TimeoutError):
            async with (
                asyncio.timeout(2 * self._directory.timers.request) as deadline,
                asyncio.TaskGroup() as askers,
            ):
                for _ in peers[: limits.SEARCH_FANOUT]:
                    askers.create_task(self._ask_in_turn(turns, query, findings, deadline, patience, faults))
        findings.silent = set(peers[: limits.SEARCH_PEERS]) - findings.answered
        if faults and not findings:
            raise faults[0]
        return findings

    async def _worth_asking(
        self, likely: list[str], query: Query, by_summary_alone: bool = False
    ) -> list[str]:
        listed = await self._broker.providers_of(query)
        everyone = list(filter(self.is_within_reach, self._directory.membership.live))
        if by_summary_alone or len(everyone) > _ASK_EVERYONE:
            return list(dict.fromkeys([*listed, *filter(self.is_within_reach, likely)]))
        return list(dict.fromkeys([*listed, *random.sample(everyone, len(everyone))]))

    async def _ask_in_turn(
        self,
        peers: Iterator[str],
        query: Query,
        findings: Findings,
        deadline: asyncio.Timeout,
        patience: float | None,
        faults: list[OwnFault],
    ) -> None:
        for peer in peers:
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
                faults += [error] if isinstance(error, OwnFault) else []
            if findings and not deadline.expired():
                soon = asyncio.get_running_loop().time() + STRAGGLER_SECONDS
                deadline.reschedule(soon)

    def _take(self, peer: str, offers: list[Offer], query: Query, findings: Findings) -> None:
        room = limits.OFFERS_PER_SEARCH - len(findings)
        findings.truncated |= len(offers) >= min(room, limits.OFFERS_PER_REPLY)
        for offer in list(dict.fromkeys(offers))[:room]:
            if fit_of(offer, query):
                if hit := self._filtering.check(content_of(Candidate(peer, offer))):
                    findings.hidden.append((Candidate(peer, offer), hit))
                else:
                    findings.candidates.append(Candidate(peer, offer))
