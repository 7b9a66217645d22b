"""Rating, pre-trust and pairs files, from their lines."""

import re
from collections.abc import Collection, Iterable
from typing import Literal

import numpy as np

from peerd.base.errors import InvalidInput
from peerd.tables.headings import PAIRS, PRETRUST, RATINGS, is_usual
from peerd.tables.ids import unknown_peers
from peerd.tables.report import TableReport
from peerd.tables.scale import Scale
from peerd.tables.table import InputTable
from peerd.tables.times import read_times
from peerd.tables.values import read_values, scale_of
from peerd.trust.arrays import Floats
from peerd.trust.offline import RatingList

# As KONECT, SNAP and Matrix Market say it.
_SYMMETRIC = re.compile(r"%\s*sym\b|#\s*Undirected graph|%%MatrixMarket .* symmetric")
_BIPARTITE = re.compile(r"%\s*bip\b")


def parse_ratings(
    lines: Iterable[str],
    report: TableReport,
    columns: str | None = None,
    scale: Scale | Literal["counts"] | None = None,
    *,
    needs_times: bool = True,
) -> RatingList:
    """Without `needs_times`, a column that only seems to be the time is left unread."""
    table = InputTable(lines, RATINGS, report, columns)
    if not report.used:
        raise InvalidInput("there are no ratings in it")
    if any(map(_BIPARTITE.match, table.comments)):
        raise InvalidInput("it says `bip`, so one number names two things; give each side's ids a prefix")
    rater, rated = table.peers("rater"), table.peers("rated")
    value, time = _values(table, scale, report), None
    if column := table.column("time"):
        if needs_times or columns or not column.heading or is_usual(column.heading, RATINGS.roles["time"]):
            time = read_times(column, report)
        else:
            report.notes.append("this scheme does not use the times")
    report.warnings += table.ids.doubts()
    report.skipped["self-rating"] = int(np.count_nonzero(rater == rated))
    report.used -= report.skipped["self-rating"]
    if any(map(_SYMMETRIC.match, table.comments)):
        report.notes.append("the file says that it is undirected, so each row counts both ways")
        rater, rated = np.concatenate([rater, rated]), np.concatenate([rated, rater])
        value, time = np.tile(value, 2), None if time is None else np.tile(time, 2)
    return RatingList(table.ids.peers, rater, rated, value, time)


def parse_pairs(
    lines: Iterable[str], report: TableReport, known: Collection[str], columns: str | None = None
) -> list[tuple[str, str]]:
    """Further columns are ignored, so a rating file serves as its own list of pairs."""
    table = InputTable(lines, PAIRS, report, columns, known)
    if not report.used:
        return []
    peers, order = table.ids.peers, np.argsort(table.lines)
    viewers, providers = table.peers("rater")[order].tolist(), table.peers("rated")[order].tolist()
    if strangers := [peer for peer in peers if peer not in known]:
        report.warnings.append(f"{unknown_peers(strangers, known)}. Such a peer counts as a newcomer")
    return [(peers[viewer], peers[provider]) for viewer, provider in zip(viewers, providers, strict=True)]


def parse_pretrust(lines: Iterable[str], report: TableReport, known: Collection[str]) -> dict[str, float]:
    """The weights of a peer that is named twice add up."""
    table = InputTable(lines, PRETRUST, report, rated=known)
    if not report.used:
        raise InvalidInput("it names no peer")
    values = None
    if column := table.column("value"):
        values = read_values(column, table.layout.separator)
        column.refuse(values < 0, "pre-trust cannot be negative, as {} is")
    weights = dict(zip(table.ids.peers, np.bincount(table.peers("peer"), values).tolist(), strict=True))
    if not any(weights.values()):
        raise InvalidInput("it gives no peer any pre-trust")
    if strangers := [peer for peer, weight in weights.items() if weight and peer not in known]:
        if not any(weight for peer, weight in weights.items() if peer in known):
            raise InvalidInput(f"{unknown_peers(strangers, known)}. So every rated peer would get 0")
        share = sum(weights[peer] for peer in strangers) / sum(weights.values())
        report.warnings.append(f"{unknown_peers(strangers, known)}. That takes {share:.0%} of the pre-trust")
    return weights


def _values(table: InputTable, given: Scale | Literal["counts"] | None, report: TableReport) -> Floats:
    if not (column := table.column("value")):
        if isinstance(given, Scale):
            raise InvalidInput("--scale needs a column of values, and it has none; --columns can name one")
        return np.ones(len(table.lines))
    values = read_values(column, table.layout.separator)
    if given == "counts" or not (scale := scale_of(column, values, given)):
        return values
    report.notes.append(f"the scale is {scale}: {scale.low:g} counts as -1, and {scale.high:g} as +1")
    return scale.verdicts(values)
