"""The testbed's files. A bad one has a correct hash of its own, so only the scanner tells."""

import hashlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from random import Random

from peerd.lab.roles import Role

PROVIDERS = 10
_GENUINE = "genuine"
_SPOILT = "spoilt"
SCANNER = f"""sh -c 'read -r mark rest < "$1"; test "$mark" != {_SPOILT}' scanner"""
GOOD, BAD = "good", "bad"

_MOODS = [
    "amber",
    "brisk",
    "calm",
    "dusty",
    "eager",
    "faded",
    "grand",
    "hollow",
    "ivory",
    "jolly",
    "keen",
    "lunar",
    "misty",
]
_THINGS = [
    "harbour",
    "meadow",
    "lantern",
    "orchard",
    "canyon",
    "signal",
    "glacier",
    "compass",
    "thicket",
    "voyage",
    "quarry",
]


def title_name(title: int) -> str:
    return f"{_MOODS[title % len(_MOODS)]}-{_THINGS[title % len(_THINGS)]}-{title:03}.ogg"


def titles_for(peers: int) -> int:
    return max(200, 3 * peers)


def holdings(peers: int, rng: Random) -> list[int]:
    """One peer's titles, so many that each title has about ten providers."""
    titles = titles_for(peers)
    return rng.sample(range(titles), round(titles * min(0.5, PROVIDERS / peers)))


def _content(head: str, title: int) -> bytes:
    return f"{head}\n{Random(title).randbytes(8000).hex()}\n".encode()


def true_hash(title: int) -> str:
    return hashlib.sha256(_content(_GENUINE, title)).hexdigest()


def stock(share: Path, role: Role, seat: int, titles: Iterable[int]) -> None:
    """Write a peer's files. One that changes its ways holds both versions."""
    shutil.rmtree(share, ignore_errors=True)
    for kind in {"good": [GOOD], "bad": [BAD]}.get(role.serves, [GOOD, BAD]):
        (share / kind).mkdir(parents=True)
        for title in titles:
            head = _GENUINE if kind == GOOD else f"{_SPOILT} by {role.name} {seat}"
            (path := share / kind / title_name(title)).write_bytes(_content(head, title))
            os.utime(path, (0, path.stat().st_mtime - 60))  # so that it need not settle
