"""One peer of the testbed: the real daemon, and a line to the conductor from which it takes orders."""

import asyncio
import socket
import time
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from random import Random

from peerd.apikit.routes import Routes
from peerd.base.address import Address
from peerd.base.errors import PeerdError
from peerd.base.program.home import Home
from peerd.base.tasks import Tasks, Wakeup
from peerd.daemon import daemon
from peerd.download.queue.record import DownloadRequest
from peerd.lab import roles
from peerd.lab.live import catalogue
from peerd.lab.live.attackers import Intent
from peerd.lab.live.protocol import (
    LINE_BYTES,
    Assignment,
    Done,
    Fetched,
    Opening,
    Order,
    Started,
)
from peerd.lab.live.reports import count_at, opinion_at, report_of
from peerd.lab.roles import Role, Turncoat
from peerd.network.directory import MEMBERS, Directory
from peerd.network.invited.enrolment import found
from peerd.node.node import Node, Parts
from peerd.node.settings import Settings
from peerd.trust.schemes import SCHEMES, make_scheme
from peerd.trust.solver import global_trust
from peerd.trust.view import World

_CONDUCTOR_PATIENCE = 60.0
_JOINING_SECONDS = 15.0
_DOWNLOAD_SECONDS = 3.0
_LINK_SECONDS = 600


@dataclass(frozen=True)
class PlayerSeat:
    role: Role
    number: int
    folder: Path
    conductor: Address
    listen: Address
    api: Address
    link: Path | None = None  # kept pointing at the current home, for commands run beside the peer
    scheme: str | None = None  # the user's own, which the conductor may then assign
    api_socket: socket.socket | None = None  # stands in for `api`, and outlives the run


class Player:
    def __init__(self, seat: PlayerSeat) -> None:
        self._seat = seat
        self._intent = Intent(seat.role, seat.number, Random(seat.number))
        self._sybil_intent = Intent(roles.ROLES["sybil"], seat.number, Random())
        self._turncoat = Turncoat(Random(seat.number).random())
        self._attention, self._notice = Random(f"{seat.role.name}/{seat.number}"), 0.0
        self._nodes: list[Node] = []  # the peer, and then its extra identities
        self._stack = AsyncExitStack()

    async def play(self) -> None:
        """Until cancelled, or until the conductor has been away for too long."""
        try:
            give_up = time.monotonic() + _CONDUCTOR_PATIENCE
            while time.monotonic() < give_up:
                if await self._enrol():
                    give_up = time.monotonic() + _CONDUCTOR_PATIENCE
                await asyncio.sleep(1)
            raise PeerdError(f"the conductor at {self._seat.conductor} does not answer")
        finally:
            await self._stack.aclose()

    async def _enrol(self) -> bool:
        """Takes orders for as long as the conductor is there. Returns whether it was."""
        try:
            orders, line = await asyncio.open_connection(*self._seat.conductor, limit=LINE_BYTES)
        except OSError:
            return False
        with closing(line), suppress(ConnectionError, asyncio.IncompleteReadError):
            async with Tasks() as tasks:
                await self._take_orders(orders, line, tasks)
        return True

    async def _take_orders(
        self, orders: asyncio.StreamReader, line: asyncio.StreamWriter, tasks: Tasks
    ) -> None:
        Opening(do="enrol", role=self._seat.role.name, seat=self._seat.number).send(line)
        obeying: set[asyncio.Task[None]] = set()
        while True:
            order = Order.model_validate_json(await orders.readuntil())
            if order.assignment:
                await asyncio.gather(
                    *obeying, return_exceptions=True
                )  # earlier orders still use the old node
                started = await self._run(order.assignment)
                Done(number=order.number, started=started).send(line)
            else:
                obeying.add(task := tasks.spawn(self._obey(order, line)))
                task.add_done_callback(obeying.discard)

    async def _obey(self, order: Order, line: asyncio.StreamWriter) -> None:
        done, node = Done(number=order.number), self._nodes[0]
        try:
            match order.do:
                case "get":
                    done.fetched = await _get(
                        node, order.title, attentive=self._attention.random() < self._notice
                    )
                case "report" | "sample":
                    done.report = report_of(node, self._nodes[1:], scored=order.do == "sample")
                case "count":
                    done.count = count_at(node, order.peer)
                case "conduct":
                    self._conduct(order)
                    done.cheating = self._intent.cheating
                case "opine":
                    done.opinion = await opinion_at(node, order.peer)
                case "invite":
                    assert node.inviter
                    done.link = (await node.inviter.invite(_LINK_SECONDS)).text()
        except PeerdError as error:
            done.error = str(error)
        done.fault = node.fallback.fault if node.fallback else None
        done.send(line)

    async def _run(self, assignment: Assignment) -> Started:
        await self._stack.aclose()
        seat, role = self._seat, self._seat.role
        # guard: no module from the conductor
        if assignment.scheme not in (*SCHEMES, seat.scheme):
            raise PeerdError(
                f"the conductor asks for the scheme {assignment.scheme!r}; give this peer that --scheme"
            )
        self._notice = assignment.notice
        share = seat.folder / "share"
        home = Home(seat.folder / f"home-{assignment.identity}")
        catalogue.stock(share, role, seat.number, assignment.titles)
        settings = Settings.model_validate(
            {
                "share": [share],
                "listen": seat.listen,
                "open": not assignment.invited,  # only made-up files are shared
                "api": seat.api,
                "scanner": catalogue.SCANNER if assignment.scans else None,
                "preset": "lan",
                "reshare": "never",
                **assignment.model_dump(
                    include={"network", "scheme", "join", "invite", "cluster", "mediator"}
                ),
            }
        )
        if assignment.invited and not assignment.invite:
            with home.locked():
                found(home, assignment.network)
        parts = Parts() if role is roles.HONEST else self._intent.parts()
        api_socket = seat.api_socket.dup() if seat.api_socket else None
        node = await self._stack.enter_async_context(daemon(settings, home, parts, self._routes, api_socket))
        assert node.listen
        self._nodes = [node]
        if assignment.join:  # the next peers start only then, so a small machine is not swamped by joins
            await _wait_for_company(node.directory)
        for extra in range(roles.SYBILS_EACH if role.name == "sybil-master" else 0):
            self._nodes.append(await self._run_sybil(settings, node, Home(seat.folder / f"sybil-{extra}")))
        if seat.link:
            seat.link.unlink(missing_ok=True)
            seat.link.symlink_to(home.path)
        return Started(
            id=node.id,
            port=node.listen.port,
            home=str(home.path),
            extra_ids=[each.id for each in self._nodes[1:]],
        )

    async def _run_sybil(self, settings: Settings, master: Node, home: Home) -> Node:
        assert master.listen
        changes = {
            "share": [],
            "listen": Address(master.listen.host, 0),
            "join": [Address("127.0.0.1", master.listen.port)],
        }
        self._stack.enter_context(home.locked())
        running = Node.running(settings.model_copy(update=changes), home, self._sybil_intent.parts())
        return await self._stack.enter_async_context(running)

    def _conduct(self, order: Order) -> None:
        intent, node = self._intent, self._nodes[0]
        if intent.role.serves == "on-off":
            intent.cheating = roles.is_off(order.request, Random(intent.seat).random())
        elif intent.role.serves == "turncoat":
            view = node.reputation.view()
            world = _under_dfr(view.world)
            self._turncoat.observe(world.trust[view.me], world.mean_trust, world.high_trust)
            intent.cheating = self._turncoat.cheating
        if set(order.praise) != set(intent.claims):
            intent.claim(order.praise, [], time.time())
            self._sybil_intent.claim(order.praise, order.flatter, time.time())
            for each in self._nodes:
                each.reputation.testify()

    def _routes(self) -> Routes:
        from peerd.lab.live.routes import routes_to

        return routes_to(self._seat.conductor)


