"""Finds the peers that may have a file, by our own group's summaries and by asking the other groups.

After Gupta, Birman, Linga, Demers and van Renesse, "Kelips". While the network is small there is one group,
and nothing is asked. As it grows, each peer halves its span, and asks two peers of every other group.
"""

import asyncio
import random
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import compress

import numpy as np

from peerd.base import limits
from peerd.network.announcer import Announcer
from peerd.network.directory import MEMBERS, Directory
from peerd.network.records import RecordStore
from peerd.protocol import messages
from peerd.protocol.messages import Leads, Lookup, Query
from peerd.protocol.records import PRESENCE, SUMMARY, WORDS
from peerd.protocol.spans import PLACES, WHOLE, Span
from peerd.protocol.summary import may_hold, may_hold_each, probes_for
from peerd.protocol.vocabulary import may_have_words
from peerd.transport.listener import Caller
from peerd.transport.server import Server

_OPINIONS = 2  # peers asked in each group, so that no single peer can hide a provider
_TRIES = 4
_SLACK = 0.75  # a group merges only below this part of `GROUP`, so that it does not split and merge by turns


class Groups:
    def __init__(self, directory: Directory, announcer: Announcer) -> None:
        self._directory = directory
        self._announcer = announcer
        self._records = directory.records
        self._members = directory.membership

    def start(self, server: Server) -> None:
        server.answer(messages.LOOKUP, self._on_lookup)
        for topic in (MEMBERS, PRESENCE):
            self._directory.watch(topic, self._regroup)

    def may_have(self, peer: str, query: Query) -> bool:
        """Whether a peer's summary fits the query.

        For a peer of another group, that group's answer is believed.
        """
        return not self._records.span.has(peer) or bool(leads_in(self._records, [peer], query).fitting)

    async def providers(self, query: Query) -> list[str]:
        """The live peers whose summaries do not rule the query out, the likeliest first."""
        votes: Counter[str] = Counter()
        for span, leads in await self._look_up(Lookup(span=WHOLE, query=query)):
            votes.update(dict.fromkeys(filter(span.has, leads.unknown), 0))
            votes.update(set(filter(span.has, leads.fitting)))
        peers = list(votes.keys() & self._members.live)
        return sorted(random.sample(peers, len(peers)), key=votes.__getitem__, reverse=True)

    async def holders(self, hashes: Collection[str], *, nearby: bool = False) -> dict[str, set[str]]:
        """Maps live peers to the hashes that their summaries hold. With `nearby`, no other group is asked."""
        lookup, holders = Lookup(span=WHOLE, hashes=list(hashes)), dict[str, set[str]]()
        for span, leads in await self._look_up(lookup, nearby=nearby):
            for peer, bits in zip(leads.fitting, leads.held, strict=False):
                if span.has(peer) and peer in self._members.live:
                    held = compress(lookup.hashes, np.unpackbits(np.frombuffer(bits, np.uint8)))
                    holders.setdefault(peer, set()).update(held)
        return holders

    async def _look_up(self, lookup: Lookup, *, nearby: bool = False) -> list[tuple[Span, Leads]]:
        own = self._records.span
        found = [(own, self._leads(lookup, own, self._members.live))]
        if own != WHOLE and not nearby:
            asking = (
                self._ask(lookup.model_copy(update={"span": span}), peers) for span, peers in self._others()
            )
            found += [each for answers in await asyncio.gather(*asking) for each in answers]
        return found

    async def _ask(self, lookup: Lookup, indexers: list[str]) -> list[tuple[Span, Leads]]:
        directory, turns, answers = self._directory, iter(indexers[:_TRIES]), []

        async def ask_in_turn() -> None:
            for peer in turns:
                with suppress(TimeoutError):
                    async with asyncio.timeout(directory.client.patience):
                        if leads := await directory.attempt(peer, messages.LOOKUP, lookup):
                            answers.append(leads)
                            return

        await asyncio.gather(*(ask_in_turn() for _ in range(_OPINIONS)))
        return [
            (lookup.span, leads)
            for leads in answers or [self._leads(lookup, lookup.span, self._members.live)]
        ]

    def _others(self) -> Iterator[tuple[Span, list[str]]]:
        """The spans outside our own, each with the peers that hold its summaries, by `Member.rank`."""
        own, start = self._records.span, 0
        indexers = sorted(self._indexers(), key=lambda each: self._members.members[each[0]].rank)
        while start < PLACES:
            holding = [(peer, span) for peer, span in indexers if span.start <= start < span.end]
            # No span is wider than ours. Otherwise a peer that claims all keys would be the only one asked.
            end = min([(start // own.width + 1) * own.width, *(span.end for _, span in holding[:_OPINIONS])])
            if not own.start <= start < own.end:
                yield Span(start, end), [peer for peer, span in holding if span.end >= end]
            start = end

    def _indexers(self) -> list[tuple[str, Span]]:
        """The live peers that answer look-ups and can be dialled, each with its span."""
        presences = ((peer, self._directory.presence_of(peer)) for peer in self._members.live)
        return [
            (peer, presence.span)
            for peer, presence in presences
            if presence.span and not presence.heartbeat and self._members.members[peer].dialable
        ]

    def _regroup(self) -> None:
        span = self._records.span
        if span == WHOLE and len(self._members.live) < 2 * limits.GROUP:
            return
        density, width = len(self._indexers()) / PLACES, span.width
        while width < PLACES and density * width < _SLACK * limits.GROUP:
            width *= 2
        while density * (width // 2) >= limits.GROUP:
            width //= 2
        if width != span.width:
            self._records.hold(Span.around(self._directory.me, width))
            self._announcer.note_span(self._records.span)

    async def _on_lookup(self, caller: Caller, lookup: Lookup) -> Leads:
        return self._leads(lookup, lookup.span, [self._directory.me, *self._members.live])

    def _leads(self, lookup: Lookup, span: Span, peers: Iterable[str]) -> Leads:
        return leads_in(self._records, filter(span.has, peers), lookup.query or lookup.hashes)


def leads_in(records: RecordStore, peers: Iterable[str], sought: Query | list[str]) -> Leads:
    summaries = {peer: records.read(peer, SUMMARY, bytes) for peer in peers}
    unknown = [peer for peer, summary in summaries.items() if summary is None]
    if isinstance(sought, Query):
        probes, text = probes_for(sought), f"{sought.words or ''} {sought.name or ''}"

        def fits(peer: str, summary: bytes) -> bool:
            """Whether the peer may have a match.

            Its vocabulary decides for words, since the summary lacks the folders' names.
            """
            if not (sought.words or may_hold(summary, probes)):
                return False
            if words := records.read(peer, WORDS, bytes):
                return may_have_words(words, text)
            return may_hold(summary, probes)  # the peer shares nothing, or its vocabulary has not come yet

        fitting = [peer for peer, summary in summaries.items() if summary and fits(peer, summary)]
        return Leads.model_construct(fitting=fitting, unknown=unknown)
    table = np.array([probes_for(Query(sha256=each)) for each in sought], np.uint32)
    held = {peer: may_hold_each(summary, table) for peer, summary in summaries.items() if summary and sought}
    held = {peer: flags for peer, flags in held.items() if flags.any()}
    return Leads.model_construct(
        fitting=list(held), held=[np.packbits(flags).tobytes() for flags in held.values()]
    )
