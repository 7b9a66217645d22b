"""Paths on the daemon's machine, as a request gives them."""

import os
from pathlib import Path

from peerd.base.errors import InvalidInput, NotFound, PeerdError
from peerd.base.text import path_text


def absolute(typed: str) -> Path:
    try:
        path = Path(os.fsdecode(typed.encode())).expanduser()
    except (ValueError, RuntimeError):
        path = None
    if path is None or "\0" in typed:
        raise InvalidInput(f"{typed!r} is not a path")
    if not path.is_absolute():
        raise InvalidInput(f"{typed!r} is not an absolute path, and the daemon is not where you are")
    return path


def resolved_path(typed: str) -> Path:
    try:
        return absolute(typed).resolve()
    except (RuntimeError, OSError):
        raise InvalidInput(f"{typed!r} is not a path") from None


def unusable_folder(verb: str, folder: Path, error: OSError) -> PeerdError:
    kind = NotFound if isinstance(error, FileNotFoundError) else InvalidInput
    return kind(f"cannot {verb} {path_text(folder)}: {error.strerror}")
