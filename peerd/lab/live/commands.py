"""The testbed's own processes, as `peerd testbed`, Compose and Kubernetes start them."""

import asyncio
import itertools
import json
import os
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from peerd.base.address import Address
from peerd.base.errors import Conflict, PeerdError
from peerd.base.logs import configure_logs
from peerd.base.program.home import Home
from peerd.base.program.process import run_until_signalled
from peerd.lab.roles import ROLES, standing_seat

if TYPE_CHECKING:
    from peerd.lab.live.player import PlayerSeat

_CONDUCTOR_TRIES = 60

data_option = click.option(
    "--data", type=click.Path(path_type=Path), required=True, help="Holds one folder for each seat."
)
tether_option = click.option(
    "--tethered", is_flag=True, help="Stop, and delete our folder, when standard input closes."
)


@click.group()
def lab() -> None:
    """Parts of the testbed."""


@lab.command()
@click.option("--role", type=click.Choice(list(ROLES)), default="honest")
@click.option(
    "--place", type=click.IntRange(0), help="In the standing cast. It decides the role and the seat."
)
@click.option(
    "--seat",
    "number",
    type=int,
    help="By default the first free one from 1, so that replicas can share a volume.",
)
@click.option(
    "--conductor",
    type=lambda text: Address.parse(text.removeprefix("http://")),
    default="127.0.0.1:7402",
    metavar="HOST:PORT",
)
@click.option("--listen", type=Address.parse, default="127.0.0.1:0")
@click.option("--api", type=Address.parse, default="127.0.0.1:0")
@click.option("--api-descriptor", type=int, help="An inherited socket, to serve the API on instead.")
@click.option("--scheme", envvar="PEERD_SCHEME", help="The one scheme of the user's that may be assigned.")
@click.option(
    "--link", type=click.Path(path_type=Path), help="A symbolic link to keep pointing at the peer's home."
)
@data_option
@tether_option
def play(
    role: str,
    place: int | None,
    number: int | None,
    conductor: Address,
    listen: Address,
    api: Address,
    api_descriptor: int | None,
    scheme: str | None,
    link: Path | None,
    data: Path,
    tethered: bool,
) -> None:
    """Run one peer."""
    configure_logs("warning" if tethered else "error")
    if place is not None:
        role, number = standing_seat(place)
    with ExitStack() as stack:
        number, folder = _take_seat(stack, data, role, number)
        stack.enter_context(_tether(folder, tethered))
        if not _is_admitted(conductor, role, number):
            click.echo("there is no memory for this peer; the testbed's page says what to do", err=True)
            return
        from peerd.lab.live.player import PlayerSeat

        api_socket = None if api_descriptor is None else socket.socket(fileno=api_descriptor)
        if api_socket:
            api_socket.setblocking(False)
        seat = PlayerSeat(ROLES[role], number, folder, conductor, listen, api, link, scheme, api_socket)
        run_until_signalled(_playing(seat))


@lab.command()
@click.option("--listen", type=Address.parse, default="127.0.0.1:7402")
@click.option("--scheme", envvar="PEERD_SCHEME")
@click.option("--clusters", default=4)
@click.option("--mediator", type=Address.parse, help="Used as soon as something listens there.")
@click.option("--scanners", type=click.FloatRange(0, 1), default=1.0, envvar="TESTBED_SCANNERS")
@click.option("--notice", type=click.FloatRange(0, 1), default=0.0, envvar="TESTBED_NOTICE")
@click.option(
    "--memory", type=click.FloatRange(0, 1e6), envvar="TESTBED_MEMORY", help="GB that the peers may take."
)
def conduct(
    listen: Address,
    scheme: str | None,
    clusters: int,
    mediator: Address | None,
    scanners: float,
    notice: float,
    memory: float | None,
) -> None:
    """Give work to whatever peers enrol, and observe them."""
    from peerd.lab.live.conductor import Script
    from peerd.lab.live.memory import CONTAINED, Room
    from peerd.lab.live.service import standing_testbed
    from peerd.trust.schemes import DEFAULT, known_scheme

    configure_logs("info", "text")
    script = Script(100, known_scheme(scheme or DEFAULT), clusters=clusters, scanners=scanners, notice=notice)
    room = Room(CONTAINED, memory)
    run_until_signalled(standing_testbed(script, room, listen, mediator, scheme or "mediated"))


@lab.command()
@click.option("--rules", required=True)
@click.option("--network", required=True)
@data_option
@tether_option
def mediate(rules: str, network: str, data: Path, tethered: bool) -> None:
    """Run a mediator on free ports."""
    from mediator.daemon import daemon
    from mediator.settings import MediatorSettings

    configure_logs("warning")
    settings = MediatorSettings.model_validate(
        {"rules": rules, "network": network, "listen": "127.0.0.1:0", "api": "127.0.0.1:0"}
    )
    with _tether(data / "mediator-0", tethered):
        run_until_signalled(daemon(settings, Home(data / "mediator-0")))


@lab.command()
@data_option
def fork(data: Path) -> None:
    """Fork a tethered process for each line of input."""
    from peerd.lab.live.fork_server import fork_until_closed, preload

    preload()
    if arguments := fork_until_closed():
        lab([*arguments, f"--data={data}", "--tethered"], standalone_mode=False)
        os._exit(0)  # an orderly end would copy every page that the child shares, only to free it


def _take_seat(stack: ExitStack, data: Path, role: str, wanted: int | None) -> tuple[int, Path]:
    for number in itertools.count(1) if wanted is None else [wanted]:
        seat = Home(data / f"{role}-{number}")
        if wanted is None and (seat.path / "lock").exists() and seat.is_locked():
            continue
        try:
            stack.enter_context(seat.locked())
        except Conflict:
            continue
        return number, seat.path
    raise Conflict(f"seat {wanted} of the role {role} is taken")


def _is_admitted(conductor: Address, role: str, seat: int) -> bool:
    """Asked before the daemon is loaded, which is what takes the memory."""
    opening = json.dumps({"do": "admit", "role": role, "seat": seat})
    for _ in range(_CONDUCTOR_TRIES):
        with suppress(OSError), socket.create_connection(conductor, _CONDUCTOR_TRIES) as line:
            line.sendall(f"{opening}\n".encode())
            if reply := line.recv(1024):
                return bool(json.loads(reply))
        time.sleep(1)
    raise PeerdError(f"the conductor at {conductor} does not answer")


@asynccontextmanager
async def _playing(seat: "PlayerSeat") -> AsyncIterator[None]:
    from peerd.lab.live.player import Player

    playing = asyncio.create_task(Player(seat).play())
    playing.add_done_callback(lambda _: None if playing.cancelled() else signal.raise_signal(signal.SIGTERM))
    try:
        yield
    finally:
        playing.cancel()
        await asyncio.wait([playing])
    if not playing.cancelled():
        playing.result()


@contextmanager
def _tether(folder: Path, tethered: bool) -> Iterator[None]:
    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os.kill(os.getpid(), signal.SIGTERM)

    if tethered:
        threading.Thread(target=watch, daemon=True).start()
    yield
    if tethered:  # the testbed may have been killed, and then cannot clean up
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.parent.rmdir()
