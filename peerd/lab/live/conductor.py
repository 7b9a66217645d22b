"""Enrols the testbed's peers, tells each how to run, and passes orders to them."""

import asyncio
import itertools
import math
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from random import Random

from aiohttp import web
from pydantic import BaseModel

from peerd.base.address import Address
from peerd.base.errors import PeerdError
from peerd.base.tasks import Tasks
from peerd.lab.live import catalogue
from peerd.lab.live.protocol import Assignment, Done, Enrolment, Order, Report, Started
from peerd.lab.live.room import Room
from peerd.lab.roles import HONEST, ROLES, Role

_ORDER_SECONDS = 120
_STARTING_AT_ONCE = 12


@dataclass
class Script:
    """What all peers of one run have in common."""

    peers: int  # expected; it sets how many titles each holds
    scheme: str
    network: str = "testbed"
    seed: int = 1
    clusters: int = 0
    mediator: str | None = None
    scanners: float = 1.0  # the share of each role's peers that have a scanner
    notice: float = 0.0  # the chance that any other marks a bad file

    def scans(self, seat: int) -> bool:
        return math.ceil((seat + 1) * self.scanners - 1e-9) > math.ceil(seat * self.scanners - 1e-9)


class Absent(PeerdError):
    """The peer stopped, or did not answer."""


@dataclass(eq=False)
class Participant:
    role: Role
    seat: int
    titles: frozenset[int]
    identity: int = 0
    cheating: bool = False
    started: Started | None = None  # None while it is not running
    host: str = ""
    line: web.WebSocketResponse | None = None
    _awaited: dict[int, asyncio.Future[Done]] = field(default_factory=dict)
    _numbers: Iterator[int] = field(default_factory=itertools.count)

    @property
    def honest(self) -> bool:
        return self.role is HONEST

    @property
    def is_host(self) -> bool:
        """Its page is the one that is shown."""
        return self.honest and self.seat == 0

    @property
    def bad_share(self) -> float:
        """Of the files that it serves at the moment."""
        return {"good": 0.0, "bad": 1.0, "half": 0.5}.get(self.role.serves, float(self.cheating))

    @property
    def id(self) -> str:
        return self.started.id if self.started else ""

    async def order(self, order: Order) -> Done:
        number = next(self._numbers)
        answer = self._awaited[number] = asyncio.get_running_loop().create_future()
        try:
            if self.line is None:
                raise ConnectionError
            await self.line.send_str(
                order.model_copy(update={"number": number}).model_dump_json(exclude_defaults=True)
            )
            async with asyncio.timeout(_ORDER_SECONDS):
                done: Done = await answer
        except (ConnectionError, TimeoutError):
            raise Absent(f"{self.role.name} {self.seat} does not answer") from None
        finally:
            del self._awaited[number]
        if done.error:
            raise Absent(done.error)
        return done

    async def report(self, *, scored: bool = False) -> Report:
        report = (await self.order(Order(do="sample" if scored else "report"))).report
        assert report
        return report

    async def listen(self, line: web.WebSocketResponse) -> None:
        try:
            async for message in line:
                done = Done.model_validate_json(message.data)
                if (answer := self._awaited.get(done.number)) and not answer.done():
                    answer.set_result(done)
        finally:
            if self.line is line:
                self.line = self.started = None
                for number, answer in self._awaited.items():
                    if not answer.done():
                        answer.set_result(Done(number=number, error="the peer stopped"))


