"""Listing a folder that may not be there."""

import os
from pathlib import Path


def names_in(folder: Path) -> list[str]:
    """The names in a folder; none if it is missing or cannot be read."""
    try:
        return os.listdir(folder)
    except OSError:
        return []
