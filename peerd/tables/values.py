"""A column of values. The column as a whole shows its decimal mark, and its heading may show its scale."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peerd.base.text import fold
from peerd.tables.column import Column
from peerd.tables.headings import words
from peerd.tables.scale import Scale
from peerd.trust.arrays import Floats
from peerd.trust.offline import LARGEST

_STARS = Scale(1, 5)
_WORDS = {"good": 1, "positive": 1, "trust": 1, "neutral": 0, "bad": -1, "negative": -1, "distrust": -1}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")


class Number(NamedTuple):
    value: float
    mark: str = ""  # the decimal mark that its spelling implies
    is_ambiguous: bool = False  # that mark might separate thousands instead


@lru_cache(maxsize=4096)
def number(cell: str) -> Number | None:
    text = fold(cell).strip().replace("−", "-").replace("–", "-")
    text = re.sub(r"^\(([\d., ]+)\)$|^([\d., ]+)-$", r"-\1\2", text)  # accounts write −3 as (3) or 3-
    if text in _WORDS:
        return Number(_WORDS[text])
    text, divisor = (text[:-1].rstrip(), 100) if text.endswith("%") else (text, 1)
    mark, is_ambiguous = "," if "," in text else "." if "." in text else "", bool(_AMBIGUOUS.fullmatch(text))
    if not is_ambiguous and (grouped := _GROUPED.fullmatch(text)):
        text, mark = text.replace(grouped[1], ""), grouped[2] or {",": ".", ".": ","}.get(grouped[1], "")
    try:
        return Number(float(text.replace(",", ".")) / divisor, mark, is_ambiguous)
    except ValueError:
        return None


def read_values(column: Column, separator: str) -> Floats:
    column.refuse(column.cells == "", "the value is missing")
    values = column.plain_numbers()
    if values is None or (separator == ";" and (np.strings.find(column.cells, ".") >= 0).any()):
        values = _as_written(column, separator)
    column.refuse(~(np.abs(values) < LARGEST), "the value {} is not a finite number of a usable size")
    return values


def scale_of(column: Column, values: Floats, given: Scale | None) -> Scale | None:
    """The scale that was given, or that the heading implies. None if the values count verdicts."""
    named = words(column.heading)
    if given is None and (values.min() < 0 or not named & {"star", "stars", "rating", "ratings"}):
        return None
    is_word, is_share = np.strings.isalpha(column.cells), np.strings.endswith(column.cells, "%")
    if given:
        if given.high > 1:
            column.refuse(is_word | is_share, f"{{}} is read as a number up to 1, not on the scale {given}")
        # guard: a value lies within its scale
        column.refuse(given.excludes(values), f"the value {{}} is outside the scale {given}")
        return given
    if is_word.all():  # `good` and `bad` are verdicts already
        return None
    # Read as counts, six one-star ratings would be six good verdicts.
    fix = "give the range, such as --scale 1..5, or --scale counts if a value is a number of good verdicts"
    if not named & {"star", "stars"}:
        column.refuse(~is_word, f"no rating is negative, so one such as {{}} may be good or bad; {fix}")
    column.refuse(is_word | _STARS.excludes(values), f"the value {{}} is not one to five stars; {fix}")
    return _STARS


def _as_written(column: Column, separator: str) -> Floats:
    """Values in any spelling. Semicolons come with decimal commas, so there a point may group thousands."""
    found = [number(cell) for cell in column.cells]
    column.refuse(np.array([each is None for each in found]), "the value {} is not a number")
    numbers = [each for each in found if each]
    marks = np.array([each.mark for each in numbers])
    for mark in marks[marks != ""][:1]:
        fix = "write thousands like 1234, and decimals like 1.2340"
        column.refuse((marks != mark) & (marks != ""), f"{{}} mixes commas and points with the others; {fix}")
        if (mark == "," or separator == ";") and all(each.is_ambiguous for each in numbers if each.mark):
            column.refuse(marks == mark, f"the value {{}} may have decimals or thousands; {fix}")
    return np.array([each.value for each in numbers], float)
