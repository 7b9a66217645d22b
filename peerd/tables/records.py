"""Cutting lines into cells. The csv module finds the separator, and does the cutting."""

import ast
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

from peerd.tables.report import fault, quoted
from peerd.tables.values import number

# In order of preference: a semicolon may stand beside decimal commas, and any cell may hold spaces.
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
NETWORKX_EDGE = re.compile(r"([^{]+)([\t;,| ])(\{(?:['\"].*)?\})\s*")

_BLANKS = " \t\n\0\u00a0\u200b\u200e\u200f\u2060"
_OPEN_QUOTE = "a quote is opened and takes in the rows below it; close it, or remove it"

Cells = list[str]
Record = tuple[int, Cells]  # the number of its first line, and its cells


def is_comment(text: str) -> bool:
    return text.lstrip('" \t').startswith(("#", "%", "//"))


def has_content(text: str) -> bool:
    """It is no comment, no empty row and no rule, such as `---+---`."""
    return bool(text.strip('",;|-+=:`' + _BLANKS)) and not is_comment(text)


def trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip(_BLANKS))


def tidy(cells: Iterable[str]) -> list[str]:
    """The cells trimmed, and without the empty ones at the end."""
    kept = [*map(trimmed, cells)]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def split(line: str, separator: str) -> list[str]:
    line = _spaced(line) if separator == " " else line
    with suppress(csv.Error):
        return tidy(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    return [line]


def sniff(lines: Iterable[str], candidates: Sequence[str]) -> str:
    """Each line has a vote, since titles and totals make the sniffer give up on a file as a whole."""
    sniffer, votes = csv.Sniffer(), Counter({candidates[0]: 0})
    sniffer.preferred = [*candidates]
    for line in lines:
        with suppress(csv.Error):
            votes[sniffer.sniff(line[:500], "".join(candidates)).delimiter] += 1
    return max(candidates, key=votes.__getitem__)


def csv_records(lines: Iterable[str], separator: str) -> Iterator[Record]:
    # No text has a NUL, so a cell that ends with this one has a quote that was never closed.
    lines, line = chain(map(_spaced, lines) if separator == " " else lines, "\0"), 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > line and (cells[-1].endswith("\0") or _holds_rows(cells, separator)):
                raise fault(line, _OPEN_QUOTE)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:  # the cell has grown past the module's limit
        raise fault(line, _OPEN_QUOTE) from error


def networkx_records(head: Sequence[str], rest: Iterable[str]) -> Iterator[Record]:
    """Lines such as `a b {'weight': 3}`. The attributes that the head has become columns, under a header."""
    keys = [*{key: None for line, text in enumerate(head, 1) for key in _edge(line, text)[1]}] or ["weight"]
    yield 0, ["source", "target", *map(str, keys)]
    for line, text in enumerate(chain(head, rest), 1):
        ids, given = _edge(line, text)
        if given.keys() - keys:
            raise fault(line, "this edge has an attribute that the first ones lack; give it to all")
        yield line, ids + [str(given.get(key, 1 if key == "weight" else "")) for key in keys if ids[1:]]


def _edge(line: int, text: str) -> tuple[list[str], dict[object, object]]:
    if not has_content(text) or not (edge := NETWORKX_EDGE.fullmatch(text)):
        return [text], {}
    try:
        literal = re.sub(r"\bnp\.\w+\(", "(", edge[3])  # numpy writes np.float64(3.0)
        return split(edge[1], edge[2]), {**ast.literal_eval(literal)}
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise fault(line, f"cannot read {quoted(edge[3])}; use networkx's write_weighted_edgelist") from None


def _spaced(line: str) -> str:
    """Where spaces separate, tabs do too, and a quote in a comment opens no cell."""
    return (line.replace('"', "") if is_comment(line) else line).replace("\t", " ").strip() + "\n"


def _holds_rows(cells: list[str], separator: str) -> bool:
    inner = [line.split(separator) for cell in cells for line in cell.split("\n")[1:]]
    return any(len(row) <= len(cells) and any(map(number, row[2:])) for row in inner)
