"""Keeping a home's private files apart from the shared folders and the downloads folder."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from peerd.base.errors import InvalidInput
from peerd.base.paths import names_in
from peerd.base.program.home import Home, looks_like_a_home
from peerd.node.settings import Settings
from peerd.share.rule import Secrets


def check_folders(settings: Settings, home: Home) -> None:
    for root in settings.share:
        if _is_private(root, home):
            raise InvalidInput(
                f"{root} holds the private state of a peer or a mediator, and cannot be shared; "
                "share another folder"
            )
        if os.path.exists(root) and not os.path.isdir(root):
            raise InvalidInput(f"{root} is not a folder; --share takes folders")
    folder = settings.downloads or home.downloads
    # guard: no downloads into a home
    if _is_private(folder.resolve(), home):
        raise InvalidInput(
            f"{folder} holds the private state of a peer or a mediator, so a download could become its "
            "settings; give --downloads another folder"
        )


def folders_in(home: Home) -> set[bytes]:
    """The names of the folders that move with the home, whether or not they have come along yet."""
    present = (name for name in names_in(home.path) if os.path.isdir(home.path / name))
    return set(map(os.fsencode, {home.downloads.name, home.quarantine.name, *present}))


def secrets_of(settings: Settings, home: Home, secret: str | None) -> Secrets:
    files = [home.key, *filter(None, [settings.network_secret_file])]
    contents = [os.fsencode(secret) + end for end in (b"", b"\n", b"\r\n")] if secret else []
    for path in files:
        with suppress(OSError):
            contents += [path.read_bytes()] if os.path.isfile(path) else []
    return Secrets(
        {os.fsencode(path) for path in (home.path, *files)},
        {hashlib.sha256(content).hexdigest() for content in contents},
    )


def _is_private(folder: Path, home: Home) -> bool:
    """Whether the folder is a home, or lies in a home's partial files or quarantine. Its downloads do not."""
    private = (home.partial.name, home.quarantine.name)
    homes = [folder, *(each.parent for each in (folder, *folder.parents) if each.name in private)]
    return home.path in homes or any(looks_like_a_home(names_in(each)) for each in homes)
