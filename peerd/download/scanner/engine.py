"""What every kind of scanner has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from peerd.base.problems import Problem


class ScanResult(NamedTuple):
    good: bool | None
    detail: str = ""


class ScanOutcome(NamedTuple):
    scan: ScanResult
    problem: Problem | None = None  # if it is the scanner that failed, and not the file that is too large
    is_lasting: bool = False  # so that there is no need to see it fail again


Tell = Callable[[Path, ScanOutcome], None]

GOOD = ScanOutcome(ScanResult(True))
NO_VERDICTS = Problem(
    "scanner",
    "the scanner keeps giving no verdict, so downloads stay unchecked",
    "try it by hand, or raise --scanner-timeout; `peerd downloads` shows what it said",
)


def failure(detail: str) -> ScanOutcome:
    return ScanOutcome(ScanResult(None, detail), NO_VERDICTS)


def too_large(detail: str) -> ScanOutcome:
    return ScanOutcome(ScanResult(None, f"it is too large for the scanner to check ({detail})"))


def too_slow(seconds: float) -> ScanOutcome:
    return failure(f"the scanner took more than {seconds:g} s")


def keep_text(path: Path, text: str) -> Path:
    """Writes only what is not there yet, so that a disk that has filled up since does no harm."""
    if not (path.exists() and path.read_bytes() == text.encode()):
        path.parent.mkdir(mode=0o700, exist_ok=True)
        path.write_bytes(text.encode())
    return path


class Engine(ABC):
    batch = 1  # files in one run

    def size_limit(self) -> int | None:
        """The size beyond which the scanner would pass a file unread. This blocks."""
        return None

    def problems(self) -> list[Problem]:
        return []

    async def start(self) -> None:
        """Called once, when the daemon starts. Scans may begin before it returns."""
        return

    @abstractmethod
    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        """Call `tell` for at least one of the files. The others get another run."""
