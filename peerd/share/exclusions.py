"""What is left out of a share by name: gitignore patterns, the defaults first and then the user's."""

import re
import unicodedata
from collections.abc import Iterable

from pathspec import GitIgnoreSpec

from peerd.base.errors import InvalidInput
from peerd.base.text import path_text

# What systems leave lying about, and what other programs are still writing. Any case matches.
DEFAULTS = (
    *("#recycle", "#snapshot", "$RECYCLE.BIN", "@Recycle", "@eaDir", "System Volume Information"),
    *("lost+found", "Thumbs.db", "desktop.ini", "~$*", "*.part", "*.partial", "*.crdownload", "*.!qB"),
)


def checked_pattern(text: str) -> str:
    pattern = _canonical(path_text(text))
    pattern = "\\" + pattern if pattern.startswith("#") else pattern  # no one gives a comment as a flag
    try:
        usable = any(each.include is not None for each in GitIgnoreSpec.from_lines([pattern]).patterns)
    except (ValueError, re.error):
        usable = False
    if not usable:
        raise InvalidInput(f"{text!r} is not a gitignore pattern, such as '*.log', 'drafts/' or '!*.part'")
    return pattern


class Exclusions:
    def __init__(self, patterns: Iterable[str]) -> None:
        defaults = (checked_pattern(_in_any_case(pattern)) for pattern in DEFAULTS)
        self._patterns = GitIgnoreSpec.from_lines([*defaults, *patterns])

    def match(self, relative: bytes, *, is_folder: bool) -> bool:
        return self._patterns.match_file(_canonical(path_text(relative)) + "/" * is_folder)


def _canonical(text: str) -> str:
    """An accent has two spellings, and the library's patterns do not see past a line break."""
    return unicodedata.normalize("NFC", text).replace("\n", "\ufffd")


def _in_any_case(pattern: str) -> str:
    return "".join(f"[{each.lower()}{each.upper()}]" if each.isalpha() else each for each in pattern)
