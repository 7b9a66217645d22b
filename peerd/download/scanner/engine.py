"""What every kind of scanner has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from peerd.base.problems import Problem


class Scan(NamedTuple):
    good: bool | None
    detail: str = ""


class Outcome(NamedTuple):
    scan: Scan
    problem: Problem | None = None  # if it is the scanner that failed, and not the file that is too large
    is_lasting: bool = False  # so that there is no need to see it fail again


Tell = Callable[[Path, Outcome], None]

GOOD = Outcome(Scan(True))
NO_VERDICTS = Problem(
    "scanner",
    "the scanner keeps giving no verdict, so downloads stay unchecked",
    "`peerd downloads` shows what it said. Try it by hand, or raise --scanner-timeout",
)


def failure(detail: str) -> Outcome:
    return Outcome(Scan(None, detail), NO_VERDICTS)


def too_large(detail: str) -> Outcome:
    return Outcome(Scan(None, f"it is too large for the scanner to check ({detail})"))


def too_slow(seconds: float) -> Outcome:
    return failure(f"the scanner took more than {seconds:g} s")


class Engine(ABC):
    batch = 1  # files in one run

    def size_limit(self) -> int | None:
        """Beyond which it would pass a file unread. This blocks."""
        return None

    @abstractmethod
    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        """Tell of one of the files at least. The others get another run."""
