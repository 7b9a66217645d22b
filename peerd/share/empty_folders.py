"""The shared folders that hold no file. No I/O.

A folder counts only if it has nothing on the disk but such folders. One whose files are hidden, excluded or
held back stays unseen, and so do the empty folders in it.
"""

import os
from collections import defaultdict
from collections.abc import Mapping

from peerd.share.tree import WalkedFolder


def empty_trees(folders: Mapping[bytes, WalkedFolder]) -> dict[bytes, list[bytes]]:
    """Each topmost folder without any file below it, with all the folders of its tree."""
    empty = set[bytes]()
    for path in sorted((path for path, each in folders.items() if not each.has_files), reverse=True):
        if empty.issuperset(folders[path].children):  # which sort after it, and so were seen before
            empty.add(path)
    trees, top_of = defaultdict(list), dict[bytes, bytes]()
    for path in sorted(empty):
        top_of[path] = top = top_of.get(os.path.dirname(path), path)
        trees[top].append(path)
    return trees
