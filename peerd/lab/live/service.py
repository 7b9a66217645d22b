"""A conductor for a testbed that others start, such as Compose or Kubernetes. It runs until it is stopped."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from peerd.base.address import Address
from peerd.base.logs import log
from peerd.base.tasks import Tasks
from peerd.lab.live.conductor import Conductor, Script
from peerd.lab.live.memory import Room
from peerd.lab.live.observer import Observer
from peerd.lab.live.workload import Workload
from peerd.transport.sockets import listen_on

_OPENING_DOWNLOADS = 3000
_LATER_RATE = 1.0  # downloads a second, once the effect has been shown
_LULL_SECONDS = 8.0
_LULLS_FOR_A_STRAGGLER = 10  # a hundred containers that load together all finish near the end


@asynccontextmanager
async def standing_testbed(
    script: Script, room: Room, listen: Address, mediator: Address | None, mediated_scheme: str
) -> AsyncIterator[None]:
    conductor = Conductor(script, room)
    observer = Observer(conductor)
    with listen_on(listen, "--listen") as sock:
        async with conductor.serving(sock, observer.view), Tasks() as tasks:
            if mediator:
                tasks.spawn(_adopt_mediator(conductor, mediator, mediated_scheme))
            tasks.spawn(_play(conductor, observer))
            tasks.repeat(lambda: _tell(observer))
            yield


async def await_the_cast(conductor: Conductor) -> int:
    """Until no further container has come for a while, and all have loaded. Returns how many have."""
    seen, lulls = (0, 0), 0
    while True:
        arrived, loaded = progress = len(conductor.room.admitted), conductor.enrolled
        seen, lulls = progress, lulls + 1 if progress == seen else 0
        patience = 1
        # guard: containers that are still loading
        if loaded < arrived:
            patience = _LULLS_FOR_A_STRAGGLER
        if loaded >= 2 and lulls >= patience:
            return loaded
        log.info("waiting for the containers; watch them at http://127.0.0.1:7401", peers=loaded)
        await asyncio.sleep(_LULL_SECONDS)


async def _play(conductor: Conductor, observer: Observer) -> None:
    seen = await await_the_cast(conductor)
    if shortage := conductor.room.shortage():
        log.warning(shortage)
    await conductor.expect(seen)
    conductor.curtain.set()
    while len(conductor.playing) < conductor.enrolled:
        await asyncio.sleep(1)
    await asyncio.sleep(_LULL_SECONDS)
    log.info(
        "the workload begins; watch it at http://127.0.0.1:7401", peers=seen, scheme=conductor.script.scheme
    )
    workload = Workload(conductor, observer)
    await workload.play(_OPENING_DOWNLOADS)
    await workload.play(None, _LATER_RATE)


async def _adopt_mediator(conductor: Conductor, mediator: Address, scheme: str) -> None:
    """A Compose profile can add a service but not change another, so we look for it ourselves."""
    while not await _answers(mediator):
        await asyncio.sleep(1)
    log.info("found the mediator; the peers will use it")
    conductor.script.mediator, conductor.script.scheme = str(mediator), scheme
    await conductor.reassign()


async def _answers(address: Address) -> bool:
    with suppress(OSError):
        _, writer = await asyncio.open_connection(*address)
        writer.close()
        return True
    return False


async def _tell(observer: Observer) -> None:
    await asyncio.sleep(30)
    view = observer.view()
    recent = view.timeline[-1].polluted if view.timeline else None
    log.info(
        "testbed",
        peers=view.peers,
        downloads=view.downloads,
        polluted_lately="-" if recent is None else f"{recent:.0%}",
    )
