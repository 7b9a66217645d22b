"""Our tally of each provider, kept in step with the stored verdicts without counting them again.

Changes must be given in the order in which the database made them.
"""

from collections.abc import Callable, Iterable, Mapping

from peerd.store.verdicts import Change
from peerd.trust.evidence import Ledger, Tally


class OwnTallies:
    def __init__(self, on_change: Callable[[str], None]) -> None:
        self.by_provider: dict[str, Tally] = {}
        self.uncounted: set[str] = set()  # providers with stored verdicts that only a full count will find
        self._ledgers: dict[str, Ledger] = {}
        self._on_change = on_change

    def adopt(self, counted: Mapping[str, Ledger], now: float) -> None:
        """Take the result of a full count of these providers' verdicts."""
        self._ledgers |= counted
        self.uncounted -= counted.keys()
        self._tally(counted, now)

    def apply(self, changes: Iterable[Change], now: float) -> None:
        """A change to an uncounted provider is skipped: its ledger may lack the verdict that is replaced."""
        applicable = [change for change in changes if change.provider not in self.uncounted]
        for provider, before, after in applicable:
            ledger = self._ledgers.setdefault(provider, Ledger())
            if before:
                ledger.remove(before)
            if after:
                ledger.add(after)
        self._tally({change.provider for change in applicable}, now)

    def follow_the_clock(self, now: float) -> None:
        """After a jump of the clock, other verdicts lie in the future, and so count as given now."""
        self._tally(list(self._ledgers), now)

    def _tally(self, providers: Iterable[str], now: float) -> None:
        for provider in providers:
            if ledger := self._ledgers[provider]:
                self.by_provider[provider] = ledger.tally(now)
            else:
                del self._ledgers[provider]
                self.by_provider.pop(provider, None)
            self._on_change(provider)
