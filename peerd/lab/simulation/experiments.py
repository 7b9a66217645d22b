"""Each experiment as the cells to run and the tables to print."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.lab import roles
from peerd.lab.simulation import attacks, filters, liars, mediation, turncoats, worlds
from peerd.lab.simulation.adversaries import ADVERSARIES
from peerd.lab.simulation.runner import Cell, Row
from peerd.lab.simulation.simulator import ALONE, ORACLE
from peerd.trust.schemes import DEFAULT


@dataclass(frozen=True)
class Choices:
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


def _ranged(row: Row, name: str, style: str, scale: float = 1) -> str:
    if name not in row:
        return "-"
    mean, low, high = (format(value * scale, style) for value in (row[name], *row[f"{name}_range"]))
    return mean if low == high else f"{mean} ({low}..{high})"


def _schemes(choices: Choices, usual: Sequence[str]) -> Sequence[str]:
    if ORACLE in choices.schemes:
        raise InvalidInput("only the experiments `attacks` and `worlds` have an oracle")
    return choices.schemes or usual


def _attacks(choices: Choices, known: Collection[str], other_experiment: str) -> Collection[str]:
    if foreign := [attack for attack in choices.attacks if attack not in known]:
        raise InvalidInput(f"`{foreign[0]}` is an attack of `peerd simulate {other_experiment}`")
    return dict.fromkeys(choices.attacks or known)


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
            {"attack": attack, "attackers": share, "scheme": scheme},
            [attacks.AttackTrial(attack, share, scheme, seed) for seed in choices.seeds],
        )
        for scheme in dict.fromkeys([*(choices.schemes or usual), ORACLE])
        for attack in _attacks(choices, roles.ATTACKS, "worlds")
    ]


def _world_cells(choices: Choices) -> list[Cell]:
    share = choices.attackers_or_usual
    return [
        (
            {"attack": attack, "attackers": share, "scheme": scheme, **asdict(choices.conditions)},
            [worlds.WorldTrial(attack, share, scheme, seed, choices.conditions) for seed in choices.seeds],
        )
        for scheme in dict.fromkeys(["random", ALONE, *(choices.schemes or [DEFAULT]), ORACLE])
        for attack in _attacks(choices, ADVERSARIES, "attacks")
    ]


def _attack_tables(rows: list[Row]) -> list[ResultTable]:
    by_scheme: dict[str, list[Row]] = {}
    for row in rows:
        by_scheme.setdefault(row["scheme"], []).append(row)
    headings = ["SCHEME", *(f">{row['attack']}" for row in next(iter(by_scheme.values())))]

    def table(title: str, cell: Callable[[Row], str]) -> ResultTable:
        return ResultTable(title, headings, [[scheme, *map(cell, own)] for scheme, own in by_scheme.items()])

    return [
        table(
            f"Polluted downloads in %, with {rows[0]['attackers']:.0%} attackers",
            lambda row: f"{100 * row['polluted']:.1f}",
        ),
        table(
            "Their range over the seeds",
            lambda row: "{:.1f}..{:.1f}".format(*(100 * end for end in row["polluted_range"])),
        ),
        table("Spread of the load on honest peers", lambda row: f"{row['spread']:.2f}")
        if "spread" in rows[0]
        else table("Honest peers' offers that are refused, in %", lambda row: f"{100 * row['refused']:.1f}"),
    ]


def _turncoat_cells(choices: Choices) -> list[Cell]:
    share = choices.attackers_or_usual
    schemes = _schemes(choices, ["proportional", "dfr", "graded", "robust"])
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
            [turncoats.TurncoatTrial(part, scheme, seed, always, alpha, beta) for seed in choices.seeds],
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
            _ranged(row, "to_attackers", ".0f"),
            _ranged(row, "deviation", ".1f"),
            _ranged(row, "good", ".1f", 100),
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
    sizes = list(liars.PAPER) if choices.attackers is None else [round(500 * choices.attackers)]
    if max(sizes) >= 450:
        raise InvalidInput("with 50 polluters among 500 peers, --attackers must leave some normal ones")
    cases = [(size, 1.0) for size in sizes] + [(150, quarter / 4) for quarter in range(4) if choices.sweep]
    return [
        (
            {"scheme": scheme, "disturbers": size, "lying": lying},
            [liars.LiarTrial(size, scheme, seed, lying) for seed in choices.seeds],
        )
        for size, lying in cases
        for scheme in _schemes(choices, ["random", "sum", "gossiptrust", "similarity", "robust"])
    ]


def _liar_tables(rows: list[Row]) -> list[ResultTable]:
    lines = []
    for row in rows:
        paper = liars.PAPER.get(row["disturbers"], {}).get(row["scheme"]) if row["lying"] == 1 else None
        figures = [_ranged(row, "bad_per_title", ".2f"), "-" if paper is None else f"{paper:.2f}"]
        lines.append([row["scheme"], str(row["disturbers"]), f"{row['lying']:.0%}", *figures])
    headings = ["SCHEME", ">DISTURBERS", ">LYING", ">BAD DOWNLOADS FOR EACH TITLE", ">PAPER"]
    return [ResultTable("500 peers, 50 of them polluters (Yamanaka, Okamura and Fujiwara)", headings, lines)]


def _mediator_cells(choices: Choices) -> list[Cell]:
    return [
        (
            {"rules": rules, "liars": share, "bad_files": bad},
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
            *(_ranged(row, f"{side}_trust", ".2f") for side in ("honest", "liars")),
            *(_ranged(row, f"{side}_refused", ".0f", 100) for side in ("honest", "liars")),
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
            _ranged(row, "infected", ".0f"),
            _ranged(row, "infections", ".0f"),
            _ranged(row, "harmless_blocked", ".0f", 100),
        ]
        for row in rows
    ]
    title = (
        "1,000 peers growing to 2,000 (Sakuma, Kita, Park and Okazaki, "
        "who find fewer infected with all clusters than with one)"
    )
    return [ResultTable(title, ["FILTERS", ">INFECTED PEERS", ">INFECTIONS", ">HARMLESS BLOCKED %"], lines)]


EXPERIMENTS = {
    "attacks": Experiment(_attack_cells, _attack_tables),
    "worlds": Experiment(_world_cells, _attack_tables),
    "turncoats": Experiment(_turncoat_cells, _turncoat_tables),
    "liars": Experiment(_liar_cells, _liar_tables),
    "mediator": Experiment(_mediator_cells, _mediator_tables),
    "filters": Experiment(_filter_cells, _filter_tables),
}
