"""From what a user types to the file that was downloaded, and from a download to where its file is now."""

import asyncio
import os
import re
from collections.abc import Callable, Container, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from peerd.base.errors import InvalidInput, NotFound
from peerd.base.ids import short
from peerd.base.paths import may_be_there
from peerd.base.text import fold, path_text
from peerd.base.words import plain, words_in
from peerd.download.disk.names import safe_name
from peerd.download.disk.renames import download_now_at
from peerd.download.queue.reasons import listed
from peerd.download.queue.record import DownloadRecord, FileRecord
from peerd.protocol.listing import ListedFile
from peerd.protocol.matching import ends_with
from peerd.store import folders, quarantine, received
from peerd.store.database import Database
from peerd.store.folders import FetchedFolder
from peerd.store.received import Received
from peerd.store.rows import Judgement

_SHORTEST_ID = 6  # a shorter text is tried as a name before it is tried as an id


class Whereabouts(NamedTuple):
    path: str | None
    reason: str | None
    judgement: Judgement | None = None


class History:
    def __init__(self, folder: Path, database: Database) -> None:
        self._folder = os.fsencode(folder)
        self._database = database

    async def find(
        self, text: str, downloads: Sequence[DownloadRecord]
    ) -> tuple[str, str | None] | FetchedFolder:
        """The downloaded file or folder that `text` means. The more exact readings of `text` are tried first.

        For a file it returns the hash, and the name if only one name is meant.
        """
        files = await self._named_exactly(text, downloads)
        if not files and (folder := await self._folder_named(text, downloads)):
            return folder
        files = files or await self._at_the_end_of(text) or await self._quarantined_from(text)
        if not files and (folder := await self._folder_renamed_to(text)):
            return folder
        # Of several versions of one title, the version that was kept is meant.
        files = [each for each in files if each.judgement != "bad"] or files
        files = files or await self._fitting_loosely(text, downloads)
        hashes = {file.sha256 for file in files}
        if not hashes and (folder := await self._folder_that(text, partial(_fits_loosely, text))):
            return folder
        if not hashes:
            raise NotFound(f"nothing that has been downloaded here fits {text!r}; see `peerd downloads`")
        if len(hashes) > 1:
            choices = [f"{file.sha256}  {path_text(file.path)}" for file in files]
            raise InvalidInput(listed(f"{text!r} fits several downloads; rate one by its hash", choices))
        (sha256,), names = hashes, {fold(file.name) for file in files}
        is_one_name = len(names) == 1 and not sha256.startswith(text.strip().lower())
        return sha256, files[0].name if is_one_name else None

    async def whereabouts(self, files: Sequence[FileRecord]) -> list[Whereabouts]:
        """Where each file is now, since a finished file may have been rated, moved or deleted."""
        hashes = {file.sha256 for file in files if file.sha256 and (file.path or file.rejected)}
        if not hashes:
            return [Whereabouts(file.path, file.reason) for file in files]
        found = await self._database.run(received.with_hashes, hashes)
        held = await self._database.run(
            quarantine.at, [each.path for each in found if each.judgement == "bad"]
        )
        records: dict[str | None, list[Received]] = {}
        for record in found:
            records.setdefault(record.sha256, []).append(record)
        return await asyncio.to_thread(
            lambda: [_locate(file, records.get(file.sha256, []), held) for file in files]
        )

    async def verdicts_on_files(self, files: Sequence[ListedFile]) -> list[Judgement | None]:
        """For each file of a folder, the verdict on those bytes under that name, if they have come."""
        found = await self._database.run(received.with_hashes, {each.sha256 for each in files})
        verdicts = {(each.sha256, each.name): each.judgement for each in found}
        return [verdicts.get((each.sha256, each.name)) for each in files]

    async def verdicts_on_folders(self, downloads: Sequence[str]) -> dict[str, Judgement | None]:
        return await self._database.run(folders.verdicts_on, downloads) if downloads else {}

    async def _named_exactly(self, text: str, downloads: Sequence[DownloadRecord]) -> list[Received]:
        """The files with that name or path, or those that `get` brought for those words."""
        run, path = self._database.run, text.encode(errors="replace")
        files = (file for each in downloads for file in each.files)
        return (
            await run(received.named, text)
            or await run(received.at, path, os.path.join(self._folder, path))
            or await self._brought_by(each for each in files if fold(each.wish.name or "") == fold(text))
        )

    async def _fitting_loosely(self, text: str, downloads: Sequence[DownloadRecord]) -> list[Received]:
        """The files whose download's id or hash begins with `text`, or whose name has its words."""
        run, prefix, files = self._database.run, text.strip().lower(), list[Received]()
        if re.fullmatch("[0-9a-f]+", prefix):
            fitting = (each for each in downloads if each.id.startswith(prefix))
            files += await self._brought_by(file for each in fitting for file in each.files)
            files += await run(received.with_download_prefix, prefix)
            files += await run(received.with_hash_prefix, prefix)
        return files + await run(received.with_words, text)

    async def _folder_named(self, text: str, downloads: Sequence[DownloadRecord]) -> FetchedFolder | None:
        """The folder that `text` names by its id, the words of `get`, or its path here or at its source."""
        key = text.strip().lower()
        asked = {
            each.id for each in downloads if each.folder and plain(each.folder.wish.name or "") == plain(text)
        }
        return await self._folder_that(
            text,
            lambda each: (
                (len(key) >= _SHORTEST_ID and each.download.startswith(key))
                or each.download in asked
                or ends_with(each.path, text)
                or ends_with(f"{path_text(each.top or self._folder)}/{safe_name(each.place)}", text)
            ),
        )

    async def _folder_renamed_to(self, text: str) -> FetchedFolder | None:
        path = os.path.join(self._folder, text.encode(errors="replace"))
        if not await asyncio.to_thread(os.path.isdir, path):
            return None
        download = await download_now_at(os.path.normpath(path), self._database)
        return await self._folder_that(text, lambda each: each.download == download)

    async def _folder_that(self, text: str, fits: Callable[[FetchedFolder], bool]) -> FetchedFolder | None:
        """The one folder that fits. A download that brought files is preferred to one that brought none."""
        fitting = list(filter(fits, await self._database.run(folders.fetched)))
        with_files = await self._database.run(folders.with_files, [each.download for each in fitting])
        meant = {each.source: each for each in fitting if each.download in with_files or not with_files}
        if len(meant) > 1:
            choices = [f"{each.download}  {each.path} from {short(each.provider)}" for each in meant.values()]
            raise InvalidInput(listed(f"{text!r} fits several folders; rate one by its id", choices))
        return next(iter(meant.values()), None)

    async def _quarantined_from(self, path: str) -> list[Received]:
        """The files in quarantine whose former paths end in `path`. The user may have renamed them."""
        held = await self._database.run(quarantine.contents)
        return [file for file, entry in held if entry.origin and ends_with(path_text(entry.origin), path)]

    async def _at_the_end_of(self, path: str) -> list[Received]:
        """The files of that name whose folders best fit the end of `path`, as in `Album/01.flac`."""
        above = plain(path).split("/")[:-1]
        named = await self._database.run(received.named, os.path.basename(path)) if above else []

        def overlap(file: Received) -> int:
            ours = plain(file.folder).split("/") if file.folder else []
            pairs = list(zip(reversed(ours), reversed(above), strict=False))
            return len(pairs) if all(first == second for first, second in pairs) else -1

        best = max(map(overlap, named), default=-1)
        return [each for each in named if overlap(each) == best >= 0]

    async def _brought_by(self, files: Iterable[FileRecord]) -> list[Received]:
        brought = {(file.sha256, file.name) for file in files if file.path or file.sha256 in file.rejected}
        records = await self._database.run(received.with_hashes, {sha256 for sha256, _ in brought if sha256})
        return [each for each in records if (each.sha256, each.name) in brought] or records


