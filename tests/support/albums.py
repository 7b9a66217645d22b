"""Trees of files, and downloads of them."""

from pathlib import Path
from random import Random

from peerd.base.limits import MIB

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


def below(files, folder):
    """What fetching that folder should leave in the downloads folder."""
    above = len(folder) - len(folder.rpartition("/")[2])
    return {path[above:]: content for path, content in files.items() if path.startswith(folder + "/")}


def small_files(count, size=1000, folder="set"):
    rng = Random(count)
    return {f"{folder}/{number // 100}/{number}.bin": rng.randbytes(size) for number in range(count)}
