"""The CSV that `peerd compute` prints."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

from peerd.base.text import printable


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        [_as_text(cell) if isinstance(cell, str) else f"{cell:.10g}" for cell in row] for row in rows
    )


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula. An apostrophe keeps it text."""
    if name.isalnum():
        return name
    name = printable(name)
    return "'" + name if name[0] in "=+-@" and not re.fullmatch(r"-\d+", name) else name
