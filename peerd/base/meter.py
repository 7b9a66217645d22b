"""Measures a transfer's rate in bytes a second, over the last few seconds."""

from collections import deque

_SECONDS, _STEP = 5.0, 0.25


class RateMeter:
    __slots__ = ("_began", "_steps")

    def __init__(self) -> None:
        self._began = 0.0
        self._steps: deque[tuple[float, int]] = deque(maxlen=round(_SECONDS / _STEP))

    def add(self, size: int, now: float) -> None:
        if not self._steps or now > self._steps[-1][0] + _SECONDS:
            self._began = now
        if self._steps and now < self._steps[-1][0] + _STEP:
            now, size = self._steps[-1][0], size + self._steps.pop()[1]
        self._steps.append((now, size))

    def rate(self, now: float) -> float:
        moved = sum(size for when, size in self._steps if when > now - _SECONDS)
        return moved / min(_SECONDS, max(1.0, now - self._began))
