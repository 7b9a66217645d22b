"""`peerd compute`."""

import io
import sys
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import click

from peerd.base.errors import InvalidInput
from peerd.base.program.output import json_option, note, print_json
from peerd.ratings import Ratings
from peerd.tables.ratings import parse_pairs, parse_pretrust, parse_ratings, read_file, write_csv
from peerd.trust.schemes import DEFAULT, SCHEMES
from peerd.trust.solver import DAMPING

_FILE = click.Path(path_type=Path, allow_dash=True)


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
@click.option("--encoding", metavar="NAME", help="For files that are not Unicode, such as cp1252.")
@json_option
def compute(
    ratings: Path,
    pretrust: Path | None,
    damping: float,
    scheme: str | None,
    viewer: str | None,
    pairs: Path | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Compute trust from a file of ratings, and print it as CSV.

    RATINGS has rows of rater, rated, value and an optional time, with or without a header.
    """
    if viewer is not None and pairs:
        raise click.UsageError("give --as or --pairs, not both")
    if damping != damping:  # NaN passes click's range
        raise InvalidInput("--damping must be a number from 0 to 1")
    trust = Ratings(
        read_file(ratings, encoding, parse_ratings),
        scheme or (DEFAULT if viewer is not None or pairs else "gossiptrust"),
        read_file(pretrust, encoding, parse_pretrust) if pretrust else None,
        damping,
    )
    rows: Sequence[tuple[str | float, ...]]
    if pairs:
        header, rows = ["i", "j", "v"], _scored(trust, read_file(pairs, encoding, parse_pairs))
    else:
        values = trust.global_trust()
        if viewer is not None:
            if viewer not in values:
                note(f"No rating names {viewer!r}, so these are a newcomer's scores.")
            values = dict(zip(values, map(trust.seen_by(viewer).score, values), strict=True))
        ranked = sorted((-round(value, 14), peer) for peer, value in values.items())
        header, rows = ["i", "v"], [(peer, -value) for value, peer in ranked]
    if as_json:
        print_json({"items": [dict(zip(header, row, strict=True)) for row in rows], "next": None})
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # ids must come out as they went in, whatever the locale
        write_csv(sys.stdout, header, rows)


def _scored(trust: Ratings, pairs: Sequence[tuple[str, str]]) -> list[tuple[str, str, float]]:
    """One view at a time, and one for all the viewers that no rating names."""
    known, scores = trust.global_trust(), {}

    def viewer_of(pair: tuple[str, str]) -> str:
        return pair[0] if pair[0] in known else ""

    for viewer, theirs in groupby(sorted(pairs, key=viewer_of), viewer_of):
        view = trust.seen_by(viewer)
        scores.update({pair: view.score(pair[1]) for pair in theirs})
    return [(*pair, scores[pair]) for pair in pairs]
