"""`peerd versions` and `revert`."""

import os
import re

import click

from peerd.base.paths import local_path
from peerd.base.program.client import Api
from peerd.base.program.output import ago, note, print_json, print_table, say
from peerd.base.text import counted, size_text
from peerd.cli.names import client_command


@click.command()
@click.argument("path", required=False)
@client_command
def versions(api: Api, path: str | None, as_json: bool) -> None:
    """List the replaced versions of a file or a folder, or all. Each is kept for 30 days."""
    found = api.listing("/v1/versions", path=local_path(path) if path else "/")
    if as_json:
        return print_json(found)
    rows = (
        (each["id"], ago(each["replaced_at"]), size_text(each["size"]), each["path"])
        for each in found["items"]
    )
    print_table(["ID", "REPLACED", ">SIZE", "PATH"], rows, "No replaced version is kept.")
    if found["items"]:
        note(f"To have one back: peerd revert {found['items'][0]['id']}")
    return None


@click.command()
@click.argument("which", metavar="ID_OR_PATH")
@click.option("--since", metavar="TIME", help="Undo all replacements since then, such as 2d or 2025-06-01.")
@client_command
def revert(api: Api, which: str, since: str | None, as_json: bool) -> None:
    """Put a replaced version back: by its id, or the last one of a file or of each file in a folder."""
    is_id = since is None and re.fullmatch("[0-9a-f]{1,16}", which) and not os.path.lexists(which)
    body = {"id": which} if is_id else {"path": local_path(which), "since": since}
    found = api.call("POST", "/v1/versions/restore", body)
    if as_json:
        return print_json(found)
    for each in found["items"]:
        say(each["path"])
    return note(
        f"Put back {counted(len(found['items']), 'file')}. Nothing was deleted: see `peerd versions`."
    )
