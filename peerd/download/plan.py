"""Which pieces each provider should send next. No I/O."""

from collections import Counter
from collections.abc import Iterable


class Plan:
    def __init__(self, missing: Iterable[int]) -> None:
        self.missing = set(missing)
        self._unclaimed = sorted(self.missing, reverse=True)  # the next piece is the last
        self._claims: Counter[int] = Counter()

    def claim(self, most: int) -> range:
        """The next run of pieces. Once all are claimed, a piece that another provider is slow with."""
        if self._unclaimed:
            first = end = self._unclaimed[-1]
            while self._unclaimed and self._unclaimed[-1] == end and end - first < most:
                end = self._unclaimed.pop() + 1
        elif self.missing:
            first = min(self.missing, key=lambda piece: (self._claims[piece], -piece))
            end = first + 1
        else:
            return range(0)
        self._claims.update(range(first, end))
        return range(first, end)

    def release(self, run: range) -> None:
        """The run is over, whether or not all of it arrived."""
        self._claims -= Counter(run)
        if abandoned := [piece for piece in run if piece in self.missing and not self._claims[piece]]:
            self._unclaimed = sorted([*self._unclaimed, *abandoned], reverse=True)

    def complete(self, piece: int) -> bool:
        """Returns whether the piece was still needed."""
        needed = piece in self.missing
        self.missing.discard(piece)
        if needed and not self._claims[piece] and piece in self._unclaimed:
            self._unclaimed.remove(piece)
        return needed
