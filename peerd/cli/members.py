"""`peerd init`, `invite`, `expel` and `admin`."""

import sys
from pathlib import Path

import click

from peerd.base.ids import short
from peerd.base.program.client import Api, segment
from peerd.base.program.command import config_option, home_option
from peerd.base.program.home import Home
from peerd.base.program.output import Document, json_option, note, print_json, print_table, say
from peerd.base.text import duration_text, seconds_in
from peerd.cli.names import client_command, label, note_problem


@click.command()
@click.option("--network", metavar="NAME", help="The network's name.  [default: peerd]")
@home_option
@config_option
@json_option
def init(network: str | None, home: Path | None, config: Path | None, as_json: bool) -> None:
    """Make this home the founder of a network that is joined by invitation only."""
    from peerd.base.program.damage import check_present
    from peerd.base.program.settings import load_settings
    from peerd.network.invited.enrolment import found
    from peerd.node.settings import Settings

    place = Home.of("peerd", home)
    settings = load_settings(Settings, {"network": network}, config or place.existing_config())
    with place.locked():
        check_present(place, place.key)
        charter = found(place, settings.network, is_chosen="network" in settings.model_fields_set)
    if as_json:
        return print_json({"network": charter.network, "founder": charter.founder})
    say(f"{short(charter.founder)} is the founder of {charter.network}.")
    return note("Start it with `peerd run`. Then `peerd invite` prints a link for a friend.")


def _seconds(context: click.Context, option: click.Parameter, text: str) -> float:
    seconds = seconds_in(text) or seconds_in(f"{text.strip()} s")  # a bare number is in seconds
    if not seconds or not 1 <= seconds <= 366 * 86_400:
        raise click.BadParameter("it is from a second to a year, written like 30m, 12h or 7d")
    return seconds


@click.command()
@click.option(
    "--expires", default="7d", show_default=True, metavar="TIME", callback=_seconds, help="As in 12h."
)
@client_command
def invite(api: Api, expires: float, as_json: bool) -> None:
    """Print a link that admits one peer."""
    made = api.call("POST", "/v1/invitations", {"seconds": expires})
    if as_json:
        return print_json(made)
    say(made["link"])
    sys.stdout.flush()
    note(f"It admits one peer within {duration_text(expires)}, while this one runs: peerd run --invite LINK")
    return note(made["warning"]) if made["warning"] else None


@click.command()
@click.argument("peer")
@click.option("--keep", metavar="PEER", multiple=True, help="One of its invitees that is to stay.")
@click.option("--keep-all", is_flag=True, help="Keep all the invitees that `peerd peers` shows for it.")
@client_command
def expel(api: Api, peer: str, keep: tuple[str, ...], keep_all: bool, as_json: bool) -> None:
    """Expel a member for good, and with it those that it invited."""
    done = api.call("POST", "/v1/expulsions", {"peer": peer, "keep": keep, "keep_all": keep_all})
    if as_json:
        return print_json(done)
    if done["peer"] not in done["gone"]:
        note(f"{label(api, done['peer'])} also holds an invitation from another member, and stays by that.")
    for what, peers in (("Expelled", done["gone"]), ("Kept", done["kept"])):
        if peers:
            say(f"{what} {', '.join(label(api, each) for each in peers)}")
    return _note_spread(api, done)


@click.group()
def admin() -> None:
    """Choose who else may expel members, or hand over the founder's role."""


@admin.command("add")
@click.argument("peer")
@client_command
def add_admin(api: Api, peer: str, as_json: bool) -> None:
    """Let a member expel anyone but the founder and other admins. For the founder."""
    _report(api, api.call("PUT", f"/v1/admins/{segment(peer)}"), "is an admin", as_json)


@admin.command("remove")
@click.argument("peer")
@client_command
def remove_admin(api: Api, peer: str, as_json: bool) -> None:
    """Make an admin a plain member. Only the expulsions that you have seen stay. For the founder."""
    _report(api, api.call("DELETE", f"/v1/admins/{segment(peer)}"), "is no longer an admin", as_json)


@admin.command("hand-over")
@click.argument("peer")
@client_command
def hand_over(api: Api, peer: str, as_json: bool) -> None:
    """Make another member the founder, for good. You stay as a plain member."""
    _report(api, api.call("POST", "/v1/hand-overs", {"peer": peer}), "is the founder now", as_json)


@admin.command("list")
@client_command
def list_admins(api: Api, as_json: bool) -> None:
    """List the founder and the admins."""
    found = api.listing("/v1/admins")
    if as_json:
        return print_json(found)
    return print_table(
        ["PEER", "ROLE"], ([label(api, each["id"]), each["role"]] for each in found["items"]), ""
    )


def _report(api: Api, change: Document, result: str, as_json: bool) -> None:
    if as_json:
        return print_json(change)
    say(f"{label(api, change['id'])} {result}.")
    return _note_spread(api, change)


def _note_spread(api: Api, change: Document) -> None:
    status = api.call("GET", "/v1/status")
    if not change["delivered"] and api.call("GET", "/v1/peers", limit=1)["items"]:
        note("No other member has been told yet. Keep this peer running until one is online.")
    for problem in status["problems"]:
        if problem["code"] == "must-upgrade":
            note_problem(api, problem)
