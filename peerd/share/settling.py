"""When a file has been left alone for long enough to be read and offered. No I/O."""

from dataclasses import dataclass

from peerd.store.rows import Stamp

SETTLE_SECONDS = 5.0
# A file that changes again after it was hashed must rest twice as long, but at most a further second for
# each 200 kB. So a large log is seldom hashed, and a small note is offered promptly after every edit.
_BYTES_A_SECOND = 200_000
_LONGEST_SECONDS = 3600.0
_FORGIVEN_SECONDS = 600.0  # after so long without a change, a file's rest is the usual one again


@dataclass(slots=True)
class _ChangingFile:
    stamp: Stamp
    changed_at: float
    rest: float
    was_read: bool = False


class SettleTimer:
    def __init__(self) -> None:
        self._changing: dict[bytes, _ChangingFile] = {}

    def due(self, path: bytes, stamp: Stamp, now: float, wall: float, *, again: bool = False) -> float:
        """When the file may be hashed if it stays as it is, on the monotonic clock that `now` is from.

        `wall` is the time of day, and `again` says that the index has had a file at this path.
        """
        known = self._changing.get(path)
        if known is None or not known.stamp.same_bytes_as(stamp):
            age = max(0.0, wall - stamp.modified / 1e9)  # a time in the future says nothing
            if known is None and age >= SETTLE_SECONDS and not again:  # most files, which need no entry
                return now
            rest = SETTLE_SECONDS if known is None else known.rest * (2 if known.was_read else 1)
            longest = min(_LONGEST_SECONDS, SETTLE_SECONDS + stamp.size / _BYTES_A_SECOND)
            known = self._changing[path] = _ChangingFile(stamp, now - age, min(rest, longest))
        return known.changed_at + known.rest

    def note_read(self, path: bytes) -> None:
        if known := self._changing.get(path):
            known.was_read = True

    def forget_settled(self, now: float) -> None:
        self._changing = {
            path: known
            for path, known in self._changing.items()
            if now < known.changed_at + known.rest + _FORGIVEN_SECONDS
        }
