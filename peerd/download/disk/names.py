"""Making a name that a peer chose safe on any common file system, and numbering one that is taken."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import count

from peerd.base.text import replace_unsafe

_MOST_BYTES = 240  # of 255, leaving room for a number
_ILLEGAL = re.compile(r'[/\\:*?"<>|]')
_PLAINLY_SAFE = re.compile(r"\w[\w .,()-]{0,200}\w", re.ASCII)  # a fast path for ordinary names
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_EXTENSION = re.compile(r"(\.tar)?\.\w{1,12}$")


def safe_name(offered: str) -> str:
    if _PLAINLY_SAFE.fullmatch(offered) and not _DEVICE.fullmatch(offered):
        return offered
    name = _ILLEGAL.sub("_", replace_unsafe(unicodedata.normalize("NFC", offered), "_")).strip().rstrip(". ")
    # A leading dot would hide the file, and a leading dash would make it an option.
    if not name or name[0] in ".-" or _DEVICE.fullmatch(name):
        name = "_" + name
    stem, extension = split_extension(name)
    return stem.encode()[: _MOST_BYTES - len(extension.encode())].decode(errors="ignore") + extension


def split_extension(name: str) -> tuple[str, str]:
    match = _EXTENSION.search(name)
    return (name[: match.start()], match[0]) if match else (name, "")


def numbered(name: str, *, is_folder: bool = False) -> Iterator[str]:
    """`a.txt`, `a (2).txt`, `a (3).txt`, ..."""
    yield name
    stem, extension = (name, "") if is_folder else split_extension(name)
    for number in count(2):
        yield f"{stem} ({number}){extension}"
