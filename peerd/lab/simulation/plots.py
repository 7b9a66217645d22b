"""One figure for each experiment. matplotlib is an extra, so only `--plot` imports this."""

import math
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from peerd.base.errors import InvalidInput
from peerd.lab.simulation import liars, mediation
from peerd.lab.simulation.experiments import swept_in
from peerd.lab.simulation.sweep import Row


def check_target(path: Path) -> None:
    """Before the minutes that a run takes, not after."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InvalidInput(f"{path} names no picture format; use .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise InvalidInput(f"there is no folder {path.parent}")


def plot(experiment: str, rows: list[Row], path: Path) -> None:
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    _DRAWINGS[experiment](figure, rows)
    figure.savefig(path, dpi=110)


def _distinct(rows: Iterable[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows))


def _where(rows: Iterable[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def _line(axes: Any, rows: list[Row], x: str, y: str, label: str) -> None:
    rows = sorted(rows, key=lambda row: row[x])
    xs = [row[x] for row in rows]
    (line,) = axes.plot(xs, [row[y] for row in rows], "o-", label=label)
    if rows and rows[0][f"{y}_interval"]:
        lows, highs = zip(*(row[f"{y}_interval"] for row in rows), strict=True)
        axes.fill_between(xs, np.maximum(lows, 0), highs, color=line.get_color(), alpha=0.15, linewidth=0)


def _attacks(figure: Figure, rows: list[Row]) -> None:
    (_curves if swept_in(rows) else _grid)(figure, rows)


def _curves(figure: Figure, rows: list[Row]) -> None:
    """Along the option with the most values, in a panel for each attack and each value of the others."""
    x, *others = sorted(swept_in(rows), key=lambda name: -len(_distinct(rows, name)))
    names = ["attack", *others]
    panels = list(product(*(_distinct(rows, name) for name in names)))
    columns = math.ceil(math.sqrt(len(panels)))
    lines = math.ceil(len(panels) / columns)
    figure.set_size_inches(max(7, 2 + 3.2 * columns), 1.4 + 3 * lines)
    for place, values in enumerate(panels):
        axes = figure.add_subplot(lines, columns, place + 1, sharey=figure.axes[0] if place else None)
        own = _where(rows, **dict(zip(names, values, strict=True)))
        for scheme in _distinct(rows, "scheme"):
            _line(axes, _where(own, scheme=scheme), x, "polluted", scheme)
        setting = (f"{name} {value}" for name, value in zip(others, values[1:], strict=True))
        axes.set_title(", ".join([values[0], *setting]), fontsize=10)
        axes.set_xlabel(x)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.axes[0].set_ylim(0, min(1, figure.axes[0].get_ylim()[1]))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    figure.supylabel("polluted downloads" + ", with 95% intervals" * bool(rows[0]["polluted_interval"]))


def _grid(figure: Figure, rows: list[Row]) -> None:
    schemes, attacks = _distinct(rows, "scheme"), _distinct(rows, "attack")
    polluted = np.array(
        [[100 * row["polluted"] for row in _where(rows, scheme=scheme)] for scheme in schemes]
    )
    grid, side = figure.subplots(1, 2, width_ratios=[5, 1], sharey=True)
    grid.imshow(polluted, cmap="OrRd", norm=LogNorm(4.5, 100), aspect="auto")
    for (y, x), value in np.ndenumerate(polluted):
        grid.text(
            x,
            y,
            f"{value:.1f}",
            ha="center",
            va="center",
            fontsize=9,
            color="white" if value > 30 else "black",
        )
    grid.set_xticks(range(len(attacks)), attacks, rotation=30, ha="right")
    grid.set_yticks(range(len(schemes)), schemes)
    grid.set_title(f"Polluted downloads in %, with {rows[0]['attackers']:.0%} attackers")
    cost, title = ("spread", "Worst spread") if "spread" in rows[0] else ("refused", "Most refused")
    costs = [max(row[cost] for row in _where(rows, scheme=scheme)) for scheme in schemes]
    side.bar_label(
        side.barh(range(len(schemes)), costs, color="slategray"), fmt="%.2f", fontsize=8, padding=2
    )
    side.set(title=title, xlim=(0, 1.45 * max(costs) or 1))


def _turncoats(figure: Figure, rows: list[Row]) -> None:
    measures = {
        "to_attackers": "Requests to turncoats",
        "deviation": "Deviation of honest load",
        "good": "Good downloads",
    }
    for axes, (measure, title) in zip(figure.subplots(1, 3), measures.items(), strict=True):
        for scheme in _distinct(rows, "scheme"):
            _line(
                axes,
                _where(rows, scheme=scheme, always_bad=False, alpha=1, beta=2),
                "attackers",
                measure,
                scheme,
            )
        axes.set(title=title, xlabel="share of turncoats")
    figure.axes[0].legend()


def _liars(figure: Figure, rows: list[Row]) -> None:
    schemes, lying = _distinct(rows, "scheme"), _where(rows, lying=1)
    sweeping = len(lying) < len(rows)
    axes = figure.add_subplot(1, 1 + sweeping, 1)
    shares = _distinct(lying, "attackers")
    step = 0.8 / len(shares)
    for shift, share in enumerate(shares):
        own, places = _where(lying, attackers=share), np.arange(len(schemes)) + step * shift
        size = own[0]["disturbers"]
        axes.bar(places, [row["bad_per_title"] for row in own], 0.95 * step, label=f"{size} disturbers")
        paper = [liars.PAPER.get(size, {}).get(scheme, np.nan) for scheme in schemes]
        axes.plot(places, paper, "kD", label=None if shift else "the paper")
    axes.set_xticks(np.arange(len(schemes)) + 0.4 - step / 2, schemes, rotation=20)
    axes.set(yscale="log", ylabel="bad downloads for each wanted title")
    axes.legend()
    if sweeping:
        axes = figure.add_subplot(1, 2, 2)
        for scheme in schemes:
            _line(axes, _where(rows, scheme=scheme, disturbers=150), "lying", "bad_per_title", scheme)
        axes.set(yscale="log", xlabel="chance that one of 150 disturbers lies")
        axes.legend()


def _mediator(figure: Figure, rows: list[Row]) -> None:
    figure.set_figheight(6)
    requests = np.linspace(0, mediation.MediationTrial.requests, mediation.POINTS + 1)
    cases = [(bad, rules) for bad in (False, True) for rules in mediation.RULE_SETS]
    for axes, (bad, rules) in zip(figure.subplots(2, 3, sharex=True, sharey=True).flat, cases, strict=True):
        for colour, row in enumerate(_where(rows, bad_files=bad, rules=rules)):
            for side, style in (("honest", ":"), ("liars", "-")):
                if f"{side}_curve" in row:
                    label = f"{row['liars']:.0%} liars" if side == "liars" else None
                    axes.plot(requests, row[f"{side}_curve"], style, color=f"C{colour}", label=label)
        axes.set_title(f"{rules}; liars serve {'bad' if bad else 'good'} files", fontsize=10)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("requests")
    figure.supylabel("mean trust: liars solid, honest peers dotted")


def _filters(figure: Figure, rows: list[Row]) -> None:
    axes = figure.subplots()
    for row in rows:
        axes.plot(row["curve"], label=row["sharing"])
    axes.set(xlabel="round", ylabel="infected peers", title="1,000 peers growing to 2,000")
    axes.legend(title="filters")


_DRAWINGS: dict[str, Callable[[Figure, list[Row]], None]] = {
    "attacks": _attacks,
    "worlds": _attacks,
    "turncoats": _turncoats,
    "liars": _liars,
    "mediator": _mediator,
    "filters": _filters,
}
