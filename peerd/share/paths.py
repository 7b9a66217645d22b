"""The paths under which others see our files: a share's own name, and the way down from it. No I/O."""

import os
from collections.abc import Iterable, Mapping
from itertools import count

from peerd.base.text import path_text
from peerd.store.rows import ONWARD

_DOWNLOADS = "Downloads"  # the user has not shared the downloads folder, so its real name stays private


class Paths:
    def __init__(self, shares: Iterable[bytes], downloads: bytes, earlier: Mapping[bytes, str]) -> None:
        """A share keeps its name in `earlier`. A new share whose name is taken gets a number after it."""
        shares = list(shares)
        self.names = {root: earlier[root] for root in (*shares, ONWARD) if root in earlier}
        for root in (*shares, ONWARD):
            name = _DOWNLOADS if root == ONWARD else path_text(os.path.basename(root)) or "root"
            numbered = (f"{name} ({number})" if number > 1 else name for number in count(1))
            if root not in self.names:
                self.names[root] = next(each for each in numbered if each not in self.names.values())
        self.downloads = downloads
        self._innermost_first = sorted(shares, key=len, reverse=True)

    def folder_of(self, path: bytes, folder: bytes) -> str | None:
        """The shown folder of the indexed file with this path and folder, or None if it is in no share."""
        if folder == ONWARD:
            return self.names[ONWARD] + (_way_down(self.downloads, os.path.dirname(path)) or "")
        for root in self._innermost_first:
            if (way := _way_down(root, folder)) is not None:
                return self.names[root] + way
        return None


def is_within(root: bytes, folder: bytes) -> bool:
    """Whether `folder` is `root`, or lies below it."""
    return folder == root or folder.startswith(root.rstrip(b"/") + b"/")


def _way_down(root: bytes, folder: bytes) -> str | None:
    if folder == root:
        return ""
    top = root.rstrip(b"/")
    return path_text(folder[len(top) :]) if folder.startswith(top + b"/") else None
