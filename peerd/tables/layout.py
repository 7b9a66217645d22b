"""What the first lines of a table say of the rest: the separator, the header, and which column is what.

A header is believed if it names the columns, or if it has a word where the rows have a number.
Columns that it does not name are taken in their usual order, unless that leaves a choice.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.base.text import some
from peerd.tables.headings import (
    PAIRS,
    RATINGS,
    Kind,
    chosen_columns,
    is_a_heading,
    is_usual,
    named_columns,
    squeezed,
)
from peerd.tables.lines import SEPARATORS, fault, split
from peerd.tables.numbers import is_number
from peerd.tables.report import quoted
from peerd.tables.times import is_time

_NO_VALUE = ("na", "nan", "null", "none", "nil", "inf")
_ROW_NUMBERS = ("", "id", "index", "idx", "no", "nr", "row", "unnamed0")


class Line(NamedTuple):
    number: int
    text: str


@dataclass
class Layout:
    separator: str
    start: int  # of the rows, among the lines with content
    width: int
    header: list[str] = field(default_factory=list)
    places: dict[str, int] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)  # the roles that no heading names
    is_sure: bool = False  # that the header is no damaged row

    def column(self, place: int) -> str:
        heading = self.header[place] if place < len(self.header) else ""
        return f"column {place + 1}" + (f" {quoted(heading)}" if heading else "")


def find_layout(
    lines: Sequence[Line], comment: str, kind: Kind, chosen: str | None, is_known: Callable[[str], bool]
) -> Layout:
    """`comment` is the last one above the lines, which may be their header."""
    if lines[0].text.lstrip().startswith(('{"', '[{"')) or lines[0].text.strip() in ("[", "{", "[{"):
        raise InvalidInput("it is JSON, not a table; export it as CSV")
    layout = _by_names(lines, kind, is_known) or _by_shape(lines, kind, is_known)
    if not layout.header:
        layout.header = _header_in(comment, layout, lines, kind)
    if chosen is not None:
        _as_chosen(layout, lines, kind, chosen)
    elif layout.start < len(lines):
        rows = [split(line.text, layout.separator) for line in lines[layout.start :]]
        _allow_for_row_names(layout, rows, lines[layout.start].text)
        try:
            _assign(layout, rows, kind)
        except InvalidInput as error:
            raise fault(lines[max(0, layout.start - bool(layout.header))].number, str(error)) from None
    return layout


def counts_rows(cells: Sequence[str]) -> bool:
    """Whole numbers that only rise, or only fall."""
    rising = sorted({*cells}, key=lambda cell: (len(cell), cell))
    return bool(cells) and all(map(str.isdecimal, cells)) and [*cells] in (rising, rising[::-1])


def _header_in(comment: str, layout: Layout, lines: Sequence[Line], kind: Kind) -> list[str]:
    """A comment is the header if it names every column, or if its `#` is the heading of row numbers."""
    separator = layout.separator
    cells = split(comment.lstrip("#%/ \t"), separator)
    if len(cells) == layout.width and len(named_columns(cells, kind)) == layout.width:
        return cells
    cells = split(comment, separator)
    if cells[:1] != ["#"] or not kind.ids < len(cells) == layout.width or any(map(is_number, cells)):
        return []
    # In any other comment, too, a blank follows the mark.
    first = [cell for line in lines[layout.start :] for cell in split(line.text, separator)[:1]]
    return [] if separator == " " or (separator == "\t" and not counts_rows(first)) else cells


def _by_names(lines: Sequence[Line], kind: Kind, is_known: Callable[[str], bool]) -> Layout | None:
    """The first line that names every column but the time. Titles may stand above it."""
    for at, line in enumerate(lines):
        for separator in SEPARATORS:
            cells = split(line.text, separator)
            named = named_columns(cells, kind)
            # Words such as "from" and "to" occur in titles too, among others.
            if {*kind.roles} - {"time"} - {*named} or (separator == " " and len(cells) > len(named) + 2):
                continue
            ids = {role: cells[named[role][0]] for role in kind.id_roles}
            usual = all(is_usual(cell, kind.roles[role]) for role, cell in ids.items())
            above, below = (
                [len(split(each.text, separator)) for each in beside]
                for beside in (lines[:at][-1:], lines[at + 1 : at + 2])
            )
            is_a_row = (any(map(is_known, ids.values())) and not (usual and at == 0)) or (
                not usual and (above == [len(cells)] or any(map(_is_numbered, ids.values())))
            )
            if not is_a_row and below != [1]:
                return Layout(separator, at + 1, len(cells), cells, is_sure=True)
    return None


def _is_numbered(cell: str) -> bool:
    return cell[-1:].isdecimal()


def _by_shape(lines: Sequence[Line], kind: Kind, is_known: Callable[[str], bool]) -> Layout:
    splits = {separator: [split(line.text, separator) for line in lines] for separator in SEPARATORS}

    def merit(separator: str) -> tuple[int, ...]:
        rows = splits[separator]
        mixed = separator == "\t" and any(re.fullmatch(r"\d+ \d+", cell) for row in rows for cell in row)
        valued = sum(any(map(is_number, row[kind.ids : kind.ids + 1])) for row in rows)
        known = sum(is_known(row[0]) for row in rows if row)
        several = sum(len(row) > 1 for row in rows)
        if kind.ids == 1 and not valued:  # a list of peers, whose names may have spaces
            return 0, known, separator == ","
        return valued, known, several, not mixed

    separator = max(SEPARATORS, key=merit)
    rows = splits[separator]
    widths = sorted(map(len, rows))
    usual = min(widths[len(widths) // 2], kind.ids + ("value" in kind.roles))
    start = next(at for at, row in enumerate(rows) if len(row) >= usual)
    if separator == " ":  # a title has several words
        start = next(at for at, row in enumerate(rows) if len(row) == widths[len(widths) // 2])
        start = next((at for at, row in enumerate(rows[:start]) if any(map(is_number, row[-1:]))), start)
    first, rest = rows[start], rows[start + 1 :]
    if not rest or not _is_header(first, rest, kind, is_known):
        return Layout(separator, start, max(map(len, rows[start:])))
    return Layout(separator, start + 1, len(first), first, is_sure=all(map(is_a_heading, first[: kind.ids])))


def _is_header(first: list[str], rest: list[list[str]], kind: Kind, is_known: Callable[[str], bool]) -> bool:
    ids = first[: kind.ids]
    if first[:1] == [""] and [row[:1] for row in rest[:2]] == [["0"], ["1"]]:  # as pandas writes its index
        return True
    if any(cell[:1].isdecimal() for cell in ids) or any(map(is_known, ids)):
        return False
    for place, cell in enumerate(first):
        below = [row[place] for row in rest if place < len(row)]
        is_word = cell[:1].isalpha() and squeezed(cell) not in _NO_VALUE and not is_number(cell)
        numbers = sum(map(is_number, below))
        if (
            is_word
            and not is_time(cell)
            and numbers > (len(below) / 2 if place >= kind.ids else len(below) - 1) >= 0
        ):
            return True
    if any(cell in row for cell in ids for row in rest) or any(map(is_number, first[kind.ids :])):
        return False
    stems = {squeezed(cell).rstrip("0123456789") for row in rest for cell in row[: kind.ids]}
    return all(is_a_heading(cell) and squeezed(cell).rstrip("0123456789") not in stems for cell in ids)


def _allow_for_row_names(layout: Layout, rows: list[list[str]], first: str) -> None:
    """R numbers its rows, in quotes, and gives that column no heading."""
    counting = all(row[:1] == [str(n)] and len(row) == layout.width + 1 for n, row in enumerate(rows, 1))
    if layout.header and counting and first.startswith('"'):
        layout.header.insert(0, "")
        layout.width += 1


def _assign(layout: Layout, rows: list[list[str]], kind: Kind) -> None:
    """By their headings, and then by the order and the cells of the columns that are still free."""
    places = layout.places
    columns = [[row[at] for row in rows if at < len(row) and row[at]] for at in range(layout.width)]
    _assign_named(layout, kind)
    free = [at for at in range(layout.width) if at not in places.values() and (columns[at] or at < kind.ids)]
    layout.guessed = [role for role in kind.id_roles if role not in places]
    others = [places[role] for role in kind.id_roles if role in places] + free[1:]
    if free[:1] == [0] and (
        _is_no_id(layout.header, columns[0], layout.width > kind.ids + 1)
        or _only_numbers_pairs(columns[0], [columns[at] for at in others[: kind.ids]])
    ):
        del free[0]
    if len(free) < len(layout.guessed) or (len(layout.guessed) == 1 < kind.ids and len(free) > 2):
        expected = ", ".join(role + " (optional)" * (at >= kind.ids) for at, role in enumerate(kind.roles))
        raise _unclear(f"expected {expected}", kind)
    places.update((role, free.pop(0)) for role in layout.guessed)
    _guess_value_and_time(layout, columns, free, kind)


def _assign_named(layout: Layout, kind: Kind) -> None:
    for role, found in named_columns(layout.header, kind).items():
        if len(found) > 1:
            both = f"{layout.column(found[0])} and {layout.column(found[1])}"
            raise _unclear(f"the header has two columns that could be the {role}, {both}", kind)
        layout.places[role] = found[0]


def _guess_value_and_time(layout: Layout, columns: list[list[str]], free: list[int], kind: Kind) -> None:
    header, places, by_position = layout.header, layout.places, bool(layout.guessed)
    timed = [at for at in free if columns[at] and all(map(is_time, columns[at]))]
    if "value" in kind.roles and "value" not in places and free:
        numeric = [at for at in free if at not in timed and any(map(is_number, columns[at]))]
        if header and not numeric and timed == free and "time" in kind.roles:
            by_position = True
        elif header and (len(numeric) != 1 and not (by_position and free[:1] == numeric[:1] and timed)):
            raise _unclear("it is not clear which column is the value", kind)
        else:
            free.remove(value := numeric[0] if header else free[0])
            places["value"] = value
            layout.guessed.append("value")
    if kind.ids == 1 and not header and free and any(map(is_number, columns[free[0]])):
        raise InvalidInput(
            "it has two columns of numbers; a decimal comma needs quotes, and other columns a header"
        )
    if "time" in kind.roles and "time" not in places and free and by_position:
        cells = columns[free[0]]
        has_digits = 2 * sum(bool(re.search(r"\d", cell)) for cell in cells) >= len(cells)
        if free[0] in timed or (not header and has_digits and len(free) == 1):
            places["time"] = free[0]
            layout.guessed.append("time")
        elif not header and has_digits:
            raise _unclear(f"it has {layout.width} columns and no header", kind)


def _unclear(cause: str, kind: Kind) -> InvalidInput:
    header = ",".join(names.usual[0] for role, names in kind.roles.items() if role != "time")
    or_flag = ", or --columns such as rater=1,rated=2,value=3" if kind is RATINGS else ""
    return InvalidInput(f"{cause}; give it the header {header}{or_flag}")


def _is_no_id(header: list[str], cells: list[str], has_spare: bool) -> bool:
    """The first column is empty, as in a Markdown table, or only counts the rows."""
    if not header or squeezed(header[0]) not in _ROW_NUMBERS:
        return False
    return header[0] in ("", "#") or (has_spare and _are_keys(cells))


def _only_numbers_pairs(first: list[str], others: list[list[str]]) -> bool:
    """Whatever its heading: the next two columns have names in common, and the first only has numbers."""
    if len(others) < 2 or not _are_keys(first) or any(is_number(cell) for each in others for cell in each):
        return False
    return not {*others[0]}.isdisjoint(others[1])


def _are_keys(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len({*cells}) == len(cells)


def _as_chosen(layout: Layout, lines: Sequence[Line], kind: Kind, chosen: str) -> None:
    """A line that has the headings named is the header, whatever else was thought."""
    shapes = [(layout.start - 1, layout.separator, layout.header)]
    shapes += [(at, each, split(line.text, each)) for at, line in enumerate(lines) for each in SEPARATORS]
    missing = []
    for at, separator, cells in shapes:
        try:
            places = chosen_columns(chosen, cells, RATINGS if kind is PAIRS else kind)
        except LookupError as error:
            missing.append(error.args[0])
            continue
        layout.places = {role: place for role, place in places.items() if role in kind.roles}
        if cells is not layout.header:
            layout.separator, layout.start, layout.width, layout.header = separator, at + 1, len(cells), cells
            layout.is_sure = True
        if max(layout.places.values()) >= layout.width:
            raise InvalidInput(f"--columns: the file has only {layout.width} columns")
        return
    has = f"it has {some([*map(quoted, layout.header)], 12)}" if layout.header else "it has no header"
    raise InvalidInput(
        f"--columns: the file has no one column {quoted(missing[0])}; {has}. Numbers count from 1"
    )
