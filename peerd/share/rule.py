"""The one rule for what is offered. It is asked whenever a file is listed or served. No I/O.

A file is offered if
- it lies in a present share: in a folder that this run has seen, and that is no one's home;
- it is not hidden, excluded or a secret;
- it has settled, which every file in the index has;
- it is the user's own, or else a download that is unchanged, may be reshared and passes the filters.
"""

import os
from collections.abc import Callable, Collection, Sequence
from typing import Literal, NamedTuple

from peerd.base.text import fold
from peerd.filters.rules import Content
from peerd.share.exclusions import Exclusions
from peerd.store.rows import Judgement, SharedFile

Reshare = Literal["vouched", "never", "always"]
_RESHARED: dict[Reshare, tuple[Judgement, ...]] = {
    "never": (),
    "vouched": ("good",),
    "always": ("good", "unchecked"),
}


class Secrets(NamedTuple):
    paths: Collection[bytes]
    hashes: Collection[str]  # so that a link or a copy is no way round


class OfferRule:
    def __init__(
        self,
        exclusions: Exclusions,
        secrets: Secrets,
        reshare: Reshare,
        filtered: Callable[[Content], object],
    ) -> None:
        self.roots: list[bytes] = []
        self.revision = 0  # grows whenever a folder comes or goes
        self.secrets = secrets
        self.reshared = _RESHARED[reshare]
        self._prefixes: list[bytes] = []
        self._exclusions = exclusions
        self._filtered = filtered
        self._present: set[bytes] = set()

    def share(self, roots: Sequence[bytes]) -> list[bytes]:
        """Returns those that are shares by themselves, and not just a folder that another one leads to."""
        self.roots[:] = roots
        self._prefixes = [os.path.join(root, b"") for root in roots]
        return [root for root in roots if not self._is_reached_from_above(root)]

    def note_present(self, folder: bytes) -> None:
        """The index now has this folder as it is on the disk."""
        self.revision += folder not in self._present
        self._present.add(folder)

    def note_absent(self, folder: bytes) -> None:
        self.revision += folder in self._present
        self._present.discard(folder)

    def is_present(self, folder: bytes) -> bool:
        return folder in self._present

    def offers(self, file: SharedFile) -> bool:
        return (
            file.folder in self._present
            and self.admits(file.path)
            and file.sha256 not in self.secrets.hashes
            and (file.download is None or self._passes_on(file))
        )

    def admits(self, path: bytes, *, is_folder: bool = False) -> bool:
        """The part of the rule that a path decides. The scan asks it too, so as to read nothing in vain."""
        name = path.rpartition(b"/")[2]
        if name.startswith(b".") or path in self.secrets.paths:
            return False
        within = [path[len(prefix) :] for prefix in self._prefixes if path.startswith(prefix)]
        return not any(self._exclusions.match(each, is_folder=is_folder) for each in within or [name])

    def _is_reached_from_above(self, folder: bytes) -> bool:
        while (parent := os.path.dirname(folder)) != folder and self.admits(folder, is_folder=True):
            if (folder := parent) in self.roots:
                return True
        return False

    def _passes_on(self, file: SharedFile) -> bool:
        return (
            file.sha256 == file.download  # what the user has written into it since is not ours to share
            and file.judgement in self.reshared
            and not self._filtered(Content(fold(file.name), file.sha256, file.size, None))
        )
