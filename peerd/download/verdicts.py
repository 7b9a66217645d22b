"""The user's verdict on a download: what it says of its providers, what it blocks, and where the file goes.

A verdict on a file is about its bytes, under one name or under any. A verdict on a folder is about that
folder from that provider, and yields to a verdict on one of its files.

Each verdict is stored before any of its steps is taken, and each step can safely be taken twice.
So a verdict that a crash cuts short is finished at the next start.
"""

import asyncio
import glob
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from sqlite3 import Connection
from typing import Any, NamedTuple

from peerd.base import limits
from peerd.base.errors import NotFound, PeerdError
from peerd.base.logs import log
from peerd.base.paths import may_be_there
from peerd.base.text import fold
from peerd.clusters.filters import Filtering
from peerd.download.disk.quarantine import Quarantine
from peerd.download.disk.received import ReceivedFiles
from peerd.download.disk.renames import follow_renamed_folder
from peerd.filters.lists import FilterEntry
from peerd.filters.matching import PERSONAL
from peerd.filters.rules import Content, Rule
from peerd.reputation.reputation import Reputation
from peerd.store import folders, received, state, verdicts
from peerd.store.database import Database
from peerd.store.folders import FetchedFolder
from peerd.store.received import Received
from peerd.store.rows import Judgement

_UNFINISHED = "rating"  # the key under which the verdict that is being given is stored


class RatedFiles(NamedTuple):
    files: list[Received]  # the records of the files that the verdict is on, as they are after it
    providers: list[str]
    spared: int = 0  # files of a folder that keep a verdict of their own


