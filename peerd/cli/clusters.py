"""`peerd cluster`."""

import click

from peerd.base.program.client import Api, segment
from peerd.base.program.output import Document, print_json, print_table
from peerd.cli.names import client_command, label


@click.group("cluster")
def cluster_group() -> None:
    """Join and leave the clusters that share filter rules."""


@cluster_group.command("list")
@client_command
def list_clusters(api: Api, as_json: bool) -> None:
    """List your clusters."""
    _print_clusters(api, api.listing("/v1/clusters"), as_json)


@cluster_group.command()
@click.argument("name")
@client_command
def join(api: Api, name: str, as_json: bool) -> None:
    """Join a cluster, and share your personal rules with it."""
    _print_clusters(api, api.call("PUT", f"/v1/clusters/{segment(name)}"), as_json)


@cluster_group.command()
@click.argument("name")
@client_command
def leave(api: Api, name: str, as_json: bool) -> None:
    """Leave a cluster. One that the settings name is joined again at the next start."""
    _print_clusters(api, api.call("DELETE", f"/v1/clusters/{segment(name)}"), as_json)


def _print_clusters(api: Api, document: Document, as_json: bool) -> None:
    if as_json:
        return print_json(document)
    rows = (
        (each["name"], each["members"], label(api, each["leader"]), each["role"])
        for each in document.get("items", [document])
    )
    return print_table(["CLUSTER", ">MEMBERS", "LEADER", "YOUR ROLE"], rows, "This peer is in no cluster.")
