"""A sweep: running what its file lacks, and summing each cell up over its seeds."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from pathlib import Path
from statistics import fmean, stdev
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from peerd.base.errors import PeerdError
from peerd.lab.simulation.journal import Journal, Key
from peerd.lab.simulation.runner import Figures, Submit, Trial, code_in_use, finished

Row = dict[str, Any]
Cell = tuple[Row, Sequence[Trial]]  # what names a row, and one trial for each seed


def run_cells(
    cells: Sequence[Cell],
    figures: Key,
    workers: AbstractContextManager[Submit],
    csv: Path | None,
    tell: Callable[[int], None],
) -> list[Row]:
    """One row for each cell. `tell` gets the number of finished runs, first of those that were found."""
    options = tuple(dict.fromkeys(["scheme", "attack", *cells[0][0], "seed"]))

    def key_of(labels: Row, trial: Trial) -> Key:
        return tuple(str((labels | {"seed": trial.seed}).get(name, "")) for name in options)

    trials = {key_of(labels, trial): trial for labels, group in cells for trial in group}
    with _journal(csv, options, figures, list(trials)) as journal:
        tell(len(journal.done))
        if due := [key for key in trials if key not in journal.done]:
            with workers as submit:
                for place, outcome in finished([trials[key] for key in due], submit):
                    journal.add(due[place], outcome)
                    tell(len(journal.done))
    return [
        labels | summary([journal.done[key_of(labels, trial)] for trial in group], figures)
        for labels, group in cells
    ]


@contextmanager
def _journal(csv: Path | None, options: Key, figures: Key, runs: Sequence[Key]) -> Iterator[Journal]:
    """Without a `csv`, the runs are kept in the user's cache until all have ended."""
    sweep = options, figures, code_in_use(), runs
    with ExitStack() as stack:
        if csv:
            yield stack.enter_context(Journal.opened(csv, *sweep))
            return
        name = f"sweep-{hashlib.sha256(repr(sweep).encode()).hexdigest()[:16]}.csv"
        try:
            path = user_cache_path("peerd", ensure_exists=True) / name
            journal = stack.enter_context(Journal.opened(path, *sweep))
        except (OSError, PeerdError):  # there is no home, or the same sweep is running beside this one
            path = Path(stack.enter_context(TemporaryDirectory())) / name
            journal = stack.enter_context(Journal.opened(path, *sweep))
        yield journal
    path.unlink(missing_ok=True)


def summary(outcomes: Sequence[Figures], figures: Key) -> Row:
    """Every figure's mean, its `_range`, and the 95% `_interval` of that mean, which one seed lacks."""
    row: Row = {}
    for name in filter(outcomes[0].__contains__, figures):
        values: list[Any] = [outcome[name] for outcome in outcomes]
        if isinstance(values[0], list):
            row[name] = [fmean(points) for points in zip(*values, strict=True)]
            continue
        mean, count = fmean(values), len(values)
        row |= {name: mean, f"{name}_range": [min(values), max(values)], f"{name}_interval": None}
        if count > 1:
            margin = _students_t(count - 1) * stdev(values) / math.sqrt(count)
            row[f"{name}_interval"] = [mean - margin, mean + margin]
    return row


@cache
def _students_t(freedom: int) -> float:
    """The t that |T| stays below 95% of the time. With T = √ν·tan θ, the density of θ is cos^(ν−1) θ."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(0.95 * mass[-1], mass, edges[1:]))
