"""When a file or a folder that has to wait tries again. Delays double, and end early if offers change.

The pause after a busy reply within a transfer is in `transfer.py`.
"""

import math

from peerd.download.queue.record import WaitingFor

_FIRST_DELAY = 0.5
_LONGEST: dict[WaitingFor, float] = {"provider": 300.0, "disk": 15.0, "turn": 10.0}
_LONGEST_AFTER_NEWS = 10.0


class Backoff:
    def __init__(self) -> None:
        self.due_at = math.inf
        self._delay = _FIRST_DELAY
        self._tried_at = -math.inf
        self._has_news = False  # since the last try began

    def note_try(self, now: float) -> None:
        self._tried_at, self._has_news, self.due_at = now, False, math.inf

    def note_spare_try(self, now: float, least_delay: float) -> None:
        """Note a try that the download does not wait for, such as a search for a further provider."""
        self._delay = max(self._delay, least_delay)
        self._tried_at, self.due_at = now, now + self._delay
        self._double()

    def note_news(self) -> None:
        self._has_news = True
        self.due_at = min(self.due_at, self._soonest)

    def note_progress(self) -> None:
        self._delay = _FIRST_DELAY

    def wait(self, what: WaitingFor, now: float) -> None:
        self.due_at = self._soonest if self._has_news else now + min(self._delay, _LONGEST[what])
        self._double()

    @property
    def _soonest(self) -> float:
        """The earliest retry after news, so that a provider whose offers keep changing is not polled."""
        return self._tried_at + min(self._delay / 4, _LONGEST_AFTER_NEWS)

    def _double(self) -> None:
        self._delay = min(2 * self._delay, _LONGEST["provider"])