async def _wait_for_company(directory: Directory) -> None:
    members_changed = Wakeup()
    directory.watch(MEMBERS, members_changed.set)
    with suppress(TimeoutError):
        async with asyncio.timeout(_JOINING_SECONDS):
            while not directory.membership.live:
                await members_changed.wait()


def _under_dfr(world: World) -> World:
    trust = global_trust(
        world.rater, world.rated, make_scheme("dfr").local_values(world.ratings), world.pretrust
    )
    return World(world.peers, world.rater, world.rated, world.ratings, trust, world.live, world.pretrust)


async def _get(node: Node, title: int, *, attentive: bool) -> Fetched:
    download = await node.downloads.add(DownloadRequest(name=catalogue.title_name(title)))
    await node.downloads.wait(download, _DOWNLOAD_SECONDS)
    while not download.finished and download.current.waiting_for != "provider":
        await node.downloads.wait(download, _DOWNLOAD_SECONDS)
    if not download.finished:  # a provider that has taken a new key will never be back
        await node.downloads.cancel(download)
    file = download.current
    true_hash = catalogue.true_hash(title)
    attempts = [(each.peer, each.outcome) for each in file.attempts]
    polluted = any(
        each.outcome not in ("refused", "failed") and each.sha256 != true_hash for each in file.attempts[:1]
    )
    if file.path and file.sha256 and file.sha256 != true_hash and attentive:
        await node.verdicts.rate(file.sha256, good=False, name=file.name)
        attempts[-1] = attempts[-1][0], "bad"
    if file.path:  # or a title that is asked for again would not be fetched
        Path(file.path).unlink(missing_ok=True)
    if node.clusters.names:  # as a user would, so that the clusters hear of it
        for sha256 in file.rejected:
            await node.verdicts.rate(sha256, good=False)
    verdicts = sum(tally.good + tally.bad for tally in node.reputation.testimony().values())
    return Fetched(attempts=attempts, polluted=polluted, verdicts=int(verdicts))
