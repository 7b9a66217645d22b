"""`peerd compute`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import click

from peerd.base.errors import InvalidInput
from peerd.base.program.output import json_option, note, print_json
from peerd.base.text import path_text
from peerd.cli.tables import FILE, columns_option, encoding_option, parse_scale, reading, utf8_output
from peerd.ratings import Ratings
from peerd.tables.ids import unknown_peers
from peerd.tables.output import write_csv
from peerd.tables.ratings import parse_pairs, parse_pretrust, parse_ratings
from peerd.tables.records import trimmed
from peerd.tables.scale import Scale
from peerd.trust.schemes import DEFAULT, OFFLINE_SCHEMES, find_scheme
from peerd.trust.solver import DAMPING

_PLAIN_SUMS = "gossiptrust"


@click.command()
@click.argument("ratings", type=FILE)
@click.option("--pretrust", type=FILE, help="Rows of `i,v`. By default all peers are alike.")
@click.option("--damping", type=click.FloatRange(0, 1), default=DAMPING, show_default=True)
@click.option(
    "--scheme",
    metavar="NAME",
    help=f"Whose local values and scores to use: {', '.join(OFFLINE_SCHEMES)}, or your own MODULE:CLASS.  "
    f"[default: the plain sums; {DEFAULT} with --as or --pairs]",
)
@click.option("--as", "viewer", metavar="PEER", help="Print every peer's score as this one sees it.")
@click.option("--pairs", type=FILE, help="For rows of `i,j`, print j's score as i sees it.")
@columns_option
@click.option(
    "--scale",
    type=parse_scale,
    metavar="LOW..HIGH",
    help="The range of the values, such as 1..5: the lowest counts as -1, and the highest as +1. "
    "With `counts`, 3 is three good verdicts.  [default: 1..5 under the heading `stars`; else counts]",
)
@encoding_option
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
    if scheme == "mediated":
        raise InvalidInput("the scheme `mediated` needs a mediator, so it cannot be computed from a file")
    kind = find_scheme(scheme)
    with reading(ratings, encoding) as text:
        given = parse_ratings(*text, columns, scale, needs_times=scheme != _PLAIN_SUMS)
    known, weights = dict.fromkeys(given.peers), None
    if pretrust:
        with reading(pretrust, encoding) as text:
            weights = parse_pretrust(*text, known)
    trust = Ratings(given, kind, weights, damping)
    rows: Sequence[tuple[str | float, ...]]
    if pairs:
        with reading(pairs, encoding) as text:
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
        write_csv(utf8_output(), header, rows)
