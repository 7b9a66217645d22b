"""Telling a mediator that is down from one that is busy. No I/O.

Gates fall back during an outage, so nothing that a requester can bring about may count as one.
Only our own beats are judged, and an answer to any call shows that the mediator is there.
"""

SILENCE_SECONDS = 6.0
_FAILED_BEATS = 2  # one may have timed out while our own process stood still


class Silence:
    """Beats that timed out or broke off, with no answer in between."""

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
