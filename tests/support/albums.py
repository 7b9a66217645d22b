"""Trees of files, and downloads of them."""

import os
from contextlib import suppress
from pathlib import Path
from random import Random

from peerd.base.limits import MIB
from tests.support.nodes import sha256, write_files
from tests.support.waiting import eventually

ALBUMS = {
    "Motörhead/Overkill/01.flac": b"overkill",
    "Motörhead/Overkill/cover.jpg": b"cover",
    "Motörhead/Bomber/01.flac": b"dead men",
    "Motörhead/Bomber/cover.jpg": b"cover",
    "Motörhead/Bomber/live/whole show.flac": Random(1).randbytes(2 * MIB + 1),
    "Motörhead/empty.txt": b"",
    "Guns N’ Roses/Lies/01.flac": b"reckless",
}


def tree_at(folder):
    """Every file, hidden and partial ones too."""
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def shown_at(folder):
    """Without the hidden folders, in which partial files and replaced versions lie. It may be changing."""
    found = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [each for each in folders if not each.startswith(".")]
        for path in (Path(parent, each) for each in names):
            with suppress(FileNotFoundError):
                found[str(path.relative_to(folder))] = path.read_bytes()
    return found


async def offer(peer, files):
    """Write files into a peer's share, and wait until it offers them."""
    write_files(peer.share, files)
    wanted = {(f"share/{path}", sha256(content)) for path, content in files.items()}

    async def are_offered():
        offered = (await peer.api("GET", "/v1/files"))["items"]
        return wanted <= {(each["path"], each["sha256"]) for each in offered}

    await eventually(are_offered)


def below(files, folder):
    """What fetching that folder should leave in the downloads folder."""
    above = len(folder) - len(folder.rpartition("/")[2])
    return {path[above:]: content for path, content in files.items() if path.startswith(folder + "/")}


def small_files(count, size=1000, folder="set"):
    rng = Random(count)
    return {f"{folder}/{number // 100}/{number}.bin": rng.randbytes(size) for number in range(count)}
