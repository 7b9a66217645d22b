"""`peerd search` and `browse`."""

import shlex
from itertools import groupby

import click

from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.ids import short
from peerd.base.program.client import Api, segment
from peerd.base.program.output import Document, note, print_json, print_table
from peerd.base.text import counted, parse_size, size_text, some
from peerd.base.words import natural_order
from peerd.cli.names import client_command, label, named, note_expulsion

_NAMED_AT_MOST = 20


def _size(context: click.Context, option: click.Parameter, text: str | None) -> int | None:
    try:
        return None if text is None else parse_size(text)
    except InvalidInput as error:
        raise click.BadParameter(str(error)) from None


@click.command()
@click.argument("words", nargs=-1, required=True)
@click.option("--ext", metavar="EXTENSION", multiple=True, help="Only files of this kind, such as flac.")
@click.option(
    "--min-size", metavar="SIZE", callback=_size, help="Only files of at least this size, such as 5MB."
)
@click.option("--max-size", metavar="SIZE", callback=_size, help="Only files of at most this size.")
@client_command
def search(
    api: Api,
    words: tuple[str, ...],
    ext: tuple[str, ...],
    min_size: int | None,
    max_size: int | None,
    as_json: bool,
) -> None:
    """Search the network by words of a path, or by SHA-256."""
    narrowed = {"ext": ",".join(ext) or None, "min_size": min_size, "max_size": max_size}
    given = {name: value for name, value in narrowed.items() if value is not None}
    found = api.listing("/v1/search", q=" ".join(words), **given)
    if as_json:
        return print_json(found)
    rows = []
    nothing = "Nothing found." if found["complete"] else "The peers that answered have no such file."
    for (folder, _), items in groupby(found["items"], _place):
        rows += [(folder + "/", "", "", "", "")] if folder else []
        rows += [_result(api, item, "  " * bool(folder)) for item in items]
    print_table(["NAME", ">SIZE", ">SCORE", "PROVIDERS", "SHA256"], rows, nothing)
    if found["hidden"]:
        note(f"{counted(found['hidden'], 'result')} hidden by filters:")
    for item in found["filtered"][:10]:
        note(f"  {item['name']}: {named(api, item['reason'])}")
    if not found["items"] and note_expulsion(api):
        return None
    _note_what_is_missing(api, found)
    if first := next((item["folder"] for item in found["items"] if item["folder"]), None):
        note(f"To fetch a whole folder: peerd get --folder {shlex.quote(first)}")
    return None


def _note_what_is_missing(api: Api, found: Document) -> None:
    def whom(peers: list[str]) -> str:
        return some([label(api, each) for each in peers], _NAMED_AT_MOST)

    if count := found["not_asked"]:
        names = f": {whom(found['unreached'])}" if len(found["unreached"]) == count else ""
        note(
            f"There may be more: could not ask {counted(count, 'member')}{names}. "
            "`peerd peers` shows who is offline."
        )
    if found["refused"]:
        note(f"Not sharing files with you: {whom(found['refused'])}.")
    if found["truncated"]:
        note("There may be more: a peer had too many results. Add a word to narrow the search.")


def _place(item: Document) -> tuple[str, str]:
    return item["folder"], item["providers"][0]["peer"]


def _result(api: Api, item: Document, indent: str) -> tuple[str, str, str, str, str]:
    best, others = item["providers"][0], len(item["providers"]) - 1
    providers = (
        label(api, best["peer"]) + " (distrusted)" * best["distrusted"] + (f" +{others}" if others else "")
    )
    providers += ", file doubted" * (item["file_score"] < 0.5) + ", not for everyone" * item["restricted"]
    return indent + item["name"], size_text(item["size"]), f"{best['score']:.3f}", providers, item["sha256"]


@click.command()
@click.argument("peer")
@click.argument("folder", default="")
@client_command
def browse(api: Api, peer: str, folder: str, as_json: bool) -> None:
    """List a peer's shares, or one of its folders."""
    try:
        found = api.listing(f"/v1/peers/{segment(peer)}/files", "hidden", folder=folder)
    except PeerdError:
        note_expulsion(api)
        raise
    found["items"].sort(key=lambda each: (each["kind"] != "folder", natural_order(each["name"])))
    if as_json:
        return print_json(found)
    rows = (
        (each["name"] + "/", size_text(each["size"]), f"{each['files']:,}")
        if each["kind"] == "folder"
        else (each["name"], size_text(each["size"]), "")
        for each in found["items"]
    )
    print_table(["NAME", ">SIZE", ">FILES"], rows, f"{label(api, found['peer'])} offers nothing here.")
    if restricted := sum(each["restricted"] for each in found["items"]):
        note(f"Shared with only some members: {counted(restricted, 'file')}.")
    if found["hides_folders"]:
        note("It hides its folders, so its files are listed by name alone.")
    if found["hidden"]:
        note(f"{counted(found['hidden'], 'file')} hidden by filters.")
    if found["folder"]:
        command = f"peerd get --folder {shlex.quote(found['folder'])} --from {short(found['peer'])}"
        note(f"To fetch all of it: {command}")
    return None