class UserVerdicts:
    def __init__(
        self,
        received_files: ReceivedFiles,
        quarantine: Quarantine,
        reputation: Reputation,
        filtering: Filtering,
        database: Database,
    ) -> None:
        self.resumed = asyncio.Event()
        self._received = received_files
        self._quarantine = quarantine
        self._reputation = reputation
        self._filtering = filtering
        self._database = database
        self._rating = asyncio.Lock()

    async def resume(self) -> None:
        """Finish the verdict that was being given when the daemon last stopped, if any."""
        try:
            async with self._rating:
                await self._quarantine.resolve()
                match await self._database.run(state.get, _UNFINISHED):
                    case {"file": [sha256, name], "good": good}:
                        await self._rate_file(sha256, name, good)
                    case {"folder": [provider, path], "good": good}:
                        await self._rate_folder(provider, path, good)
        except (PeerdError, OSError) as error:
            log.warning("a verdict was cut short, and cannot be finished", cause=str(error))
        finally:
            self.resumed.set()

    async def rate(self, sha256: str, good: bool, name: str | None = None) -> RatedFiles:
        """Rate the downloads with these bytes: those of that name, or without a name all of them."""
        await self.resumed.wait()
        async with self._rating:
            return await self._rate_file(sha256, name, good)

    async def rate_folder(self, folder: FetchedFolder, good: bool) -> RatedFiles:
        await self.resumed.wait()
        async with self._rating:
            return await self._rate_folder(*folder.source, good)

    @asynccontextmanager
    async def _stored(self, **verdict: object) -> AsyncIterator[None]:
        """Keep a note of the verdict in the database while its steps are taken."""
        await self._quarantine.resolve()
        # guard: a verdict is stored before its steps
        await self._database.run_with_reserve(state.put, _UNFINISHED, verdict)
        try:
            yield
        except PeerdError:  # the user is told, and may well give another verdict before the next start
            await self._database.run_with_reserve(state.put, _UNFINISHED, None)
            raise
        await self._database.run_with_reserve(state.put, _UNFINISHED, None)

    def _writer_for(self, good: bool) -> Callable[..., Awaitable[Any]]:
        """A bad verdict narrows what is shared, so it is stored on a full disk too."""
        return self._database.run if good else self._database.run_with_reserve

    async def _rate_file(self, sha256: str, name: str | None, good: bool) -> RatedFiles:
        if not (copies := await self._copies_of(sha256)):
            raise NotFound(f"no file with the hash {sha256} has been downloaded here; see `peerd downloads`")
        async with self._stored(file=(sha256, name), good=good):
            files = [each for each in copies if fold(each.name) == fold(name or "")] or copies
            names = {fold(each.name) for each in files}
            # The same bytes under another name may be fine: a fake is often a real file, misnamed.
            by_name = len(files) < len(copies) or bool(name and not good)
            await self._writer_for(good)(received.judge, files, _judgement(good), by_folder=False)
            self._received.note(*files)
            providers = await self._reputation.correct({sha256: names if by_name else None}, good)
            if good:
                await self._unblock([Rule(sha256), *map(_rule_by_name, files)])
                await self._quarantine.release(files)
            else:
                await self._block(files[0], by_name=by_name)
                await self._quarantine.lock_away(files)
        files = [each for each in await self._received.with_hashes([sha256]) if fold(each.name) in names]
        await asyncio.to_thread(files.sort, key=lambda each: not may_be_there(each.path))
        return RatedFiles(files, providers)

    async def _copies_of(self, sha256: str) -> list[Received]:
        """The records of these bytes, with their present paths if their folders have been renamed."""
        in_folders = [each for each in await self._received.with_hashes([sha256]) if each.folder]
        missing = await asyncio.to_thread(lambda: [f for f in in_folders if not may_be_there(f.path)])
        for download in {each.download for each in missing if each.download}:
            await follow_renamed_folder(self._received.folder, [download], self._database)
        return await self._received.with_hashes([sha256])

    async def _block(self, file: Received, *, by_name: bool) -> None:
        await self._filtering.add([FilterEntry(_rule_by_name(file) if by_name else Rule(file.sha256))])
        # A rule is passed on to the clusters once it has matched a file.
        self._filtering.check(Content(fold(file.name), file.sha256, 0, None))

    async def _rate_folder(self, provider: str, path: str, good: bool) -> RatedFiles:
        run = self._database.run
        fetches = await run(folders.fetched_from, provider, path)
        if not (downloads := await run(folders.with_files, [each.download for each in fetches])):
            raise NotFound(f"none of the files in {fetches[-1].place} was downloaded: they were here before")
        async with self._stored(folder=(provider, path), good=good):
            await follow_renamed_folder(self._received.folder, downloads, self._database)
            files = await self._writer_for(good)(_judge_folder, provider, path, downloads, _judgement(good))
            self._received.note(*files)
            rated_before = await run(_rated_download, fetches)
            await self._reputation.rate_folder(rated_before or downloads[0], provider, good)
            if good:
                await self._lift_stored_blocks(files)
                await self._quarantine.release(files)
            else:
                await self._quarantine.lock_away(files)
        brought = await run(received.of_downloads, downloads)
        files = [each for each in brought if each.by_folder]
        return RatedFiles(files, [provider], len(brought) - len(files))

    async def _lift_stored_blocks(self, files: Sequence[Received]) -> None:
        """Remove the rule and the verdict that a home before format 5 got for each file of a bad folder."""
        rules, names = self._filtering.entries, dict[str, set[str]]()
        blocked = [each for each in files if each.by_folder and _rule_by_name(each).id_in(PERSONAL) in rules]
        for file in blocked:
            names.setdefault(file.sha256, set()).add(fold(file.name))
        if blocked:
            await self._reputation.correct(names, True, of_many=True)
            await self._reputation.recount()
            await self._unblock(list(map(_rule_by_name, blocked)))

    async def _unblock(self, rules: list[Rule]) -> None:
        if keys := {rule.id_in(PERSONAL) for rule in rules} & self._filtering.entries.keys():
            await self._filtering.remove_all(keys)


def _judge_folder(
    db: Connection, provider: str, path: str, downloads: list[str], verdict: Judgement
) -> list[Received]:
    """Store a verdict on a folder. Returns the records of its files as they were before the verdict."""
    files = [
        each
        for each in received.of_downloads(db, downloads)
        # guard: the narrower verdict wins
        if not each.has_own_verdict
    ]
    folders.rate(db, provider, path, verdict)
    received.judge(db, files, verdict, by_folder=True)
    return files


def _rated_download(db: Connection, fetches: Sequence[FetchedFolder]) -> str | None:
    """The download that carries the user's verdict, of which a folder has one however often it came."""
    return next(
        (each.download for each in fetches if verdicts.on_folder(db, each.download, each.provider)), None
    )


def _judgement(good: bool) -> Judgement:
    return "good" if good else "bad"


def _rule_by_name(file: Received) -> Rule:
    name = fold(file.name)
    if len(pattern := glob.escape(name)) > limits.NAME_CHARS:
        pattern = glob.escape(name[: limits.NAME_CHARS // 4]) + "*"
    return Rule(file.sha256, pattern)
