"""`peerd files`, `share`, `exclude` and `uploads`."""

import os
import shlex

import click

from peerd.base.paths import local_path
from peerd.base.program.client import Api
from peerd.base.program.output import Document, local_time, note, print_json, print_table, say
from peerd.base.text import counted, path_text, size_text
from peerd.cli.names import client_command, label
from peerd.share.exclusions import checked_pattern

_NOTHING = "Nothing is shared. Share a folder with `peerd share add DIR`."
_NO_RESHARING = (
    "No download is offered, in any share. `peerd run --reshare vouched` offers the good ones again."
)


def _say_if_hidden(found: Document) -> None:
    if found["items"] and not found.get("shows_folders", True):
        note("Other peers see only the names of files. `peerd run --show-folders` shows the folders too.")


@click.command()
@client_command
def files(api: Api, as_json: bool) -> None:
    """List the files that this peer offers."""
    found = api.listing("/v1/files")
    if as_json:
        return print_json(found)
    rows = sorted(
        (each.get("path", each["name"]), size_text(each["size"]), each["sha256"]) for each in found["items"]
    )
    print_table(["PATH", ">SIZE", "SHA256"], rows, _NOTHING)
    return _say_if_hidden(found)


@click.group()
def share() -> None:
    """Add, remove and list shared folders while the daemon runs."""


@share.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--with",
    "audience",
    multiple=True,
    metavar="PEER",
    help="Share it with this member alone; repeat it for more. It replaces the folder's audience.",
)
@click.option("--with-all", is_flag=True, help="Open it to every member again.")
@client_command
def add(api: Api, folder: str, audience: tuple[str, ...], with_all: bool, as_json: bool) -> None:
    """Share a folder, now and after every restart. It keeps any audience that it has."""
    if audience and with_all:
        raise click.UsageError("give either --with or --with-all")
    chosen = {"with": list(audience) or None} if audience or with_all else {}
    added = api.call("POST", "/v1/shares", {"path": local_path(folder), **chosen})
    if as_json:
        return print_json(added)
    only = "" if added["with"] is None else f", with {_audience_text(api, added)}"
    say(f"Sharing {added['path']} as {added['name']}{only}. Its files are offered as they are read.")
    found = api.call("GET", "/v1/shares")
    for each in (*found["items"], *found["restricted_folders"]):
        if each["with"] is not None and added["path"].startswith(each["path"] + "/"):
            note(f"It lies in {each['name']}, so only members of that audience can be in its own.")
    if not found["reshares"]:
        note(_NO_RESHARING)
    return _say_if_hidden(found)


@share.command()
@click.argument("folder", metavar="DIR")
@client_command
def remove(api: Api, folder: str, as_json: bool) -> None:
    """Stop sharing a folder, given by its path or its name. No file is deleted."""
    shares = api.listing("/v1/shares")["items"]
    is_here = path_text(os.path.realpath(local_path(folder))) in {each["path"] for each in shares}
    names = {"Downloads", *(each["name"] for each in shares)}  # Downloads is unlisted while it is empty
    is_a_name = not is_here and path_text(folder).rstrip("/") in names
    removed = api.call("DELETE", "/v1/shares", path=folder if is_a_name else local_path(folder))
    if as_json:
        return print_json(removed)
    if removed["offered"]:
        only = "" if removed["with"] is None else f", to {_audience_text(api, removed)}"
        leave_out = shlex.join(["peerd", "exclude", "add", removed["path"]])
        return say(
            f"{removed['path']} lies in another share, so it is still offered{only}. "
            f"`{leave_out}` leaves it out."
        )
    say(f"{removed['path']} is no longer shared.")
    return None if api.call("GET", "/v1/shares")["reshares"] else note(_NO_RESHARING)


