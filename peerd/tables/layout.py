"""Which column is what, from the first records of a table.

Columns that the header does not name are taken in their usual order. If that leaves a choice, it is an error.
"""

import re
from collections.abc import Container
from dataclasses import dataclass, field

from peerd.base.errors import InvalidInput
from peerd.base.text import some
from peerd.tables import headings
from peerd.tables.header import are_row_numbers, cells_at, count_titles, header_in, is_header, is_matrix
from peerd.tables.headings import PAIRS, PRETRUST, RATINGS, Kind
from peerd.tables.records import Cells, Record
from peerd.tables.report import fault, quoted
from peerd.tables.times import is_time
from peerd.tables.values import number

_ROW_NUMBER_HEADINGS = ("id", "index", "idx", "no", "nr", "row", "unnamed0")


@dataclass
class TableLayout:
    separator: str
    above: int = 0  # how many of the records are titles or the header
    width: int = 0
    header: Cells = field(default_factory=list)
    places: dict[str, int] = field(default_factory=dict)  # the column of each role
    guessed: list[str] = field(default_factory=list)  # the roles that no heading names

    def heading(self, place: int) -> str:
        return self.header[place] if self.header else ""

    def column(self, place: int) -> str:
        return f"column {place + 1}" + (f" {quoted(self.heading(place))}" if self.heading(place) else "")


def find_layout(
    sample: list[Record], separator: str, comment: str, kind: Kind, chosen: str | None, known: Container[str]
) -> TableLayout:
    """`comment` is the last one above the sample, and may be its header. `chosen` is `--columns`."""
    rows = [cells for _, cells in sample]
    titles = count_titles(rows, separator, kind, known)
    first, *rest = rows[titles:]
    if is_header(first, rest, separator, kind, known):
        is_short = len(first) > 1 and {*map(len, rest)} == {len(first) + 1}
        if is_short and are_row_numbers(cells_at(rest, 0)) and not any(map(number, cells_at(rest, 2))):
            first.insert(0, "")  # R numbers its rows, and gives that column no heading
        layout = TableLayout(separator, titles + 1, len(first), first)
    else:
        width = max(map(len, rows[titles:]))
        layout = TableLayout(separator, titles, width, header_in(comment, separator, width, kind))
    if chosen is not None:
        return _as_chosen(layout, rows, kind, chosen)
    try:
        # guard: a matrix is no list of ratings
        if kind.ids > 1 and is_matrix(first, rest):
            raise InvalidInput("this looks like a matrix, but each rating needs a row of its own")
        _assign(layout, [cells_at(rows[layout.above :], place) for place in range(layout.width)], kind)
    except InvalidInput as error:
        header = ",".join(names.usual[0] for role, names in kind.roles.items() if role != "time")
        or_flag = ", or --columns such as rater=1,rated=2,value=3" if kind is RATINGS else ""
        raise fault(sample[titles][0] or 1, f"{error}; give it the header {header}{or_flag}") from None
    return layout


def _assign(layout: TableLayout, columns: list[Cells], kind: Kind) -> None:
    """Gives each role its column: by the headings, and then by the order of the columns that are free."""
    places = layout.places
    for role, found in headings.named_columns(layout.header, kind).items():
        if len(found) > 1:
            both = f"{layout.column(found[0])} and {layout.column(found[1])}"
            raise InvalidInput(f"two columns could be the {role}, {both}")
        places[role] = found[0]
    free = [at for at in range(layout.width) if at not in places.values() and (columns[at] or at < kind.ids)]
    layout.guessed = [role for role in kind.id_roles if role not in places]
    if free[:1] == [0] and _numbers_the_rows(layout, columns, kind):
        del free[0]
    if len(free) < len(layout.guessed) or (len(layout.guessed) == 1 < kind.ids and len(free) > 2):
        raise InvalidInput(f"it is not clear which column is the {layout.guessed[-1]}")
    may_be_numbers = layout.guessed and free[0] == 0 and are_row_numbers(columns[0])
    places.update((role, free.pop(0)) for role in layout.guessed)
    _assign_value_and_time(layout, {at: columns[at] for at in free if columns[at]}, kind)
    # If row numbers were taken for peers, the last column of peers is left over, before the value.
    is_left_over = kind.ids not in places.values() and places.get("value", 0) > kind.ids
    if may_be_numbers and is_left_over and not headings.is_a_heading(layout.heading(0)):
        raise InvalidInput(f"{layout.column(0)} may name peers, or only number the rows")


