"""`peerd backup`, `restore` and `reset`. They work on a home's files, and need no daemon."""

from pathlib import Path

import click

from peerd.base.ids import short
from peerd.base.program.command import home_option
from peerd.base.program.home import Home, is_open_to_others
from peerd.base.program.output import json_option, local_time, note, print_json, say

_file_argument = click.argument("file", type=click.Path(path_type=Path))
_NOT_HELD = (
    "shared files, downloads, the quarantine, settings from flags, variables or a file outside the home, "
    "or a mediator's database outside its home"
)


@click.command(epilog=f"It does not hold {_NOT_HELD}.")
@_file_argument
@home_option
@json_option
def backup(file: Path, home: Path | None, as_json: bool) -> None:
    """Write the key, the membership, the settings, the state and the graphs to one private file.

    The daemon may be running. An earlier backup of this peer in FILE is replaced once the new one is whole.
    """
    from peerd.node.backup import back_up

    place, file = Home.of("peerd", home), file.expanduser()
    label = back_up(place, file)
    if is_open_to_others(file.stat()):
        note(f"The file system of {file} ignores modes, so other users can read the key in it.")
    if as_json:
        return print_json({"file": str(file.resolve()), **label.model_dump()})
    say(f"Backed up {place.path} to {file}: {', '.join(label.files)}")
    return note(f"Keep it private: it holds the key. It does not hold {_NOT_HELD}.")


@click.command()
@_file_argument
@home_option
@json_option
def restore(file: Path, home: Path | None, as_json: bool) -> None:
    """Unpack a backup into an empty home."""
    from peerd.node import backup as backups

    place = Home.of("peerd", home)
    label = backups.restore(file.expanduser(), place)
    if as_json:
        return print_json(label.model_dump() | {"home": str(place.path)})
    made = local_time(label.made_at)
    say(f"Restored {short(label.id) if label.id else 'a mediator'} into {place.path}, as it was at {made}.")
    note("Shares and API keys removed, audiences, exclusions and blocks since then are not in it.")
    return note(
        f"Move the folders downloads and quarantine here from {label.home}, if you have them. "
        f"Stop the old home's daemon for good, and start this one with its usual flags and {place.flag}"
    )


@click.command()
@home_option
@json_option
def reset(home: Path | None, as_json: bool) -> None:
    """Start a damaged home afresh.

    The state, with its shares, audiences, exclusions, blocks and verdicts, moves to `set-aside` in the home.
    The key and the membership stay, unless the key is missing or damaged.
    """
    from peerd.node import reset as resets

    done = resets.reset(Home.of("peerd", home))
    if as_json:
        return print_json({"set_aside": str(done.set_aside), "id": done.id})
    key = f"keeps the key {short(done.id)}" if done.id else "makes a new key"
    say(f"The old state is in {done.set_aside}. The next start {key}.")
    return note(
        "It remembers no audience, no exclusion and no removed share, and takes earlier downloads for "
        "your own files. So check what --share and --exclude name."
    )
