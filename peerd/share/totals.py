"""The folders that hold offered files, each with the totals of all below it. No I/O."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import cached_property

from peerd.base.words import plain, words_in
from peerd.protocol.listing import ListedFolder
from peerd.protocol.matching import closest_folders


class FolderTotals:
    def __init__(self, holdings: Iterable[tuple[str, int, int]]) -> None:
        """A holding is a shown folder, with the number and size of some files that lie right in it."""
        self.folders = {"": ListedFolder("", 0, 0, 0)}
        self._children: dict[str, list[str]] = {}
        for path, files, size in holdings:
            for depth in range(1, path.count("/") + 3):
                parent = path.rpartition("/")[0]
                if (known := self.folders.get(path)) is None:
                    known = ListedFolder(path, 0, 0, 0)
                    self._children.setdefault(parent, []).append(path)
                self.folders[path] = ListedFolder(
                    known.path, known.files + files, known.size + size, max(known.depth, depth)
                )
                path = parent
        for children in self._children.values():
            children.sort()

    def find(self, typed: str) -> ListedFolder | None:
        """The folder with that path. Case and accents may differ, if only one folder then fits."""
        if (path := typed.strip("/")) in self.folders:
            return self.folders[path]
        spelt = plain(path)
        alike = [each for each, words in self._words.items() if words == spelt]
        return self.folders[alike[0]] if len(alike) == 1 else None

    def children(self, path: str, after: str, limit: int) -> list[ListedFolder]:
        children = self._children.get(path, [])
        start = bisect_right(children, after)
        return [self.folders[each] for each in children[start : start + limit]]

    def matching(self, typed: str) -> list[ListedFolder]:
        words = words_in(typed)
        fitting = [path for path, text in self._words.items() if all(word in text for word in words)]
        return [self.folders[path] for path in closest_folders(fitting, typed)]

    @cached_property
    def _words(self) -> dict[str, str]:
        return {path: plain(path) for path in self.folders if path}
