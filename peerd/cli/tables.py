"""What the commands that read a file of ratings have in common."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

import click

from peerd.base.errors import InvalidInput
from peerd.base.program.output import note
from peerd.base.text import path_text
from peerd.base.textfile import open_lines
from peerd.tables.report import TableReport
from peerd.tables.scale import Scale

FILE = click.Path(path_type=Path, allow_dash=True)
_RANGE = re.compile(r"([-+]?\d{1,15}(?:\.\d+)?) ?\.\. ?([-+]?\d{1,15}(?:\.\d+)?)")

columns_option = click.option(
    "--columns",
    metavar="LIST",
    help="The ratings' columns, by heading or number: rater=buyer,rated=seller,value=4,time=5.",
)
encoding_option = click.option(
    "--encoding", metavar="NAME", help="For files that are not Unicode, such as cp1252."
)


def parse_scale(text: str) -> Scale | Literal["counts"]:
    if text == "counts":
        return "counts"
    if not (ends := _RANGE.fullmatch(text)) or float(ends[1]) >= float(ends[2]):
        raise ValueError(f"{text!r} is no scale; write LOW..HIGH, like 1..5 or -10..10, or `counts`")
    return Scale(float(ends[1]), float(ends[2]))


@contextmanager
def reading(path: Path, encoding: str | None) -> Iterator[tuple[Iterator[str], TableReport]]:
    """Prints how the file was understood. It does so before an error too, since that may explain it."""
    report = TableReport()
    try:
        with open_lines(path, encoding) as lines:
            yield lines, report
    except InvalidInput:
        report.used = 0
        raise
    finally:
        for sentence in report.sentences():
            note(f"{path_text(path)}: {sentence}")


def utf8_output() -> TextIO:
    """Ids must come out as they went in, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout
