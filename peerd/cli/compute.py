"""`peerd compute`."""

import io
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import click

from peerd.base.errors import InvalidInput
from peerd.base.program.output import json_option, note, print_json
from peerd.base.text import path_text
from peerd.base.textfile import open_lines
from peerd.ratings import Ratings
from peerd.tables.ids import unknown_peers
from peerd.tables.output import write_csv
from peerd.tables.ratings import parse_pairs, parse_pretrust, parse_ratings
from peerd.tables.records import trimmed
from peerd.tables.report import TableReport
from peerd.tables.scale import Scale
from peerd.trust.schemes import DEFAULT, SCHEMES
from peerd.trust.solver import DAMPING

_FILE = click.Path(path_type=Path, allow_dash=True)
_PLAIN_SUMS = "gossiptrust"
_RANGE = re.compile(r"([-+]?\d{1,15}(?:\.\d+)?) ?\.\. ?([-+]?\d{1,15}(?:\.\d+)?)")


def _scale(text: str) -> Scale | Literal["counts"]:
    if text == "counts":
        return "counts"
    if not (ends := _RANGE.fullmatch(text)) or float(ends[1]) >= float(ends[2]):
        raise ValueError(f"{text!r} is no scale; write LOW..HIGH, like 1..5 or -10..10, or `counts`")
    return Scale(float(ends[1]), float(ends[2]))


@click.command()
@click.argument("ratings", type=_FILE)
@click.option("--pretrust", type=_FILE, help="Rows of `i,v`. By default all peers are alike.")
@click.option("--damping", type=click.FloatRange(0, 1), default=DAMPING, show_default=True)
@click.option(
    "--scheme",
    type=click.Choice([name for name in SCHEMES if name != "mediated"]),
    help=f"Whose local values and scores to use.  [default: the plain sums; {DEFAULT} with --as or --pairs]",
)
@click.option("--as", "viewer", metavar="PEER", help="Print every peer's score as this one sees it.")
@click.option("--pairs", type=_FILE, help="For rows of `i,j`, print j's score as i sees it.")
@click.option(
    "--columns",
    metavar="LIST",
    help="Which columns of RATINGS are what, by heading or number: rater=buyer,rated=seller,value=4,time=5.",
)
@click.option(
    "--scale",
    type=_scale,
    metavar="LOW..HIGH",
    help="The range of the values, such as 1..5: the lowest counts as -1, and the highest as +1. "
    "With `counts`, 3 is three good verdicts.  [default: 1..5 under the heading `stars`; else counts]",
)
@click.option("--encoding", metavar="NAME", help="For files that are not Unicode, such as cp1252.")
@json_option
def compute(
    ratings: Path,
    pretrust: Path | None,
    damping: float,
    scheme: str | None,
    viewer: str | None,
    pairs: Path | None,
    columns: str | None,
    scale: Scale | Literal["counts"] | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Compute trust from a file of ratings, and print it as CSV.

    RATINGS has rows of rater, rated, value and an optional time, with or without a header.
    How each file was understood goes to standard error.
    """
    if viewer is not None and pairs:
        raise click.UsageError("give --as or --pairs, not both")
    if damping != damping:  # NaN passes click's range
        raise InvalidInput("--damping must be a number from 0 to 1")
    if [str(each) for each in (ratings, pretrust, pairs)].count("-") > 1:
        raise click.UsageError("only one file can be standard input")
    scheme = scheme or (DEFAULT if viewer is not None or pairs else _PLAIN_SUMS)
    with _reading(ratings, encoding) as text:
        given = parse_ratings(*text, columns, scale, needs_times=scheme != _PLAIN_SUMS)
    known, weights = dict.fromkeys(given.peers), None
    if pretrust:
        with _reading(pretrust, encoding) as text:
            weights = parse_pretrust(*text, known)
    trust = Ratings(given, scheme, weights, damping)
    rows: Sequence[tuple[str | float, ...]]
    if pairs:
        with _reading(pairs, encoding) as text:
            asked = parse_pairs(*text, known, columns if pairs == ratings else None)
        header = ["i", "j", "v"]
        rows = [(*pair, score) for pair, score in zip(asked, trust.scores(asked), strict=True)]
    else:
        values = trust.global_trust()
        if viewer is not None:
            if (viewer := trimmed(path_text(viewer))) not in values:
                note(f"warning: {unknown_peers([viewer], values)}, so these are a newcomer's scores")
            values = dict(zip(values, map(trust.seen_by(viewer).score, values), strict=True))
        ranked = sorted((-round(value, 14), peer) for peer, value in values.items())
        header, rows = ["i", "v"], [(peer, -value) for value, peer in ranked]
    if as_json:
        print_json({"items": [dict(zip(header, row, strict=True)) for row in rows], "next": None})
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # ids must come out as they went in, whatever the locale
        write_csv(sys.stdout, header, rows)


@contextmanager
def _reading(path: Path, encoding: str | None) -> Iterator[tuple[Iterator[str], TableReport]]:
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
