"""Counting the files that are offered, and those that each exclusion leaves out."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from sqlite3 import Connection
from typing import NamedTuple

from peerd.share import disk
from peerd.share.audiences import Audiences
from peerd.share.tree import SharedTree
from peerd.store import index
from peerd.store.database import Database
from peerd.store.rows import Counts, SharedFile

MOST_COUNTED = 100_000  # files in a pattern's excluded folders, which are walked just to be counted


class Census(NamedTuple):
    folders: dict[bytes, Counts]  # the user's own offered files, by the folder that they lie right in
    downloads: list[SharedFile]  # the downloads that are offered, wherever they lie

    @property
    def files(self) -> int:
        return sum(each.files for each in self.folders.values()) + len(self.downloads)

    def offered_to(self, peer: str, audiences: Audiences) -> "Census":
        return Census(
            {
                folder: counts
                for folder, counts in self.folders.items()
                # guard: totals count only what the peer is offered
                if audiences.includes(peer, folder)
            },
            [file for file in self.downloads if audiences.includes(peer, file.path)],
        )


async def take_census(tree: SharedTree, database: Database) -> Census:
    """Most files are offered just if their folder is, so the database adds them up.

    The offer rule is asked about the others: downloads, copies of a secret, and the files in folders
    whose rows lag behind a new exclusion or behind the disk.
    """
    rule, outdated = tree.rule, {*tree.outdated_folders(), *tree.rule.stale_rows}

    def read(db: Connection) -> tuple[dict[bytes, Counts], set[SharedFile]]:
        doubtful = {*index.downloads(db), *index.copies_of(db, rule.secrets.hashes)}
        # guard: totals leave out a new exclusion at once
        for folder in outdated:
            doubtful.update(each for each in index.in_folder(db, folder) if not rule.offers(each))
        return index.totals(db), doubtful

    totals, doubtful = await database.run_retrying(read)
    for file in doubtful:
        files, size = totals[file.folder]
        totals[file.folder] = Counts(files - 1, size - file.size)
    return Census(
        {folder: counts for folder, counts in totals.items() if counts.files and rule.is_present(folder)},
        [
            file
            for file in doubtful
            # guard: only offered files make a folder
            if rule.offers(file)
        ],
    )


async def count_excluded(tree: SharedTree, patterns: Sequence[str]) -> dict[str, int]:
    counts = dict.fromkeys(patterns, 0)
    folders: dict[str, list[bytes]] = defaultdict(list)
    for folder in tree.folders.values():
        for entries in folder.excluded:
            if entries.pattern in counts:  # the others are the default patterns for clutter
                counts[entries.pattern] += entries.files
                folders[entries.pattern] += entries.folders
    for pattern, excluded in folders.items():
        counts[pattern] += await asyncio.to_thread(disk.count_files, excluded, MOST_COUNTED)
    return counts
