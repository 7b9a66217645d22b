"""The parts of downloads, as the queue sees them. A part is a file, a batch or a folder."""

import math
from abc import ABC, abstractmethod
from enum import IntEnum, auto

from peerd.download.queue.context import Context
from peerd.download.queue.jobs import Event, Job
from peerd.protocol.messages import Query
from peerd.search.findings import Candidate


class Phase(IntEnum):
    SEARCHING = auto()
    WAITING = auto()
    IN_LINE = auto()
    OPENING = auto()
    MOVING = auto()
    VERIFYING = auto()
    SCANNING = auto()
    DELIVERING = auto()
    FINISHED = auto()


class Part(ABC):
    def __init__(self, download: str, context: Context) -> None:
        self.download = download
        self.phase = Phase.WAITING
        self._context = context
        self._job: Job | None = None
        self._chores: set[Job] = set()  # jobs that are never stopped, and must end before the part does

    @property
    def is_idle(self) -> bool:
        return not self._job and not self._chores

    @property
    def is_over(self) -> bool:
        return self.phase is Phase.FINISHED and self.is_idle

    @property
    def keeps(self) -> str | None:
        """The hash of the partial file that this part still needs."""
        return None

    @property
    def wake_at(self) -> float:
        return math.inf

    @abstractmethod
    def begin(self, now: float) -> None: ...

    @abstractmethod
    def tick(self, now: float) -> None: ...

    @abstractmethod
    def handle(self, job: Job, event: Event, now: float) -> None: ...

    @abstractmethod
    def pause(self) -> None:
        """Stop, and keep what has come. A delivery that is under way is finished first."""

    @abstractmethod
    def cancel(self) -> None: ...

    def start_chore(self, job: Job) -> None:
        self._chores.add(self._context.start(self, job))

    def _enter(self, phase: Phase, job: Job | None = None) -> None:
        self._context.stop(self._job)
        self.phase, self._job = phase, job and self._context.start(self, job)


class Mover(Part):
    """A part that needs a turn to move bytes: a file or a batch."""

    @property
    @abstractmethod
    def lead(self) -> Candidate:
        """The offer with which this part waits for its turn, or is running."""

    @property
    def has_turn(self) -> bool:
        return Phase.OPENING <= self.phase <= Phase.DELIVERING

    @property
    @abstractmethod
    def is_stalled(self) -> bool: ...

    @abstractmethod
    def take_turn(self, now: float) -> None: ...

    @abstractmethod
    def stand_in_line(self, reason: str) -> None: ...


class Seeker(Part):
    """A part that may wait for a provider, and so is told of news: a file or a folder."""

    @property
    @abstractmethod
    def awaited(self) -> set[str]: ...

    @property
    @abstractmethod
    def sought(self) -> Query | None:
        """What to look for in other peers' summaries, or None if only the awaited providers will do."""

    @abstractmethod
    def hear_of(self, provider: str, now: float) -> None:
        """The provider has come within reach, or its offers have changed."""
