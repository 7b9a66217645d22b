"""`peerd files`, `search`, `get`, `downloads`, `cancel` and `rate`."""

import re
import sys
from collections.abc import Iterator

import click

from peerd.base.errors import error_for
from peerd.base.ids import SHA256_PATTERN, short
from peerd.base.text import counted, path_text, printable, size_text
from peerd.cli.client import Api, client_command, segment
from peerd.cli.output import Document, note, print_json, print_table, progress_bar, say

_UNFINISHED = ("queued", "running")


def _name_or_hash(text: str) -> Document:
    return {"sha256": text} if re.fullmatch(SHA256_PATTERN, text.lower()) else {"name": path_text(text)}


@click.command()
@client_command
def files(api: Api, as_json: bool) -> None:
    """List the files that this peer offers."""
    found = api.listing("/v1/files")
    if as_json:
        return print_json(found)
    rows = sorted((file["name"], size_text(file["size"]), file["sha256"]) for file in found["items"])
    return print_table(
        ["NAME", ">SIZE", "SHA256"], rows, "Nothing is shared. Share a folder with `peerd run --share DIR`."
    )


@click.command()
@click.argument("words", nargs=-1, required=True)
@client_command
def search(api: Api, words: tuple[str, ...], as_json: bool) -> None:
    """Search the network by words or by SHA-256."""
    found = api.listing("/v1/search", q=" ".join(words))
    if as_json:
        return print_json(found)
    rows = []
    for item in found["items"]:
        best, others = item["providers"][0], len(item["providers"]) - 1
        providers = (
            short(best["peer"]) + " (distrusted)" * best["distrusted"] + (f" +{others}" if others else "")
        )
        rows.append(
            (item["name"], size_text(item["size"]), f"{best['score']:.3f}", providers, item["sha256"])
        )
    print_table(["NAME", ">SIZE", ">SCORE", "PROVIDERS", "SHA256"], rows, "Nothing found.")
    if found["hidden"]:
        note(f"{counted(found['hidden'], 'result')} hidden by filters:")
    for item in found["filtered"][:10]:
        note(f"  {item['name']}: {item['reason']}")
    if not found["complete"]:
        note("There may be more: a peer did not answer, or had too many results.")
    return None


@click.command()
@click.argument("what", metavar="NAME_OR_SHA256")
@click.option("--from", "provider", metavar="PEER", help="Use this provider alone.")
@click.option("--force", is_flag=True, help="Override distrust and filters.")
@client_command
def get(api: Api, what: str, provider: str | None, force: bool, as_json: bool) -> None:
    """Download a file, and print where it is."""
    download = api.call("POST", "/v1/downloads", {**_name_or_hash(what), "from": provider, "force": force})
    try:
        states = _follow(api, download)
        *_, download = download, *(_with_bar(states) if sys.stderr.isatty() else states)
    except KeyboardInterrupt:
        note(f"The download goes on in the daemon. Stop it with `peerd cancel {download['id']}`.")
        sys.exit(1)
    if as_json:
        print_json(download)
    if download["state"] != "done":
        raise error_for(download["code"], download["reason"])
    for attempt in download["attempts"]:
        if attempt["detail"]:
            note(f"{short(attempt['peer'])}: {attempt['detail']}")
    if not as_json:
        note(f"{size_text(download['size'])} from {', '.join(map(short, download['providers']))}")
        say(download["path"])


def _follow(api: Api, download: Document) -> Iterator[Document]:
    """Its states, up to the last."""
    told = None
    while download["state"] in _UNFINISHED:
        download = api.call("GET", f"/v1/downloads/{download['id']}", wait=0.2)
        if download["state"] == "queued" and download["reason"] not in (None, told):
            note(f"Waiting: {(told := download['reason'])}")
        yield download


def _with_bar(states: Iterator[Document]) -> Iterator[Document]:
    from rich.progress import DownloadColumn, TimeRemainingColumn, TransferSpeedColumn

    with progress_bar(DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()) as bar:
        task = bar.add_task("searching", total=None)
        for download in states:
            name = printable(download["name"] or download["sha256"])[:40]
            bar.update(task, description=name, total=download["size"], completed=download["received"])
            yield download


@click.command()
@client_command
def downloads(api: Api, as_json: bool) -> None:
    """List the downloads, newest first."""
    found = api.listing("/v1/downloads")
    if as_json:
        return print_json(found)
    rows = (
        (
            each["id"],
            f"{each['received'] / each['size']:.0%}"
            if each["state"] == "running" and each["size"]
            else each["state"],
            each["name"] or each["sha256"],
            each["path"] or " ".join((each["reason"] or "").split()),
        )
        for each in found["items"]
    )
    return print_table(["ID", "STATE", "NAME", "PATH OR REASON"], rows, "No downloads yet.")


@click.command()
@click.argument("download", metavar="ID")
@client_command
def cancel(api: Api, download: str, as_json: bool) -> None:
    """Cancel a download, or forget a finished one."""
    found = api.call("DELETE", f"/v1/downloads/{segment(download)}")
    if as_json:
        return print_json(found)
    return say(
        f"{'Cancelled' if found['reason'] == 'cancelled' else 'Forgot'} {found['name'] or found['sha256']}"
    )


@click.command()
@click.argument("what", metavar="NAME_OR_SHA256")
@click.argument("verdict", type=click.Choice(["good", "bad"]))
@client_command
def rate(api: Api, what: str, verdict: str, as_json: bool) -> None:
    """Give your own verdict on a download.

    `bad` also quarantines the file and adds a personal filter rule; `good` undoes both.
    """
    rated = api.call("POST", "/v1/verdicts", {**_name_or_hash(what), "verdict": verdict})
    if as_json:
        return print_json(rated)
    say(
        f"{rated['name']} from {', '.join(map(short, rated['providers']))} is rated {verdict}. "
        f"It is at {rated['path']}"
    )
    if verdict == "bad":
        note(f"A personal rule now blocks it. Undo with `peerd rate {rated['sha256']} good`.")
    return None
