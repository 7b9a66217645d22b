"""`peerd get`, `downloads`, `pause`, `resume` and `cancel`."""

import os
import re
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence

import click

from peerd.base.errors import PeerdError, error_for
from peerd.base.ids import SHA256_PATTERN, short
from peerd.base.paths import local_path
from peerd.base.program.client import Api, DaemonGone, segment
from peerd.base.program.output import Document, note, print_json, print_table, progress_bar, say
from peerd.base.text import counted, duration_text, path_text, printable, size_text, some
from peerd.cli.names import client_command, label, named, note_expulsion

_UNFINISHED = ("queued", "running")
_NAMED_FILES = 20

to_option = click.option("--to", metavar="DIR", help="Put it there, and not in the downloads folder.")
only_option = click.option(
    "--only", metavar="GLOB", multiple=True, help="Only such files of the folder, as in '*.flac'. Repeatable."
)


def destination(to: str | None, only: Sequence[str]) -> Document:
    if to is not None and (not to or path_text(to).encode() != os.fsencode(to)):
        raise click.BadParameter("name a folder, in UTF-8", param_hint="--to")
    return {"to": to and local_path(to), "only": list(map(path_text, only))}


def name_or_hash(words: Sequence[str]) -> Document:
    text = " ".join(words)
    return {"sha256": text} if re.fullmatch(SHA256_PATTERN, text.lower()) else {"name": path_text(text)}


@click.command()
@click.argument("words", metavar="NAME_OR_WORDS...", nargs=-1, required=True)
@click.option("--folder", is_flag=True, help="Fetch a whole folder, by its path or words of it.")
@click.option("--from", "provider", metavar="PEER", help="Use this provider alone.")
@to_option
@only_option
@click.option("--force", is_flag=True, help="Override distrust and filters.")
@click.option(
    "--timeout",
    type=float,
    default=120,
    show_default=True,
    metavar="SECONDS",
    help="Stop watching once no provider has been within reach for this long. The download stays queued.",
)
@click.option("--no-wait", is_flag=True, help="Queue the download, print its id and exit.")
@client_command
def get(
    api: Api,
    words: tuple[str, ...],
    folder: bool,
    provider: str | None,
    to: str | None,
    only: tuple[str, ...],
    force: bool,
    timeout: float,
    no_wait: bool,
    as_json: bool,
) -> None:
    """Download a file by its name or path, words of them or its SHA-256, and print where it is."""
    if not timeout >= 0:
        raise click.BadParameter("it is a number of seconds, such as 120", param_hint="--timeout")
    wanted = {"folder": path_text(" ".join(words))} if folder else name_or_hash(words)
    if only and not folder:
        raise click.UsageError("--only chooses files of a folder, so it needs --folder")
    request = {**wanted, **destination(to, only), "from": provider, "force": force}
    can_ask = sys.stdin.isatty() and sys.stderr.isatty() and not (no_wait or as_json)
    download = api.call("POST", "/v1/downloads", {**request, "careful": can_ask})
    if no_wait:
        return print_json(download) if as_json else say(download["id"])
    download = _watch(api, download, timeout)
    if _wants_it_anyway(api, download):
        api.call("DELETE", f"/v1/downloads/{download['id']}")
        download = _watch(api, api.call("POST", "/v1/downloads", request), timeout)
    if as_json:
        print_json(download)
    if download["state"] != "done":
        note_expulsion(api)
    if download["state"] in _UNFINISHED:
        raise PeerdError(f"no provider has been within reach for {timeout:g} s. {_queued_notice(download)}")
    if not as_json and download["path"]:
        _tell_what_came(api, download)
    if download["state"] != "done":
        raise error_for(download["code"], download["reason"])
    return None


def _watch(api: Api, download: Document, timeout: float) -> Document:
    try:
        states = _states_of(api, download, timeout)
        return deque(_with_bar(states) if sys.stderr.isatty() else states, maxlen=1).pop()
    except KeyboardInterrupt:
        note(f"{_queued_notice(download)}.")
        sys.exit(1)
    except DaemonGone as error:
        raise PeerdError(
            f"{error}. The download stays queued, and goes on when the daemon runs again"
        ) from None


