"""A token bucket that takes the time as an argument, and a rate limit built on it."""

import asyncio


class Bucket:
    __slots__ = ("_burst", "_filled_at", "_rate", "_tokens")

    def __init__(self, rate: float, burst: float, now: float) -> None:
        self._rate = rate
        self._burst = burst
        self._tokens = burst
        self._filled_at = now

    def allows(self, now: float) -> bool:
        """Take one token if there is one."""
        self._fill(now)
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True

    def borrow(self, amount: float, now: float) -> float:
        """Take `amount` tokens, even on credit. Returns the seconds until the debt is paid off."""
        self._fill(now)
        self._tokens -= amount
        return max(0.0, -self._tokens / self._rate)

    def _fill(self, now: float) -> None:
        self._tokens = min(self._burst, self._tokens + (now - self._filled_at) * self._rate)
        self._filled_at = now


class Throttle:
    """A limit in bytes a second, shared by all transfers in one direction. 0 is no limit."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self._bucket = Bucket(rate, rate / 20, asyncio.get_running_loop().time())

    def delay_for(self, size: int) -> float:
        return self._bucket.borrow(size, asyncio.get_running_loop().time()) if self.rate else 0.0
