"""Where a table begins: which of its first lines are titles, and which is the header.

A line is the header if it names the columns, or if it has a word where the rows have numbers.
"""

import re
from collections.abc import Container, Sequence

from peerd.tables.headings import RATINGS, Kind, is_a_heading, named_columns, squeezed
from peerd.tables.records import SEPARATORS, Cells, split
from peerd.tables.times import is_time
from peerd.tables.values import number

_NO_VALUE = ("", "na", "nan", "null", "none", "nil", "inf")


def likely_separators(lines: Sequence[str], kind: Kind) -> list[str]:
    """Those that give a header, or else those that give most rows a number after their ids."""
    cuts = {separator: [split(line, separator) for line in lines] for separator in SEPARATORS}
    headed = [each for each, rows in cuts.items() if any(_names_all(row, each, kind) for row in rows)]
    valued = [each for each in cuts if 2 * sum(_has_value(row, kind) for row in cuts[each]) >= len(lines)]
    return headed or valued or [each for each in SEPARATORS if each != " " or kind.ids > 1]


def count_titles(rows: list[Cells], separator: str, kind: Kind, known: Container[str]) -> int:
    """How many lines stand above the header, or above the first row if there is no header."""
    for place, row in enumerate(rows):
        if _names_all(row, separator, kind) and not (place and row[0] in known):
            return place
    usual = sorted(map(len, rows))[len(rows) // 2]
    if separator == " ":  # a title has any number of words
        return next(place for place, row in enumerate(rows) if len(row) == usual or _has_value(row, kind))
    return next(place for place, row in enumerate(rows) if len(row) >= min(usual, kind.ids + 1))


def is_header(first: Cells, rest: list[Cells], separator: str, kind: Kind, known: Container[str]) -> bool:
    ids, ids_below = first[: kind.ids], {cell for row in rest for cell in row[: kind.ids]}
    if _names_all(first, separator, kind) or (first[0] == "" and are_row_numbers(cells_at(rest, 0))):
        return True
    if not rest or any(cell in known or cell in ids_below for cell in ids if cell):
        return False
    if _has_value(first, kind) or any(cell[:1].isdecimal() for cell in ids):
        return is_numbering(first)
    for place, cell in enumerate(first):
        is_word = cell[:1].isalpha() and squeezed(cell) not in _NO_VALUE and not _is_figure(cell)
        if is_word and (below := cells_at(rest, place)) and 2 * sum(map(_is_figure, below)) > len(below):
            return True
    stems = {squeezed(cell).rstrip("0123456789") for cell in ids_below}  # `user1` above `user2` is a peer
    return all(is_a_heading(cell) and squeezed(cell).rstrip("0123456789") not in stems for cell in ids)


def is_numbering(cells: Cells) -> bool:
    """`0,1,2` is how pandas heads columns that have no names, but it is a valid row too."""
    return len(cells) > 2 and cells == [*map(str, range(len(cells)))]


def header_in(comment: str, separator: str, width: int, kind: Kind) -> Cells:
    """A comment is the header if it names every column, or if its `#` is the heading of row numbers."""
    cells = split(comment.lstrip("#%/ \t"), separator)
    if len(cells) == width == len(named_columns(cells, kind)):
        return cells
    cells = split(comment, separator)
    heads_numbers = separator != " " and cells[:1] == ["#"] and kind.ids < len(cells) == width
    return cells if heads_numbers and not any(map(number, cells)) else []


def is_matrix(first: Cells, rest: list[Cells]) -> bool:
    """Numbers, with a peer's name at the start of each row; or a bare square of them with no self-rating."""
    labels, rows = [row[0] for row in rest], [first, *rest]
    if len(first) < 3 or not all(number(c) or squeezed(c) in _NO_VALUE for row in rest for c in row[1:]):
        return False
    if all(map(number, first)):
        return all(len(row) == len(rows) and not row[at].strip("0.,e+") for at, row in enumerate(rows))
    is_square = 1 < len(labels) == len({*labels}) and {*labels} <= {*first}
    is_unnamed = not (any(map(number, labels + first[1:])) or named_columns(first[1:], RATINGS))
    return is_square or (bool(rest) and is_unnamed)


def are_row_numbers(cells: Cells) -> bool:
    """Whether they could be: they are whole numbers, and all differ."""
    return all(map(str.isdecimal, cells)) and len({*cells}) == len(cells) > 0


def cells_at(rows: list[Cells], place: int) -> Cells:
    """The cells of one column that are not empty."""
    return [row[place] for row in rows if place < len(row) and row[place]]


def _names_all(cells: Cells, separator: str, kind: Kind) -> bool:
    named = named_columns(cells, kind)
    is_sentence = separator == " " and len(cells) > len(named) + 2  # a title may say "from" and "to"
    is_numbered = any(cells[named[role][0]][-1].isdecimal() for role in kind.id_roles if role in named)
    return {*kind.roles} - {"time"} <= {*named} and not (is_sentence or is_numbered)


def _has_value(cells: Cells, kind: Kind) -> bool:
    is_uncut = any(re.fullmatch(r"\d+ \d+", cell) for cell in cells[:1])  # KONECT mixes spaces and tabs
    return len(cells) > kind.ids and bool(number(cells[kind.ids])) and not is_uncut


def _is_figure(cell: str) -> bool:
    return bool(number(cell)) or is_time(cell)
