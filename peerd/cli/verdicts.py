"""`peerd rate` and `quarantine`."""

import re
import secrets

import click

from peerd.base.ids import PEER_PATTERN
from peerd.base.program.client import Api, segment
from peerd.base.program.output import Document, note, print_json, print_table, say
from peerd.base.text import counted, size_text
from peerd.cli.downloads import name_or_hash
from peerd.cli.names import client_command, label, named


@click.command()
@click.argument("words", metavar="[DOWNLOAD]...", nargs=-1)
@click.argument("verdict", type=click.Choice(["good", "bad"]))
@click.option("--peer", metavar="PEER", help="Rate this peer instead of a download.")
@client_command
def rate(api: Api, words: tuple[str, ...], verdict: str, peer: str | None, as_json: bool) -> None:
    """Give your own verdict on a download, or on a peer.

    Name a file or a folder by its name or path, by words of its name, by its id, or by the start of its hash.
    `bad` also quarantines it, and keeps it from being fetched again. `good` undoes both.
    """
    if bool(words) == (peer is not None):
        raise click.UsageError("name either a download or, with --peer, a peer; and then good or bad")
    if peer is not None:
        return _rate_peer(api, peer, verdict, as_json)
    rated = api.call("POST", "/v1/verdicts", {**name_or_hash(words), "verdict": verdict})
    if as_json:
        return print_json(rated)
    return _tell_what_was_rated(api, rated, verdict)


def _tell_what_was_rated(api: Api, rated: Document, verdict: str) -> None:
    senders = ", ".join(label(api, each) for each in rated["providers"])
    is_rated = f"{senders and ' from ' + senders} is rated {verdict}"
    if download := rated["download"]:
        say(f"{rated['name']}/ ({counted(rated['files'], 'file')}){is_rated}. {_where_its_files_are(rated)}")
        blocked, key = "That folder is no longer fetched from that peer", download[:8]
    else:
        where = f"It is at {rated['path']}" if rated["exists"] else "The file is no longer here."
        say(f"{rated['name']}{is_rated}. {where}")
        blocked, key = "A personal rule now blocks it", rated["sha256"][:12]
    if rated["spared"]:
        note(f"Left alone, with a verdict of their own: {counted(rated['spared'], 'file')}.")
    if verdict == "bad":
        note(f"{blocked}. Undo with `peerd rate {key} good`.")
    if share := rated["shared_in"]:
        note(f"It is now shared with other peers, in {share}. `peerd share list` shows all that is shared.")


def _where_its_files_are(rated: Document) -> str:
    files, held, missing = rated["files"], rated["quarantined"], rated["missing"]
    if files and (held == files or not (held or missing or rated["verdict"] == "bad")):
        return f"Its files are in {rated['path']}"
    parts = {
        f"in {rated['path']}": held,
        "where they were" if held else f"still in {rated['path']}": files - held - missing,
        "not found, having been moved or deleted": missing,
    }
    return "; ".join(f"{counted(count, 'file')} {where}" for where, count in parts.items() if count)


@click.command()
@client_command
def quarantine(api: Api, as_json: bool) -> None:
    """List the files in quarantine, and why each is there."""
    found = api.listing("/v1/quarantine")
    if as_json:
        return print_json(found)
    rows = (
        (
            (each["download"] or each["sha256"])[:12],
            each["origin"] or each["name"],
            size_text(each["size"]),
            named(api, each["reason"]),
            each["path"],
        )
        for each in found["items"]
    )
    print_table(["ID", "FILE", ">SIZE", "WHY", "NOW AT"], rows, "Nothing is in quarantine.")
    return note("`peerd rate ID good` puts a file or its folder back.") if found["items"] else None


def _rate_peer(api: Api, peer: str, verdict: str, as_json: bool) -> None:
    """Each call adds one more rating, as each download does."""
    if not re.fullmatch(PEER_PATTERN, peer):  # look up a name, or the start of an id
        peer = api.call("GET", f"/v1/trust/{segment(peer)}")["peer"]
    item = {"peer": peer, "verdict": verdict, "key": f"cli-{secrets.token_hex(6)}"}
    given = api.call("POST", "/v1/ratings", {"items": [item]})
    if as_json:
        return print_json(given)
    return say(f"{label(api, peer)} has one more {verdict} verdict of yours, under the key {item['key']}")
