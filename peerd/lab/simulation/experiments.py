"""Each experiment as the cells to run and the tables to print."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass, fields
from itertools import product
from typing import Any, NamedTuple

from peerd.attacks import Attack
from peerd.base.errors import InvalidInput
from peerd.base.plugins import find_class
from peerd.lab import roles
from peerd.lab.simulation import attacks, filters, liars, mediation, turncoats, worlds
from peerd.lab.simulation.adversaries import ADVERSARIES
from peerd.lab.simulation.simulator import ALONE, ORACLE
from peerd.lab.simulation.sweep import Cell, Row
from peerd.trust.schemes import DEFAULT, SchemeKind, find_scheme

_CONDITIONS = ("attackers", *(each.name for each in fields(worlds.Conditions)))


@dataclass(frozen=True)
class Choices:
    """One combination of the numeric options."""

    schemes: Sequence[str]
    attacks: Sequence[str]
    attackers: float | None
    seeds: Sequence[int]
    sweep: bool
    conditions: worlds.Conditions

    @property
    def attackers_or_usual(self) -> float:
        return 0.3 if self.attackers is None else self.attackers


class ResultTable(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


class Experiment(NamedTuple):
    cells: Callable[[Choices], list[Cell]]
    tables: Callable[[list[Row]], list[ResultTable]]
    figures: tuple[str, ...]  # of one run


def cells_of(
    experiment: str,
    seeds: Sequence[int],
    scheme: Sequence[str] = (),
    attack: Sequence[str] = (),
    attackers: Sequence[float | None] = (None,),
    sweep: bool = False,
    **conditions: Sequence[Any],
) -> list[Cell]:
    """The cells of every combination of the options, each once."""
    cells: dict[tuple[Any, ...], Cell] = {}
    names = [name for name in _CONDITIONS if name in conditions]
    for share, *values in product(attackers, *(conditions[name] for name in names)):
        world = worlds.Conditions(**dict(zip(names, values, strict=True)))
        for cell in EXPERIMENTS[experiment].cells(Choices(scheme, attack, share, seeds, sweep, world)):
            cells.setdefault(tuple(cell[0].values()), cell)
    return list(cells.values())


def swept_in(rows: Sequence[Row]) -> list[str]:
    """The conditions of `attacks` or `worlds` that have several values."""
    return [name for name in _CONDITIONS if len({row.get(name) for row in rows}) > 1]


def _estimate(row: Row, name: str, style: str, scale: float = 1) -> str:
    if name not in row:
        return "-"
    mean, interval = format(row[name] * scale, style), row[f"{name}_interval"]
    return f"{mean} ±{(interval[1] - row[name]) * scale:{style}}" if interval else mean


def _schemes(names: Sequence[str], stand_ins: Collection[str] = ()) -> dict[str, SchemeKind]:
    if "mediated" in names:
        raise InvalidInput("the scheme `mediated` needs a mediator; see `peerd simulate mediator`")
    if ORACLE in names and not stand_ins:
        raise InvalidInput("only the experiments `attacks` and `worlds` have an oracle")
    return {name: name if name in stand_ins else find_scheme(name) for name in names}


def _attacks(
    choices: Choices, known: Collection[str], other_experiment: str
) -> dict[str, str | type[Attack]]:
    for name in choices.attacks:
        if name not in known and name in {*roles.ATTACKS, *ADVERSARIES}:
            raise InvalidInput(f"`{name}` is an attack of `peerd simulate {other_experiment}`")
    return {
        name: name if name in known else find_class("attack", name, Attack, known)
        for name in choices.attacks or known
    }


def _attack_cells(choices: Choices) -> list[Cell]:
    usual = [
        "random",
        "sum",
        "gossiptrust",
        "proportional",
        "dfr",
        "graded",
        "confidence",
        "similarity",
        "robust",
    ]
    share = choices.attackers_or_usual
    return [
        (
            {"attack": attack_name, "attackers": share, "scheme": scheme_name},
            [
                attacks.AttackTrial(attack, share, scheme, seed)
                if isinstance(attack, str)
                else attacks.OwnAttackTrial(attack, share, scheme, seed)
                for seed in choices.seeds
            ],
        )
        for scheme_name, scheme in _schemes([*(choices.schemes or usual), ORACLE], [ORACLE]).items()
        for attack_name, attack in _attacks(choices, roles.ATTACKS, "worlds").items()
    ]


def _world_cells(choices: Choices) -> list[Cell]:
    share = choices.attackers_or_usual
    schemes = _schemes(["random", ALONE, *(choices.schemes or [DEFAULT]), ORACLE], [ALONE, ORACLE])
    return [
        (
            {"attack": attack_name, "attackers": share, "scheme": scheme_name, **asdict(choices.conditions)},
            [worlds.WorldTrial(attack, share, scheme, seed, choices.conditions) for seed in choices.seeds],
        )
        for scheme_name, scheme in schemes.items()
        for attack_name, attack in _attacks(choices, ADVERSARIES, "attacks").items()
    ]


def _attack_tables(rows: list[Row]) -> list[ResultTable]:
    swept, lines = swept_in(rows), dict[tuple[str, ...], list[Row]]()
    for row in rows:
        lines.setdefault((*(str(row[name]) for name in swept), row["scheme"]), []).append(row)
    headings = [
        *(f">{name.upper()}" for name in swept),
        "SCHEME",
        *(f">{row['attack']}" for row in next(iter(lines.values()))),
    ]

    def table(title: str, *figure: Any) -> ResultTable:
        cells = [[*labels, *(_estimate(row, *figure) for row in own)] for labels, own in lines.items()]
        return ResultTable(title, headings, cells)

    share = "" if "attackers" in swept else f", with {rows[0]['attackers']:.0%} attackers"
    return [
        table(f"Polluted downloads in %{share}", "polluted", ".1f", 100),
        table("Spread of the load on honest peers", "spread", ".2f")
        if "spread" in rows[0]
        else table("Honest peers' offers that are refused, in %", "refused", ".1f", 100),
    ]


def _turncoat_cells(choices: Choices) -> list[Cell]:
    share = choices.attackers_or_usual
    schemes = _schemes(choices.schemes or ["proportional", "dfr", "graded", "robust"])
    cases = [(scheme, share, False, 1.0, 2.0) for scheme in schemes]
    if choices.sweep:
        cases += [
            (scheme, tenths / 10, always, 1.0, 2.0)
            for always in (False, True)
            for scheme in schemes
            for tenths in range(6)
        ]
        cases += [
            ("graded", share, False, alpha, beta) for alpha in (0.0, 1.0, 2.0) for beta in (0.0, 2.0, 4.0)
        ]
    return [
        (
            {"scheme": scheme, "attackers": part, "always_bad": always, "alpha": alpha, "beta": beta},
            [
                turncoats.TurncoatTrial(part, schemes.get(scheme, scheme), seed, always, alpha, beta)
                for seed in choices.seeds
            ],
        )
        for scheme, part, always, alpha, beta in dict.fromkeys(cases)
    ]


def _turncoat_tables(rows: list[Row]) -> list[ResultTable]:
    lines = []
    for row in rows:
        as_in_paper = (row["attackers"], row["always_bad"], row["alpha"], row["beta"]) == (0.3, False, 1, 2)
        requests, deviation = turncoats.PAPER.get(row["scheme"] * as_in_paper, ("-", "-"))
        scheme = row["scheme"] + f" α={row['alpha']:g} β={row['beta']:g}" * (row["scheme"] == "graded")
        who = f"{row['attackers']:.0%} {'always bad' if row['always_bad'] else 'turncoats'}"
        ours = (
            _estimate(row, "to_attackers", ".0f"),
            _estimate(row, "deviation", ".1f"),
            _estimate(row, "good", ".1f", 100),
        )
        lines.append([scheme, who, ours[0], str(requests), ours[1], str(deviation), ours[2]])
    headings = [
        "SCHEME",
        "ATTACKERS",
        ">REQUESTS TO THEM",
        ">PAPER",
        ">HONEST LOAD'S DEVIATION",
        ">PAPER",
        ">GOOD %",
    ]
    return [ResultTable("30,000 requests among 100 peers (Ushikubo, Yajima and Shigeno)", headings, lines)]


def _liar_cells(choices: Choices) -> list[Cell]:
    shares = [size / 500 for size in liars.PAPER] if choices.attackers is None else [choices.attackers]
    if round(500 * max(shares)) >= 450:
        raise InvalidInput("with 50 polluters among 500 peers, --attackers must leave some normal ones")
    cases = [(share, 1.0) for share in shares] + [(0.3, quarter / 4) for quarter in range(4) if choices.sweep]
    schemes = _schemes(choices.schemes or ["random", "sum", "gossiptrust", "similarity", "robust"])
    return [
        (
            {"scheme": name, "attackers": share, "disturbers": round(500 * share), "lying": lying},
            [liars.LiarTrial(round(500 * share), scheme, seed, lying) for seed in choices.seeds],
        )
        for share, lying in cases
        for name, scheme in schemes.items()
    ]


def _liar_tables(rows: list[Row]) -> list[ResultTable]:
    lines = []
    for row in rows:
        paper = liars.PAPER.get(row["disturbers"], {}).get(row["scheme"]) if row["lying"] == 1 else None
        figures = [_estimate(row, "bad_per_title", ".2f"), "-" if paper is None else f"{paper:.2f}"]
        lines.append([row["scheme"], str(row["disturbers"]), f"{row['lying']:.0%}", *figures])
    headings = ["SCHEME", ">DISTURBERS", ">LYING", ">BAD DOWNLOADS FOR EACH TITLE", ">PAPER"]
    return [ResultTable("500 peers, 50 of them polluters (Yamanaka, Okamura and Fujiwara)", headings, lines)]


def _mediator_cells(choices: Choices) -> list[Cell]:
    return [
        (
            {"rules": rules, "attackers": share, "liars": share, "bad_files": bad},
            [mediation.MediationTrial(rules, share, seed, bad) for seed in choices.seeds],
        )
        for bad in (False, True)
        for rules in mediation.RULE_SETS
        for share in ((0.2, 0.4, 0.6, 0.8) if choices.attackers is None else (choices.attackers,))
    ]


def _mediator_tables(rows: list[Row]) -> list[ResultTable]:
    lines = [
        [
            row["rules"],
            "bad files" if row["bad_files"] else "good files",
            f"{row['liars']:.0%}",
            *(_estimate(row, f"{side}_trust", ".2f") for side in ("honest", "liars")),
            *(_estimate(row, f"{side}_refused", ".0f", 100) for side in ("honest", "liars")),
        ]
        for row in rows
    ]
    headings = [
        "RULES",
        "LIARS SERVE",
        ">LIARS",
        ">HONEST TRUST",
        ">LIARS' TRUST",
        ">HONEST REFUSED %",
        ">LIARS REFUSED %",
    ]
    return [
        ResultTable(
            "After 10,000 requests (Shin and Rhee, whose liars' trust falls in every case)", headings, lines
        )
    ]


def _filter_cells(choices: Choices) -> list[Cell]:
    return [
        ({"sharing": sharing}, [filters.FilterTrial(sharing, seed) for seed in choices.seeds])
        for sharing in filters.SHARING
    ]


def _filter_tables(rows: list[Row]) -> list[ResultTable]:
    lines = [
        [
            row["sharing"],
            _estimate(row, "infected", ".0f"),
            _estimate(row, "infections", ".0f"),
            _estimate(row, "harmless_blocked", ".0f", 100),
        ]
        for row in rows
    ]
    title = (
        "1,000 peers growing to 2,000 (Sakuma, Kita, Park and Okazaki, "
        "who find fewer infected with all clusters than with one)"
    )
    return [ResultTable(title, ["FILTERS", ">INFECTED PEERS", ">INFECTIONS", ">HARMLESS BLOCKED %"], lines)]


EXPERIMENTS = {
    "attacks": Experiment(_attack_cells, _attack_tables, ("polluted", "spread")),
    "worlds": Experiment(_world_cells, _attack_tables, ("polluted", "refused")),
    "turncoats": Experiment(_turncoat_cells, _turncoat_tables, ("to_attackers", "deviation", "good")),
    "liars": Experiment(_liar_cells, _liar_tables, ("bad_per_title",)),
    "mediator": Experiment(
        _mediator_cells,
        _mediator_tables,
        tuple(f"{side}_{name}" for name in ("trust", "refused", "curve") for side in ("honest", "liars")),
    ),
    "filters": Experiment(
        _filter_cells, _filter_tables, ("infected", "infections", "harmless_blocked", "curve")
    ),
}