@share.command("list")
@client_command
def list_shares(api: Api, as_json: bool) -> None:
    """List the shared folders."""
    found = api.listing("/v1/shares")
    if as_json:
        return print_json(found)
    shares = [*found["items"], *found["restricted_folders"]]
    has_audiences = any(each["with"] is not None for each in shares)
    rows = (
        (
            each["name"],
            f"{each['files']:,}",
            size_text(each["size"]),
            each["path"],
            *[_audience_text(api, each)] * has_audiences,
            each["problem"] or "",
        )
        for each in shares
    )
    problems = "PROBLEM" * any(each["problem"] for each in shares)
    print_table(["NAME", ">FILES", ">SIZE", "PATH", *["WITH"] * has_audiences, problems], rows, _NOTHING)
    if found["exclusions"]:
        say("")
        _print_exclusions(found["exclusions"])
    if found["indexing"]:
        note("Some files are still being read.")
    return _say_if_hidden(found)


def _audience_text(api: Api, share: Document) -> str:
    if share["with"] is None:
        return "every member"
    return "only " + ", ".join(label(api, each) for each in share["with"]) if share["with"] else "no one"


@click.group()
def exclude() -> None:
    """Leave files out of the shares, now and after every restart."""


@exclude.command("add")
@click.argument("pattern")
@client_command
def add_exclusion(api: Api, pattern: str, as_json: bool) -> None:
    """Leave out what a path or a gitignore pattern names. Quote a pattern, as in '*.log'."""
    added = api.call("POST", "/v1/exclusions", {"pattern": checked_pattern(pattern)})
    if as_json:
        return print_json(added)
    return say(f"{added['pattern']} is excluded, which leaves out {counted(added['files'], 'file')}.")


@exclude.command("remove")
@click.argument("pattern")
@client_command
def remove_exclusion(api: Api, pattern: str, as_json: bool) -> None:
    """Share again what a pattern left out."""
    is_listed = path_text(pattern) in {each["pattern"] for each in api.listing("/v1/exclusions")["items"]}
    removed = api.call("DELETE", "/v1/exclusions", pattern=pattern if is_listed else checked_pattern(pattern))
    if as_json:
        return print_json(removed)
    return say(
        f"{removed['pattern']} is no longer excluded. It left out {counted(removed['files'], 'file')}."
    )


@exclude.command("list")
@client_command
def list_exclusions(api: Api, as_json: bool) -> None:
    """List the patterns, and how many files each leaves out."""
    found = api.listing("/v1/exclusions")
    return print_json(found) if as_json else _print_exclusions(found["items"])


def _print_exclusions(exclusions: list[Document]) -> None:
    rows = (
        (each["pattern"], "" if each["pattern"][0] == "!" else f"{each['files']:,}") for each in exclusions
    )
    print_table(["EXCLUDED", ">FILES"], rows, "Nothing is excluded but the defaults.")


@click.command()
@click.option("--history", is_flag=True, help="List the files that have been sent, newest first.")
@client_command
def uploads(api: Api, history: bool, as_json: bool) -> None:
    """List what is being sent now, and to whom."""
    found = api.listing("/v1/uploads/history" if history else "/v1/uploads")
    if as_json:
        return print_json(found)
    if history:
        return _print_history(api, found["items"])
    rows = (
        (
            label(api, each["peer"]),
            f"{size_text(each['sent'])} of {size_text(each['size'])}",
            f"{size_text(each['rate'])}/s",
            each["path"] + f" ({counted(each['files'], 'file')})" * (each["files"] > 1),
        )
        for each in found["items"]
    )
    return print_table(["PEER", ">SENT", ">RATE", "PATH"], rows, "Nothing is being sent.")


def _print_history(api: Api, uploads: list[Document]) -> None:
    rows = (
        (
            local_time(each["finished_at"]),
            label(api, each["peer"]),
            f"{size_text(each['sent'])} of " * (each["sent"] < each["size"]) + size_text(each["size"]),
            each["path"],
        )
        for each in uploads
    )
    print_table(["FINISHED", "PEER", ">SIZE", "PATH"], rows, "Nothing has been sent yet.")
