"""`peerd follow`, `follows`, `unfollow` and `new`."""

import shlex
from collections.abc import Iterator, Sequence

import click

from peerd.base.ids import short
from peerd.base.program.client import Api, segment
from peerd.base.program.output import Document, ago, note, print_json, print_table, say
from peerd.base.text import counted, path_text, size_text, some
from peerd.cli.downloads import destination, only_option, to_option
from peerd.cli.names import client_command, label, named

_FILES_OF_A_FOLDER = 5  # more new files than this in one folder are shown as one line


@click.command()
@click.argument("words", metavar="FOLDER", nargs=-1, required=True)
@click.option("--from", "peer", metavar="PEER", required=True, help="Whose folder it is.")
@to_option
@only_option
@client_command
def follow(
    api: Api, words: tuple[str, ...], peer: str, to: str | None, only: tuple[str, ...], as_json: bool
) -> None:
    """Fetch a folder, and from then on its new and changed files. Nothing is ever deleted."""
    body = {"peer": peer, "folder": path_text(" ".join(words)), **destination(to, only)}
    found = api.call("POST", "/v1/follows", body)
    if as_json:
        return print_json(found)
    say(f"Following {found['folder']} from {label(api, found['peer'])}, as {found['id']}")
    if found["problem"]:
        note(named(api, f"For now: {' '.join(found['problem'].split())}."))
    into = found["to"] or "the downloads folder"
    return note(f"Its files arrive by themselves, in {into}. `peerd follows` shows how it is going.")


@click.command()
@client_command
def follows(api: Api, as_json: bool) -> None:
    """List the folders that you follow."""
    found = api.listing("/v1/follows")
    if as_json:
        return print_json(found)
    rows = (
        (
            each["id"],
            " ".join([each["folder"], *(f"--only {shlex.quote(glob)}" for glob in each["only"])]),
            label(api, each["peer"]),
            f"{each['files']:,}",
            each["path"] or "",
            named(api, " ".join(_state_of(each).split())),
        )
        for each in found["items"]
    )
    nothing = "No folder is followed. Follow one with `peerd follow FOLDER --from PEER`."
    return print_table(["ID", "FOLDER", "FROM", ">FILES", "PATH", "STATE"], rows, nothing)


def _state_of(follow: Document) -> str:
    usual = "fetching" if follow["download"] else "up to date" if follow["checked_at"] else "listing"
    return str(follow["problem"] or usual)


@click.command()
@click.argument("which", metavar="ID")
@client_command
def unfollow(api: Api, which: str, as_json: bool) -> None:
    """Stop following a folder. The files that have come stay."""
    found = api.call("DELETE", f"/v1/follows/{segment(which)}")
    if as_json:
        return print_json(found)
    stays = f". What has come stays in {found['path']}" if found["path"] else ""
    return say(f"No longer following {found['folder']} from {label(api, found['peer'])}{stays}")


@click.command()
@click.argument("peer", required=False)
@click.option("--since", default="7d", show_default=True, metavar="TIME", help="Such as 12h or 2025-06-01.")
@client_command
def new(api: Api, peer: str | None, since: str, as_json: bool) -> None:
    """List what members have added lately, newest first."""
    whose = {} if peer is None else {"peer": peer}
    found = api.listing("/v1/new", "hidden", "unreached", since=since, **whose)
    found["unreached"] = sorted(set(found["unreached"]))  # each page asks the members again
    if as_json:
        return print_json(found)
    print_table(["ADDED", "FROM", ">SIZE", "PATH"], _lines(api, found["items"]), "Nothing new was found.")
    if found["hidden"]:
        note(f"{counted(found['hidden'], 'file')} hidden by filters.")
    if unreached := found["unreached"]:
        note(f"There may be more: could not ask {some([label(api, each) for each in unreached])}.")
    if first := next((each for each in found["items"] if each["folder"]), None):
        command = f"peerd follow {shlex.quote(first['folder'])} --from {short(first['peer'])}"
        note(f"To keep up with a folder: {command}")
    return None


def _lines(api: Api, items: Sequence[Document]) -> Iterator[tuple[str, str, str, str]]:
    folders: dict[tuple[str, str], list[Document]] = {}
    for item in items:
        folders.setdefault((item["peer"], item["folder"] or item["name"]), []).append(item)
    for (peer, folder), files in folders.items():
        if len(files) > _FILES_OF_A_FOLDER:
            whole = {
                "size": sum(each["size"] for each in files),
                "path": f"{folder}/ ({counted(len(files), 'file')})",
            }
            files = [files[0] | whole]
        for file in files:
            yield ago(file["added_at"]), label(api, peer), size_text(file["size"]), file["path"]
