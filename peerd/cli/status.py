"""`peerd status`, `peers` and `ui`."""

import time

import click

from peerd.base.ids import short
from peerd.base.program.client import Api, segment
from peerd.base.program.output import Document, note, print_fields, print_json, print_table, say
from peerd.base.text import counted, duration_text
from peerd.cli.names import client_command, label, named, note_problem

_ACCESS = {
    "open": ", open to anyone",
    "secret": ", for those with its secret",
    "invitation": ", by invitation only",
}


@click.command()
@client_command
def status(api: Api, as_json: bool) -> None:
    """Show this peer, the state of its gossip, and what is wrong."""
    found = api.call("GET", "/v1/status")
    if as_json:
        return print_json(found)
    gossip, mediator = found["gossip"], found["mediator"]
    activity = f"in cycle {gossip['cycle']}" if gossip["running"] else "at rest"
    lacks_mediator = found["scheme"] == "mediated" and not mediator
    lines = {
        "id": found["id"],
        "name": found["name"],
        "listen": found["listen"]
        + (f", as {found['advertise']}" if found["advertise"] not in (None, found["listen"]) else ""),
        "api": api.url,
        "network": "none" if found["listen"] == "off" else found["network"] + _ACCESS[found["access"]],
        "role": found["role"] if found["access"] == "invitation" else None,
        "inviter": found["invited_by"] and label(api, found["invited_by"]),
        "reached": _how_reached(api, found),
        "router": _router(found),
        "scheme": found["scheme"] + ", but there is no --mediator, so `robust` decides" * lacks_mediator,
        "peers": found["peers"],
        "files": f"{found['files']}{', still indexing' if found['indexing'] else ''}",
        "gossip": f"aggregation {gossip['aggregation']}, {activity}",
        "clusters": ", ".join(found["clusters"]) or None,
        "mediator": mediator
        and f"{mediator['address']}, {'up' if mediator['up'] else 'down; going on by gossip'}",
    }
    print_fields(lines)
    _print_problems(api, found)
    return None


def _how_reached(api: Api, status: Document) -> str | None:
    if status["listen"] == "off":
        return None
    relays = " and ".join(label(api, each) for each in status["relays"])
    ways = {
        "direct": "directly",
        "relayed": f"through {relays}",
        "no": "not by everyone",
        "unknown": "not known yet: no member has dialled it back",
    }
    relaying = f"; a relay for {counted(status['relaying_for'], 'peer')}" if status["relaying_for"] else ""
    return ways[status["reachable"]] + relaying


def _router(status: Document) -> str | None:
    mapping = status["port_mapping"]
    # Once members have failed to reach us, the advice comes with that problem.
    advice = f". To be reached from outside, {mapping['remedy']}" if status["reachable"] == "unknown" else ""
    texts = {
        "searching": "being looked for",
        "mapped": f"forwards {mapping['address']}",
        "failed": f"{mapping['detail']}{advice}",
    }
    return texts.get(mapping["state"])


def _print_problems(api: Api, status: Document) -> None:
    for problem in status["problems"]:
        print_fields({"problem": named(api, problem["detail"]), "": f"To mend it: {problem['remedy']}"})


@click.command()
@click.option("--forget-name", metavar="NAME", help="Let a name that you have used stand for another peer.")
@click.option("--expelled", is_flag=True, help="Also list those who have been expelled.")
@client_command
def peers(api: Api, forget_name: str | None, expelled: bool, as_json: bool) -> None:
    """List the known peers, how each is reached, and who invited it."""
    if forget_name is not None:
        freed = api.call("DELETE", f"/v1/names/{segment(forget_name)}")
        if as_json:
            return print_json(freed)
        return say(f"{freed['name']} is no longer kept for {short(freed['peer'])}")
    found, status = api.listing("/v1/peers", expelled=expelled), api.call("GET", "/v1/status")
    if as_json:
        return print_json(found)
    is_invited = status["access"] == "invitation"
    rows = (
        [label(api, peer["id"]), peer["address"] or "-", _state_of(peer)]
        + ["-" if peer["expelled"] else peer["role"], _chain_of(api, peer)] * is_invited
        for peer in found["items"]
    )
    first_step = (
        "Invite one with `peerd invite`" if is_invited else "Join one with `peerd run --join HOST:PORT`"
    )
    print_table(
        ["PEER", "ADDRESS", "STATE"] + ["ROLE", "INVITED BY"] * is_invited,
        rows,
        f"No peers yet. {first_step}.",
    )
    for problem in status["problems"]:
        if problem["code"] not in ("watching", "scanner"):
            note_problem(api, problem)
    return None


def _chain_of(api: Api, peer: Document) -> str:
    return " < ".join(label(api, each) for each in reversed(peer["chain"])) or "-"


def _state_of(peer: Document) -> str:
    if peer["alive"]:
        state = "alive" if peer["dialable"] else "alive, cannot be dialled"
    else:
        state = "expelled" if peer["expelled"] else "offline"
        if peer["last_seen"]:
            state += f", seen {duration_text(max(1, time.time() - peer['last_seen']))} ago"
    state += ", relayed" * bool(peer["relayed"] and peer["dialable"])
    return state + "".join(f", {how}: {peer[how]['reason']}" for how in ("dropped", "avoided") if peer[how])


@click.command()
@client_command
def ui(api: Api, as_json: bool) -> None:
    """Print a link that unlocks the web page."""
    link = f"{api.url}/#token={api.token}"
    if as_json:
        return print_json({"url": link})
    say(link)
    note("Whoever opens this link before the peer restarts controls it, from that browser.")
    return note("`peerd key list` shows the unlocked browsers, and `peerd key remove NAME` locks one.")