def _assign_value_and_time(layout: TableLayout, free: dict[int, Cells], kind: Kind) -> None:
    """Without a header they come next, in that order. Under one, each must be the only column of its sort."""
    wanted = kind.roles.keys() - layout.places
    numeric = [at for at, cells in free.items() if any(map(number, cells))]
    timed = [at for at, cells in free.items() if kind is RATINGS and all(map(is_time, cells))]
    dates = [at for at in timed if at not in numeric]
    if wanted == {"value", "time"} and numeric and numeric == timed:
        raise InvalidInput(f"{quoted(free[timed[0]][0])} may be a value or a Unix time")
    if layout.header:
        values = [at for at in numeric if at not in timed or "time" not in wanted]
        times = timed if layout.guessed else dates
        if "value" in wanted and len(values) != 1 and [*free] != dates:
            raise InvalidInput("it is not clear which column is the value")
    else:
        values = [at for at in free if at not in dates][:1]
        later = [at for at in free if at not in values and _has_digits(free[at])]
        times = later[:1] if later and later[0] in timed else later
        decimals = [at for at in later if all(re.fullmatch(r"\d\d?", cell) for cell in free[at])]
        if wanted and layout.separator == "," and later and decimals == later[:1]:
            raise InvalidInput(f"{quoted(free[later[0]][0])} may be a column, or decimals that need quotes")
        if (kind is RATINGS and times[1:]) or (kind is PRETRUST and numeric[1:]):
            raise InvalidInput(f"it has {layout.width} columns and no header")
    for role, found in (("value", values), ("time", times)):
        if role in wanted and len(found) == 1:
            layout.places[role] = found[0]
            layout.guessed.append(role)


def _has_digits(cells: Cells) -> bool:
    return 2 * sum(bool(re.search(r"\d", cell)) for cell in cells) > len(cells)


def _numbers_the_rows(layout: TableLayout, columns: list[Cells], kind: Kind) -> bool:
    """Whether the first column names no peers. It may also be empty, as in a Markdown table."""
    if layout.header[:1] in ([""], ["#"]):
        return all(map(str.isdecimal, columns[0]))
    if not are_row_numbers(columns[0]) or layout.width <= kind.ids:
        return False
    if headings.squeezed(layout.heading(0)) in _ROW_NUMBER_HEADINGS and layout.width > kind.ids + 1:
        return True
    # Under any other heading, the next two columns must have names in common.
    has_names = kind.ids > 1 and not any(map(number, columns[1] + columns[2]))
    return has_names and not {*columns[1]}.isdisjoint(columns[2])


def _as_chosen(found: TableLayout, rows: list[Cells], kind: Kind, chosen: str) -> TableLayout:
    """A record that has the chosen headings is the header, whatever was found before."""
    missing = []
    for layout in (
        found,
        *(TableLayout(found.separator, at + 1, len(row), row) for at, row in enumerate(rows)),
    ):
        try:
            places = headings.chosen_columns(chosen, layout.header, RATINGS if kind is PAIRS else kind)
        except LookupError as error:
            missing.append(quoted(error.args[0]))
            continue
        layout.places = {role: place for role, place in places.items() if role in kind.roles}
        if max(layout.places.values()) >= layout.width:
            raise InvalidInput(f"--columns: the file has only {layout.width} columns")
        return layout
    has = f"it has {some([*map(quoted, found.header)], 12)}" if found.header else "it has no header"
    raise InvalidInput(f"--columns: the file has no one column {missing[0]}; {has}. Numbers count from 1")
