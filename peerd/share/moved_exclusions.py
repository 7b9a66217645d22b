"""Carrying absolute exclusions over to a share that has moved. These calls block.

`/media/old/Music/private` names nothing once the disk is mounted at `/media/new`, and the private folder
would be shared. A wrong guess only adds an exclusion, which `peerd exclude list` shows.
"""

import glob
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from peerd.base.paths import names_in
from peerd.base.text import path_text


def patterns_for_moved_share(
    root: bytes, earlier_roots: Collection[bytes], current_roots: Collection[bytes], patterns: Sequence[str]
) -> list[str]:
    """The patterns that lead into an earlier share, rewritten for `root` if that may be the same folder."""
    moved = []
    for earlier in earlier_roots:
        prefix = os.path.join(path_text(earlier), "")
        if not (tails := [each.removeprefix(prefix) for each in patterns if each.startswith(prefix)]):
            continue
        is_gone = not names_in(Path(os.fsdecode(earlier)))
        same_name = os.path.basename(earlier) == os.path.basename(root)
        if is_gone or earlier not in current_roots:
            moved += [
                os.path.join(path_text(root), tail)
                for tail in tails
                if tail and (same_name or (is_gone and _names_something(root, tail)))
            ]
    return moved


def _names_something(root: bytes, pattern: str) -> bool:
    found = glob.iglob(pattern.encode(), root_dir=root, recursive=True)
    return os.path.lexists(os.path.join(root, pattern.encode())) or any(found)
