"""The records of a table and their cells, as people save them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.tables.report import Report

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
BLANKS = " \t\0\u00a0\u200b\u200e\u200f\u2060"

_COMMENT = ("#", "%", "//")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t ])"(?:[^"]|"")*+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*+"')
_LINES_IN_A_CELL = 1000


class Lines(NamedTuple):
    texts: list[str]
    numbers: Sequence[int]


def fault(line: int, cause: str) -> InvalidInput:
    return InvalidInput(f"line {line}: {cause}")


def is_comment(line: str) -> bool:
    return line.strip().lstrip('"').startswith(_COMMENT)


def has_content(line: str) -> bool:
    """It is no comment, no empty row and no rule, such as `---+---`."""
    return bool(line.strip().strip('",;|-+=:`' + BLANKS)) and not is_comment(line)


def split(line: str, separator: str) -> list[str]:
    """Without the empty cells at its end."""
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    cells = [trimmed(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def trimmed(cell: str) -> str:
    return cell.strip().strip(BLANKS)


def split_evenly(lines: list[str], separator: str, width: int) -> list[str] | None:
    """All the cells, untrimmed, if every line has `width`. This is several times faster than `split`."""
    text = "\n".join(lines)
    if separator == " " and (text != text.strip() or any(map(text.__contains__, ("\t", "  ", " \n", "\n ")))):
        if '"' in text:
            return None
        text = "\n".join(" ".join(filter(None, line.replace("\t", " ").split(" "))) for line in lines)
    marks = _only(text, f'"\n{separator}')
    if marks.replace(b'""', b"") + b"\n" == f"{separator * (width - 1)}\n".encode() * len(lines):
        text, pairs = text.replace("\n", separator), marks.count(b'""')
        if not pairs:
            return text.split(separator)
        opened = text.count(separator + '"') + text.startswith('"')
        if opened == pairs == text.count('"' + separator) + text.endswith('"'):  # they enclose whole cells
            return text.replace('"', "").split(separator)
    elif b'"' not in marks:
        return None
    cells: list[str] = []
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            if len(row) != width:
                return None
            cells += row
    except csv.Error:
        return None
    return cells if len(cells) == width * len(lines) else None


def records(blocks: Iterable[str], report: Report) -> Iterator[Lines]:
    """A record is a line, unless a quoted cell runs over several. It has the number of its first."""
    first, waiting = 1, list[str]()
    for block in blocks:
        lines = waiting + (block if block.isascii() else unicodedata.normalize("NFC", block)).split("\n")
        if waiting or ('"' in block and b'"' in _only(block, '"\n').replace(b'""', b"")):
            done, used = _joined(lines, first, report, final=False)
        else:
            done, used = Lines(lines, range(first, first + len(lines))), len(lines)
        first, waiting = first + used, lines[used:]
        yield done
    yield _joined(waiting, first, report, final=True)[0]


def _only(text: str, kept: str) -> bytes:
    """Those ASCII characters of it. What is left is short, and shows the shape of all its lines."""
    return text.encode(errors="replace").translate(None, bytes(range(256)).translate(None, kept.encode()))


def _joined(lines: list[str], first: int, report: Report, *, final: bool) -> tuple[Lines, int]:
    """Also how many lines that took. The others wait for the next block, where their quote may close."""
    texts, numbers, at = [], [], 0
    while at < len(lines):
        line, end = lines[at], at + 1
        if line.count('"') & 1 and _OPEN_QUOTE.search(line) and not is_comment(line):
            if (closed := _end_of_record(lines, at)) is None and not final:
                break
            if closed:
                end = closed
            else:
                report.warn_of_line(first + at, "a quote is left open, and is taken to end with its line")
        texts.append("\n".join(lines[at:end]))
        numbers.append(first + at)
        at = end
    return Lines(texts, numbers), at


def _end_of_record(lines: list[str], start: int) -> int | None:
    """0 if the quote is a stray one, and None if the lines run out first."""
    for at in range(start + 1, min(len(lines), start + _LINES_IN_A_CELL)):
        if closing := _CLOSING_QUOTE.match(lines[at]):
            after = lines[at][closing.end() :]
            if after and after[0] not in SEPARATORS:
                return 0
            if not _OPEN_QUOTE.search(after):
                return at + 1
    return None if len(lines) < start + _LINES_IN_A_CELL else 0
