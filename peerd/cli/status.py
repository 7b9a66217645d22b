"""`peerd status`, `peers` and `ui`."""

import click

from peerd.base.ids import short
from peerd.base.program.client import Api, client_command
from peerd.base.program.output import note, print_fields, print_json, print_table, say


@click.command()
@client_command
def status(api: Api, as_json: bool) -> None:
    """Show this peer, the state of its gossip, and what is wrong."""
    found = api.call("GET", "/v1/status")
    if as_json:
        return print_json(found)
    gossip, mediator = found["gossip"], found["mediator"]
    activity = f"in cycle {gossip['cycle']}" if gossip["running"] else "at rest"
    lines = {
        "id": found["id"],
        "listen": found["listen"]
        + (f", as {found['advertise']}" if found["advertise"] not in (None, found["listen"]) else ""),
        "api": api.url,
        "network": found["network"],
        "scheme": found["scheme"]
        + ", but there is no --mediator, so `robust` decides"
        * (found["scheme"] == "mediated" and not mediator),
        "peers": found["peers"],
        "files": f"{found['files']}{', still indexing' if found['indexing'] else ''}",
        "gossip": f"aggregation {gossip['aggregation']}, {activity}",
        "clusters": ", ".join(found["clusters"]) or None,
        "mediator": mediator
        and f"{mediator['address']}, {'up' if mediator['up'] else 'down; going on by gossip'}",
    }
    print_fields(lines)
    for problem in found.get("problems", ()):
        print_fields({"problem": problem["detail"], "": f"To mend it: {problem['remedy']}"})
    return None


@click.command()
@client_command
def peers(api: Api, as_json: bool) -> None:
    """List the known peers."""
    found = api.listing("/v1/peers")
    if as_json:
        return print_json(found)
    rows = (
        (
            short(peer["id"]),
            peer["address"] or "-",
            ("offline" if not peer["alive"] else "alive" if peer["dialable"] else "alive, cannot be dialled")
            + (f", dropped: {peer['dropped']['reason']}" if peer.get("dropped") else "")
            + (f", avoided: {peer['avoided']['reason']}" if peer.get("avoided") else ""),
        )
        for peer in found["items"]
    )
    return print_table(
        ["PEER", "ADDRESS", "STATE"], rows, "No peers yet. Join one with `peerd run --join HOST:PORT`."
    )


@click.command()
@client_command
def ui(api: Api, as_json: bool) -> None:
    """Print a link that unlocks the web page."""
    link = f"{api.url}/#token={api.token}"
    if as_json:
        return print_json({"url": link})
    say(link)
    return note("Whoever has this link controls the peer, until it restarts.")
