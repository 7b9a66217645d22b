"""Rating, pre-trust and pairs files, from their lines."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from peerd.base.errors import InvalidInput
from peerd.tables.exports import SCALE_HEADER, is_export, text_in
from peerd.tables.headings import PAIRS, PRETRUST, RATINGS, is_usual, place_of
from peerd.tables.ids import unknown_peers
from peerd.tables.records import Cells, trimmed
from peerd.tables.report import TableReport, quoted
from peerd.tables.scale import Scale
from peerd.tables.table import InputTable
from peerd.tables.times import read_times
from peerd.tables.values import read_values, scale_of
from peerd.trust.arrays import Floats, Indices
from peerd.trust.offline import RatingList

# As KONECT, SNAP and Matrix Market say it.
_SYMMETRIC = re.compile(r"%\s*sym\b|#\s*Undirected graph|%%MatrixMarket .* symmetric")
_BIPARTITE = re.compile(r"%\s*bip\b")


class RatingFile(NamedTuple):
    ratings: RatingList  # with the values as they are written
    scale: Scale | None
    lines: Indices
    keys: list[str] | None

    def as_verdicts(self) -> RatingList:
        return (
            replace(self.ratings, value=self.scale.verdicts(self.ratings.value))
            if self.scale
            else self.ratings
        )


def parse_ratings(
    lines: Iterable[str],
    report: TableReport,
    columns: str | None = None,
    scale: Scale | Literal["counts"] | None = None,
    *,
    needs_times: bool = True,
) -> RatingList:
    """Without `needs_times`, a column that only seems to be the time is left unread."""
    table = _rating_table(lines, report, columns, _scale_columns)
    return _ratings_in(table, report, scale, needs_times=needs_times or bool(columns)).as_verdicts()


def parse_import(
    lines: Iterable[str],
    report: TableReport,
    columns: str | None,
    scale: Scale | Literal["counts"] | None,
    key_heading: str | None,
) -> RatingFile:
    """The keys are those under `key_heading`, or those of an export."""

    def extras(header: Cells) -> dict[str, int]:
        if not (key_heading or is_export(header)):
            return _scale_columns(header)
        if (place := place_of(key_heading or "key", header)) is None:
            raise InvalidInput(f"--key: the file has no column {key_heading!r}")
        return _scale_columns(header) | {"key": place}

    return _ratings_in(_rating_table(lines, report, columns, extras), report, scale, needs_times=True)


def _rating_table(
    lines: Iterable[str], report: TableReport, columns: str | None, extras: Callable[[Cells], dict[str, int]]
) -> InputTable:
    table = InputTable(lines, RATINGS, report, columns, extras=extras)
    if not report.used:
        raise InvalidInput("there are no ratings in it")
    if any(map(_BIPARTITE.match, table.comments)):
        raise InvalidInput("it says `bip`, so one number names two things; give each side's ids a prefix")
    return table


def _scale_columns(header: Cells) -> dict[str, int]:
    places = {each: place for each in SCALE_HEADER if (place := place_of(each, header)) is not None}
    return places if len(places) == len(SCALE_HEADER) else {}


def _ratings_in(
    table: InputTable, report: TableReport, given: Scale | Literal["counts"] | None, *, needs_times: bool
) -> RatingFile:
    peers, rater, rated = table.ids.peers, table.peers("rater"), table.peers("rated")
    if is_export(table.layout.header):
        places: dict[str, int] = {}
        renumbered = np.array([places.setdefault(text_in(cell), len(places)) for cell in peers])
        peers, rater, rated = [*places], renumbered[rater], renumbered[rated]
    (value, scale), time = _values(table, given, report), None
    if column := table.column("time"):
        if needs_times or not column.heading or is_usual(column.heading, RATINGS.roles["time"]):
            time = read_times(column, report)
        else:
            report.notes.append("this scheme does not use the times")
    report.warnings += table.ids.doubts()
    report.skipped["self-rating"] = int(np.count_nonzero(rater == rated))
    report.used -= report.skipped["self-rating"]
    lines, keys = table.lines, _keys(table, report)
    if any(map(_SYMMETRIC.match, table.comments)):
        report.notes.append("the file says that it is undirected, so each row counts both ways")
        rater, rated = np.concatenate([rater, rated]), np.concatenate([rated, rater])
        value, time = np.tile(value, 2), None if time is None else np.tile(time, 2)
        lines, keys = np.tile(lines, 2), keys and [*keys, *(f"{key}, back" for key in keys)]
    return RatingFile(RatingList(peers, rater, rated, value, time), scale, lines, keys)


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


def _values(
    table: InputTable, given: Scale | Literal["counts"] | None, report: TableReport
) -> tuple[Floats, Scale | None]:
    if stated := _stated_scale(table):
        if given not in (None, stated):
            raise InvalidInput(f"it says that its scale is {stated}, and not {given}")
        given = stated
    if not (column := table.column("value")):
        if isinstance(given, Scale):
            raise InvalidInput("a scale needs a column of values, and it has none; --columns can name one")
        return np.ones(len(table.lines)), None
    values = read_values(column, table.layout.separator)
    if given == "counts" or not (scale := scale_of(column, values, given)):
        return values, None
    report.notes.append(f"the scale is {scale}: {scale.low:g} counts as -1, and {scale.high:g} as +1")
    return values, scale


def _stated_scale(table: InputTable) -> Scale | None:
    """An export gives its graph's scale in each row."""
    ends: list[float] = []
    for column in filter(None, map(table.column, SCALE_HEADER)):
        values = read_values(column, table.layout.separator)
        column.refuse(values != values[0], f"{column.heading} is {{}} here, but not in the first row")
        column.refuse(
            values <= (ends[0] if ends else -np.inf), "the scale's high end, {}, is not above its low"
        )
        ends.append(float(values[0]))
    return Scale(*ends) if ends else None


def _keys(table: InputTable, report: TableReport) -> list[str] | None:
    if not (column := table.column("key")):
        return None
    column.refuse(column.cells == "", "the key is missing")
    keys = [trimmed(cell) for cell in column.cells]
    keys = [*map(text_in, keys)] if is_export(table.layout.header) else keys
    last = {key: row for row, key in enumerate(keys)}
    if len(last) < len(keys):
        is_repeated = np.array([last[key] != row for row, key in enumerate(keys)])
        column.refuse(is_repeated, "the key {} comes again below, but each rating needs a key of its own")
    report.notes.append(f"the keys are under {quoted(column.heading)}")
    return keys
