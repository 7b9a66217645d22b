"""A testbed of real processes on loopback. They are tethered to us, so none is left however we end."""

import asyncio
import json
import os
import secrets
import socket
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from statistics import fmean, median
from typing import Any, Self

import aiohttp

from peerd.base.address import Address
from peerd.base.errors import PeerdError
from peerd.base.program.home import Home
from peerd.base.text import duration_text
from peerd.lab.live.conductor import Conductor, Participant, Script
from peerd.lab.live.fork_server import Fork, fork_server
from peerd.lab.live.memory import FORKED, Room
from peerd.lab.live.observer import Observer, RunView, errors_from_exact
from peerd.lab.live.protocol import Report
from peerd.lab.live.workload import Workload
from peerd.lab.roles import HONEST, Role
from peerd.transport.sockets import bound_address, listen_on


class Testbed:
    __test__ = False  # whatever its name suggests to pytest

    def __init__(
        self,
        conductor: Conductor,
        earlier: Sequence[RunView],
        folder: Path,
        address: Address,
        fork: Fork,
        page: socket.socket | None,
    ) -> None:
        self.conductor = conductor
        self.observer = Observer(conductor, earlier)
        self.workload = Workload(self.conductor, self.observer)
        self.pids: dict[tuple[str, int], int] = {}
        self.folder = folder
        self._address = address
        self._fork = fork
        self._page = page
        self._mediator_api: str | None = None

    @classmethod
    @asynccontextmanager
    async def opened(
        cls,
        script: Script,
        gigabytes: float | None = None,
        page: socket.socket | None = None,
        earlier: Sequence[RunView] = (),
    ) -> AsyncIterator[Self]:
        """The first honest peer serves its API on `page`, and shows the `earlier` runs beside this one."""
        # guard: memory for a testbed
        if lack := (room := Room(FORKED, gigabytes)).lack(script.peers):
            raise PeerdError(
                f"{lack}. Try `peerd testbed --peers {room.capacity}`, or allow more with --memory"
            )
        script.network = f"testbed-{secrets.token_hex(8)}"  # two testbeds never mix, even on a reused port
        with (
            tempfile.TemporaryDirectory(prefix="peerd-testbed-", ignore_cleanup_errors=True) as folder,
            listen_on(Address("127.0.0.1", 0), "another run") as sock,
        ):
            inherited = [page.fileno()] if page else []
            async with AsyncExitStack() as serving, fork_server(Path(folder), inherited) as fork:
                bed = cls(Conductor(script, room), earlier, Path(folder), bound_address(sock), fork, page)
                await serving.enter_async_context(bed.conductor.serving(sock, bed.observer.view))
                yield bed

    async def start_mediator(self, rules: str) -> None:
        await self._spawn(
            ("mediator", 0), "mediate", "--rules", rules, "--network", self.conductor.script.network
        )
        api_file = Home(self.folder / "mediator-0").api_file
        await self._until(api_file.exists, "the mediator did not start")
        self._mediator_api = json.loads(api_file.read_text())["url"]
        self.conductor.script.mediator = "{id}@{listen}".format(**await self._ask_mediator("/v1/status"))

    async def start(self, cast: Sequence[Role]) -> None:
        """Returns once every peer knows every other, and what it shares."""
        seats: Counter[str] = Counter()
        for role in cast:
            seat = seats[role.name]
            seats[role.name] += 1
            flags = [f"--role={role.name}", f"--seat={seat}", f"--conductor={self._address}"]
            flags += [f"--scheme={self.conductor.script.scheme}"]
            if self._page and role is HONEST and seat == 0:
                flags += [f"--api-descriptor={self._page.fileno()}"]
            await self._spawn((role.name, seat), "play", *flags)
        await self._until(lambda: self.conductor.enrolled == len(cast), "peers did not start")
        self.conductor.curtain.set()
        await self._until(lambda: len(self.conductor.playing) == len(cast), "peers did not start")
        others = len(self.conductor.roles) - 1
        if not await self.await_reports(
            lambda reports: all(each.findable == others for each in reports.values()), self._patience
        ):
            raise PeerdError(f"the peers did not all find each other in {duration_text(self._patience)}")

    @property
    def _patience(self) -> float:
        """In seconds. The peers' timers grow with their number, and so does their work."""
        return 2.4 * max(100, self.conductor.script.peers)

    async def reports(self) -> dict[str, Report]:
        playing = self.conductor.playing
        return dict(
            zip(
                [each.id for each in playing],
                await asyncio.gather(*map(Participant.report, playing)),
                strict=True,
            )
        )

    async def await_reports(self, ready: Callable[[dict[str, Report]], bool], seconds: float) -> bool:
        until = time.monotonic() + seconds
        while not ready(await self.reports()):
            if time.monotonic() > until:
                return False
            await asyncio.sleep(0.2 + len(self.pids) / 40)
        return True

    async def settle(self, seconds: float | None = None) -> bool:
        """Wait until no honest peer has anything more to aggregate."""

        def settled(reports: dict[str, Report]) -> bool:
            honest = [report for peer, report in reports.items() if self.conductor.roles[peer] is HONEST]
            return all(each.settled for each in reports.values()) and all(
                _agree(honest[0], each) for each in (reports.values() if honest[0].solves else honest)
            )

        return await self.await_reports(settled, seconds or self._patience / 2)

    async def gossip_errors(self) -> dict[str, float]:
        """Of the honest peers."""
        reports = await self.reports()
        for each in self.conductor.playing:
            reports |= {
                peer: reports[each.id].model_copy(update={"local_values": values})
                for peer, values in reports[each.id].extra_values.items()
            }
        return {
            peer: error
            for peer, error in errors_from_exact(reports).items()
            if self.conductor.roles[peer] is HONEST
        }

    async def results(self) -> dict[str, Any]:
        observer = self.observer
        results = {
            "scheme": self.conductor.script.scheme,
            "peers": len(self.conductor.playing),
            "downloads": observer.downloads,
            "polluted": observer.polluted,
            "polluted_late": observer.polluted_late,
            "polluted_blind": observer.blind,
            "spread": observer.spread,
            "gossip_error": max((await self.gossip_errors()).values()),
            "unserved": observer.unserved[True] / max(1, observer.requests[True]),
            "rating_lag": median(self.workload.lags) if self.workload.lags else None,
        }
        self.conductor.check_scheme()
        return results | ({"mediator": await self._mediator_results()} if self._mediator_api else {})

    def home_of(self, participant: Participant) -> Home:
        assert participant.started
        return Home(Path(participant.started.home))

    async def _mediator_results(self) -> dict[str, dict[str, float]]:
        items = (await self._ask_mediator("/v1/trust"))["items"]
        results = {}
        for side, honest in (("honest", True), ("attackers", False)):
            if trust := [
                each["trust"]
                for each in items
                if (self.conductor.roles.get(each["peer"]) is HONEST) == honest
            ]:
                results[side] = {
                    "trust": fmean(trust),
                    "refused": self.observer.gated[honest] / max(1, self.observer.requests[honest]),
                    "unserved": self.observer.unserved[honest] / max(1, self.observer.requests[honest]),
                }
        return results

    async def _ask_mediator(self, path: str) -> Any:
        async with aiohttp.ClientSession() as session, session.get(f"{self._mediator_api}{path}") as reply:
            return await reply.json()

    async def _spawn(self, key: tuple[str, int], *arguments: str) -> None:
        self.log_of(key).parent.mkdir(exist_ok=True)
        self.pids[key] = await self._fork(arguments, self.log_of(key))

    def log_of(self, key: tuple[str, int]) -> Path:
        return self.folder / "{}-{}".format(*key) / "log"

    async def _until(self, ready: Callable[[], bool], failure: str) -> None:
        until = time.monotonic() + self._patience
        while not ready():
            for key, pid in self.pids.items():
                try:
                    os.kill(pid, 0)
                except ProcessLookupError:
                    said = self.log_of(key).read_text().strip()[-500:]
                    raise PeerdError(f"{failure}: {said or 'one was killed; is memory short?'}") from None
            if time.monotonic() > until:
                raise PeerdError(f"{failure} in {duration_text(self._patience)}")
            await asyncio.sleep(0.05)


def _agree(first: Report, second: Report) -> bool:
    """Peers that solve share no aggregation. Their results are the same once they have the same rows."""
    if not first.solves:
        return first.aggregation == second.aggregation
    return sum(abs(trust - second.trust.get(peer, 0)) for peer, trust in first.trust.items()) < 1e-4
