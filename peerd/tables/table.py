"""The one way of reading a table: find its layout, skip the lines that are no rows, and keep its columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peerd.base.errors import InvalidInput
from peerd.base.text import some
from peerd.tables import records
from peerd.tables.column import Column
from peerd.tables.header import is_numbering, likely_separators
from peerd.tables.headings import Kind
from peerd.tables.ids import MISSING, Ids
from peerd.tables.layout import find_layout
from peerd.tables.records import Cells, Record, has_content, is_comment, tidy
from peerd.tables.report import TableReport, fault, quoted
from peerd.tables.values import number
from peerd.trust.arrays import Indices

_HEAD_LINES = 10_000  # the rows must begin within these
_SAMPLE_ROWS = 50
_BLOCK_ROWS = 2048
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?|\(\d+ rows?\)")
_MARKED_ID = re.compile(r"(?:[#%]+|//)[^\s#%]")
_OTHER_FORMAT = re.compile(r'(?i)\[?\s*\{\s*"|[\[{]+$|<(!doctype|html|\?xml)|\{\\rtf|version https:')


class InputTable:
    def __init__(
        self,
        lines: Iterable[str],
        kind: Kind,
        report: TableReport,
        chosen: str | None = None,
        rated: Container[str] = (),
        extras: Callable[[Cells], Mapping[str, int]] = lambda header: {},
    ) -> None:
        """`chosen` is `--columns`. `rated` holds the peers of the rating file, when this is another file.

        `extras` finds in the header further columns to keep, and gives each a role.
        """
        self._kind, self._report, self._rated = kind, report, rated
        self._blocks: dict[str, list[NDArray[Any]]] = defaultdict(list)  # by role, and under "lines"
        self._marked: dict[int, Cells] = {}  # by line: comments that may be rows, such as `#music,b,3`
        self.ids = Ids()
        separator, stream = self._records(iter(lines))
        head = [*islice(stream, _HEAD_LINES)]
        tidied = ((line, tidy(cells)) for line, cells in head)
        content = ((line, cells) for line, cells in tidied if has_content("".join(cells)))
        if sample := [*islice(content, _SAMPLE_ROWS)]:
            self.layout = find_layout(sample, separator, "".join(self.comments[-1:]), kind, chosen, rated)
            self._extras = extras(self.layout.header)
            self._places = {**self.layout.places, **self._extras}
            self._describe()
            self._read(chain(head, stream), dict(sample[: self.layout.above]))
            self._keep_marked()
            self._check_top(sample)
        elif len(head) == _HEAD_LINES:
            raise InvalidInput(f"its first {_HEAD_LINES:,} lines have no row; is it the right file?")
        self.lines: Indices = np.concatenate(self._blocks.pop("lines", [np.empty(0, np.intp)]))
        report.used = len(self.lines)

    def peers(self, role: str) -> Indices:
        """The column as places in `ids.peers`. Like `column`, it hands its memory over, so ask only once."""
        numbers: Indices = np.concatenate(self._blocks.pop(role))
        if numbers.min() == MISSING:
            raise fault(self.lines[numbers.argmin()], f"the {role} is missing")
        return numbers

    def column(self, role: str) -> Column | None:
        if role not in self._places:
            return None
        cells = np.concatenate(self._blocks.pop(role))
        return Column(self.layout.heading(self._places[role]), cells, self.lines)

    def _records(self, lines: Iterator[str]) -> tuple[str, Iterator[Record]]:
        """The separator, and every line cut into cells. It also keeps the comments above the rows."""
        head = [*islice(lines, _HEAD_LINES)]
        if head and head[0].startswith("%%MatrixMarket") and (size := next(filter(has_content, head), None)):
            head[head.index(size)] = "\n"  # that line gives the matrix's size
        texts = [*islice(filter(has_content, head), _SAMPLE_ROWS)] or [""]
        self.comments = [*filter(is_comment, takewhile(lambda line: not has_content(line), head))]
        if _OTHER_FORMAT.match(texts[0].strip()):
            raise InvalidInput("it is JSON, a web page or another kind of document; export the table as CSV")
        if (edge := records.NETWORKX_EDGE.fullmatch(texts[0])) and len(records.split(edge[1], edge[2])) == 2:
            return edge[2], records.networkx_records(head, lines)
        separator = records.sniff(texts, likely_separators(texts, self._kind))
        return separator, records.csv_records(chain(head, lines), separator)

    def _describe(self) -> None:
        layout, roles, notes = self.layout, self._kind.roles, self._report.notes
        said = [f"{role} is {layout.column(layout.places[role])}" for role in roles if role in layout.places]
        how = [f"separated by {records.SEPARATORS[layout.separator]}"] * (layout.width > 1)
        how += ["no header"] * (not layout.header) + ["taken by position"] * bool(layout.guessed)
        notes.append(", ".join(said) + (f" ({'; '.join(how)})" if how else ""))
        if "value" in roles and "value" not in layout.places:
            notes.append("there is no value, so each row counts +1")
        ignored = [place for place in range(layout.width) if place not in self._places.values()]
        notes += [f"{layout.column(place)} is ignored" for place in ignored[:50]]

    def _read(self, stream: Iterable[Record], above: Collection[int]) -> None:
        width, heading, top = self.layout.width, self.layout.heading(0), max(above, default=0)
        rated = self.layout.places.get("rated")
        cells: Cells = []
        lines: list[int] = []
        for line, row in stream:
            # This test only saves time: nearly every row passes it, and needs no closer look.
            is_full = len(row) == width and rated is not None and row[rated] != ""
            is_plain = is_full and line > top and row[0][:1].isalnum() and row[0].rstrip() != heading
            if is_plain or (line not in above and (row := self._as_row(line, tidy(row)))):
                cells += row
                lines.append(line)
                if len(lines) == _BLOCK_ROWS:
                    self._keep(cells, lines)
                    cells, lines = [], []
        self._keep(cells, lines)

    def _as_row(self, line: int, cells: Cells) -> Cells:
        """One cell for each column, or none if the line is skipped."""
        layout, skipped, text = self.layout, self._report.skipped, "".join(cells)
        row = cells + [""] * (layout.width - len(cells))
        by_role = {role: row[place] for role, place in layout.places.items()}
        if not has_content(text):
            skipped["comment"] += is_comment(text)
            is_whole = len(row) == layout.width and all(by_role.values())
            is_header = layout.width > 1 and row[1:] == layout.header[1:]
            if is_whole and not is_header and _MARKED_ID.match(row[0]) and number(by_role.get("value", "1")):
                self._marked[line] = row
        elif cells == layout.header:
            skipped["repeated header"] += 1
        elif _TOTAL.fullmatch(cells[0]) and not (by_role.get("rated") or self._is_peer(cells[0])):
            skipped["total"] += 1
        elif len(cells) > layout.width:
            cause = "a decimal comma, or a name with the separator in it, needs quotes"
            raise fault(line, f"{len(cells)} cells where {layout.width} were expected; {cause}")
        else:
            return row
        return []

    def _keep(self, cells: Cells, lines: list[int]) -> None:
        if not lines:
            return
        self._blocks["lines"].append(np.array(lines))
        for role in filter(self._places.__contains__, [*self._kind.roles, *self._extras]):
            column = cells[self._places[role] :: self.layout.width]
            if role in self._kind.id_roles:
                self._blocks[role].append(np.fromiter(map(self.ids.__getitem__, column), np.intp, len(lines)))
            else:
                self._blocks[role].append(np.strings.strip(np.array(column, np.dtypes.StringDType())))

    def _keep_marked(self) -> None:
        """`#music,b,3` is a row if `#music` is rated anywhere. Otherwise it was commented out."""
        named = {cell for row in self._marked.values() for cell in row[1:]}
        rows = {line: row for line, row in self._marked.items() if self._is_peer(row[0]) or row[0] in named}
        self._keep([*chain(*rows.values())], [*rows])
        self._report.skipped["comment"] -= len(rows)
        if left := [f"line {line}" for line in self._marked if line not in rows]:
            self._report.warnings.append(f"{some(left)}: it looks like a row, but is skipped as a comment")

    def _check_top(self, sample: list[Record]) -> None:
        """Now that all peers are known: was a row taken for a title or a header, or a header for a row?"""
        layout, report, ids = self.layout, self._report, self._kind.ids
        for line, cells in sample[: layout.above]:
            text, is_header = quoted(layout.separator.join(cells)), cells is layout.header
            report.skipped["header line" if is_header else "title line"] += line > 0
            names_peers = len(cells) >= ids and all(map(self._is_peer, cells[:ids]))
            has_value = len(cells) == layout.width and number(cells[layout.places.get("value", -1)])
            if (names_peers and layout.guessed) if is_header else (names_peers or has_value):
                raise fault(line, f"{text} may be a row that is damaged or misplaced; mend it, or remove it")
            if is_header and layout.guessed and ("value" not in layout.places or is_numbering(cells)):
                report.warnings.append(f"line {line}: {text} is taken as a header")
        if not layout.header and len(sample) > layout.above + 1:
            (line, cells), *rest = sample[layout.above :]
            below = {cell for _, row in rest for cell in row}
            if is_numbering(cells) or not any(number(c) or c in below or c in self._rated for c in cells):
                said = f"line {line}: {quoted(layout.separator.join(cells))} is taken as a row"
                report.warnings.append(f"{said}; if it is a header, put # before it")

    def _is_peer(self, cell: str) -> bool:
        return bool(cell) and (cell in self.ids or cell in self._rated)
