"""`peerd testbed`."""

import asyncio
import json
import signal
import socket
import sys
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeVar

import click

from peerd.base.address import Address
from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.program.output import Document, json_option, note, print_json, print_table, progress_bar
from peerd.base.tasks import Tasks
from peerd.lab import roles
from peerd.lab.live.conductor import Participant, Script
from peerd.lab.live.observer import RunView
from peerd.lab.live.testbed import Testbed
from peerd.transport.sockets import listen_on
from peerd.trust.schemes import DEFAULT, SCHEMES, find_scheme, make_scheme

Outcome = TypeVar("Outcome")
_DOWNLOADS_EACH = 20
_PLAIN_PROGRESS_SECONDS = 10


@dataclass(frozen=True)
class _Plan:
    cast: list[roles.Role]
    downloads: int
    seed: int
    clusters: int
    scanners: float
    notice: float
    invited: bool
    rules: str | None
    memory: float | None
    stay: bool
    as_json: bool


@click.command()
@click.option(
    "--peers", type=click.IntRange(3, 1000), default=100, show_default=True, help="Each takes about 40 MB."
)
@click.option(
    "--downloads",
    type=click.IntRange(1),
    help="Requests in each run.  [default: 20 for each peer, at least 600]",
)
@click.option("--attack", type=click.Choice(list(roles.LIVE_ATTACKS)), default="polluters", show_default=True)
@click.option("--attackers", type=click.FloatRange(0, 1, max_open=True), default=0.3, show_default=True)
@click.option(
    "--scheme",
    "schemes",
    metavar="NAME",
    multiple=True,
    help=f"{', '.join(SCHEMES)}, or your own MODULE:CLASS. One run for each; `random` is always among them.",
)
@click.option("--no-baseline", is_flag=True, help="Leave the `random` run out.")
@click.option("--mediator", is_flag=True, help="Add a mediator. The scheme is then `mediated` by default.")
@click.option(
    "--rules", type=click.Choice(["fair", "paper"]), default="fair", show_default=True, help="The mediator's."
)
@click.option(
    "--clusters",
    type=click.IntRange(0, 100),
    default=0,
    help="Put each peer in two of so many filter clusters.",
)
@click.option(
    "--scanners",
    type=click.FloatRange(0, 1),
    default=1.0,
    show_default=True,
    help="The share of peers that have a scanner.",
)
@click.option(
    "--notice",
    type=click.FloatRange(0, 1),
    default=0.0,
    show_default=True,
    help="The chance that any other marks a bad file.",
)
@click.option("--invited", is_flag=True, help="The first peer founds the network, and invites the others.")
@click.option("--seed", type=int, default=1, show_default=True)
@click.option(
    "--memory", type=click.FloatRange(0, 1e6), help="GB that the peers may take.  [default: what is free]"
)
@click.option(
    "--api",
    type=Address.parse,
    default="127.0.0.1:0",
    metavar="HOST:PORT",
    help="Where the page and the API are, in all runs.  [default: a free port on loopback]",
)
@click.option("--stay", is_flag=True, help="Keep the last run's network up until Ctrl-C.")
@json_option
def testbed(
    peers: int,
    downloads: int | None,
    attack: str,
    attackers: float,
    schemes: tuple[str, ...],
    no_baseline: bool,
    mediator: bool,
    rules: str,
    clusters: int,
    scanners: float,
    notice: float,
    invited: bool,
    seed: int,
    memory: float | None,
    api: Address,
    stay: bool,
    as_json: bool,
) -> None:
    """Run real peers on this machine, some of them attackers, and compare schemes."""
    if invited and (mediator or attack == "sybil"):
        raise InvalidInput("--invited goes with neither --mediator nor --attack sybil")
    chosen = list(dict.fromkeys(schemes or ["mediated" if mediator else DEFAULT]))
    for scheme in chosen:  # a mistake is found before the baseline has run
        make_scheme(find_scheme(scheme))
    downloads = downloads or max(600, _DOWNLOADS_EACH * peers)
    plan = _Plan(
        roles.cast(attack, peers, attackers),
        downloads,
        seed,
        clusters,
        scanners,
        notice,
        invited,
        rules if mediator else None,
        memory,
        stay,
        as_json,
    )
    with listen_on(api, "--api") as page:  # held between the runs, so that a request then only waits
        asyncio.run(_compare(plan, chosen, [] if no_baseline or "random" in chosen else ["random"], page))


