"""A column of values, with a decimal point or a decimal comma. The column as a whole shows which."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from peerd.tables.lines import fault, trimmed
from peerd.tables.report import Report, quoted
from peerd.trust.arrays import Floats
from peerd.trust.offline import LARGEST

_WORDS = {"good": 1, "positive": 1, "trust": 1, "neutral": 0, "bad": -1, "negative": -1, "distrust": -1}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")


def is_number(cell: str) -> bool:
    return _read(cell) is not None


def number_in(cell: str) -> float | None:
    found = _read(cell)
    return found and found[0]


@lru_cache(maxsize=4096)
def _read(cell: str) -> tuple[float, str, bool] | None:
    """The value, the decimal mark that it implies, and whether that might mark thousands instead."""
    text = unicodedata.normalize("NFKC", trimmed(cell)).replace("−", "-").replace("–", "-")
    text = re.sub(r"^\(([\d., ]+)\)$|^([\d., ]+)-$", r"-\1\2", text)  # as accountants write it
    if text.casefold() in _WORDS:
        return float(_WORDS[text.casefold()]), "", False
    text, scale = (text[:-1].rstrip(), 100) if text.endswith("%") else (text, 1)
    mark, either = "," if "," in text else "." if "." in text else "", bool(_EITHER.fullmatch(text))
    if not either and (grouped := _GROUPED.fullmatch(text)):
        text, mark = text.replace(grouped[1], ""), grouped[2] or {",": ".", ".": ","}.get(grouped[1], "")
    try:
        return float(text.replace(",", ".")) / scale, mark, either
    except ValueError:
        return None


class Numbers:
    def __init__(self, separator: str, report: Report) -> None:
        self._separator, self._report = separator, report
        self._parts: list[Floats] = []
        self._first: dict[str, tuple[int, str]] = {}  # the line and the cell, for each decimal mark
        self._certain: set[str] = set()

    def add(self, cells: list[str], lines: Sequence[int]) -> Floats:
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
            is_plain = "." in self._certain or "." not in "".join(cells)
        except ValueError:
            is_plain = False
        if not is_plain:
            values = np.fromiter(map(self._value, cells, lines), np.float64, len(cells))
        for row in np.flatnonzero(~(np.abs(values) < LARGEST))[:1]:
            raise fault(lines[row], f"the value {quoted(cells[row])} is not a finite number of a usable size")
        self._parts.append(values)
        return values

    def close(self) -> Floats:
        if len(self._first) > 1:
            line, cell = max(self._first.values())
            raise fault(
                line,
                f"the value {quoted(cell)} mixes commas and points with the others; "
                "use no thousands separator",
            )
        for mark in self._first.keys() - self._certain:
            line, cell = self._first[mark]
            if mark == "," and self._separator != ";":
                raise fault(
                    line,
                    f"the comma in {quoted(cell)} may mark decimals or thousands; write a point or nothing",
                )
            if self._separator == ";":
                self._report.warn_of_line(line, f"{quoted(cell)} is read with decimals, not as thousands")
        return np.concatenate(self._parts)

    def _value(self, cell: str, line: int) -> float:
        if (found := _read(cell)) is None:
            text = trimmed(cell)
            raise fault(line, f"the value {quoted(text)} is not a number" if text else "the value is missing")
        value, mark, either = found
        if mark and mark not in self._certain and math.isfinite(value):
            self._first.setdefault(mark, (line, cell))
            self._certain.update(mark * (not either))
        return value
