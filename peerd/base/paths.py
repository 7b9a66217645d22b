"""Paths as a user types them, and looking for what may not be there."""

import os
from pathlib import Path

from peerd.base.errors import InvalidInput
from peerd.base.text import path_text


def local_path(typed: str) -> str:
    """The absolute path to send to the daemon, which has another working directory."""
    if not typed:  # as a script's unset variable gives
        raise InvalidInput("the path is empty; write . for the current folder")
    return path_text(os.path.join(os.getcwd(), os.path.expanduser(typed)))


def names_in(folder: Path) -> list[str]:
    """The names in a folder; none if it is missing or cannot be read."""
    try:
        return os.listdir(folder)
    except OSError:
        return []


def is_absent(path: Path | bytes) -> bool:
    """Whether nothing has this name. A link that leads nowhere is something, and "cannot tell" is an error.

    `Path.exists` and `os.path.lexists` take what may not be looked at for absent.
    """
    try:
        os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return True
    return False


def may_be_there(path: Path | bytes) -> bool:
    """For where "cannot tell" must be no error."""
    try:
        return not is_absent(path)
    except OSError:
        return True
