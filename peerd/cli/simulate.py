"""`peerd simulate`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.program.output import json_option, note, print_json, print_table, progress_bar, say
from peerd.lab.roles import ATTACKS
from peerd.lab.simulation.adversaries import ADVERSARIES
from peerd.trust.schemes import OFFLINE_SCHEMES

_TAKES = {
    "attacks": {"scheme", "attack", "attackers"},
    "worlds": {"scheme", "attack", "attackers", "scanners", "notice", "anchors", "peers", "downloads"},
    "turncoats": {"scheme", "attackers", "sweep"},
    "liars": {"scheme", "attackers", "sweep"},
    "mediator": {"attackers"},
    "filters": set(),
}
_FILE = click.Path(path_type=Path, dir_okay=False)


def _swept(flag: str, kind: click.ParamType[Any], text: str) -> Callable[[Any], Any]:
    def numbers(context: click.Context, option: click.Parameter, given: tuple[float, ...]) -> list[float]:
        if any(isinstance(each, float) and math.isnan(each) for each in given):  # NaN passes click's range
            raise click.BadParameter("nan is not a number")
        return list(dict.fromkeys(given))

    return click.option(flag, type=kind, multiple=True, callback=numbers, help=text)


@click.command()
@click.argument("experiment", type=click.Choice(list(_TAKES)))
@click.option(
    "--scheme",
    metavar="NAME",
    multiple=True,
    help=f"{', '.join(OFFLINE_SCHEMES)}, oracle, or your own MODULE:CLASS.  [default: the experiment's]",
)
@click.option(
    "--attack",
    metavar="NAME",
    multiple=True,
    help=f"`attacks`: {', '.join(ATTACKS)}. `worlds`: {', '.join(ADVERSARIES)}. "
    "In both, your own MODULE:CLASS.  [default: all of the experiment's]",
)
@_swept(
    "--attackers",
    click.FloatRange(0, 0.99),
    "Their share; in `liars`, that of the disturbers.  [default: 0.3, or the paper's]",
)
@_swept(
    "--scanners", click.FloatRange(0, 1), "`worlds`: the share of honest peers that scan.  [default: 0.2]"
)
@_swept(
    "--notice", click.FloatRange(0, 1), "`worlds`: the chance that any other marks a bad file.  [default: 0]"
)
@_swept(
    "--anchors",
    click.IntRange(0),
    "`worlds`: honest peers that are pre-trusted, scanners first.  [default: 0]",
)
@_swept("--peers", click.IntRange(2), "`worlds`: attackers included.  [default: 200]")
@_swept("--downloads", click.IntRange(1), "`worlds`: of each honest peer.  [default: 40]")
@_swept("--seed", click.INT, "The first seed.  [default: 1]")
@_swept(
    "--seeds",
    click.IntRange(1),
    "How many seeds to run from each --seed.  [default: 3; 12 for `liars`; 1 if --seed is repeated]",
)
@click.option("--sweep", is_flag=True, help="Also run the paper's sweeps.")
@click.option("--csv", type=_FILE, help="Write a row for each run into this file.")
@click.option("--plot", type=_FILE, help="Draw the result into a .png, .svg or .pdf file.")
@click.option("--jobs", type=click.IntRange(1, 4096), help="Runs at a time.  [default: one for each core]")
@click.option("--dask", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
@json_option
def simulate(
    experiment: str,
    seed: list[int],
    seeds: list[int],
    csv: Path | None,
    plot: Path | None,
    jobs: int | None,
    dask: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run an experiment on the daemon's own code, without daemons.

    Repeat any option of the experiment, and all combinations are run. Every scheme meets the same requests.
    Figures are means over the seeds, with their 95% intervals.
    If it is interrupted, the same command goes on where it stopped.
    """
    from peerd.lab.simulation.experiments import EXPERIMENTS, cells_of
    from peerd.lab.simulation.runner import on_cores, on_dask
    from peerd.lab.simulation.sweep import run_cells

    if jobs and dask:
        raise click.UsageError("give --jobs or --dask, not both")
    given = {name: value for name, value in options.items() if value}
    for name in sorted(given.keys() - _TAKES[experiment]):
        note(f"--{name} has no bearing on `{experiment}`.")
        del given[name]
    draw = _drawing(plot, csv) if plot else None
    # In `liars`, `sum` either holds or tips over, so its mean needs more seeds.
    count = max(seeds, default=1 if seed[1:] else 12 if experiment == "liars" else 3)
    cells = cells_of(experiment, sorted({first + k for first in seed or [1] for k in range(count)}), **given)
    total = sum(len(trials) for _, trials in cells)
    with progress_bar(experiment, total=total) as bar:
        has_begun = False

        def tell(done: int) -> None:
            nonlocal has_begun
            if done and not has_begun:
                bar.clear()
                note(f"{done} of {total} runs are done already.")
            has_begun = True
            bar.update(done - bar.n)

        workers = on_dask(dask) if dask else on_cores(jobs)
        try:
            rows = run_cells(cells, EXPERIMENTS[experiment].figures, workers, csv, tell)
        except KeyboardInterrupt:
            raise PeerdError("interrupted; the same command goes on from here") from None
    if as_json:
        print_json({"rows": rows})
    else:
        for table in EXPERIMENTS[experiment].tables(rows):
            say(table.title)
            print_table(table.headings, table.rows)
            print()
        if total > len(cells):
            note(f"± is the 95% interval of the mean over {total // len(cells)} seeds.")
    if draw:
        draw(experiment, rows)


def _drawing(path: Path, csv: Path | None) -> Callable[[str, list[Any]], None]:
    """Fails before the minutes that a sweep takes, not after."""
    try:
        from peerd.lab.simulation import plots
    except ImportError as error:
        raise PeerdError(
            "--plot needs matplotlib, from the `plot` extra: pip install '.[plot]' in the checkout"
        ) from error
    plots.check_target(path)
    if csv and csv.resolve() == path.resolve():
        raise InvalidInput("--csv and --plot name the same file")
    return lambda experiment, rows: plots.plot(experiment, rows, path)
