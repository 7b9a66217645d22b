"""`peerd simulate`."""

from pathlib import Path
from typing import Any

import click

from peerd.base.errors import PeerdError
from peerd.base.program.output import json_option, note, print_json, print_table, progress_bar, say
from peerd.lab.roles import ATTACKS
from peerd.lab.simulation.adversaries import ADVERSARIES
from peerd.trust.schemes import SCHEMES

_SIMULATED = [*(name for name in SCHEMES if name != "mediated"), "oracle"]
_TAKES = {
    "attacks": {"--scheme", "--attack", "--attackers"},
    "worlds": {
        "--scheme",
        "--attack",
        "--attackers",
        "--scanners",
        "--notice",
        "--anchors",
        "--peers",
        "--downloads",
    },
    "turncoats": {"--scheme", "--attackers", "--sweep"},
    "liars": {"--scheme", "--attackers", "--sweep"},
    "mediator": {"--attackers"},
    "filters": set(),
}


@click.command()
@click.argument("experiment", type=click.Choice(list(_TAKES)))
@click.option(
    "--scheme",
    "schemes",
    type=click.Choice(_SIMULATED),
    multiple=True,
    help="By default, those that the experiment is about.",
)
@click.option(
    "--attack",
    "attacks",
    type=click.Choice(list({**ATTACKS, **ADVERSARIES})),
    multiple=True,
    help="By default all of the experiment's.",
)
@click.option(
    "--attackers",
    type=click.FloatRange(0, 0.99),
    help="Their share; in `liars`, that of the disturbers.  [default: 0.3, or the paper's]",
)
@click.option(
    "--scanners",
    type=click.FloatRange(0, 1),
    help="`worlds`: the share of honest peers that scan.  [default: 0.2]",
)
@click.option(
    "--notice",
    type=click.FloatRange(0, 1),
    help="`worlds`: the chance that any other marks a bad file.  [default: 0]",
)
@click.option(
    "--anchors",
    type=click.IntRange(0),
    help="`worlds`: honest peers that are pre-trusted, scanners first.  [default: 0]",
)
@click.option("--peers", type=click.IntRange(2), help="`worlds`: attackers included.  [default: 200]")
@click.option("--downloads", type=click.IntRange(1), help="`worlds`: of each honest peer.  [default: 40]")
@click.option("--seed", type=int, default=1, show_default=True, help="The first seed.")
@click.option("--seeds", type=click.IntRange(1), help="How many seeds to run.  [default: 3; 12 for `liars`]")
@click.option("--sweep", is_flag=True, help="Also run the paper's sweeps.")
@click.option(
    "--plot",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Draw the result into a .png, .svg or .pdf file.",
)
@json_option
def simulate(
    experiment: str,
    schemes: tuple[str, ...],
    attacks: tuple[str, ...],
    attackers: float | None,
    seed: int,
    seeds: int | None,
    sweep: bool,
    plot: Path | None,
    as_json: bool,
    **conditions: Any,
) -> None:
    """Run an experiment on the daemon's own code, without processes.

    Figures are means over the seeds, with their range. Every scheme meets the same requests.
    """
    from rich.progress import MofNCompleteColumn, TimeElapsedColumn

    from peerd.lab.simulation.experiments import EXPERIMENTS, Choices
    from peerd.lab.simulation.runner import run_cells
    from peerd.lab.simulation.worlds import Conditions

    conditions = {name: value for name, value in conditions.items() if value is not None}
    given = {
        "--scheme": bool(schemes),
        "--attack": bool(attacks),
        "--attackers": attackers is not None,
        "--sweep": sweep,
        **{f"--{name}": True for name in conditions},
    }
    for flag in [flag for flag, used in given.items() if used and flag not in _TAKES[experiment]]:
        note(f"{flag} has no bearing on `{experiment}`.")
    if plot:
        try:
            from peerd.lab.simulation import plots
        except ImportError as error:
            raise PeerdError(
                "--plot needs matplotlib, from the `plot` extra: pip install '.[plot]' in the checkout"
            ) from error
        plots.check_target(plot)
    seeds = seeds or (12 if experiment == "liars" else 3)  # there, `sum` either holds or tips over
    cells = EXPERIMENTS[experiment].cells(
        Choices(schemes, attacks, attackers, range(seed, seed + seeds), sweep, Conditions(**conditions))
    )
    with progress_bar(MofNCompleteColumn(), TimeElapsedColumn()) as bar:
        task = bar.add_task(experiment, total=len(cells) * seeds)
        rows = run_cells(cells, lambda: bar.advance(task))
    if as_json:
        print_json({"rows": rows})
    else:
        for table in EXPERIMENTS[experiment].tables(rows):
            say(table.title)
            print_table(table.headings, table.rows)
            print()
    if plot:
        plots.plot(experiment, rows, plot)
