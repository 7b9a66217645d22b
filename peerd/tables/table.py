"""The one way of reading a table. Rows come a block at a time, so no file is ever held as text."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from peerd.tables.headings import RATINGS, Kind, is_a_heading
from peerd.tables.layout import Layout, Line, counts_rows, find_layout
from peerd.tables.lines import SEPARATORS, Lines, fault, has_content, is_comment, records, split, split_evenly
from peerd.tables.numbers import is_number
from peerd.tables.report import Report, quoted
from peerd.tables.times import is_time

_LINES_TO_SNIFF = 50
_COMMENTS_KEPT = 100
_FOOTER = re.compile(r'(?i)"?(?:grand )?(?:totals?|sum):?"?([,;|\t]) *(?:"")?\1|\(\d+ rows?\)$')
_MARKED_ID = re.compile(r"(?:[#%]+|//)[^\s#%]")


class Rows(NamedTuple):
    cells: dict[str, list[str]]  # by role, and perhaps with blanks around them
    lines: Sequence[int]


class Table:
    def __init__(
        self,
        blocks: Iterable[str],
        kind: Kind,
        report: Report,
        is_known: Callable[[str], bool],
        columns: str | None = None,
    ) -> None:
        """`is_known` tells the ids of peers, as far as they have been read. They settle what is in doubt."""
        self._kind, self._report, self._is_known = kind, report, is_known
        self._marked: list[tuple[int, list[str]]] = []  # comments, or rows whose first id begins like one
        self.comments: list[str] = []  # those above the rows
        self._first: list[Line] = []
        source, head = records(blocks, report), Lines([], numbers := list[int]())
        for block in source:
            self._sniff(block)
            head.texts.extend(block.texts)
            numbers.extend(block.numbers)
            if len(self._first) == _LINES_TO_SNIFF or len(numbers) > 1_000_000:
                break
        self._blocks = chain([head], source)
        self.layout = Layout(",", 0, 0)
        if self._first:
            self.layout = find_layout(self._first, "".join(self.comments[-1:]), kind, columns, is_known)
        if self.comments and re.match(r"%%MatrixMarket matrix coordinate", self.comments[0]):
            self.layout.start = 1  # past the matrix's size
        if self.layout.places:
            self._describe()

    def __iter__(self) -> Iterator[Rows]:
        """Call `close` afterwards."""
        above = self._first[: self.layout.start]
        after = above[-1].number if above else 0
        header = above[-1].text if above and self.layout.is_sure else None
        for block in self._blocks:
            lines = self._rows_in(block, after, header)
            if lines.texts:
                if not self.layout.places:
                    raise fault(lines.numbers[0], "the rows begin too far down; remove what is above them")
                yield self._counted(self._cut(lines))
        if marked := self._marked_rows():
            yield self._counted(self._by_role(marked))

    def close(self, is_named_again: Callable[[str], bool]) -> None:
        """Now that all ids are known: was a row taken for a title, or a header for a row?"""
        layout, report, ids = self.layout, self._report, self._kind.ids
        for at, (number, text) in enumerate(self._first[: layout.start]):
            cells, is_header = split(text, layout.separator), at == layout.start - 1 and bool(layout.header)
            report.skipped["header line" if is_header else "title line"] += 1
            if is_header and layout.guessed:
                doubt = "" if "value" in layout.places else "warning: "
                report.notes.append(f"{doubt}line {number}: {quoted(text)} is taken as a header")
            if (is_header and layout.is_sure) or (self.comments[:1] and "MatrixMarket" in self.comments[0]):
                continue
            if len(cells) >= max(ids, 2) and all(map(self._is_known, cells[:ids])):
                value = "".join(cells[ids : ids + 1])
                cause = f"the value {quoted(value)} is not a number" if value else "the value is missing"
                raise fault(number, "this row stands above the header" if is_number(value) else cause)
            if not is_header and len(cells) > 1 and layout.separator != " ":
                report.warn_of_line(number, f"{quoted(text)} is taken as a title, and skipped")
        if not layout.header and layout.start < len(self._first):
            number, text = self._first[layout.start]
            cells = split(text, layout.separator)
            strangers = not any(map(is_named_again, cells[:ids])) and not cells[0][:1].isdecimal()
            could_head = all(map(is_a_heading, cells[:ids])) or not any(map(is_number, cells))
            if (strangers and could_head and report.used > 1) or (
                layout.width > 1 and cells == [*map(str, range(layout.width))]
            ):
                report.warn_of_line(
                    number, f"{quoted(text)} is taken as a row; if it is a header, put # before it"
                )

    def _sniff(self, block: Lines) -> None:
        for text, number in zip(*block, strict=True):
            if len(self._first) == _LINES_TO_SNIFF:
                return
            if has_content(text):
                self._first.append(Line(number, text))
            elif is_comment(text) and not self._first:
                self.comments[_COMMENTS_KEPT:] = [text.strip()]

    def _describe(self) -> None:
        layout, notes = self.layout, self._report.notes
        roles = [role for role in self._kind.roles if role in layout.places]
        said = ", ".join(f"{role} is {layout.column(layout.places[role])}" for role in roles)
        how = [f"separated by {SEPARATORS[layout.separator]}"] * (layout.width > 1)
        how += ["no header"] * (not layout.header) + ["taken by position"] * bool(layout.guessed)
        notes.append(f"{said} ({'; '.join(how)})" if how else said)
        if "value" in self._kind.roles and "value" not in layout.places:
            notes.append("there is no value, so each row counts +1")
        rows = [split(line.text, layout.separator) for line in self._first[layout.start :]]
        ignored = sorted(set(range(layout.width)) - set(layout.places.values()))[:50]
        if ignored:
            self._doubt_first_column(rows, ignored[0])
        for place in ignored:
            cells = [row[place] for row in rows if place < len(row)]
            if "time" in self._kind.roles and "time" not in roles and cells and all(map(is_time, cells)):
                self._report.warnings.append(
                    f"{layout.column(place)} is ignored, though it looks like times; --columns can name it"
                )
            else:
                notes.append(f"{layout.column(place)} is ignored")

    def _doubt_first_column(self, rows: list[list[str]], spare: int) -> None:
        """Row numbers that are taken for peers push a column of peers out."""
        layout = self.layout
        role = next((role for role in layout.guessed if layout.places[role] == 0), None)
        if role is None or not counts_rows([row[0] for row in rows if row]):
            return
        cells = [row[spare] for row in rows if spare < len(row)]
        is_named = bool(layout.header) and is_a_heading(layout.header[0])
        could_be_peers = bool(layout.header) or (spare == self._kind.ids and not any(map(is_number, cells)))
        if any(cells) and could_be_peers and not is_named:
            or_flag = ", or give --columns" if self._kind is RATINGS else ""
            self._report.warnings.append(
                f"{layout.column(0)} is taken as the {role}, but may only number the rows, and "
                f"{layout.column(spare)} is left over; if so, remove the first column{or_flag}"
            )

    def _rows_in(self, block: Lines, after: int, header: str | None) -> Lines:
        texts, numbers = block
        if not texts or (
            numbers[0] > after
            and all(start.lstrip('"')[:1].isalnum() for start in {text[:2] for text in texts})
            and header not in texts
            and not _FOOTER.match(texts[-1])
        ):
            return block
        kept = Lines([], kept_numbers := list[int]())
        for text, number in zip(texts, numbers, strict=True):
            if not text[:1].isalnum() and not has_content(text):
                self._note_comment(text, number)
            elif number <= after:
                continue
            elif text == header:
                self._report.skipped["repeated header"] += 1
            elif self._kind.ids == 2 and _FOOTER.match(text):
                self._report.skipped["total"] += 1
            else:
                kept.texts.append(text)
                kept_numbers.append(number)
        return kept

    def _note_comment(self, text: str, number: int) -> None:
        if not is_comment(text):
            return
        self._report.skipped["comment"] += 1
        places = self.layout.places
        if places and _MARKED_ID.match(text.strip().lstrip('"')):
            if (cells := split(text, self.layout.separator)) == self.layout.header:
                return
            if max(places.values()) < len(cells) <= self.layout.width and (
                "value" not in places or is_number(cells[places["value"]])
            ):
                self._marked.append((number, cells))

    def _marked_rows(self) -> list[tuple[int, list[str]]]:
        """`#music,b,3` is a row if `#music` is rated anywhere, and else one that was commented out."""
        places = [self.layout.places[role] for role in self._kind.id_roles if self._marked]
        named = {cells[place] for _, cells in self._marked for place in places if place}
        rows = []
        for number, cells in self._marked:
            if self._is_known(cells[0]) or cells[0] in named:
                rows.append((number, cells))
            else:
                self._report.warn_of_line(number, "it looks like a row, but is skipped as a comment")
        self._report.skipped["comment"] -= len(rows)
        return rows

    def _cut(self, lines: Lines) -> Rows:
        layout = self.layout
        if not isinstance(lines.numbers, range):
            self._doubt_long_cells(lines)
        cells = split_evenly(lines.texts, layout.separator, layout.width)
        if cells is None:
            rows = [split(text, layout.separator) for text in lines.texts]
            return self._by_role(list(zip(lines.numbers, rows, strict=True)))
        return Rows({role: cells[at :: layout.width] for role, at in layout.places.items()}, lines.numbers)

    def _doubt_long_cells(self, lines: Lines) -> None:
        """Two stray quotes would swallow the rows between them."""
        layout = self.layout
        for text, number in zip(*lines, strict=True):
            for inner in text.split("\n")[1:]:
                cells = inner.split(layout.separator)
                if len(cells) == layout.width and is_number(cells[layout.places.get("value", 0)]):
                    self._report.warn_of_line(number, "a quoted cell takes in lines that look like rows")
                    break

    def _by_role(self, rows: list[tuple[int, list[str]]]) -> Rows:
        width = self.layout.width
        for number, cells in rows:
            if len(cells) > width:
                raise fault(
                    number,
                    f"{len(cells)} cells where {width} were expected; "
                    "a decimal comma, or a name with the separator in it, needs quotes",
                )
            cells += [""] * (width - len(cells))
        columns = {role: [cells[at] for _, cells in rows] for role, at in self.layout.places.items()}
        return Rows(columns, [number for number, _ in rows])

    def _counted(self, rows: Rows) -> Rows:
        self._report.used += len(rows.lines)
        return rows
