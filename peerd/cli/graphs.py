"""`peerd graph`."""

from datetime import UTC, datetime
from urllib.parse import quote

import click

from peerd.base.errors import InvalidInput
from peerd.base.program.client import Api, client_command, segment
from peerd.base.program.command import LazyGroup
from peerd.base.program.output import Document, note, print_fields, print_json, print_table, say
from peerd.base.text import counted, path_text
from peerd.cli.tables import parse_scale

_LISTING_SECONDS = 3600
_COMMANDS = {
    "list": "graphs:list_graphs",
    "create": "graphs:create",
    "remove": "graphs:remove",
    "import": "graph_files:import_ratings",
    "export": "graph_files:export_ratings",
    "trust": "graphs:trust",
    "erase": "graphs:erase",
}


@click.group("graph", cls=LazyGroup, lazy={name: f"peerd.cli.{place}" for name, place in _COMMANDS.items()})
def graph_group() -> None:
    """Keep ratings among your application's own ids, and ask whom to trust."""


def path_of(name: str, *parts: str) -> str:
    if "" in parts:
        raise InvalidInput("an id cannot be empty")
    return "/".join(["/v1/graphs", segment(name), *(quote(path_text(part), safe="") for part in parts)])


@click.command("list")
@client_command
def list_graphs(api: Api, as_json: bool) -> None:
    """List the graphs."""
    found = api.listing("/v1/graphs")
    if as_json:
        return print_json(found)
    for cause in found["unusable"].values():
        note("Problem: " + cause.replace("\n", " "))
    return _print_graphs(found["items"])


@click.command()
@click.argument("name")
@click.option(
    "--scale",
    type=parse_scale,
    metavar="LOW..HIGH",
    help="The range of the values, such as 1..5: the lowest counts as -1, and the highest as +1. "
    "With `counts`, 3 is three good verdicts.  [default: counts]",
)
@click.option("--scheme", metavar="NAME", help="How scores are computed.  [default: robust]")
@click.option("--pretrust", metavar="ID", multiple=True, help="An id that all trust, such as the staff's.")
@click.option("--damping", type=float, help="The share of pre-trust in global trust.  [default: 0.15]")
@client_command
def create(api: Api, name: str, as_json: bool, **given: object) -> None:
    """Make a graph. For one that exists, change the settings that are given."""
    changes = {setting: value for setting, value in given.items() if value not in (None, ())}
    if changes.get("scale") == "counts":
        changes["scale"] = None
    graph = api.call("PUT", path_of(name), changes)
    return print_json(graph) if as_json else _print_graphs([graph])


@click.command()
@click.argument("name")
@client_command
def remove(api: Api, name: str, as_json: bool) -> None:
    """Delete a graph with all its ratings, for good."""
    removed = api.call("DELETE", path_of(name))
    return print_json(removed) if as_json else say(f"Removed the graph {name}.")


@click.command()
@click.argument("name")
@click.argument("subject", metavar="[ID]", required=False)
@click.option("--as", "viewer", metavar="ID", help="Whose view.  [default: a newcomer's]")
@click.option("--at", type=click.DateTime(), metavar="DATE", help="Count only ratings up to then, in UTC.")
@click.option("--limit", type=click.IntRange(1, 1000), help="List only so many of the best.")
@client_command
def trust(
    api: Api,
    name: str,
    subject: str | None,
    viewer: str | None,
    at: datetime | None,
    limit: int | None,
    as_json: bool,
) -> None:
    """Rank a graph's ids, best first, or explain one id's score."""
    given = {"as": viewer, "at": at and at.replace(tzinfo=UTC).timestamp()}
    query = {parameter: value for parameter, value in given.items() if value is not None}
    if subject is not None:
        found = api.call("GET", path_of(name, "trust", subject), None, **query)
    else:
        found = api.call("GET", path_of(name, "trust"), None, limit=limit or 1, **query)
        # That call has brought the snapshot up to date. All pages reuse it, whatever is written meanwhile.
        if not limit:
            found = api.listing(path_of(name, "trust"), max_age=_LISTING_SECONDS, **query)
    if viewer and not api.call("GET", path_of(name, "ratings"), None, rater=viewer, limit=1)["items"]:
        note(f"{viewer!r} has rated no one, so this is a newcomer's view.")
    if as_json:
        return print_json(found)
    if subject is None:
        rows = ((each["id"], f"{each['score']:.4g}", f"{each['global']:.4g}") for each in found["items"])
        return print_table(["ID", ">SCORE", ">GLOBAL"], rows, "The graph has no ratings.")
    print_fields({"id": subject, "score": f"{found['score']:.4g}", "global": f"{found['global']:.4g}"})
    for reason in found["reasons"]:
        say(reason)
    return None


@click.command()
@click.argument("name")
@click.argument("subject", metavar="ID")
@client_command
def erase(api: Api, name: str, subject: str, as_json: bool) -> None:
    """Erase an id, and every rating by and of it, for good."""
    erased = api.call("DELETE", path_of(name, "ids", subject))
    if as_json:
        return print_json(erased)
    if not erased["ratings"]:
        return say(f"No rating names {subject!r}. Ids are compared exactly, so check the spelling.")
    return say(f"Erased {subject!r}, which had {counted(erased['ratings'], 'rating')} by or of it.")


def _print_graphs(graphs: list[Document]) -> None:
    rows = (
        (
            graph["name"],
            f"{graph['ids']:,}",
            f"{graph['ratings']:,}",
            "{:g}..{:g}".format(*graph["scale"]) if graph["scale"] else "counts",
            graph["scheme"],
            f"{len(graph['pretrust'] or ()):,}",
        )
        for graph in graphs
    )
    headings = ["GRAPH", ">IDS", ">RATINGS", "SCALE", "SCHEME", ">PRE-TRUSTED"]
    print_table(headings, rows, "No graphs yet. Make one with `peerd graph create NAME`.")