class Conductor:
    def __init__(self, script: Script, room: Room) -> None:
        self.script = script
        self.room = room
        self.roles: dict[str, Role] = {}  # of every id that has ever played
        self._participants: dict[tuple[str, int], Participant] = {}
        self._founding = asyncio.Lock()
        self._starting = asyncio.Semaphore(_STARTING_AT_ONCE)
        self.curtain = asyncio.Event()  # only the host's node starts before it is set
        self.hosted = asyncio.Event()

    @property
    def playing(self) -> list[Participant]:
        return [each for _, each in sorted(self._participants.items()) if each.started]

    @property
    def enrolled(self) -> int:
        return sum(each.line is not None for each in self._participants.values())

    @asynccontextmanager
    async def serving(self, sock: socket.socket, view: Callable[[], BaseModel]) -> AsyncIterator[None]:
        async def on_view(request: web.Request) -> web.Response:
            return web.Response(text=view().model_dump_json(), content_type="application/json")

        app = web.Application()
        app.router.add_post("/admit/{role}/{seat:[0-9]+}", self._on_admit)
        app.router.add_get("/enrol", self._on_enrol)
        app.router.add_get("/view", on_view)
        app.router.add_get("/opinion", self._on_opinion)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.SockSite(runner, sock).start()
            yield
        finally:
            await runner.cleanup()

    async def assign(self, participant: Participant) -> None:
        """Start or restart its node, as the script now stands."""
        participant.started = None
        if not participant.is_host:
            await self.curtain.wait()
        async with self._founding:  # everyone else waits for a first peer to join through
            if not self.playing:
                return await self._start(participant)
        async with self._starting:
            return await self._start(participant)

    async def reassign(self) -> None:
        for participant in [each for each in self._participants.values() if each.started]:
            await self.assign(participant)

    async def _start(self, participant: Participant) -> None:
        script, others = self.script, self.playing
        rng = Random(f"{script.seed}/clusters/{participant.role.name}/{participant.seat}")
        entrances = Random().sample(others, min(2, len(others)))
        assignment = Assignment(
            network=script.network,
            scheme=script.scheme,
            titles=sorted(participant.titles),
            join=[str(Address(each.host, each.started.port)) for each in entrances if each.started],
            cluster=[
                f"topic-{topic + 1}" for topic in rng.sample(range(script.clusters), min(2, script.clusters))
            ],
            mediator=script.mediator,
            scans=script.scans(participant.seat),
            notice=script.notice,
            identity=participant.identity,
        )
        with suppress(Absent):
            started = participant.started = (
                await participant.order(Order(do="run", assignment=assignment))
            ).started
            assert started
            self.roles |= {started.id: participant.role} | dict.fromkeys(started.extra_ids, ROLES["sybil"])
            if participant.is_host:
                self.hosted.set()

    async def _on_admit(self, request: web.Request) -> web.Response:
        _refuse_pages(request)
        is_admitted = self.room.admit(request.match_info["role"], int(request.match_info["seat"]))
        return web.Response(status=200 if is_admitted else 507)

    async def _on_opinion(self, request: web.Request) -> web.Response:
        viewer = next((each for each in self.playing if each.id == request.query.get("viewer")), None)
        try:
            if viewer is None:
                raise Absent("no peer of the testbed is running with that id")
            opinion = (await viewer.order(Order(do="opine", peer=request.query.get("peer", "")))).opinion
        except Absent as error:
            raise web.HTTPNotFound(text=str(error)) from None
        assert opinion
        return web.Response(text=opinion.model_dump_json(), content_type="application/json")

    async def _on_enrol(self, request: web.Request) -> web.StreamResponse:
        _refuse_pages(request)
        line = web.WebSocketResponse(compress=False)
        await line.prepare(request)
        enrolment = Enrolment.model_validate_json(await line.receive_str())
        key = enrolment.role, enrolment.seat
        if key not in self._participants:
            titles = catalogue.holdings(self.script.peers, Random(f"{self.script.seed}/titles/{key}"))
            self._participants[key] = Participant(ROLES[enrolment.role], enrolment.seat, frozenset(titles))
        participant = self._participants[key]
        participant.line, participant.host = line, request.remote or ""
        async with Tasks() as tasks:
            tasks.spawn(self.assign(participant))
            await participant.listen(line)
        return line


def _refuse_pages(request: web.Request) -> None:
    if "Origin" in request.headers:
        raise web.HTTPForbidden(text="web pages cannot enrol")
