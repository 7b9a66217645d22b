"""Which files of a folder are wanted: by the globs of `--only`, and by exact paths. No I/O."""

import re
from collections.abc import Sequence

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.text import fold
from peerd.share.globs import translate


class Selection:
    """A glob or a path that names a subfolder takes all that lies in it. With neither, all is wanted."""

    def __init__(self, globs: Sequence[str], paths: Sequence[str] = ()) -> None:
        self.is_everything = not (globs or paths)
        self._globs = [re.compile(_expression(each), re.DOTALL) for each in globs]
        self._paths = {each.strip("/") for each in paths}

    def has(self, path: str) -> bool:
        """`path` leads from the folder to a file."""
        if self.is_everything:
            return True
        # No disk has longer names, and matching a peer's very long one could take minutes.
        folded = "".join("/" + name[-limits.NAME_CHARS :] for name in fold(path).split("/"))
        above = path
        while self._paths and above:
            if above in self._paths:
                return True
            above = above.rpartition("/")[0]
        return any(each.search(folded) for each in self._globs)


def _expression(typed: str) -> str:
    """A glob matches at any depth, unless it begins with `/` or `./`."""
    glob = fold(typed.strip())
    if not glob.strip("./") or glob.startswith("!"):
        raise InvalidInput(f"`only` takes globs of what is wanted, such as '*.flac', and not {typed!r}")
    is_anchored, glob = glob.startswith(("/", "./")), glob.removeprefix("./").strip("/")
    return "^" * is_anchored + "/" + translate(glob, or_literal=True) + r"(?:/|\Z)"
