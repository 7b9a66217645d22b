"""`peerd trust`."""

import re

import click

from peerd.base.ids import SHA256_PATTERN
from peerd.base.program.client import Api, segment
from peerd.base.program.output import Document, note, print_json, print_table, say
from peerd.cli.names import client_command, label, named

_HEADINGS = ["PEER", ">SCORE", ">GLOBAL", ">LOCAL", ">GOOD", ">BAD", ""]


@click.command()
@click.argument("peer", required=False)
@click.option(
    "--pin", is_flag=True, help="Trust this peer fully: pick it first, and believe its ratings and rules."
)
@click.option(
    "--block",
    is_flag=True,
    help="Neither download from this peer nor serve it, and ignore its ratings and rules.",
)
@click.option("--reset", is_flag=True, help="Undo --pin or --block.")
@click.option("--file", "sha256", metavar="SHA256", help="Show what those who checked this file found.")
@client_command
def trust(
    api: Api, peer: str | None, pin: bool, block: bool, reset: bool, sha256: str | None, as_json: bool
) -> None:
    """Show trust in all peers, or in one peer or file with the reasons."""
    if sha256 is not None:
        if peer is not None or pin or block or reset:
            raise click.UsageError("--file goes alone")
        return _show_file(api, sha256.strip().lower(), as_json)
    if pin + block + reset > (peer is not None):
        raise click.UsageError("give one PEER, and one of --pin, --block and --reset")
    if peer is None:
        found = api.listing("/v1/trust")
    elif pin or block or reset:
        stance = "pinned" if pin else "blocked" if block else None
        found = api.call("PUT", f"/v1/trust/{segment(peer)}/stance", {"stance": stance})
    else:
        found = api.call("GET", f"/v1/trust/{segment(peer)}")
    if as_json:
        return print_json(found)
    me = api.call("GET", "/v1/status")["id"]
    print_table(_HEADINGS, (_row(api, item, me) for item in found.get("items", [found])))
    if peer is not None:
        print()
        for reason in found["reasons"]:
            say(named(api, reason))
    else:
        states = (
            "converged" if found["converged"] else "not converged yet",
            "verified" if found["verified"] else "not verified",
        )
        result = f"Aggregation {found['aggregation']}, {found['age']:,.0f} s ago: {', '.join(states)}"
        note(f"{result}. `peerd trust PEER` gives the reasons.")
    return None


def _show_file(api: Api, sha256: str, as_json: bool) -> None:
    if not re.fullmatch(SHA256_PATTERN, sha256):
        raise click.BadParameter("give the whole SHA-256, as `peerd search` prints it", param_hint="--file")
    found = api.call("GET", f"/v1/files/{sha256}/trust")
    if as_json:
        return print_json(found)
    row = [sha256[:12], f"{found['score']:.4f}", found["good"], found["bad"], "refused" * found["refused"]]
    print_table(["FILE", ">SCORE", ">GOOD", ">BAD", ""], [row])
    print()
    for reason in found["reasons"]:
        say(named(api, reason))
    return None


def _row(api: Api, item: Document, me: str) -> list[object]:
    remarks = [
        "you" * (item["peer"] == me),
        item["stance"] or "distrusted" * item["distrusted"],
        "offline" * (not item["alive"]),
    ]
    values = [f"{item[name]:.4f}" for name in ("score", "global", "local")]
    return [label(api, item["peer"]), *values, item["good"], item["bad"], ", ".join(filter(None, remarks))]
