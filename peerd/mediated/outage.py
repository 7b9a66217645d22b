"""Tells a mediator that is down from a mediator that is busy. No I/O.

In an outage, gates fall back to old trust values, so nothing that a requester can provoke may count as an
outage. Only our own beats are judged, and an answer to any call shows that the mediator is there.
"""

SILENCE_SECONDS = 6.0
_FAILED_BEATS = 2  # a single beat may time out because our own process was stalled


class Silence:
    """Counts the beats that have timed out or broken off since the mediator last answered."""

    def __init__(self) -> None:
        self._failures = 0
        self._since = 0.0

    def note_answer(self) -> None:
        self._failures = 0

    def note_failure(self, began: float) -> None:
        if not self._failures:
            self._since = began
        self._failures += 1

    def is_outage(self, now: float) -> bool:
        return self._failures >= _FAILED_BEATS and now - self._since >= SILENCE_SECONDS
