"""`peerd key`."""

from typing import get_args

import click

from peerd.apikit.scopes import Scope
from peerd.base.errors import NotFound
from peerd.base.program.client import Api, client_command, segment
from peerd.base.program.output import local_time, note, print_json, print_table, say


@click.group("key")
def key_group() -> None:
    """Give programs keys to the API, which last across restarts."""


@key_group.command()
@click.argument("name")
@click.option(
    "--scope",
    type=click.Choice(get_args(Scope)),
    required=True,
    help="`read` queries trust, `rate` also writes ratings, and `admin` controls the peer.",
)
@click.option("--graph", metavar="NAME", help="Confine the key to this graph.")
@client_command
def add(api: Api, name: str, scope: Scope, graph: str | None, as_json: bool) -> None:
    """Make a key, and print it once."""
    if graph:
        try:
            api.call("GET", f"/v1/graphs/{segment(graph)}")
        except NotFound:
            note(f"There is no graph {graph} yet.")
    made = api.call("POST", "/v1/keys", {"name": name, "scope": scope, "graph": graph})
    if as_json:
        return print_json(made)
    say(made["key"])
    return note("Keep it now: it is not shown again. Send it as `Authorization: Bearer KEY`.")


@key_group.command("list")
@client_command
def list_keys(api: Api, as_json: bool) -> None:
    """List the keys' names and scopes."""
    found = api.listing("/v1/keys")
    if as_json:
        return print_json(found)
    rows = (
        (key["name"], key["scope"], key["graph"] or "-", local_time(key["created_at"]))
        for key in found["items"]
    )
    return print_table(["KEY", "SCOPE", "GRAPH", "MADE"], rows, "No keys yet. Make one with `peerd key add`.")


@key_group.command()
@click.argument("name")
@client_command
def remove(api: Api, name: str, as_json: bool) -> None:
    """Remove a key. It is refused at once."""
    removed = api.call("DELETE", f"/v1/keys/{segment(name)}")
    return print_json(removed) if as_json else say(f"Removed the key {removed['name']}.")
