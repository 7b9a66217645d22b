"""Watches a testbed, knowing the true roles, and sums it up for the page and the final table."""

import time
from array import array
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from statistics import fmean, pstdev

import numpy as np
from pydantic import BaseModel

from peerd.lab.live.conductor import Conductor, Participant
from peerd.lab.live.protocol import Fetched, Report
from peerd.lab.roles import HONEST
from peerd.trust.solver import DAMPING

_WINDOW = 100  # honest requests in one point of the polluted share
_POINTS = 600


class Moment(BaseModel):
    seconds: float
    downloads: int
    polluted: float | None
    blind: float | None  # what `random` would be expected to give for the same requests
    audit_error: float
    aggregation: int


class RoleView(BaseModel):
    role: str
    peers: int
    score: float
    trust: float  # as a multiple of the mean


class PeerLoad(BaseModel):
    peer: str
    role: str
    requests: int


class RunView(BaseModel):
    scheme: str
    downloads: int
    polluted: float
    polluted_late: float
    spread: float
    curve: list[tuple[int, float]]  # the recent polluted share, after so many downloads


class TestbedView(BaseModel):
    scheme: str
    runs: list[RunView]  # the earlier ones, and last this one
    fault: str | None
    arrived: int  # processes; they load, and then run as peers
    loaded: int
    peers: int
    shortage: str | None
    downloads: int
    polluted: float | None
    blind: float | None
    timeline: list[Moment]
    roles: list[RoleView]
    load: list[PeerLoad]


class Observer:
    def __init__(self, conductor: Conductor, earlier: Sequence[RunView] = ()) -> None:
        self.downloads = 0
        self.requests: Counter[bool] = (
            Counter()
        )  # this and the next two count by whether the requester is honest
        self.gated: Counter[bool] = Counter()
        self.unserved: Counter[bool] = Counter()
        self.complaints: Counter[str] = Counter()  # honest peers' bad verdicts, by provider
        self._conductor = conductor
        self._earlier = list(earlier)
        self._polluted = bytearray()  # one flag for each honest request
        self._blind = array("f")  # for each honest request, the chance that a random pick is polluted
        self._load: Counter[str] = Counter()
        self._timeline: list[Moment] = []
        self._reports: deque[Report] = deque(maxlen=5)
        self._began: float | None = None

    def note(self, requester: Participant, title: int, fetched: Fetched) -> None:
        provider, outcome = fetched.attempts[0] if fetched.attempts else ("", "")
        self.downloads += 1
        self.requests[requester.honest] += 1
        self.gated[requester.honest] += outcome == "refused"
        self.unserved[requester.honest] += all(
            each not in ("good", "unchecked") for _, each in fetched.attempts
        )
        self._load[provider] += 1
        if requester.honest:
            self._polluted.append(fetched.polluted)
            chances = [each.bad_share for each in self._conductor.playing if title in each.titles]
            self._blind.append(fmean(chances or [0]))
            self.complaints.update(peer for peer, each in fetched.attempts if each == "bad")

    def sample(self, report: Report) -> None:
        """One honest peer's outlook."""
        self._reports.append(report)
        self._began = self._began or time.monotonic()
        if len(self._timeline) >= _POINTS:
            del self._timeline[1::2]
        is_telling = len(self._polluted) >= _WINDOW / 5
        self._timeline.append(
            Moment(
                seconds=time.monotonic() - self._began,
                downloads=self.downloads,
                polluted=fmean(self._polluted[-_WINDOW:]) if is_telling else None,
                blind=fmean(self._blind[-_WINDOW:]) if is_telling else None,
                audit_error=report.audit_error,
                aggregation=report.aggregation,
            )
        )

    @property
    def polluted(self) -> float:
        return self._polluted_from(0)

    @property
    def blind(self) -> float:
        return fmean(self._blind or [0])

    @property
    def polluted_late(self) -> float:
        """In the second half of the requests."""
        return self._polluted_from(len(self._polluted) // 2)

    def _polluted_from(self, start: int) -> float:
        return self._polluted.count(1, start) / max(1, len(self._polluted) - start)

    @property
    def spread(self) -> float:
        loads = [self._load[peer] for peer, role in self._conductor.roles.items() if role is HONEST]
        return pstdev(loads) / fmean(loads) if any(loads) else 0.0

    def runs(self) -> list[RunView]:
        ours = RunView(
            scheme=self._conductor.script.scheme,
            downloads=self.downloads,
            polluted=self.polluted,
            polluted_late=self.polluted_late,
            spread=self.spread,
            curve=[(each.downloads, each.polluted) for each in self._timeline if each.polluted is not None],
        )
        return [*self._earlier, ours]

    def view(self) -> TestbedView:
        playing, roles = self._conductor.playing, self._conductor.roles
        seen: dict[str, list[tuple[float, float]]] = {}
        for report in self._reports:
            for peer, score in report.scores.items():
                if peer in roles:
                    seen.setdefault(roles[peer].name, []).append(
                        (score, report.trust.get(peer, 0) * len(report.trust))
                    )
        counts = Counter(each.role.name for each in playing)
        counts["sybil"] = sum(len(each.started.extra_ids) for each in playing if each.started)
        return TestbedView(
            scheme=self._conductor.script.scheme,
            runs=self.runs(),
            fault=self._conductor.fault,
            arrived=len(self._conductor.room.admitted),
            loaded=self._conductor.enrolled,
            peers=len(playing),
            shortage=self._conductor.room.shortage(),
            downloads=self.downloads,
            polluted=self.polluted if self.requests[True] else None,
            blind=self.blind if self.requests[True] else None,
            timeline=self._timeline,
            roles=[
                RoleView(
                    role=role,
                    peers=counts[role],
                    score=fmean(s for s, _ in pairs),
                    trust=fmean(t for _, t in pairs),
                )
                for role, pairs in sorted(seen.items(), key=lambda item: (item[0] != HONEST.name, item[0]))
            ],
            load=[
                PeerLoad(peer=each.id, role=each.role.name, requests=self._load[each.id]) for each in playing
            ],
        )


def errors_from_exact(reports: Mapping[str, Report]) -> dict[str, float]:
    """Each peer's L1 distance from the fixed point of everyone's local values.

    The system is solved directly, so that this shares no code with what it checks.
    """
    peers = list(reports)
    local = np.maximum(
        [[report.local_values.get(peer, 0.0) for peer in peers] for report in reports.values()], 0
    )
    local[~local.any(axis=1)] = 1
    shares = local / local.sum(axis=1, keepdims=True)
    solution = np.linalg.solve(
        np.eye(len(peers)) - (1 - DAMPING) * shares.T, np.full(len(peers), DAMPING / len(peers))
    )
    exact = dict(zip(peers, solution.tolist(), strict=True))
    return {
        viewer: sum(
            abs(report.trust.get(peer, 0.0) - exact.get(peer, 0.0)) for peer in {*exact, *report.trust}
        )
        for viewer, report in reports.items()
    }
