"""Which requesters the gate has admitted, each for one file or one batch. No I/O.

An admission is spent when the whole file has gone out in one reply, or twice its bytes in several. It lapses
after five idle minutes, or once it is older than the file would take on a very slow link. A requester that
still wants the file asks the gate again.
"""

from dataclasses import dataclass

from peerd.base import limits
from peerd.protocol.pieces import DIGEST_BYTES, Layout

IDLE_SECONDS = 300.0
_COPIES = 2  # twice the file's bytes are allowed, since a piece that was cut off may be asked for again
_CRAWL = 10_000  # bytes a second on the slowest link that we allow for
_MOST = 4 * limits.PEERS


@dataclass
class Admission:
    transfer: str | None  # its id; None once its end is reported, or if the mediator was down
    bytes_left: int
    used_at: float
    until: float

    @classmethod
    def of(cls, transfer: str | None, size: int, now: float) -> "Admission":
        with_list = size + Layout(size).count * DIGEST_BYTES
        return cls(transfer, _COPIES * with_list, now, now + IDLE_SECONDS + size / _CRAWL)

    def has_lapsed(self, now: float) -> bool:
        """Whether it is too late for a new request. A reply that is under way is limited only by `spend`."""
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
        # By requester, then by file or batch, oldest first.
        self._by_requester: dict[str, dict[str, Admission]] = {}
        self._count = 0
        self._sweep_at = 0.0

    def get(self, requester: str, key: str) -> Admission | None:
        return self._by_requester.get(requester, {}).get(key)

    def add(self, requester: str, key: str, admission: Admission, now: float) -> None:
        self.remove(requester, key)
        if now >= self._sweep_at:
            self._sweep(now)
        # The requester with the most admissions loses one, so a flood evicts only its own.
        if self._count >= _MOST:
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
            # Idle admissions are not swept: one piece over a slow link can take longer than IDLE_SECONDS, and
            # its admission is still in use.
            for key in [each for each, admission in theirs.items() if now > admission.until]:
                self.remove(requester, key)