async def _compare(plan: _Plan, chosen: list[str], baseline: list[str], page: socket.socket) -> None:
    """The baseline runs first, so that --stay keeps a chosen scheme up, and is listed last."""
    schemes = [*baseline, *chosen]
    task, runs = asyncio.current_task(), []
    assert task
    earlier: list[RunView] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    try:
        for scheme in schemes:
            async with Testbed.opened(
                Script(
                    len(plan.cast),
                    scheme,
                    seed=plan.seed,
                    clusters=plan.clusters,
                    scanners=plan.scanners,
                    notice=plan.notice,
                    invited=plan.invited,
                ),
                plan.memory,
                page,
                earlier,
            ) as bed:
                runs.append(await _run(bed, plan))
                earlier = bed.observer.runs()
                if len(runs) == len(schemes):
                    _print_runs(runs[len(baseline) :] + runs[: len(baseline)], plan.as_json)
                    await _advise_and_stay(bed, plan.stay)
    except asyncio.CancelledError:
        if len(runs) < len(schemes):
            raise PeerdError("interrupted; all peers have been stopped") from None


async def _run(bed: Testbed, plan: _Plan) -> Document:
    began = time.monotonic()
    scheme = bed.conductor.script.scheme
    observer = bed.observer
    if plan.rules:
        await bed.start_mediator(plan.rules)
    async with Tasks() as tasks:
        tasks.spawn(_point_to_the_page(bed))
        await _showing(
            bed.start(plan.cast),
            len(plan.cast),
            lambda: (f"{scheme}: starting peers", (bed.conductor.enrolled + len(bed.conductor.playing)) // 2),
        )
    note(f"{scheme}: {len(plan.cast)} peers are up")
    await _showing(
        bed.workload.play(plan.downloads),
        plan.downloads,
        lambda: (f"{scheme}: {observer.polluted:.1%} polluted", observer.downloads),
    )
    if not await _showing(bed.settle(), None, lambda: (f"{scheme}: waiting for gossip to settle", 0)):
        note(f"{scheme}: gossip did not settle")
    return await bed.results() | {"seconds": round(time.monotonic() - began, 1)}


async def _point_to_the_page(bed: Testbed) -> None:
    await bed.conductor.hosted.wait()
    note(f"{bed.conductor.script.scheme}: watch it at {_url(bed)}")


async def _showing(
    work: Coroutine[Any, Any, Outcome], total: int | None, state: Callable[[], tuple[str, int]]
) -> Outcome:
    """A bar at a terminal, and a line now and then elsewhere."""
    with progress_bar("", total=total) as bar:

        async def show() -> None:
            bar.desc, done = state()
            bar.update(done - bar.n)
            await asyncio.sleep(_PLAIN_PROGRESS_SECONDS if bar.disable else 0.2)
            if bar.disable:
                text, done = state()
                note(f"{text}, {done}/{total}" if total else text)

        async with Tasks() as tasks:
            tasks.repeat(show)
            return await work


def _print_runs(runs: list[Document], as_json: bool) -> None:
    if as_json:
        print_json({"runs": runs})
    else:
        print_table(
            [
                "SCHEME",
                ">PEERS",
                ">DOWNLOADS",
                ">POLLUTED",
                ">SECOND HALF",
                ">SPREAD",
                ">GOSSIP ERROR",
                ">SECONDS",
            ],
            (
                (
                    r["scheme"],
                    r["peers"],
                    r["downloads"],
                    f"{r['polluted']:.1%}",
                    f"{r['polluted_late']:.1%}",
                    f"{r['spread']:.2f}",
                    f"{r['gossip_error']:.4f}",
                    f"{r['seconds']:.0f}",
                )
                for r in runs
            ),
        )
        mediated = [
            (r["scheme"], side, f"{each['trust']:.2f}", f"{each['refused']:.1%}")
            for r in runs
            for side, each in r.get("mediator", {}).items()
        ]
        if mediated:
            print()
            print_table(["SCHEME", "PEERS", ">TRUST AT THE MEDIATOR", ">FIRST PICK REFUSED"], mediated)
    sys.stdout.flush()


async def _advise_and_stay(bed: Testbed, stay: bool) -> None:
    note(
        "Polluted: honest peers' requests whose first pick served a bad file. "
        "Spread: how unevenly they share the load."
    )
    if not stay:
        note(
            f"While a testbed runs, try `curl {_url(bed)}/v1/trust`. "
            "With --stay it keeps running after the table."
        )
        return
    note(f"Try `curl {_url(bed)}/v1/trust`, or open {_url(bed)}. Ctrl-C stops the network.")
    note(f"For commands, use --home {bed.home_of(_host(bed)).path}")
    await asyncio.Event().wait()


def _host(bed: Testbed) -> Participant:
    return next(each for each in bed.conductor.playing if each.is_host)


def _url(bed: Testbed) -> str:
    return str(json.loads(bed.home_of(_host(bed)).api_file.read_text())["url"])
