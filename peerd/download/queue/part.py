"""What the queue knows of a file, a batch and a folder alike."""

import math
from abc import ABC, abstractmethod
from enum import IntEnum, auto

from peerd.download.queue.context import Context
from peerd.download.queue.jobs import Event, Job
from peerd.search.findings import Candidate
from peerd.wire.messages import Query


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
        self._chores: set[Job] = set()  # never stopped, and the outcome waits for them

    @property
    def is_idle(self) -> bool:
        return not self._job and not self._chores

    @property
    def is_over(self) -> bool:
        return self.phase is Phase.FINISHED and self.is_idle

    @property
    def keeps(self) -> str | None:
        """The partial file that it has a use for."""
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
        """Stop, and keep what has come. Like cancelling, it lets a delivery end."""

    @abstractmethod
    def cancel(self) -> None: ...

    def start_chore(self, job: Job) -> None:
        self._chores.add(self._context.start(self, job))

    def _enter(self, phase: Phase, job: Job | None = None) -> None:
        self._context.stop(self._job)
        self.phase, self._job = phase, job and self._context.start(self, job)


class Mover(Part):
    """It needs a turn to move bytes."""

    @property
    @abstractmethod
    def lead(self) -> Candidate:
        """The offer that it is in line with, or running on."""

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
    """News of a provider may matter to it."""

    @property
    @abstractmethod
    def awaited(self) -> set[str]: ...

    @property
    @abstractmethod
    def sought(self) -> Query | None:
        """What another provider's summary would hold. None if no other will do."""

    @abstractmethod
    def hear_of(self, provider: str, now: float) -> None:
        """It has come within reach, or its offers have changed."""
