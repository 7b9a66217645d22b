"""A column of times: Unix time in any unit, or dates. The column as a whole shows the unit and the order."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import repeat
from math import isnan, nan
from operator import sub

import numpy as np

from peerd.tables.lines import fault, trimmed
from peerd.tables.numbers import number_in
from peerd.tables.report import Report, quoted
from peerd.trust.arrays import Floats

_LATEST_SECONDS = 1e11  # the year 5138; beyond it the unit is surely not seconds
_YEAR_2100 = 4_102_444_800
_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_EPOCHS = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 1, 1)
_ORDERS = ("day, month, year", "month, day, year", "year, month, day")
_MONTHS = "january february march april may june july august september october november december"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/. 年] ?)"
    r"(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 月] ?(\d{1,4})[.日]?"
    r"(?:(?:,? +|t| at )(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?)?"
    r" ?(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?(?: utc)?"
)
_WRITE_ISO = "write ISO dates, such as 2024-01-31"

Readings = tuple[float, float, float]  # for each of the orders; NaN where it gives no date


def is_time(cell: str) -> bool:
    """Whether it is a date, or a number that could hardly be anything but a time."""
    if (number := number_in(cell)) is not None:
        return any(5e8 < number / unit < _YEAR_2100 for unit in _UNITS.values())
    return not all(map(isnan, _readings(cell)))


class Times:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._parts: list[Floats] = []  # one row, or one for each order
        self._first: tuple[int, str] | None = None
        self._missing: int | None = None
        self._units: dict[str, tuple[int, str]] = {}  # the first line and cell in each
        self._ruled_out: dict[int, tuple[int, str]] = {}  # orders
        self._in_doubt: tuple[int, str] | None = None
        self._all_numbers = self._all_digit_dates = True

    def add(self, cells: list[str], lines: Sequence[int]) -> None:
        self._first = self._first or (lines[0], cells[0])
        try:
            numbers = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            self._parts.append(self._dates(cells, lines))
        else:
            self._parts.append(self._in_seconds(numbers, cells, lines)[None])

    def close(self) -> Floats | None:
        """None if the column is empty."""
        order = self._order()
        times = np.concatenate([part[min(order, len(part) - 1)] for part in self._parts])
        if self._first is None or np.isnan(times).all():
            return None
        if self._missing:
            raise fault(self._missing, "the time is missing")
        if len(self._units) > 1:
            unit, (line, cell) = max(self._units.items(), key=lambda item: item[1])
            raise fault(line, f"the time {quoted(cell)} seems to be in {unit}, and those above it are not")
        line, cell = self._first
        if self._all_numbers:
            if self._all_digit_dates:
                raise fault(line, f"the time {quoted(cell)} may be a date or Unix seconds; {_WRITE_ISO}")
            if times.min() >= 30_000 and times.max() <= 60_000:
                raise fault(line, f"the time {quoted(cell)} may be a spreadsheet's day number; {_WRITE_ISO}")
            if times.max() < 1e8:
                self._report.warn_of_line(line, f"times such as {quoted(cell)} are read as Unix seconds")
        self._report.notes += [f"times are read as Unix {unit}" for unit in self._units if unit != "seconds"]
        return times

    def _in_seconds(self, numbers: Floats, cells: list[str], lines: Sequence[int]) -> Floats:
        self._all_digit_dates = self._all_digit_dates and all(
            re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell.strip()) for cell in cells
        )
        for row in np.flatnonzero(~(np.abs(numbers) < _LATEST_SECONDS * 1e9))[:1]:
            raise fault(lines[row], f"the time {quoted(cells[row])} is no Unix time")
        scale = np.searchsorted(
            [_LATEST_SECONDS * unit for unit in _UNITS.values()], np.abs(numbers), "right"
        )
        for at, unit in enumerate(_UNITS):
            for row in np.flatnonzero((scale == at) & (numbers != 0))[:1]:
                self._units.setdefault(unit, (lines[row], cells[row]))
        seconds: Floats = numbers / np.array([*_UNITS.values()])[scale]
        return self._doubting_the_future(seconds, lines)

    def _dates(self, cells: list[str], lines: Sequence[int]) -> Floats:
        if {cell[4:5] for cell in cells} == {"-"}:
            with suppress(ValueError, TypeError):  # the latter, if only some have a zone
                moments = list(map(datetime.fromisoformat, cells))
                spans = map(sub, moments, repeat(_EPOCHS[moments[0].tzinfo is None]))
                seconds = np.fromiter(map(timedelta.total_seconds, spans), np.float64, len(cells))
                self._all_numbers = False
                return self._doubting_the_future(seconds, lines)[None]
        times, numeric = np.full((len(_ORDERS), len(cells)), nan), {}
        for row, cell in enumerate(map(trimmed, cells)):
            if not cell:
                self._missing = self._missing or lines[row]
            elif cell[0].isdecimal() and (number := number_in(cell)) is not None:
                numeric[row] = number
            else:
                times[:, row] = self._date(cell, lines[row])
        if rows := list(numeric):
            numbers = np.array([*numeric.values()])
            times[:, rows] = self._in_seconds(numbers, [cells[at] for at in rows], [lines[at] for at in rows])
        return times if self._in_doubt or self._ruled_out else times[:1].copy()

    def _date(self, cell: str, line: int) -> Readings:
        self._all_numbers = False
        readings = _readings(cell)
        possible = {each for each in readings if not isnan(each)}
        if not possible:
            raise fault(line, f"the time {quoted(cell)} is neither Unix time nor a date; {_WRITE_ISO}")
        if len(possible) > 1:
            self._in_doubt = self._in_doubt or (line, cell)
        for order, reading in enumerate(readings):
            if isnan(reading):
                self._ruled_out.setdefault(order, (line, cell))
        return readings

    def _order(self) -> int:
        left = [order for order in range(len(_ORDERS)) if order not in self._ruled_out]
        if not left:
            line, cell = max(self._ruled_out.values())
            raise fault(line, f"the date {quoted(cell)} is in another order than those above; {_WRITE_ISO}")
        if self._in_doubt:
            line, cell = self._in_doubt
            if len(left) > 1:
                raise fault(line, f"the date {quoted(cell)} can be read in more than one order; {_WRITE_ISO}")
            self._report.notes.append(f"dates are read as {_ORDERS[left[0]]}, since only that fits them all")
        return left[0]

    def _doubting_the_future(self, seconds: Floats, lines: Sequence[int]) -> Floats:
        for row in np.flatnonzero(seconds > _YEAR_2100).tolist():
            self._report.warn_of_line(lines[row], "the time is after 2100, which makes other ratings ancient")
        return seconds


def _seconds(moment: datetime) -> float:
    return (moment - _EPOCHS[moment.tzinfo is None]).total_seconds()


@lru_cache(maxsize=4096)
def _readings(cell: str) -> Readings:
    with suppress(ValueError):
        return (_seconds(datetime.fromisoformat(cell.removesuffix(" UTC"))),) * 3
    if not (match := _DATE.fullmatch(re.sub(r"\s", " ", cell.lower()))):
        return nan, nan, nan
    first, mark, second, third, hour, minute, seconds, half, sign, zone_hours, zone_minutes = match.groups()
    hours = int(hour or 0) % 12 + 12 * (half == "p") if half else int(hour or 0)
    clock = 3600 * hours + 60 * int(minute or 0) + float((seconds or "0").replace(",", "."))
    if clock > 86_400:
        return nan, nan, nan
    clock -= (3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
    day_first, month_first, year_first = (
        _day(*parts) + clock
        for parts in ((third, second, first), (third, first, second), (first, second, third))
    )
    if first.isalpha():
        return (month_first,) * 3
    if len(first) == 4:
        return (year_first,) * 3
    if second.isalpha() or mark.startswith("."):  # no one puts the month first with points
        return (day_first,) * 3
    return day_first, month_first, year_first


def _day(year: str, month: str, day: str) -> float:
    named = [str(number) for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
    with suppress(ValueError):
        if len(year) in (2, 4):
            whole = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
            return _seconds(datetime(whole, int(named[0] if named else month), int(day)))
    return nan
