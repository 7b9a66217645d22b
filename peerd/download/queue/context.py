"""What all files of the queue share: the settings, the jobs under way, and who has been failing."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeVar

from peerd.download.queue.jobs import Action, Event, Job, StateChanged, Stop
from peerd.protocol.messages import Offer

AnyJob = TypeVar("AnyJob", bound=Job)
_LONGEST_BACK_OFF = 600.0


@dataclass(frozen=True)
class Policy:
    parallel: int  # how many downloads have a turn at one time
    providers: int  # how many providers one file uses at one time
    stall_seconds: float
    pick: Callable[[Mapping[str, Offer | None]], str]  # the trust scheme's choice of a provider
    why_away: Callable[[str], str]  # says why a provider cannot be called


class Owner(Protocol):
    def handle(self, job: Job, event: Event, now: float) -> None: ...


class Context:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._actions: list[Action] = []
        self.owners: dict[Job, Owner] = {}
        self._failing: dict[str, tuple[int, float]] = {}

    def start(self, owner: Owner, job: AnyJob) -> AnyJob:
        self.owners[job] = owner
        self._actions.append(job)
        return job

    def stop(self, job: Job | None) -> None:
        if job and self.owners.pop(job, None):
            self._actions.append(Stop(job))

    def tell(self, change: StateChanged) -> None:
        self._actions.append(change)

    def drain(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions

    def note_outcome(self, provider: str, now: float, *, failed: bool) -> None:
        """A provider that keeps failing is tried last for a while. Its reputation is not touched."""
        failures, _ = self._failing.pop(provider, (0, 0.0))
        if failed:
            self._failing[provider] = failures + 1, now + min(_LONGEST_BACK_OFF, 5.0 * 2 ** min(failures, 10))

    def why_away(self, providers: Iterable[str]) -> str:
        causes = dict.fromkeys(map(self.policy.why_away, sorted(providers)))
        return next(iter(causes)) if len(causes) == 1 else "none of them is within reach"

    def failing(self, now: float) -> set[str]:
        return {provider for provider, (_, until) in self._failing.items() if now < until}
