"""Printing results. Whatever came from a peer is shown as text, never obeyed."""

import json
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from peerd.base.text import duration_text, printable

if TYPE_CHECKING:
    from tqdm import tqdm

Document = dict[str, Any]

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def say(text: str) -> None:
    print(printable(text))


def note(text: str) -> None:
    """For the person, not for a pipe."""
    print(printable(text), file=sys.stderr)


def ago(moment: float) -> str:
    return f"{duration_text(max(0, time.time() - moment))} ago"


def local_time(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(moment))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "") -> None:
    """A heading that begins with `>` is aligned right. Nothing is cut, since ids are there to be copied."""
    from wcwidth import wcswidth

    lines = [[printable(str(cell)) for cell in row] for row in rows]
    if not lines:
        note(empty)
        return
    lines.insert(0, [heading.lstrip(">") for heading in headings])
    widths = [max(wcswidth(line[column]) for line in lines) for column in range(len(headings))]
    for line in lines:
        cells = []
        for heading, cell, width in zip(headings, line, widths, strict=True):
            padding = " " * (width - wcswidth(cell))
            cells.append(padding + cell if heading.startswith(">") else cell + padding)
        click.secho("  ".join(cells).rstrip(), bold=line is lines[0] or None)


def print_fields(fields: Mapping[str, object]) -> None:
    """A line for each that has a value."""
    for name, value in fields.items():
        if value is not None:
            say(f"{name:9}{value}")


def progress_bar(
    description: str, items: Iterable[Any] | None = None, total: int | None = None, unit: str = ""
) -> "tqdm[Any]":
    """On standard error, and only at a terminal. It counts `items` as they are taken, or else its updates."""
    from tqdm import tqdm

    return tqdm(
        items,
        description,
        total,
        unit=unit,
        unit_scale=unit == "B",
        leave=False,
        dynamic_ncols=True,
        disable=None,
        miniters=0,
    )
