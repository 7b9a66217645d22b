"""Enrols the testbed's peers, tells each how to run, and passes orders to them."""

import asyncio
import itertools
import math
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from random import Random

from pydantic import BaseModel, ValidationError

from peerd.base.address import Address
from peerd.base.errors import PeerdError
from peerd.base.plugins import PluginFault
from peerd.base.tasks import Tasks
from peerd.lab.live import catalogue
from peerd.lab.live.memory import Room
from peerd.lab.live.protocol import LINE_BYTES, Assignment, Done, Opening, Order, Report, Started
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
    invited: bool = False  # whether the first peer founds the network, and invites all others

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
    fault: str | None = None  # of the user's scheme
    started: Started | None = None  # None while it is not running
    host: str = ""
    line: asyncio.StreamWriter | None = None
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
            order.model_copy(update={"number": number}).send(self.line)
            async with asyncio.timeout(_ORDER_SECONDS):
                done: Done = await answer
        except (ConnectionError, TimeoutError):
            raise Absent(f"{self.role.name} {self.seat} does not answer") from None
        finally:
            del self._awaited[number]
        self.fault = done.fault
        if done.error:
            raise Absent(done.error)
        return done

    async def report(self, *, scored: bool = False) -> Report:
        report = (await self.order(Order(do="sample" if scored else "report"))).report
        assert report
        return report

    async def listen(self, answers: asyncio.StreamReader, line: asyncio.StreamWriter) -> None:
        try:
            async for message in answers:
                done = Done.model_validate_json(message)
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

    @property
    def fault(self) -> str | None:
        """Why the user's scheme has failed in some peer, which spoils the run."""
        return next((each.fault for each in self._participants.values() if each.fault), None)

    def check_scheme(self) -> None:
        # guard: no figures of a scheme that has failed
        if fault := self.fault:
            raise PluginFault(fault)

    @asynccontextmanager
    async def serving(self, sock: socket.socket, view: Callable[[], BaseModel]) -> AsyncIterator[None]:
        async def answer(reader: asyncio.StreamReader, line: asyncio.StreamWriter) -> None:
            # A web page cannot get past the opening, since its request begins with no JSON.
            with closing(line), suppress(ConnectionError, ValidationError):
                opening = Opening.model_validate_json(await reader.readline())
                match opening.do:
                    case "admit":
                        line.write(b"true\n" if self.room.admit(opening.role, opening.seat) else b"false\n")
                    case "enrol":
                        await self._enrol(opening, reader, line)
                    case "view":
                        line.write(view().model_dump_json().encode())
                    case "opinion":
                        (await self._opinion(opening)).send(line)

        def accept(reader: asyncio.StreamReader, line: asyncio.StreamWriter) -> None:
            tasks.spawn(answer(reader, line))

        async with Tasks() as tasks:
            with closing(await asyncio.start_server(accept, sock=sock, limit=LINE_BYTES)):
                yield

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

    async def expect(self, peers: int) -> None:
        """Deal the titles anew for so many peers, so that each title still has about ten providers."""
        if peers != self.script.peers:
            self.script.peers = peers
            for key, participant in self._participants.items():
                participant.titles = self._titles_of(key)
            await self.reassign()

    def _titles_of(self, key: tuple[str, int]) -> frozenset[int]:
        return frozenset(catalogue.holdings(self.script.peers, Random(f"{self.script.seed}/titles/{key}")))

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
            invited=script.invited,
            identity=participant.identity,
        )
        with suppress(Absent):
            if script.invited and others:
                founder = next((each for each in others if each.is_host), others[0])
                assignment.invite = (await founder.order(Order(do="invite"))).link
            started = participant.started = (
                await participant.order(Order(do="run", assignment=assignment))
            ).started
            assert started
            self.roles |= {started.id: participant.role} | dict.fromkeys(started.extra_ids, ROLES["sybil"])
            if participant.is_host:
                self.hosted.set()

    async def _opinion(self, asked: Opening) -> Done:
        viewer = next((each for each in self.playing if each.id == asked.viewer), None)
        try:
            if viewer is None:
                raise Absent("no peer of the testbed is running with that id")
            return await viewer.order(Order(do="opine", peer=asked.peer))
        except Absent as error:
            return Done(number=0, error=str(error))

    async def _enrol(
        self, opening: Opening, answers: asyncio.StreamReader, line: asyncio.StreamWriter
    ) -> None:
        key = opening.role, opening.seat
        if key not in self._participants:
            self._participants[key] = Participant(ROLES[opening.role], opening.seat, self._titles_of(key))
        participant = self._participants[key]
        participant.line, participant.host = line, line.get_extra_info("peername")[0]
        async with Tasks() as tasks:
            tasks.spawn(self.assign(participant))
            await participant.listen(answers, line)
