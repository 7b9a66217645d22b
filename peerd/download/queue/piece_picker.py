"""Which pieces each provider should send next."""

import heapq
from collections import Counter
from collections.abc import Iterable


class PiecePicker:
    def __init__(self, count: int) -> None:
        self.missing = set(range(count))
        self._unclaimed = list(range(count))  # a heap, which may also hold pieces that have come since
        self._claims: Counter[int] = Counter()

    def claim(self, most: int) -> range:
        """Claim the next run of free pieces. If none is free, claim one that another provider is sending."""
        run: list[int] = []
        while self._unclaimed and len(run) < most and (not run or self._unclaimed[0] == run[-1] + 1):
            piece = heapq.heappop(self._unclaimed)
            if piece in self.missing and not self._claims[piece]:
                run.append(piece)
        if not run and self.missing:
            run = [min(self.missing, key=lambda piece: (self._claims[piece], -piece))]
        self._claims.update(run)
        return range(run[0], run[-1] + 1) if run else range(0)

    def release(self, pieces: Iterable[int]) -> None:
        """End one claim on each of these pieces, whether or not they have arrived."""
        for piece in pieces:
            self._claims[piece] -= 1
            if not self._claims[piece]:
                del self._claims[piece]
                if piece in self.missing:
                    heapq.heappush(self._unclaimed, piece)

    def complete(self, piece: int) -> bool:
        """Returns whether the piece was still needed."""
        needed = piece in self.missing
        self.missing.discard(piece)
        return needed

    def lose(self, piece: int) -> None:
        self.missing.add(piece)
        heapq.heappush(self._unclaimed, piece)