def _locate(file: FileRecord, records: list[Received], quarantined: Container[bytes]) -> Whereabouts:
    if not file.path:  # the scanner rejected it, so it has a place only once the user has rated it
        records = [each for each in records if each.by_user and each.sha256 in file.rejected]
    if not records:
        return Whereabouts(file.path, file.reason)
    records = [each for each in records if each.top == file.wish.top and not each.superseded] or records
    records = [each for each in records if each.name == file.name] or records
    records = [each for each in records if not each.folder] or records
    there = [each for each in records if may_be_there(each.path)]
    if not there:
        return Whereabouts(file.path, "the file has since been moved or deleted")
    record = max(there, key=lambda each: path_text(each.path) == file.path)
    path = path_text(record.path)
    if record.judgement == "bad":
        who = "you rated it bad" if record.by_user else "the scanner has since objected to it"
        outcome = "so it is in quarantine" if record.path in quarantined else "but it was left where it is"
        return Whereabouts(path, f"{who}, {outcome}. Undo with `peerd rate {record.sha256[:12]} good`", "bad")
    return Whereabouts(path, None if record.by_user else file.reason, record.judgement)


def _fits_loosely(text: str, folder: FetchedFolder) -> bool:
    """Whether `text` is any start of the folder's id, or is words of its path."""
    words, path = words_in(text), plain(folder.path)
    has_the_words = bool(words) and all(word in path for word in words)
    return has_the_words or folder.download.startswith(text.strip().lower())
