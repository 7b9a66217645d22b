"""What is left out of a share by name: the user's gitignore patterns, and where they are silent, clutter.

As in git, the last pattern that matches an entry decides. A pattern that misses is a leak, so a pattern
excludes whatever the user may have meant by it:
- what git would ignore, from the top of the share;
- the same in any case and either Unicode spelling, and with brackets taken literally;
- a path as it is typed elsewhere: absolute, from the share's name, from `./`, or with backslashes.

A `!` pattern shares more, so it has only git's reading.
"""

import fnmatch
import os
import posixpath
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import PurePosixPath
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.base.text import path_text
from peerd.share.globs import is_mistyped, translate

# What systems leave lying about, and what other programs are still writing. Any case matches.
CLUTTER = (
    *("#recycle", "#snapshot", "$RECYCLE.BIN", "@Recycle", "@eaDir", "System Volume Information"),
    *("lost+found", "Thumbs.db", "desktop.ini", "~$*", "*.part", "*.partial", "*.crdownload", "*.!qB"),
)
_CLUTTER = re.compile(
    "|".join(f"({fnmatch.translate(pattern)})" for pattern in CLUTTER).encode(), re.IGNORECASE
)


def checked_pattern(text: str) -> str:
    """The pattern as it is to be remembered, so that it means the same to a later run in another folder."""
    pattern = os.path.expanduser(text) if "/" in text else text
    if pattern.startswith("../"):
        pattern = os.path.join(os.getcwd(), pattern)
    if pattern.startswith("/") and "\0" not in pattern:
        # A link at the very top stays as typed, since `/lib` is more likely the share's folder of that name.
        top, _, rest = pattern[1:].partition("/")
        if _resolved(pattern).rstrip("/") != os.path.join(_resolved(f"/{top}"), rest).rstrip("/"):
            pattern = _resolved(pattern)
    pattern = pattern.encode(errors="surrogateescape").decode(errors="replace")  # in any locale
    if not pattern.removeprefix("!").strip(" /\\") or "\0" in pattern:
        raise InvalidInput(f"{text!r} names nothing; give a pattern such as '*.log', 'drafts/' or '!*.part'")
    if not pattern.startswith("/") and is_mistyped(pattern if pattern[0] == "!" else pattern.rstrip("\\")):
        raise InvalidInput(
            f"{text!r} has a bracket or a backslash left open, or a range that runs backwards. "
            "If that character is part of a name, put a backslash before it"
        )
    return pattern


class _Rule(NamedTuple):
    """One pattern, compiled for one share. A folder's path is matched with a slash at its end."""

    pattern: str
    as_git: re.Pattern[bytes]  # for the path within the share
    as_meant: re.Pattern[str] | None  # for the absolute path, folded; None for a `!` pattern
    covers_share: bool


class Exclusions:
    def __init__(self, patterns: Sequence[str]) -> None:
        """Looks up the links in absolute patterns. Nothing touches the disk after that."""
        self.patterns = tuple(patterns)
        self._spellings = {pattern: _spellings(pattern) for pattern in patterns}
        self._rules = cache(self._compile)

    def excluding(self, path: bytes, root: bytes, share_name: str, *, is_folder: bool) -> str | None:
        """The pattern that leaves out the entry at `path`, given that none leaves out a folder above it.

        A pattern that names the share's `root`, or a folder above that, leaves out every entry.
        """
        rules = self._rules(root, share_name) if self.patterns else ()
        # guard: a pattern that names the share excludes all of it
        if rules and rules[0].covers_share:
            return rules[0].pattern
        if path == root:
            return None
        if rules:
            entry = path + b"/" * is_folder
            relative, folded = entry[len(root) :].lstrip(b"/"), _fold(path_text(entry))
            for rule in rules:
                if rule.as_git.fullmatch(relative) or (rule.as_meant and rule.as_meant.fullmatch(folded)):
                    return rule.pattern if rule.as_meant else None
        clutter = _CLUTTER.match(path.rpartition(b"/")[2])
        return CLUTTER[clutter.lastindex - 1] if clutter and clutter.lastindex else None

    def _compile(self, root: bytes, share_name: str) -> list[_Rule]:
        """The rules in the order in which they are asked."""
        folder, name = PurePosixPath(_fold(path_text(root))), _fold(share_name)
        folders = [f"{each}/" for each in (folder, *folder.parents)]
        rules = []
        for pattern in reversed(self.patterns):
            as_git = re.compile(_git_reading(pattern.removeprefix("!")), re.DOTALL)
            if pattern.startswith("!"):
                rules.append(_Rule(pattern, as_git, None, covers_share=False))
                continue
            readings = (each for path in self._spellings[pattern] for each in _readings(path, folder, name))
            as_meant = re.compile("|".join(readings), re.DOTALL)
            rules.append(_Rule(pattern, as_git, as_meant, any(map(as_meant.fullmatch, folders))))
        return sorted(rules, key=lambda rule: not rule.covers_share)


def _git_reading(pattern: str) -> bytes:
    glob = pattern.encode().decode("latin-1")  # git compares bytes
    glob = re.sub(r"(\\.)| +\Z", r"\1", glob, flags=re.DOTALL)  # and drops spaces at the end, unless escaped
    return _expression(glob, or_literal=False).encode("latin-1")


def _spellings(pattern: str) -> set[str]:
    """The pattern with either kind of slash, with and without stray spaces, and with its links resolved."""
    paths = {each for typed in (pattern, pattern.strip()) for each in (typed, typed.replace("\\", "/"))}
    if pattern.startswith("/"):
        paths.add(path_text(_resolved(pattern)))
    return {_fold(path) for path in paths if path.strip("/")}


def _readings(path: str, root: PurePosixPath, share_name: str) -> Iterator[str]:
    """Expressions for the absolute paths that `path` may stand for, in the share at `root`."""
    top = re.escape(posixpath.join(root, ""))
    end = "/" * path.endswith("/")
    parts = PurePosixPath(posixpath.normpath(path).lstrip("/")).parts

    def below_top(rest: Sequence[str]) -> str:
        return f"{top}(?=.){_expression('/' + '/'.join(rest) + end)}" if rest else top

    yield f"{top}(?=.){_expression(path)}"
    if "/" in path.rstrip("/") or not parts:
        yield below_top(parts)
    # The folders that lead into the share must be spelled out, or `*` and `/*` would name the share itself.
    if path.startswith("/") and parts[:1] == root.parts[1:2]:
        yield "/" + _expression("/" + "/".join(parts) + end)
    parts = parts[1:] if parts[:1] == ("**",) and len(parts) > 1 else parts
    for lead in ((share_name,), *(root.parts[start:] for start in range(1, len(root.parts)))):
        if parts[: len(lead)] == lead:
            yield below_top(parts[len(lead) :])
    if len(parts) > 1 and f"/{'/'.join(parts)}/" in str(root):  # such as `Music/private`, above this share
        yield top


def _expression(glob: str, *, or_literal: bool = True) -> str:
    """Git's rules for slashes: one at the end asks for a folder, and any other ties the glob to the top."""
    body = glob.removesuffix("/")
    start = "" if "/" in body else "(?:.*/)?"
    end = "/" if glob.endswith("/") else "/?"
    return f"{start}{translate(body.removeprefix('/'), or_literal=or_literal)}(?<=[^/]){end}"


def _resolved(path: str) -> str:
    real = os.fsdecode(os.path.realpath(path.encode(errors="surrogateescape")))
    return os.path.join(real, "") if path.endswith("/") else real


def _fold(text: str) -> str:
    """Unlike the folding for searches, this turns no other character into a slash or a star."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).casefold())
