"""What the conductor and a testbed peer say to each other: lines of JSON over TCP.

A connection begins with an `Opening`, and gets one answer. After `enrol` it gets orders, until it ends.
"""

import asyncio
from typing import Literal

from pydantic import BaseModel, ConfigDict

LINE_BYTES = 1 << 24


class Note(BaseModel):
    model_config = ConfigDict(defer_build=True)

    def send(self, line: asyncio.StreamWriter) -> None:
        if not line.is_closing():
            line.write(self.model_dump_json(exclude_defaults=True).encode() + b"\n")


class Opening(Note):
    do: Literal["admit", "enrol", "view", "opinion"]
    role: str = ""
    seat: int = 0  # among the peers of its role
    viewer: str = ""  # whose opinion of `peer` is wanted
    peer: str = ""


class Assignment(Note):
    """How to run. A peer restarts its node when it is sent another."""

    network: str
    scheme: str
    titles: list[int]
    join: list[str] = []
    cluster: list[str] = []
    mediator: str | None = None
    scans: bool = True
    notice: float = 0.0  # the chance that it marks a bad file, if it does not scan
    invited: bool = False  # whether the network is joined by invitation. Without an `invite`, it founds it
    invite: str | None = None
    identity: int = 0  # a whitewasher's next key


class Order(Note):
    number: int = 0
    do: Literal["run", "get", "report", "sample", "conduct", "count", "opine", "invite"]
    assignment: Assignment | None = None
    title: int = 0
    request: int = 0
    praise: list[str] = []
    flatter: list[str] = []
    peer: str = ""  # whose verdicts to count, or of whom to give an opinion


class Started(Note):
    id: str
    port: int
    home: str
    extra_ids: list[str] = []


class Fetched(Note):
    attempts: list[tuple[str, str]]  # each provider that was tried, and the outcome
    polluted: bool  # the first file that came was bad, whether or not that was noticed
    verdicts: int  # how many the peer has given in all


class Report(Note):
    live: int
    findable: int  # the live peers whose summaries it holds, or would ask another group for
    groups: int
    solves: bool  # whether the network is so large that it sends no halves
    settled: bool
    verified: bool
    audit_error: float
    aggregation: int
    cycle: int
    local_values: dict[str, float]
    row: tuple[int, dict[str, float]]  # the aggregation that it is in, and the values that it runs on there
    trust: dict[str, float]
    scores: dict[str, float]  # in a sample only, since they cost more than all the rest
    extra_values: dict[str, dict[str, float]]  # the local values of a Sybil's further identities
    halves: int
    outcomes: dict[str, int]  # of all its aggregations so far
    exclusions: dict[str, str]  # the last cause for each peer that it has ever dropped or avoided


class Count(Note):
    verdicts: int


class Opinion(Note):
    score: float
    reasons: list[str]


class Done(Note):
    number: int
    error: str | None = None
    fault: str | None = None  # of the user's scheme, once it has failed
    started: Started | None = None
    fetched: Fetched | None = None
    report: Report | None = None
    count: Count | None = None
    opinion: Opinion | None = None
    link: str | None = None
    cheating: bool = False  # whether an attacker that changes its ways now serves bad files
