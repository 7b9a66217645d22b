"""`peerd graph import` and `export`."""

import time
from collections import Counter
from itertools import chain
from pathlib import Path
from typing import Literal

import click
import numpy as np

from peerd.base import limits
from peerd.base.errors import InvalidInput, PeerdError, TooLarge
from peerd.base.program.client import Api, client_command
from peerd.base.program.output import note, print_json, progress_bar, say
from peerd.base.text import counted
from peerd.cli.graphs import path_of
from peerd.cli.tables import FILE, columns_option, encoding_option, parse_scale, reading, utf8_output
from peerd.tables.exports import write_export
from peerd.tables.keys import keys_by_content
from peerd.tables.ratings import RatingFile, parse_import
from peerd.tables.report import fault
from peerd.tables.scale import Scale


@click.command("import")
@click.argument("name")
@click.argument("file", type=FILE)
@columns_option
@click.option(
    "--key",
    metavar="HEADING",
    help="The column with each rating's key, such as an order's number.  [default: a digest of the row]",
)
@click.option(
    "--scale",
    type=parse_scale,
    metavar="LOW..HIGH",
    help="For a graph without a scale: the range of the file's values, or `counts`.",
)
@encoding_option
@client_command
def import_ratings(
    api: Api,
    name: str,
    file: Path,
    columns: str | None,
    key: str | None,
    scale: Scale | Literal["counts"] | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Add the ratings in a file that `compute` reads, or that `export` wrote.

    A row counts once, so an import that was cut short can be repeated.
    """
    graph = api.call("GET", path_of(name))
    graphs_scale = graph["scale"] and Scale(*graph["scale"])
    if graphs_scale and scale not in (None, graphs_scale):
        raise InvalidInput(f"the graph has the scale {graphs_scale}, so leave --scale out")
    with reading(file, encoding) as (lines, report), progress_bar("Reading lines", lines) as tracked:
        found = parse_import(iter(tracked), report, columns, graphs_scale or scale, key)
        _check_fits(found)
    if found.scale and not graphs_scale:
        note(f"The graph has no scale, so the values are stored as -1..1, and not as {found.scale}.")
        found = found._replace(ratings=found.as_verdicts())
    totals = _send(api, name, found)
    if as_json:
        return print_json(totals)
    return say(
        f"Added {counted(totals['added'], 'rating')} to {name}; "
        f"corrected {totals['corrected']:,}; {totals['unchanged']:,} known already."
    )


def _check_fits(found: RatingFile) -> None:
    """Refuse now what the daemon would refuse half-way."""
    ratings = found.ratings
    if len(ratings.value) > limits.GRAPH_RATINGS or len(ratings.peers) > limits.GRAPH_IDS:
        raise TooLarge(f"a graph holds at most {limits.GRAPH_RATINGS:,} ratings and {limits.GRAPH_IDS:,} ids")
    is_long = np.array([len(each) > limits.ID_CHARS for each in ratings.peers])
    faults = {f"an id is over {limits.ID_CHARS} characters": is_long[ratings.rater] | is_long[ratings.rated]}
    if found.keys:
        is_long = np.array([len(each) > limits.ID_CHARS for each in found.keys])
        faults[f"the key is over {limits.ID_CHARS} characters"] = is_long
    if ratings.time is not None:
        faults["the time lies in the future"] = ratings.time > time.time() + limits.AHEAD_SECONDS
    for cause, wrong in faults.items():
        if wrong.any():
            raise fault(found.lines[wrong.argmax()], cause)


def _send(api: Api, name: str, found: RatingFile) -> Counter[str]:
    ratings, totals, now = found.ratings, Counter[str](), time.time()
    keys, count = iter(found.keys or keys_by_content(ratings)), len(ratings.value)
    with progress_bar("Storing ratings", total=count) as bar:
        for start in range(0, count, limits.RATINGS_AT_ONCE):
            part = slice(start, start + limits.RATINGS_AT_ONCE)
            items = [
                {"rater": ratings.peers[rater], "rated": ratings.peers[rated], "value": value, "key": key}
                for rater, rated, value, key in zip(
                    ratings.rater[part].tolist(),
                    ratings.rated[part].tolist(),
                    ratings.value[part].tolist(),
                    keys,
                    strict=False,
                )
            ]
            if ratings.time is not None:
                for item, moment in zip(items, ratings.time[part].tolist(), strict=True):
                    item["time"] = moment
            try:
                totals.update(
                    api.call("POST", path_of(name, "ratings"), {"items": items, "default_time": now})
                )
            except PeerdError:
                note(f"{start:,} of {count:,} rows are stored. Import the file again for the rest.")
                raise
            bar.update(len(items))
    return totals


@click.command("export")
@click.argument("name")
@client_command
def export_ratings(api: Api, name: str, as_json: bool) -> None:
    """Print a graph's ratings as CSV, which `import` reads back exactly."""
    graph, path = api.call("GET", path_of(name)), path_of(name, "ratings")
    if as_json:
        return print_json(api.listing(path))
    ratings = chain.from_iterable(page["items"] for page in api.pages(path))
    out = utf8_output()
    if out.isatty():
        return write_export(out, ratings, graph["scale"])
    with progress_bar("Exporting", ratings, graph["ratings"]) as tracked:
        return write_export(out, tracked, graph["scale"])
