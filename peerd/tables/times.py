"""A column of times: Unix time in any unit, or dates. The column as a whole shows the unit and the order."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from math import nan

import numpy as np
from dateutil import parser

from peerd.tables.column import Column
from peerd.tables.report import TableReport
from peerd.tables.values import number
from peerd.trust.arrays import Floats

EARLIEST_UNIX_TIME = 5e8  # in 1985. A smaller number is not known for a time by its size
YEAR_2100 = 4_102_444_800
_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_ORDERS = ("day", "month", "year"), ("month", "day", "year"), ("year", "month", "day")
_NUMERIC_DATE = re.compile(r"(?<![\d:])(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})(?![\d:])")
_MINUTES = re.compile(r":([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_NAME_BESIDE_OFFSET = re.compile(r"(GMT|UTC) ?(?=[-+]\d)|(?<=[-+]\d{4}) UTC")  # dateutil reads GMT+2 as −2
_DATE_IN_DIGITS = re.compile(r"(19|20)\d\d([01]\d[0-3]\d(\d{4}|\d{6})?)?")
_WRITE_ISO = "write ISO dates, such as 2024-01-31 or 2024-01-31 19:00+01:00"


def is_time(cell: str) -> bool:
    """Whether it is a date, or a number that could be a Unix time from 1985 to 2100."""
    if found := number(cell):
        return any(EARLIEST_UNIX_TIME < found.value / unit < YEAR_2100 for unit in _UNITS.values())
    return not np.isnan(_readings(cell)).all()


def read_times(column: Column, report: TableReport) -> Floats | None:
    """Unix seconds, or None if the column is empty."""
    if (is_blank := column.cells == "").all():
        return None
    column.refuse(is_blank, "the time is missing")
    times = column.plain_numbers()
    times = _dates(column, report) if times is None else _unix_times(column, times, report)
    # Ages count back from the newest rating, so one slip of the finger would make all others ancient.
    column.refuse(~(np.abs(times) < YEAR_2100), f"the time {{}} is not before 2100; {_WRITE_ISO}")
    return times


def _unix_times(column: Column, numbers: Floats, report: TableReport) -> Floats:
    if all(map(_DATE_IN_DIGITS.fullmatch, column.cells)):
        column.refuse(numbers > 0, f"the time {{}} may be a date or Unix seconds; {_WRITE_ISO}")
    if numbers.min() >= 30_000 and numbers.max() <= 60_000:
        column.refuse(numbers > 0, f"the time {{}} may be a spreadsheet's day number; {_WRITE_ISO}")
    # 1e11 seconds is the year 5138, so a larger number has a smaller unit. 0 fits any unit.
    units = np.searchsorted([1e11, 1e14, 1e17], numbers, "right")
    first = int(units[(numbers != 0).argmax()])
    name, per_second = [*_UNITS.items()][first]
    column.refuse((units != first) & (numbers != 0), f"the time {{}} is not in {name}, as those above it are")
    report.notes.append(f"times are read as Unix {name}")
    return numbers / per_second


def _dates(column: Column, report: TableReport) -> Floats:
    readings: Floats = np.fromiter(map(_readings, column.cells), "3f8", len(column.cells))
    fits = ~np.isnan(readings)
    column.refuse(~fits.max(axis=1), f"the time {{}} is no valid date, or its zone is unclear; {_WRITE_ISO}")
    left = np.logical_and.accumulate(fits)  # the orders that fit every date so far
    column.refuse(~left.max(axis=1), f"the date {{}} is in another order than those above; {_WRITE_ISO}")
    order = int(left[-1].argmax())
    differs = readings != readings[:, [order]]
    is_ambiguous = (differs & left[-1]).max(axis=1)
    # guard: an ambiguous date is refused
    column.refuse(is_ambiguous, f"the date {{}} can be read in more than one order; {_WRITE_ISO}")
    if (differs & fits).any():
        report.notes.append(f"dates are read as {', '.join(_ORDERS[order])}, since only that fits them all")
    return readings[:, order].copy()


def _readings(cell: str) -> tuple[float, ...]:
    """The time under each of the orders, or NaN where an order gives none."""
    if cell[4:5] == "-":
        with suppress(ValueError):
            return (_seconds(datetime.fromisoformat(cell)),) * 3
    if found := number(cell):
        return (found.value if EARLIEST_UNIX_TIME < found.value < YEAR_2100 else nan,) * 3
    # dateutil is slow. With the minutes set aside, it parses each hour once, however many rows there are.
    clock = _MINUTES.search(cell)
    seconds = 60 * int(clock[1]) + float(clock[2] or 0) if clock else 0
    return tuple(hour + seconds for hour in _parsed(_MINUTES.sub(":00:00", cell, count=1)))


@lru_cache(maxsize=1 << 17)
def _parsed(text: str) -> tuple[float, ...]:
    text = _NAME_BESIDE_OFFSET.sub("", text)
    if not (date := _NUMERIC_DATE.search(text)):  # the month has a name, and a year of two digits comes last
        return (_in_order(text, (), ()),) * 3
    fields = [int(date[group]) % 100 for group in (1, 3, 4)]
    if len(date[1]) == 4:
        return (_in_order(text, _ORDERS[2], fields),) * 3
    day_first = _in_order(text, _ORDERS[0], fields)
    if date[2] == "." and len(date[4]) == 4:  # no country puts the month first with points
        return (day_first,) * 3
    month_first = nan if date[2] == "." else _in_order(text, _ORDERS[1], fields)
    return day_first, month_first, nan if len(date[4]) == 4 else _in_order(text, _ORDERS[2], fields)


def _in_order(text: str, order: Sequence[str], fields: Sequence[int]) -> float:
    """dateutil takes an order as a mere hint, and fills in what is missing. Neither may pass here."""
    first = order[0] if order else ""
    with suppress(ValueError, OverflowError):
        moment = parser.parse(
            text, default=datetime.min, dayfirst=first == "day", yearfirst=first == "year", tzinfos=_offset
        )
        if moment.year > 1900 and [getattr(moment, field) % 100 for field in order] == [*fields]:
            return _seconds(moment)
    return nan


def _offset(zone: str | None, seconds: int | None) -> int:
    if zone and seconds is None:
        raise ValueError("an abbreviation such as IST names several zones")
    return seconds or 0


def _seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
