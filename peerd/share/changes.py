"""What has changed in a folder, and what is new, among the files that are offered to one peer.

`protocol/changes.py` says how a listing's version works.
"""

import asyncio
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from peerd.base import limits
from peerd.protocol.changes import Additions, AdditionsRequest, ListingVersion, Marks
from peerd.protocol.listing import ListedFile, ListedFolder
from peerd.share.browser import Browser, fitting_a_reply
from peerd.share.empty_folders import empty_trees
from peerd.share.shares import Shares
from peerd.share.totals import FolderTotals
from peerd.store import folders, index
from peerd.store.database import Database
from peerd.trust.arrays import NDArray

_PAGE = 500  # files; a few milliseconds, after which others get the database and the loop


class Snapshot(NamedTuple):
    """The files below one folder, in 25 bytes each."""

    folder: ListedFolder
    numbers: NDArray[np.int64]
    added: NDArray[np.int64]
    marks: Marks
    empty_folders: bytes  # a tag of their paths
    fingerprint: bytes  # of all this

    def changes(self, known: ListingVersion) -> tuple[list[int], NDArray[np.int64]]:
        """The buckets that differ from a follower's, and the sorted numbers of the files to tell it of."""
        is_old = self.added <= known.newest
        differs = self.marks.digests(is_old) != known.by_bucket
        return np.flatnonzero(differs).tolist(), np.sort(self.numbers[~is_old | differs[self.marks.buckets]])


@dataclass
class _Cached:
    snapshots: dict[str, Snapshot] = field(default_factory=dict)
    empty_folders: set[str] | None = None


class ChangeLists:
    def __init__(self, shares: Shares, browser: Browser, database: Database) -> None:
        self._shares = shares
        self._browser = browser
        self._database = database
        # Peers that are offered the same have the same totals, and any change of the shares brings new ones.
        self._cached = WeakKeyDictionary[FolderTotals, _Cached]()

    async def snapshot(self, path: str, peer: str) -> Snapshot | None:
        """None if the peer is offered no such folder."""
        # guard: hidden folders in change lists
        if not self._shares.config.shows_folders:
            return None
        totals = await self._browser.totals(peer)
        snapshots = self._cached.setdefault(totals, _Cached()).snapshots
        if path in snapshots:
            return snapshots[path]
        if not path or not (path in totals.folders or path in await self._empty_folders(totals, peer)):
            return None
        is_complete = self._shares.catalogued.is_set()
        snapshot = await self._take(totals.folders.get(path, ListedFolder(path, 0, 0, 0)), peer)
        if is_complete:
            snapshots[path] = snapshot
        return snapshot

    async def files(
        self, path: str, numbers: list[int], peer: str, confidence: float
    ) -> list[tuple[int, ListedFile]]:
        """Those of a snapshot's files that the peer is still offered there, each with its number."""
        listed = []
        for file in await self._database.run(index.with_numbers, numbers):
            shown = self._shares.folder_of(file) + "/"
            if self._shares.rule.offers_to(file, peer) and shown.startswith(path + "/"):
                listed.append((file.number, self._browser.listed(file, shown[len(path) + 1 :], confidence)))
        return listed

    async def empty_folders(self, path: str, peer: str) -> list[str]:
        """Sorted, and from that folder on."""
        found = await self._empty_folders(await self._browser.totals(peer), peer)
        below = (each[len(path) + 1 :] for each in found if each.startswith(path + "/"))
        return sorted(each for each in below if len(each) <= limits.PATH_CHARS)

    async def additions(self, request: AdditionsRequest, peer: str, confidence: float) -> Additions:
        shares, found, before = self._shares, list[tuple[int, ListedFile]](), request.before
        while len(found) <= request.limit:
            rows = await self._database.run(index.added_between, request.since, before, _PAGE)
            for file in rows:
                # guard (always): only offered files are new
                if shares.rule.offers_to(file, peer):
                    folder = shares.public_folder_of(file)
                    listed = self._browser.listed(file, folder and folder + "/", confidence)
                    found.append((file.added, listed._replace(modified=None)))
            if len(rows) < _PAGE:
                break
            before = rows[-1].added
        count = len(fitting_a_reply([file for _, file in found[: request.limit]]))
        return Additions(files=found[:count], has_more=count < len(found))

    async def _take(self, folder: ListedFolder, peer: str) -> Snapshot:
        path, pages, cursor = folder.path, [], ""
        while True:
            rows = await self._browser.files_below(path, cursor, _PAGE, peer, deep=True)
            files = [(shown[len(path) + 1 :] + file.name, file) for shown, file in rows]
            marks = Marks.of([(way[-limits.PATH_CHARS :], file.sha256) for way, file in files])
            numbers = np.array([file.number for _, file in files], np.int64)
            pages.append((numbers, np.array([file.added for _, file in files], np.int64), *marks))
            if len(rows) < _PAGE:
                break
            cursor = f"{files[-1][1].number}/{files[-1][0]}"
        numbers, added, *columns = map(np.concatenate, zip(*pages, strict=True))
        marks, empty = Marks(*columns), await self.empty_folders(path, peer)
        tag = _tag_of("\0".join(empty).encode()) if empty else b""
        return Snapshot(folder, numbers, added, marks, tag, _tag_of(marks.digests().tobytes() + tag))

    async def _empty_folders(self, totals: FolderTotals, peer: str) -> set[str]:
        shares, cached = self._shares, self._cached.setdefault(totals, _Cached())
        if cached.empty_folders is None:
            trees = await asyncio.to_thread(empty_trees, dict(shares.walked_folders))
            fetched = await self._database.run(folders.made_by_downloads, list(trees), shares.paths.downloads)
            cached.empty_folders = {
                shown
                for top, tree in trees.items()
                # guard: hidden folders that are empty
                if shares.config.shows_folders
                # guard: no download's folder is listed as empty
                if top not in fetched
                # guard: an empty folder in an unseen one
                if (shares.paths.folder_of(b"", top) or "").rpartition("/")[0] in totals.folders
                for each in tree
                # guard: an empty folder's audience
                if shares.audiences.includes(peer, each)
                if (shown := shares.paths.folder_of(b"", each))
            }
        return cached.empty_folders


def _tag_of(content: bytes) -> bytes:
    return blake2b(content, digest_size=16).digest()
