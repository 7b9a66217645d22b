"""What is left out of a share by name: the user's gitignore patterns, and where they are silent, clutter."""

import fnmatch
import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING

from peerd.base.errors import InvalidInput
from peerd.base.text import path_text

if TYPE_CHECKING:
    from pathspec import GitIgnoreSpec

# What systems leave lying about, and what other programs are still writing. Any case matches.
CLUTTER = (
    *("#recycle", "#snapshot", "$RECYCLE.BIN", "@Recycle", "@eaDir", "System Volume Information"),
    *("lost+found", "Thumbs.db", "desktop.ini", "~$*", "*.part", "*.partial", "*.crdownload", "*.!qB"),
)
_CLUTTER = re.compile("|".join(map(fnmatch.translate, CLUTTER)).encode(), re.IGNORECASE)


def checked_pattern(text: str) -> str:
    pattern = _canonical(text.encode(errors="surrogateescape").decode(errors="replace"))  # in any locale
    pattern = "\\" + pattern if pattern.startswith("#") else pattern  # no one gives a comment as a flag
    try:
        usable = any(each.include is not None for each in _compiled([pattern]).patterns)
    except (ValueError, re.error):
        usable = False
    if not usable:
        raise InvalidInput(f"{text!r} is not a gitignore pattern, such as '*.log', 'drafts/' or '!*.part'")
    return pattern


class Exclusions:
    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = _compiled(patterns) if patterns else None

    def match(self, relative: bytes, *, is_folder: bool) -> bool:
        if self._patterns:
            said = self._patterns.check_file(_canonical(path_text(relative)) + "/" * is_folder).include
            if said is not None:
                return said
        return _CLUTTER.match(relative.rpartition(b"/")[2]) is not None


def _compiled(patterns: Sequence[str]) -> "GitIgnoreSpec":
    from pathspec import GitIgnoreSpec  # most peers never need it

    return GitIgnoreSpec.from_lines(patterns)


def _canonical(text: str) -> str:
    """An accent has two spellings, and the library's patterns do not see past a line break."""
    return unicodedata.normalize("NFC", text).replace("\n", "\ufffd")
