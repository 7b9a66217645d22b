"""How long to wait for an answer.

When everything is slow, as on an overloaded machine or link, giving up makes it worse: the
connection is lost, and its successor costs another handshake.
"""

from collections import deque

_REMEMBERED = 15
_USUAL_TIMES = 16  # a call that needs a handshake takes several times as long as the usual one


class AdaptiveTimeout:
    def __init__(self, least: float, most: float) -> None:
        self._least, self._most = least, most
        self._answers = deque([0.0] * _REMEMBERED, _REMEMBERED)

    def note_answer(self, seconds: float) -> None:
        self._answers.append(seconds)

    @property
    def seconds(self) -> float:
        """The current time-out. It follows the median answer, so a few slow peers change nothing."""
        usual = sorted(self._answers)[_REMEMBERED // 2]
        return min(max(self._least, _USUAL_TIMES * usual), self._most)
