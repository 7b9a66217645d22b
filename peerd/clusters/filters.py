"""This peer's filters: its own rules, its clusters' rules, and how far their authors are trusted."""

import asyncio
from collections.abc import Collection, Container, Iterable

import numpy as np

from peerd.base.ids import resolve, short
from peerd.base.signals import Signal
from peerd.clusters.clusters import JoinedClusters
from peerd.filters.lists import FilterEntry
from peerd.filters.matching import ALLOW, PERSONAL, Hit, SharedFilter, Voice, Voices, screen
from peerd.filters.rules import Content, Rule, RuleSet
from peerd.protocol.rules import pack_rules
from peerd.reputation.reputation import Reputation
from peerd.store import rules as stored
from peerd.store.database import Database
from peerd.trust.robust.standing import Standings
from peerd.trust.view import View

_PROVEN_SCORE, _STRANGER_SCORE = 0.7, 0.5
# With up to so many peers, a stranger's hash rule counts. With more, new keys would be a way to censor.
_SMALL_NETWORK = 16


def source_of(entry: FilterEntry) -> str:
    return ALLOW if entry.allow else PERSONAL


def explain(hit: Hit, sha256: str) -> str:
    if hit.origin is None:
        key = hit.rule.id_in(PERSONAL)
        return (
            f"your personal rule {key} ({hit.rule}) blocks it. "
            f"Undo with `peerd filter remove {key}`, or use --force"
        )
    return (
        f"the rule ({hit.rule}) by {short(hit.origin.author)} in the cluster {hit.origin.cluster} blocks it. "
        f"Override with `peerd filter add --allow --sha256 {sha256}`, or use --force"
    )


def voices_in(view: View) -> Voices:
    """Authors are judged as `robust` judges providers, whatever scheme picks the providers."""
    scores = view.derived(Standings).scores
    heard_from = _STRANGER_SCORE if np.count_nonzero(view.world.live) <= _SMALL_NETWORK else _PROVEN_SCORE
    voices = np.where(
        scores >= _PROVEN_SCORE, Voice.PROVEN, np.where(scores >= heard_from, Voice.HEARD, Voice.NONE)
    )
    voices[list(view.pinned)], voices[list(view.blocked)] = Voice.NAMED, Voice.NONE
    return dict(zip(view.world.peers, map(Voice, voices.tolist()), strict=True))


class Filtering:
    def __init__(
        self, clusters: JoinedClusters, reputation: Reputation, restricted: Container[str], database: Database
    ) -> None:
        """`restricted` has the hashes that no cluster is told."""
        self._restricted = restricted
        self.entries: dict[str, FilterEntry] = {}
        self._clusters = clusters
        self._reputation = reputation
        self._database = database
        self._changing = asyncio.Lock()
        self.changed: Signal[[]] = Signal()
        self._rules = {ALLOW: RuleSet(), PERSONAL: RuleSet()}
        self._shared: SharedFilter | None = None
        self._voices: tuple[View | None, Voices] = (None, {})
        clusters.changed.subscribe(self._outdate)

    async def load(self) -> None:
        self._adopt(await self._database.run(stored.load))

    @property
    def shared(self) -> SharedFilter:
        if self._shared is None:
            self._shared = SharedFilter(self._clusters.shared_rules())
        return self._shared

    @property
    def voices(self) -> Voices:
        if self.shared and self._voices[0] is not (view := self._reputation.view()):
            self._voices = view, voices_in(view)
        return self._voices[1]

    def check(self, content: Content) -> Hit | None:
        hit = screen(content, self._rules[ALLOW], self._rules[PERSONAL], self.shared, self.voices)
        if hit and hit.is_news:
            self._clusters.report()
        return hit

    async def add(self, entries: Iterable[FilterEntry]) -> list[str]:
        """Returns the rules' ids. Adding a rule again changes nothing, except that it may become private."""
        keyed: dict[str, FilterEntry] = {}
        async with self._changing:
            for entry in entries:
                key = entry.rule.id_in(source_of(entry))
                known = keyed.get(key) or self.entries.get(key)
                keyed[key] = known if known and known.private else entry
            await self._database.run_with_reserve(stored.put, keyed)
            self._adopt(keyed)
        return list(keyed)

    async def remove(self, prefix: str) -> FilterEntry:
        key = resolve(prefix, self.entries, "rule of yours")
        entry = self.entries[key]
        await self.remove_all([key])
        return entry

    async def remove_all(self, keys: Collection[str]) -> None:
        async with self._changing:
            await self._database.run(stored.remove, keys)
            for key in keys:
                if entry := self.entries.pop(key, None):
                    self._rules[source_of(entry)].remove(entry.rule)
        self._share()
        self._clusters.report()

    def public_rules(self) -> list[Rule]:
        """The rules that our clusters get, newest first. Allow rules are a matter of taste, and stay here."""
        return [
            entry.rule
            for entry in reversed(self.entries.values())
            if not entry.allow and not entry.private
            # guard: no rule on a restricted file is shared
            if entry.rule.sha256 not in self._restricted
        ]

    def _adopt(self, entries: dict[str, FilterEntry]) -> None:
        for key, entry in entries.items():
            if key not in self.entries:
                self._rules[source_of(entry)].add(entry.rule)
        self.entries |= entries
        self._share()

    def _share(self) -> None:
        self._clusters.share(pack_rules(self.public_rules()))
        self.changed.emit()

    def _outdate(self) -> None:
        self._shared = None
        self.changed.emit()