def _queued_notice(download: Document) -> str:
    return (
        f"The download stays queued; `peerd downloads` shows it, and `peerd cancel {download['id']}` stops it"
    )


def _wants_it_anyway(api: Api, download: Document) -> bool:
    """Ask about the files that a careful download has left out, if there are any."""
    left_out = [each for each in download["found_bad"] if not each["needs_force"]]
    if not (left_out and download["wish"]["careful"] and download["state"] in ("refused", "failed")):
        return False
    _tell_who_found_bad(api, left_out)
    is_several = download["folder"] is not None and len(left_out) > 1
    return click.confirm(f"Fetch {'them' if is_several else 'it'} anyway?", err=True)


def _tell_who_found_bad(api: Api, files: Sequence[Document]) -> None:
    for file in files[:_NAMED_FILES]:
        note(f"{file['path']} was found bad by {some([label(api, each) for each in file['by']])}.")
    if files[_NAMED_FILES:]:
        note("So were more files.")


def _tell_what_came(api: Api, download: Document) -> None:
    if _was_here(download):
        note(f"Up to date: {_unchanged(download)}, so nothing was fetched.")
        return say(download["path"])
    for attempt in download["attempts"]:
        if attempt["detail"]:
            note(f"{label(api, attempt['peer'])}: {attempt['detail']}")
    for file in download["changed"]:
        note(f"{file['change']:8}{file['path']}")
    if 0 < len(download["changed"]) < (written := download["files_new"] + download["files_updated"]):
        note(f"and {written - len(download['changed']):,} more")
    is_folder = download["folder"] is not None
    files = f"{_changes_in(download)}, " if is_folder else ""
    senders = ", ".join(label(api, each) for each in download["providers"])
    rest = f"; {_unchanged(download)}" if download["files_unchanged"] else ""
    note(f"{files}{size_text(download['fetched'])} from {senders}{rest}")
    changes = {file["change"] for file in download["changed"]}
    if "beside" in changes:
        note("Where a file of yours had the name, it was left alone, and the other got a number.")
    if "updated" in changes:
        note("The replaced versions are kept for 30 days; `peerd versions` lists them.")
    onward = ", which can share it onward," * (not (download["restricted"] or download["wish"]["to"]))
    rate_it = f"`peerd rate {download['id'][:8]} good`{onward} or `bad`"
    if download["restricted"]:
        what = "Files in it are" if is_folder else "It is"
        note(f"{what} shared with only some members, and never shared onward from here.")
    if download["found_bad"]:
        _tell_who_found_bad(api, download["found_bad"])
        note(f"Once you have checked for yourself: {rate_it}.")
    elif download["judgement"] == "unchecked":
        note(f"Nothing has checked its content. Once you have: {rate_it}.")
    elif is_folder and download["files_done"]:
        note(f"Once you have looked at it: {rate_it}.")
    return say(download["path"])


def _was_here(download: Document) -> bool:
    is_unchanged = download["state"] == "done" and download["files_unchanged"] == download["files"]
    return bool(is_unchanged and not download["found_bad"])


def _unchanged(download: Document) -> str:
    count = download["files_unchanged"]
    return f"{counted(count, 'file')} {'was' if count == 1 else 'were'} here already"


def _changes_in(download: Document) -> str:
    new, updated = download["files_new"], download["files_updated"]
    if not (updated or download["files_unchanged"] or download["follow"]):
        return counted(new, "file")
    return f"{new:,} new, {updated:,} updated"


def _states_of(api: Api, download: Document, timeout: float) -> Iterator[Document]:
    """Yields a download's states until it ends, or has been without a provider for `timeout` seconds."""
    told, in_reach_at = None, time.monotonic()
    yield download
    while download["state"] in _UNFINISHED:
        download = api.call("GET", f"/v1/downloads/{download['id']}", wait=0.2)
        if download["state"] == "queued" and download["reason"] not in (None, told):
            told = download["reason"]
            note(named(api, f"{told[0].upper()}{told[1:]}."))
        yield download
        if download["waiting_for"] != "provider":
            in_reach_at = time.monotonic()
        elif time.monotonic() - in_reach_at >= timeout:
            return


