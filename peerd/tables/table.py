"""Reading a table as people save it: any common separator, comments, a title above the header.

Columns are found by the names in a header, in any case and order, or else by position.
"""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from peerd.base.errors import InvalidInput

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = ("#", "%", "//")
_LINES_TO_SNIFF = 50


class _Shape(NamedTuple):
    start: int  # of the rows, among the lines with content
    separator: str
    width: int
    places: dict[str, int]


@dataclass(frozen=True)
class Table:
    columns: Mapping[str, list[str]]
    separator: str
    _text: str
    _skipped: int  # lines with content above the first row

    def fault(self, row: int, cause: str) -> InvalidInput:
        return InvalidInput(f"line {_line_number(self._text, self._skipped + row)}: {cause}")


def parse_table(text: str, names: Mapping[str, Sequence[str]], required: int) -> Table:
    """`names` gives each column's accepted headings, in their order in a file without a header.

    The first `required` of them must be there.
    """
    lines = [line for line in text.split("\n") if line[:1].isalnum() or _has_content(line)]
    if not lines:
        return Table({name: [] for name in islice(names, required)}, ",", text, 0)
    start, separator, width, places = _by_header(lines, names, required) or _by_position(
        text, lines, names, required
    )
    table = Table({}, separator, text, start)
    return replace(table, columns=_columns(lines[start:], separator, places, table, width))


def _has_content(line: str) -> bool:
    bare = line.strip().lstrip('"')
    return bool(bare.strip('",;|\t \u00a0\u200b')) and not bare.startswith(_COMMENT)


def _line_number(text: str, content_line: int) -> int:
    numbers = (number for number, line in enumerate(text.split("\n"), start=1) if _has_content(line))
    return next(islice(numbers, content_line, None))


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _places(line: str, separator: str, names: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    cells = [re.sub(r"[\W_]+", "", cell.casefold()) for cell in _split(line, separator)]
    found = {
        name: [place for place, cell in enumerate(cells) if cell in accepted]
        for name, accepted in names.items()
    }
    return {name: places for name, places in found.items() if places}


def _by_header(lines: list[str], names: Mapping[str, Sequence[str]], required: int) -> _Shape | None:
    for at, line in enumerate(lines[:_LINES_TO_SNIFF]):
        for separator in _SEPARATORS:
            places, cells = _places(line, separator, names), _split(line, separator)
            # Words such as "from" and "to" occur in titles too, among others.
            if set(islice(names, required)) <= set(places) and (
                separator != " " or len(cells) <= len(places) + 1
            ):
                if doubled := [name for name, found in places.items() if len(found) > 1]:
                    raise InvalidInput(
                        f"the header {line.strip()[:80]!r} has two columns that "
                        f"could be the {doubled[0]}; rename one"
                    )
                return _Shape(
                    at + 1, separator, len(cells), {name: found[0] for name, found in places.items()}
                )
    return None


def _by_position(text: str, lines: list[str], names: Mapping[str, Sequence[str]], required: int) -> _Shape:
    sample = lines[:_LINES_TO_SNIFF]
    fitting = {
        separator: [required <= len(_split(line, separator)) <= len(names) for line in sample]
        for separator in _SEPARATORS
    }
    separator = max(_SEPARATORS, key=lambda each: sum(fitting[each]))
    # A title is one cell. A line of several that does not fit may be a damaged row, so it is an error.
    start = next((at for at, line in enumerate(sample) if len(_split(line, separator)) > 1), 0)
    if not fitting[separator][start]:
        expected = ", ".join(name + " (optional)" * (place >= required) for place, name in enumerate(names))
        raise InvalidInput(
            f"line {_line_number(text, start)}: expected {expected}, "
            f"or a header such as {_example(names, required)}"
        )
    width = max(
        len(_split(line, separator)) for line, fits in zip(sample, fitting[separator], strict=True) if fits
    )
    return _Shape(start, separator, width, {name: place for place, name in enumerate(islice(names, width))})


def _example(names: Mapping[str, Sequence[str]], required: int) -> str:
    return ",".join(accepted[0] for accepted in islice(names.values(), required))


def _columns(
    rows: list[str], separator: str, places: dict[str, int], table: Table, width: int
) -> dict[str, list[str]]:
    joined = "\n".join(rows)
    plain = '"' not in joined and (separator != " " or not re.search(r"\t|  |^ | $", joined, re.MULTILINE))
    if plain and rows and {row.count(separator) for row in rows} == {width - 1}:
        # The usual case, and several times faster than row by row.
        cells = joined.replace("\n", separator).split(separator)
        padded = not joined.isascii() or any(blank in joined for blank in " \t" if blank != separator)
        columns = {name: cells[place::width] for name, place in places.items()}
        return {name: list(map(str.strip, column)) if padded else column for name, column in columns.items()}
    columns = {name: [] for name in places}
    for at, row in enumerate(rows):
        cells = _split(row, separator)
        if len(cells) > width:
            raise table.fault(
                at,
                f"{len(cells)} cells where {width} were expected; "
                "a decimal comma needs quotes or another separator",
            )
        for name, place in places.items():
            columns[name].append(cells[place] if place < len(cells) else "")
    return columns
