"""From what a user types to the file that was downloaded, and from a download to where its file is now."""

import asyncio
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from peerd.base.errors import InvalidInput, NotFound
from peerd.base.listing import may_be_there
from peerd.base.text import fold, path_text
from peerd.base.words import plain, words_in
from peerd.download.machine.folder_jobs import Source
from peerd.download.machine.reasons import listed
from peerd.download.machine.record import DownloadRecord, FileRecord, FolderRecord
from peerd.store import received
from peerd.store.database import Database
from peerd.store.received import Received
from peerd.store.rows import Judgement
from peerd.wire.matching import ends_with

_SHORTEST_ID = 6  # fewer digits may as well be words of a name
_Fits = Callable[[str, str, FolderRecord], bool]  # given what was typed, a download's id and its folder


class Whereabouts(NamedTuple):
    path: str | None
    reason: str | None
    judgement: Judgement | None = None


class Lookup:
    def __init__(self, folder: Path, quarantine: Path, database: Database) -> None:
        self._folder = os.fsencode(folder)
        self._quarantine = os.fsencode(quarantine)
        self._database = database

    async def find(self, text: str, downloads: Sequence[DownloadRecord]) -> tuple[str, str | None] | Source:
        """By its name or path, the words that `get` took, its id, the start of its hash, or other words.

        Returns its hash, and its name if only one is meant; or else a folder.
        """
        run, typed, key = self._database.run, text.encode(errors="replace"), text.strip().lower()
        asked = [
            file for each in downloads for file in each.files if fold(file.wish.name or "") == fold(text)
        ]
        files = (
            await run(received.named, text)
            or await run(received.at, typed)
            or await run(received.at, os.path.join(self._folder, typed))
            or await self._brought_by(asked)
        )
        if not files and (folder := _folder_meant(text, downloads, _fits_closely)):
            return folder
        files = files or await self._at_the_end_of(text)
        if not files:
            if re.fullmatch("[0-9a-f]+", key):
                files += await self._brought_by(
                    file for each in downloads if each.id.startswith(key) for file in each.files
                )
                files += await run(received.with_hash_prefix, key)
            files += await run(received.with_words, text)
        else:  # of a title's versions, the one that was kept
            files = [file for file in files if file.judgement != "bad"] or files
        hashes = {file.sha256 for file in files}
        if not hashes and (folder := _folder_meant(text, downloads, _fits_loosely)):
            return folder
        if not hashes:
            raise NotFound(f"nothing that has been downloaded here fits {text!r}; see `peerd downloads`")
        if len(hashes) > 1:
            choices = [f"{file.sha256}  {path_text(file.path)}" for file in files]
            raise InvalidInput(listed(f"{text!r} fits several downloads; rate one by its hash", choices))
        (sha256,), names = hashes, {fold(file.name) for file in files}
        return sha256, files[0].name if len(names) == 1 and not sha256.startswith(key) else None

    async def whereabouts(self, files: Sequence[FileRecord]) -> list[Whereabouts]:
        """A finished file may have been rated, moved or deleted since."""
        hashes = {file.sha256 for file in files if file.path and file.sha256}
        if not hashes:
            return [Whereabouts(file.path, file.reason) for file in files]
        records: dict[str | None, list[Received]] = {}
        for record in await self._database.run(received.with_hashes, hashes):
            records.setdefault(record.sha256, []).append(record)
        return await asyncio.to_thread(
            lambda: [self._locate(file, records.get(file.sha256, [])) for file in files]
        )

    async def _at_the_end_of(self, path: str) -> list[Received]:
        """`Album/01.flac`, or a path from wherever the user is, or as its provider has it."""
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

    def _locate(self, file: FileRecord, records: list[Received]) -> Whereabouts:
        if not file.path or not records:
            return Whereabouts(file.path, file.reason)
        records = [each for each in records if each.name == file.name] or records
        there = [each for each in records if may_be_there(each.path)]
        if not there:
            return Whereabouts(file.path, "the file has since been moved or deleted")
        record = max(there, key=lambda each: path_text(each.path) == file.path)
        path = path_text(record.path)
        if record.judgement == "bad":
            who = "you rated it bad" if record.by_user else "the scanner has since objected to it"
            locked = os.path.dirname(record.path) == self._quarantine
            outcome = "so it is in quarantine" if locked else "but it was left where it is"
            return Whereabouts(
                path, f"{who}, {outcome}. Undo with `peerd rate {record.sha256[:12]} good`", "bad"
            )
        return Whereabouts(path, None if record.by_user else file.reason, record.judgement)


def _folder_meant(text: str, downloads: Sequence[DownloadRecord], fits: _Fits) -> Source | None:
    meant = {
        (folder.listed_by, folder.folder): Source(download.id, folder.wish, folder.listed_by, folder.folder)
        for download in downloads
        if (folder := download.folder) and folder.listed_by and folder.folder and folder.files_done
        if fits(text, download.id, folder)
    }
    if len(meant) > 1:
        choices = [f"{each.download}  {each.path}" for each in meant.values()]
        raise InvalidInput(listed(f"{text!r} fits several folders; rate one by its id", choices))
    return next(iter(meant.values()), None)


def _fits_closely(text: str, download: str, folder: FolderRecord) -> bool:
    """By its id, what was asked for, or the end of its path."""
    key = text.strip().lower()
    return (
        (len(key) >= _SHORTEST_ID and download.startswith(key))
        or plain(folder.wish.name or "") == plain(text)
        or any(ends_with(each or "", text) for each in (folder.folder, folder.path))
    )


def _fits_loosely(text: str, download: str, folder: FolderRecord) -> bool:
    """By however little of its id, or by words of its path."""
    words, path = words_in(text), plain(folder.folder or "")
    return download.startswith(text.strip().lower()) or (bool(words) and all(word in path for word in words))