def _with_bar(states: Iterator[Document]) -> Iterator[Document]:
    with progress_bar("searching", unit="B") as bar:
        for download in states:
            name = printable(download["name"] or download["sha256"])[:40]
            if download["folder"] and download["files"]:
                name += f" ({download['files_done']:,}/{download['files']:,})"
            bar.desc, bar.total = name, download["size"]
            bar.update(download["received"] - bar.n)
            yield download


@click.command()
@client_command
def downloads(api: Api, as_json: bool) -> None:
    """List the downloads, newest first."""
    found = api.listing("/v1/downloads")
    if as_json:
        return print_json(found)
    rows = (
        (each["id"], _state_of(each), _name_of(each), named(api, _remark_on(each))) for each in found["items"]
    )
    return print_table(["ID", "STATE", "NAME", "PATH OR REASON"], rows, "No downloads yet.")


def _state_of(download: Document) -> str:
    if download["state"] == "running" and download["size"]:
        return f"{download['received'] / download['size']:.0%}"
    if _was_here(download):
        return "unchanged"
    return "paused" if download["paused"] else str(download["state"])


def _name_of(download: Document) -> str:
    return str(download["name"] or download["sha256"]) + "/" * bool(download["folder"])


def _remark_on(download: Document) -> str:
    if download["state"] != "running":
        accusers = dict.fromkeys(short(peer) for each in download["found_bad"] for peer in each["by"])
        warning = (
            f"found bad by {some(list(accusers))}" if accusers and download["judgement"] != "good" else ""
        )
        is_update = download["follow"] or download["changed"]
        remark = download["reason"] or warning or (_changes_in(download) if is_update else "")
        return ": ".join(filter(None, [download["path"], " ".join(remark.split())]))
    remarks = []
    if download["folder"]:
        remarks.append(f"{download['files_done']:,} of {counted(download['files'], 'file')}")
    if download["rate"]:
        remarks += [f"{size_text(download['rate'])}/s", f"{duration_text(download['seconds_left'])} left"]
    return ", ".join(remarks)


@click.command()
@click.argument("download", metavar="[ID]", required=False)
@client_command
def pause(api: Api, download: str | None, as_json: bool) -> None:
    """Pause a download, or all of them. What has come is kept."""
    _pause_or_resume(api, "pause", download, as_json)


@click.command()
@click.argument("download", metavar="[ID]", required=False)
@client_command
def resume(api: Api, download: str | None, as_json: bool) -> None:
    """Go on with a paused download, or with all of them."""
    _pause_or_resume(api, "resume", download, as_json)


def _pause_or_resume(api: Api, verb: str, download: str | None, as_json: bool) -> None:
    found = api.call(
        "POST", f"/v1/{verb}" if download is None else f"/v1/downloads/{segment(download)}/{verb}"
    )
    if as_json:
        return print_json(found)
    changed = found.get("items", [found])
    for each in changed:
        say(f"{verb.title()}d {_name_of(each)}")
    return None if changed else note(f"There is nothing to {verb}.")


@click.command()
@click.argument("download", metavar="ID")
@client_command
def cancel(api: Api, download: str, as_json: bool) -> None:
    """Cancel a download, or forget a finished one."""
    route = f"/v1/downloads/{segment(download)}"
    was_finished = api.call("GET", route)["state"] not in _UNFINISHED
    found = api.call("DELETE", route)
    if as_json:
        return print_json(found)
    name = _name_of(found)
    if found["state"] == "done" and not was_finished:
        return say(f"{name} had just arrived. It is at {found['path']}")
    if found["folder"] and found["files_done"] and not was_finished:
        return say(f"Cancelled {name}. What had come stays: {counted(found['files_done'], 'file')}")
    return say(f"{'Forgot' if was_finished else 'Cancelled'} {name}")
