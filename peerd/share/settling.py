"""When a file has been left alone for long enough to be read and offered. No I/O."""

from dataclasses import dataclass

from peerd.store.rows import Stamp

SETTLE_SECONDS = 5.0
# A file that changes again once it has been read must rest twice as long, up to a second for each so many
# bytes. So a large log is soon left alone, and a small note is offered promptly after every edit.
_BYTES_A_SECOND = 200_000
_LONGEST_SECONDS = 3600.0
_FORGIVEN_SECONDS = 600.0


@dataclass(slots=True)
class _Restless:
    stamp: Stamp
    changed_at: float
    rest: float
    was_read: bool = False


class Settling:
    def __init__(self) -> None:
        self._restless: dict[bytes, _Restless] = {}

    def due(self, path: bytes, stamp: Stamp, now: float, wall: float, *, again: bool = False) -> float:
        """When the file may be read, if it stays as it is. `wall` is the clock that its stamp is by."""
        known = self._restless.get(path)
        if known is None or not known.stamp.same_bytes_as(stamp):
            age = max(0.0, wall - stamp.modified / 1e9)  # a time in the future says nothing
            if known is None and age >= SETTLE_SECONDS and not again:  # as most are, so they cost nothing
                return now
            rest = SETTLE_SECONDS if known is None else known.rest * (2 if known.was_read else 1)
            longest = min(_LONGEST_SECONDS, SETTLE_SECONDS + stamp.size / _BYTES_A_SECOND)
            known = self._restless[path] = _Restless(stamp, now - age, min(rest, longest))
        return known.changed_at + known.rest

    def note_read(self, path: bytes) -> None:
        if known := self._restless.get(path):
            known.was_read = True

    def forget_the_calm(self, now: float) -> None:
        self._restless = {
            path: known
            for path, known in self._restless.items()
            if now < known.changed_at + known.rest + _FORGIVEN_SECONDS
        }
