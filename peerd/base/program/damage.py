"""A home that has lost a part is refused, with the way back. Nothing starts afresh unless the user asks."""

from pathlib import Path

from peerd.base.errors import PeerdError
from peerd.base.listing import is_absent
from peerd.base.program.home import Home
from peerd.base.program.manifest import Manifest


def check_whole(home: Home, *files: Path) -> None:
    """Raises if the home has used one of these files, and it is now missing or empty."""
    if not is_absent(home.restoring):
        raise PeerdError(f"a restore into {home.path} was cut short; run `peerd restore` again")
    manifest = Manifest.of(home)
    for path in files:
        if path.parent == home.path and path.name in manifest.files:
            if is_absent(path):
                raise home.damaged(path, "is missing, though this home has been used")
            if not path.stat().st_size:
                raise home.damaged(path, "is empty, though this home has been used")
    manifest.save(home)  # before a failed start leaves files that would make a new home look used


def check_same_key(home: Home, peer: str) -> None:
    """A key with one wrong letter is still a key, but of a peer that no one knows."""
    if Manifest.of(home).id not in (None, peer):
        raise home.damaged(home.key, "is damaged or replaced: it is not the key that this home has used")
