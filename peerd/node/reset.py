"""Starting a damaged home afresh, when the user asks for it. Nothing is deleted."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from peerd.base.atomic import sync_path
from peerd.base.errors import NotFound, PeerdError
from peerd.base.paths import is_absent
from peerd.base.program.damage import check_present, sound_database
from peerd.base.program.home import Home
from peerd.base.program.manifest import Manifest, note_given_up
from peerd.network.invited.charter import Charter, check_not_lost
from peerd.network.invited.enrolment import own_identity


class Reset(NamedTuple):
    set_aside: Path
    id: str | None  # of the key that stays. None if the next start makes a new one


def reset(home: Home) -> Reset:
    """Sets the state aside. A key that cannot be used goes with it, and so does that key's membership.

    A membership that alone is damaged is named, and costs no state.
    """
    if not Manifest.of(home).files:
        raise NotFound(
            f"{home.path} has not been used, so there is nothing to reset; pick a home with --home"
        )
    with home.locked():
        Manifest.of(home).save(home)  # so that a reset that is cut short leaves a home that is refused
        peer = _usable_key(home)
        # guard: a reset that would mend nothing
        if peer and _has_sound_state(home) and Charter.in_home(home) is None:
            check_not_lost(home)
        databases = home.database, home.mediator_database
        files = [Path(f"{path}{suffix}") for path in databases for suffix in ("", "-wal", "-shm")]
        if peer is None:
            files += [home.charter, home.key]
        home.set_aside.mkdir(mode=0o700, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d-"), dir=home.set_aside))
        for path in files:
            if not is_absent(path):
                path.rename(folder / path.name)
        sync_path(folder)
        note_given_up(home, *files)
    return Reset(folder, peer)


def _usable_key(home: Home) -> str | None:
    if is_absent(home.key):
        return None
    home.key.read_bytes()  # a key that only cannot be read now is not given up
    try:
        return own_identity(home, "").id
    except PeerdError:
        return None


def _has_sound_state(home: Home) -> bool:
    try:
        check_present(home, home.database)
        with sound_database(home, home.database):
            return True
    except (PeerdError, OSError):
        return False
