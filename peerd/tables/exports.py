"""The CSV that `peerd graph export` writes, whose ids come back exactly and stay text in a spreadsheet.

A text that a spreadsheet would run or take for a number, or that reading would trim or normalise, is written
after an apostrophe, with Python's backslash escapes. Any other text is written as it is.
"""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TextIO

from peerd.tables.headings import place_of
from peerd.tables.records import trimmed
from peerd.tables.times import EARLIEST_UNIX_TIME

HEADER = ("key", "rater", "rated", "value", "time")
SCALE_HEADER = ("scale_low", "scale_high")
_EPOCH = datetime.fromtimestamp(0, UTC)
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")  # a spreadsheet rounds a longer one
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}+"
_FIGURE = re.compile(rf"(?i)true|false|(?=.*\d)(?:[\d\W]|(?<=\d)[et]|[ap]m|{_MONTH})++", re.DOTALL)
_ESCAPE = re.compile(r"\\([\\nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")


def write_export(out: TextIO, ratings: Iterable[Mapping[str, Any]], scale: Sequence[float] | None) -> None:
    """Each row repeats the scale, since without it one star would be read as one good verdict."""
    writer, ends = csv.writer(out, lineterminator="\n"), [*map(_number, scale or ())]
    writer.writerow(HEADER + SCALE_HEADER * bool(scale))
    for rating in ratings:
        texts = (cell_for(rating[heading]) for heading in HEADER[:3])
        writer.writerow([*texts, _number(rating["value"]), _time(rating["time"]), *ends])


def is_export(header: Sequence[str]) -> bool:
    return all(place_of(heading, header) is not None for heading in HEADER[:3])


def cell_for(text: str) -> str:
    # Where cells are separated by semicolons, one in a text would begin a cell, which could be a formula.
    if not text.isprintable() or text != trimmed(text) or ";" in text:
        escaped = text.encode("unicode_escape").decode()
        return "'" + re.sub(r";| $", lambda found: f"\\x{ord(found[0]):x}", escaped)
    # guard: an exported id stays text
    if not text[0].isalnum() or (_FIGURE.fullmatch(text) and not _WHOLE_NUMBER.fullmatch(text)):
        return "'" + text.replace("\\", "\\\\")
    return text


def text_in(cell: str) -> str:
    """The reverse of `cell_for`. A cell that it cannot have written, such as `'t Hooft`, stays as it is."""
    if not cell.startswith("'"):
        return cell
    text = _ESCAPE.sub(lambda found: found[0].encode().decode("unicode_escape"), cell[1:])
    return text if text and cell_for(text) == cell else cell


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _time(seconds: float) -> str:
    """A small number could be a date or a spreadsheet's day, and would be refused as unclear."""
    if seconds > EARLIEST_UNIX_TIME:
        return _number(seconds)
    return (_EPOCH + timedelta(seconds=seconds)).isoformat()
