"""Who has been let in for which file, or batch of small ones. No I/O.

An admission is spent when the whole file has gone out in one reply, or twice its bytes in any number.
It lapses when it goes unused for five minutes, or is older than the file would take at a crawl.
A requester that still wants the file asks the gate again.
"""

from dataclasses import dataclass

from peerd.base import limits
from peerd.wire.pieces import DIGEST_BYTES, Layout

IDLE_SECONDS = 300.0
_COPIES = 2  # a piece that was cut off, or that another provider was slow with, is asked for again
_CRAWL = 10_000  # bytes a second
_MOST = 4 * limits.PEERS


@dataclass
class Admission:
    transfer: str | None  # until the mediator has been told of its end
    bytes_left: int
    used_at: float
    until: float

    @classmethod
    def of(cls, transfer: str | None, size: int, now: float) -> "Admission":
        with_list = size + Layout(size).count * DIGEST_BYTES
        return cls(transfer, _COPIES * with_list, now, now + IDLE_SECONDS + size / _CRAWL)

    def has_lapsed(self, now: float) -> bool:
        """No further request may begin. A reply that is under way ends by its bytes."""
        # guard: an admission's age
        end = min(self.used_at + IDLE_SECONDS, self.until)
        return now > end

    def spend(self, size: int, now: float) -> bool:
        # guard: an admission's bytes
        if size > self.bytes_left:
            return False
        self.bytes_left -= size
        self.used_at = now
        return True


class Admissions:
    def __init__(self) -> None:
        self._by_requester: dict[str, dict[str, Admission]] = {}  # and by what they are for, the oldest first
        self._count = 0
        self._sweep_at = 0.0

    def get(self, requester: str, key: str) -> Admission | None:
        return self._by_requester.get(requester, {}).get(key)

    def add(self, requester: str, key: str, admission: Admission, now: float) -> None:
        self.remove(requester, key)
        if now >= self._sweep_at:
            self._sweep(now)
        if self._count >= _MOST:  # whoever has most makes room, so a flood pushes out only its own
            greediest, theirs = max(self._by_requester.items(), key=lambda each: len(each[1]))
            self.remove(greediest, next(iter(theirs)))
        self._by_requester.setdefault(requester, {})[key] = admission
        self._count += 1

    def remove(self, requester: str, key: str) -> None:
        theirs = self._by_requester.get(requester, {})
        if theirs.pop(key, None):
            self._count -= 1
            if not theirs:
                del self._by_requester[requester]

    def _sweep(self, now: float) -> None:
        self._sweep_at = now + IDLE_SECONDS
        for requester, theirs in list(self._by_requester.items()):
            # One piece over a slow link can take longer than that, and its admission is used again after it.
            for key in [each for each, admission in theirs.items() if now > admission.until]:
                self.remove(requester, key)
