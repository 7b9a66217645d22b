"""Finding a fetched folder again, after the user has renamed it or moved it within its top folder."""

import asyncio
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from sqlite3 import Connection

from peerd.base.paths import may_be_there
from peerd.download.disk.samples import sample_of
from peerd.share.disk import has_hash, hash_of, stamps_of, visible
from peerd.store import received
from peerd.store.database import Database
from peerd.store.received import Received

_NewPaths = dict[bytes, bytes]  # by old path


async def follow_renamed_folder(usual_top: Path, downloads: Sequence[str], database: Database) -> None:
    """If the files that these downloads brought now lie in another folder of their top, record them there."""
    files = await database.run(received.of_downloads, downloads)
    for top in {each.top for each in files}:
        found = _folders_with_most_of([each for each in files if each.top == top], top or bytes(usual_top))
        if candidates := await asyncio.to_thread(list[_NewPaths], found):
            await database.run_with_reserve(_record_the_best, candidates)


async def download_now_at(folder: bytes, database: Database) -> str | None:
    """The id of the download that a folder once was, whatever the folder's name is now."""
    hashes = await asyncio.to_thread(lambda: {path: hash_of(path) for path in sample_of(folder)})
    records = await database.run(received.with_hashes, set(filter(None, hashes.values())))

    def is_there(file: Received) -> bool:
        path = os.path.join(folder, _path_in_its_folder(file))
        return (
            bool(file.folder) and hashes.get(path) == file.sha256 and (file.path == path or _is_missing(file))
        )

    counts = await asyncio.to_thread(Counter, (each.download for each in records if is_there(each)))
    return next((download for download, count in counts.most_common(1) if 2 * count > len(hashes)), None)


def _folders_with_most_of(files: Sequence[Received], top: bytes) -> Iterator[_NewPaths]:
    """Each folder under `top` that has more than half of the missing files, unchanged."""
    missing = {_path_in_its_folder(each): each for each in files if _is_missing(each)}
    if not missing:
        return
    first_names = {path.partition(b"/")[0] for path in missing}
    for folder, subfolders, names in os.walk(top):
        subfolders[:] = visible(subfolders)
        if first_names.isdisjoint([*subfolders, *names]):
            continue
        paths = {file: os.path.join(folder, path) for path, file in missing.items()}
        found = {file.path: path for file, path in paths.items() if _lies_at(file, path)}
        if 2 * len(found) > len(missing):
            yield found


def _is_missing(file: Received) -> bool:
    """A file with a bad verdict of its own went into quarantine, and not with its folder."""
    return (file.judgement != "bad" or file.by_folder) and not may_be_there(file.path)


def _path_in_its_folder(file: Received) -> bytes:
    depth = file.folder.count("/") + 1
    return b"/".join(file.path.split(b"/")[-depth:])


def _lies_at(file: Received, path: bytes) -> bool:
    """Whether `path` is that download, and not a copy that the user had before it arrived."""
    stamp = stamps_of([path]).get(path)
    is_new = stamp is not None and (stamp.is_vague or stamp.changed >= (file.arrived or 0))
    return is_new and has_hash(path, file.sha256)


def _record_the_best(db: Connection, candidates: list[_NewPaths]) -> None:
    unclaimed = [
        each
        for each in candidates
        # guard: another download's folder is no renamed one
        if not received.at(db, *each.values())
    ]
    for old, new in max(unclaimed, key=len, default={}).items():
        received.move(db, old, new)
