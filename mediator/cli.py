"""`peerd-mediator status` and `trust`."""

import re
from functools import partial

import click

from peerd.base.errors import NotFound
from peerd.base.ids import short
from peerd.base.program.client import MEDIATOR, Api, client_command
from peerd.base.program.output import Document, note, print_fields, print_json, print_table, say

mediator_command = partial(client_command, program=MEDIATOR)


@click.command()
@mediator_command
def status(api: Api, as_json: bool) -> None:
    """Show the running mediator, and how peers reach it."""
    found = api.call("GET", "/v1/status")
    if as_json:
        return print_json(found)
    print_fields(
        {
            "id": found["id"],
            "listen": found["listen"],
            "api": api.url,
            "network": found["network"] + ", by invitation only" * (found["access"] == "invitation"),
            "rules": f"{found['rules']}, with the gate's cap at {found['gate_cap']:g}",
            "anchors": ", ".join(map(short, found["anchors"])) or None,
            "database": found.get("database"),
            "peers": f"{found['peers']} online",
        }
    )
    if found["expelled"]:
        return note("It is no longer a member, so no peer uses it. Ask a member for a new link.")
    port = found["listen"].rpartition(":")[2]
    return note(f"Peers use it with: peerd run --mediator {found['id']}@HOST:{port}")


@click.command()
@click.argument("peer", required=False)
@mediator_command
def trust(api: Api, peer: str | None, as_json: bool) -> None:
    """Show trust in all peers, or in one with its raters.

    PEER is an id, or the start of one.
    """
    if peer is not None and not re.fullmatch(r"[a-zA-Z2-7]{1,52}", peer):
        raise NotFound(f"no known peer has an id that begins with {peer!r}")
    found = api.listing("/v1/trust") if peer is None else api.call("GET", f"/v1/trust/{peer}")
    if as_json:
        return print_json(found)
    accounts = sorted(found.get("items", [found]), key=lambda account: -account["trust"])
    print_table(["PEER", ">TRUST", ">GOOD", ">BAD"], map(_row, accounts), "No peer has logged in yet.")
    if peer is not None:
        print()
        say(f"Its score is {found['score']:.4f}: its trust, plus its recommenders', less the others'.")
        say(f"Its own verdicts have the weight {found['weight']:g}.")
        lists = {"good": found["recommenders"], "bad": found["non_recommenders"]}
        rows = ([*_row(rater), verdict] for verdict, raters in lists.items() for rater in raters)
        print_table(["RATER", ">TRUST", ">GOOD", ">BAD", "SAYS"], rows, "No one has rated it yet.")
    return None


def _row(account: Document) -> list[str]:
    return [
        short(account["peer"]),
        f"{account['trust']:.4f}",
        f"{account['good']:.2f}",
        f"{account['bad']:.2f}",
    ]
