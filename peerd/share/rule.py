"""The one rule for what is offered. It is asked whenever a file is listed or served. No I/O.

A file is offered if
- it lies in a present share: in a folder that this run has seen, and that is no one's home;
  or it is a download in the downloads folder;
- it is not hidden, excluded or a secret;
- it has settled, which every file in the index has;
- it is the user's own, or else a download that is unchanged, may be reshared, passes the filters,
  and was not restricted by its provider.

It is offered *to a peer* if that peer is also in the audience of every restricted folder around it.
"""

import os
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from typing import Literal, NamedTuple

from peerd.base.text import fold, path_text
from peerd.filters.rules import Content
from peerd.share.audiences import Audiences
from peerd.share.exclusions import Exclusions
from peerd.share.paths import Paths, is_within
from peerd.store.rows import ONWARD, Judgement, SharedFile

Reshare = Literal["vouched", "never", "always"]
_RESHARED: dict[Reshare, tuple[Judgement, ...]] = {
    "never": (),
    "vouched": ("good",),
    "always": ("good", "unchecked"),
}


class Secrets(NamedTuple):
    paths: Collection[bytes]
    hashes: Collection[str]  # so that a hard link or a copy is not offered either


class OfferRule:
    def __init__(
        self,
        downloads: bytes,
        secrets: Secrets,
        reshare: Reshare,
        filtered: Callable[[Content], object],
        audiences: Audiences,
        restricted_downloads: Container[str],
    ) -> None:
        self.audiences = audiences
        self.restricted_downloads = restricted_downloads  # their hashes
        self.roots: list[bytes] = []
        self.revision = 0  # grows whenever a folder comes or goes, or the configuration changes
        self.generation = 0  # grows whenever `admits` may give other answers than before
        self.stale_rows: dict[bytes, set[bytes]] = {}  # by folder, the paths that a full disk keeps indexed
        self.secrets = secrets
        self.reshared = _RESHARED[reshare]
        self.paths = Paths([], downloads, {})
        self._downloads = downloads
        self._exclusions = Exclusions([])
        self._excluded_roots: dict[bytes, str | None] = {}  # the pattern that excludes a folder above each
        self._former_roots: Sequence[bytes] = ()
        self._filtered = filtered
        self._present: set[bytes] = set()

    def configure(
        self,
        roots: Sequence[bytes],
        former_roots: Sequence[bytes],
        exclusions: Exclusions,
        earlier_names: Mapping[bytes, str],
    ) -> None:
        """A share that lies in another is shown as one of its folders, unless the way there is hidden."""
        had_patterns = bool(self._exclusions.patterns)
        self.roots[:], self._exclusions = roots, exclusions
        self._former_roots = [each for each in former_roots if any(is_within(root, each) for root in roots)]
        self.revision += 1
        self._excluded_roots = {}
        self.paths = Paths(roots, self._downloads, earlier_names)
        tops = [root for root in roots if not self._is_reached_from_above(root)]
        self.paths = Paths(tops, self._downloads, earlier_names)
        self._excluded_roots = {root: self._excluding_the_way_to(root, roots) for root in roots}
        if had_patterns or exclusions.patterns:
            self.generation += 1

    def note_present(self, folder: bytes) -> None:
        """The walker has brought this folder's rows in line with the disk, so its files may be offered."""
        self.revision += folder not in self._present
        self._present.add(folder)

    def note_absent(self, folder: bytes) -> None:
        self.revision += folder in self._present
        self._present.discard(folder)

    def is_present(self, folder: bytes) -> bool:
        return folder in self._present

    def offers_to(self, file: SharedFile, peer: str) -> bool:
        return (
            self.offers(file)
            # guard: only the audience is offered a file
            and self.audiences.includes(peer, file.path)
        )

    def offers(self, file: SharedFile) -> bool:
        """Whether the file is offered at all. What another peer is told must pass `offers_to`."""
        return (
            (self.admits_onward(file.path) if file.folder == ONWARD else self.admits(file.path))
            # guard: only present shares
            and file.folder in self._present
            and file.path not in self.stale_rows.get(file.folder, ())
            # guard: no copy of a secret
            and file.sha256 not in self.secrets.hashes
            # guard: a download stays one
            and (file.download is None or self._may_reshare(file))
        )

    def admits(self, path: bytes, *, is_folder: bool = False) -> bool:
        """The part of the rule that an entry's path decides, given that its folder is shared."""
        return not self.is_private(path) and self.excluding(path, is_folder=is_folder) is None

    def admits_onward(self, path: bytes) -> bool:
        """Whether a download at that path, in no shared folder, may be offered as one of `Downloads`."""
        folder, tops = os.path.dirname(path), [self._downloads, *self.roots]
        return (
            is_within(self._downloads, folder)
            and b"/." not in path[len(self._downloads) :]
            and self.admits(path)
            and not self._excluding_in(self._downloads, path, is_folder=False)
            # guard: no excluded download is shared onward
            and not self._excluding_the_way_to(folder, tops)
        )

    def is_private(self, path: bytes) -> bool:
        return path.rpartition(b"/")[2].startswith(b".") or path in self.secrets.paths

    def excluding(self, path: bytes, *, is_folder: bool) -> str | None:
        """The pattern that leaves out an entry of a shared folder, if any does."""
        for root in self.roots:
            if path != root and is_within(root, path):
                pattern = self._excluded_roots.get(root) or self._excluding_in(
                    root, path, is_folder=is_folder
                )
                if pattern:
                    return pattern
        # A pattern with a slash, such as `/private`, is read from a share's top. It must go on holding when
        # that share is removed or widened, and its files are still offered through a share around it.
        # guard: an exclusion outlasts its share
        for root in self._former_roots:
            if path != root and is_within(root, path):
                pattern = self._excluding_in(root, path, is_folder=is_folder)
                if pattern and "/" in pattern.rstrip("/"):
                    return pattern
        return None

    def _excluding_in(self, root: bytes, path: bytes, *, is_folder: bool) -> str | None:
        names = self.paths.names
        name = names.get(root) or (
            names[ONWARD] if root == self._downloads else path_text(os.path.basename(root))
        )
        return self._exclusions.excluding(path, root, name, is_folder=is_folder)

    def _excluding_the_way_to(self, folder: bytes, tops: Sequence[bytes]) -> str | None:
        """The user's pattern that leaves out that folder or one above it, as seen from any of the tops."""
        for top in tops if self._exclusions.patterns else ():
            step = folder
            while step != top and is_within(top, step):
                if (pattern := self._excluding_in(top, step, is_folder=True)) in self._exclusions.patterns:
                    return pattern
                step = os.path.dirname(step)
        return None

    def _is_reached_from_above(self, folder: bytes) -> bool:
        while (parent := os.path.dirname(folder)) != folder and self.admits(folder, is_folder=True):
            if (folder := parent) in self.roots:
                return True
        return False

    def _may_reshare(self, file: SharedFile) -> bool:
        return (
            file.sha256 == file.download  # an edited download may hold the user's private notes
            and file.judgement in self.reshared
            # guard: no restricted download is shared onward
            and file.sha256 not in self.restricted_downloads
            and not self._filtered(Content(fold(file.name), file.sha256, file.size, None))
        )
