"""Rating, pre-trust and pair files for `peerd compute`, and the CSV that it prints."""

import csv
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, count
from pathlib import Path
from typing import TextIO, TypeVar

import numpy as np

from peerd.base.errors import InvalidInput
from peerd.base.text import printable
from peerd.base.textfile import read_text
from peerd.tables.table import Table, parse_table
from peerd.trust.arrays import Floats
from peerd.trust.offline import RatingList

Parsed = TypeVar("Parsed")

_RATER = ("i", "from", "source", "rater", "src", "truster", "trustor", "fromnodeid", "viewer")
_RATED = ("j", "to", "target", "rated", "ratee", "dst", "trustee", "tonodeid", "provider")
_VALUE = ("v", "value", "rating", "weight", "score", "trust", "sign")
_TIME = ("time", "t", "timestamp", "date", "datetime", "when")
_RATING_COLUMNS = {"rater": _RATER, "rated": _RATED, "value": _VALUE, "time": _TIME}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_LATEST_SECONDS = 1e11  # the year 5138; beyond it the unit is surely not seconds
_LARGEST_VALUE = 1e100


def read_file(path: Path, encoding: str | None, parse: Callable[[str], Parsed]) -> Parsed:
    text = read_text(path, encoding)
    try:
        return parse(text if text.isascii() else unicodedata.normalize("NFC", text))
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None


def parse_pairs(text: str) -> list[tuple[str, str]]:
    """Further columns are ignored, so a rating file serves as its own list of pairs."""
    table = parse_table(text, _RATING_COLUMNS, required=2)
    return list(zip(_ids(table, "rater"), _ids(table, "rated"), strict=True))


def parse_ratings(text: str) -> RatingList:
    table = parse_table(text, _RATING_COLUMNS, required=3)
    raters, rated = _ids(table, "rater"), _ids(table, "rated")
    if not raters:
        raise InvalidInput("there are no ratings in it")
    index: dict[str, int] = defaultdict(count().__next__)
    places = np.fromiter(map(index.__getitem__, chain(raters, rated)), np.intp, 2 * len(raters))
    times = _times(table) if any(table.columns.get("time", ())) else None
    return RatingList(
        list(index), places[: len(raters)], places[len(raters) :], _numbers(table, "value"), times
    )


def parse_pretrust(text: str) -> dict[str, float]:
    table = parse_table(text, {"peer": ("i", "peer", "id", "node", "user"), "value": _VALUE}, required=2)
    weights: dict[str, float] = {}
    for row, (peer, value) in enumerate(
        zip(_ids(table, "peer"), _numbers(table, "value").tolist(), strict=True)
    ):
        if value < 0:
            raise table.fault(row, "pre-trust cannot be negative")
        weights[peer] = weights.get(peer, 0) + value
    if not any(weights.values()):
        raise InvalidInput("it gives no peer any pre-trust")
    return weights


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        [_as_text(cell) if isinstance(cell, str) else f"{cell:.10g}" for cell in row] for row in rows
    )


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula. An apostrophe keeps it text."""
    name = printable(name)
    return "'" + name if name[0] in "=+-@" and not re.fullmatch(r"-\d+", name) else name


def _ids(table: Table, name: str) -> list[str]:
    column = table.columns[name]
    if not all(column):
        raise table.fault(column.index(""), f"the {name} is missing")
    return column


def _numbers(table: Table, name: str) -> Floats:
    column = table.columns[name]
    try:
        values = np.fromiter(map(float, column), np.float64, len(column))
    except ValueError:
        values = np.array(_local_numbers(table, name))
    if len(wrong := np.flatnonzero(~(np.abs(values) < _LARGEST_VALUE))):
        raise table.fault(
            int(wrong[0]), f"the {name} {column[wrong[0]][:40]!r} is not a finite number of a usable size"
        )
    return values


def _local_numbers(table: Table, name: str) -> list[float]:
    """Numbers with a decimal comma or a typographic minus."""
    column = table.columns[name]
    commas = [row for row, cell in enumerate(column) if "," in cell]
    points = [row for row, cell in enumerate(column) if "." in cell]
    if commas and points:
        row = max(commas[0], points[0])
        raise table.fault(
            row,
            f"the {name} {column[row][:40]!r} mixes commas and points with the others; "
            "use no thousands separator",
        )
    if commas and table.separator != ";" and all(_GROUPED.fullmatch(column[row]) for row in commas):
        raise table.fault(
            commas[0],
            f"the comma in {column[commas[0]]!r} may mark decimals or thousands; write a point or nothing",
        )
    values = []
    for row, cell in enumerate(column):
        try:
            values.append(float(cell.replace(",", ".").replace("−", "-")))
        except ValueError:
            hint = "; if this is a header, name the columns i,j,v" * (row == 0)
            raise table.fault(
                row, f"the {name} {cell[:40]!r} is not a number{hint}" if cell else f"the {name} is missing"
            ) from None
    return values


def _times(table: Table) -> Floats:
    column = table.columns["time"]
    try:
        times = np.fromiter(map(float, column), np.float64, len(column))
    except ValueError:
        times = np.array([_time(table, row, cell) for row, cell in enumerate(column)])
    if len(wrong := np.flatnonzero(~(np.abs(times) < _LATEST_SECONDS))):
        raise table.fault(
            int(wrong[0]),
            f"the time {column[wrong[0]][:40]!r} is not in Unix seconds; is it in milliseconds?",
        )
    if all(len(cell) == 8 and cell.isdecimal() and "19000101" <= cell < "21000101" for cell in column):
        raise table.fault(
            0, f"the time {column[0]!r} may be a date or Unix seconds; write dates as YYYY-MM-DD"
        )
    if times.min() >= 30_000 and times.max() <= 60_000:
        raise table.fault(
            0, f"the time {column[0]!r} may be a spreadsheet's day number; write dates as YYYY-MM-DD"
        )
    return times


def _time(table: Table, row: int, cell: str) -> float:
    with suppress(ValueError):
        return float(cell.replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell.removesuffix(" UTC"))
    except ValueError:
        cause = (
            f"the time {cell[:40]!r} is neither Unix seconds nor an ISO date such as 2024-01-31"
            if cell
            else "the time is missing"
        )
        raise table.fault(row, cause) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
