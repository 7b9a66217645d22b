"""Running trials on all cores, and summing each up over its seeds."""

import multiprocessing
import signal
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any, Protocol

Row = dict[str, Any]


class Trial(Protocol):
    def run(self) -> Mapping[str, float | list[float]]: ...


Cell = tuple[Row, Sequence[Trial]]  # what names a row, and one trial for each seed


def run_cells(cells: Sequence[Cell], advance: Callable[[], None]) -> list[Row]:
    """One row for each cell: every figure's mean, and under `_range` its lowest and highest."""
    trials = [trial for _, group in cells for trial in group]
    context = multiprocessing.get_context("spawn")
    with context.Pool(
        min(len(trials), context.cpu_count()), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        results, rows = pool.imap(_run, trials), []
        for labels, group in cells:
            outcomes = []
            for _ in group:
                outcomes.append(next(results))
                advance()
            rows.append(labels | _summary(outcomes))
    return rows


def _run(trial: Trial) -> Mapping[str, float | list[float]]:
    return trial.run()


def _summary(outcomes: Sequence[Mapping[str, Any]]) -> Row:
    row: Row = {}
    for name in outcomes[0]:
        values = [outcome[name] for outcome in outcomes]
        if isinstance(values[0], list):
            row[name] = [fmean(points) for points in zip(*values, strict=True)]
        else:
            row |= {name: fmean(values), f"{name}_range": [min(values), max(values)]}
    return row
