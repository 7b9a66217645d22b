"""The user's verdict on a download: what it says of its providers, what it blocks, and where the file goes.

A verdict on a file is about its bytes, under one name or under any. A verdict on a folder is about that
folder from that provider, and yields to a verdict on one of its files.

Each verdict is stored before any of its steps is taken, and each step can be taken twice. So one that a
crash cuts short is finished at the next start.
"""

import asyncio
import glob
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base import limits
from peerd.base.errors import NotFound, PeerdError
from peerd.base.listing import may_be_there
from peerd.base.logs import log
from peerd.base.text import fold
from peerd.clusters.filtering import Filtering
from peerd.download.disk.quarantine import Quarantine
from peerd.download.disk.received import ReceivedFiles
from peerd.filters.lists import Entry
from peerd.filters.matching import PERSONAL
from peerd.filters.rules import Content, Rule
from peerd.reputation.reputation import Reputation
from peerd.store import folders, received, state
from peerd.store.database import Database
from peerd.store.folders import FetchedFolder
from peerd.store.received import Received
from peerd.store.rows import Judgement

_UNFINISHED = "rating"


class RatedFiles(NamedTuple):
    files: list[Received]  # those that the verdict is on, as they now are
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
        except PeerdError as error:
            log.warning("a verdict was cut short, and cannot be finished", cause=str(error))
        finally:
            self.resumed.set()

    async def rate(self, sha256: str, good: bool, name: str | None = None) -> RatedFiles:
        """These bytes, under that name or under any."""
        await self.resumed.wait()
        async with self._rating:
            return await self._rate_file(sha256, name, good)

    async def rate_folder(self, folder: FetchedFolder, good: bool) -> RatedFiles:
        await self.resumed.wait()
        async with self._rating:
            return await self._rate_folder(*folder.source, good)

    @asynccontextmanager
    async def _stored(self, **verdict: object) -> AsyncIterator[None]:
        await self._quarantine.resolve()
        await self._database.run_with_reserve(state.put, _UNFINISHED, verdict)
        try:
            yield
        except PeerdError:  # the user is told, and may well give another verdict before the next start
            await self._database.run_with_reserve(state.put, _UNFINISHED, None)
            raise
        await self._database.run_with_reserve(state.put, _UNFINISHED, None)

    async def _rate_file(self, sha256: str, name: str | None, good: bool) -> RatedFiles:
        if not (copies := await self._received.with_hashes([sha256])):
            raise NotFound(f"no file with the hash {sha256} has been downloaded here; see `peerd downloads`")
        async with self._stored(file=(sha256, name), good=good):
            files = [each for each in copies if fold(each.name) == fold(name or "")] or copies
            spares_others = len(files) < len(copies)
            names = {fold(each.name) for each in files}
            by_name = spares_others or bool(name and not good)
            await self._database.run(received.judge, files, _judgement(good), by_folder=False)
            self._received.note(*files)
            providers = await self._reputation.correct({sha256: names if by_name else None}, good)
            if good:
                await self._unblock([Rule(sha256), *map(_rule_by_name, files)])
                await self._quarantine.release(files)
            else:
                await self._filtering.add([Entry(_rule_by_name(files[0]) if by_name else Rule(sha256))])
                self._filtering.check(
                    Content(fold(files[0].name), sha256, 0, None)
                )  # a hit tells the clusters
                await self._quarantine.lock_away(files)
        files = [each for each in await self._received.with_hashes([sha256]) if fold(each.name) in names]
        return RatedFiles(
            await asyncio.to_thread(sorted, files, key=lambda each: not may_be_there(each.path)), providers
        )

    async def _rate_folder(self, provider: str, path: str, good: bool) -> RatedFiles:
        run = self._database.run
        fetches = await run(folders.fetched_from, provider, path)
        if not (downloads := await run(folders.with_files, [each.download for each in fetches])):
            raise NotFound(f"none of the files in {fetches[-1].place} was downloaded: they were here before")
        async with self._stored(folder=(provider, path), good=good):
            await self._received.follow_renamed_folder(await run(received.of_downloads, downloads))
            files = await run(_judge_folder, provider, path, downloads, _judgement(good))
            self._received.note(*files)
            await self._reputation.rate_folder(downloads[0], provider, good)
            if good:
                await self._lift_stored_blocks(files)
                await self._quarantine.release(files)
            else:
                await self._quarantine.lock_away(files)
        brought = await run(received.of_downloads, downloads)
        files = [each for each in brought if each.by_folder]
        return RatedFiles(files, [provider], len(brought) - len(files))

    async def _lift_stored_blocks(self, files: Sequence[Received]) -> None:
        """Before format 5, a folder was rated bad by a rule and a verdict for each of its files."""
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
    """Returns the files that the verdict is on, as they were before it."""
    files = [each for each in received.of_downloads(db, downloads) if not each.has_own_verdict]
    folders.rate(db, provider, path, verdict)
    received.judge(db, files, verdict, by_folder=True)
    return files


def _judgement(good: bool) -> Judgement:
    return "good" if good else "bad"


def _rule_by_name(file: Received) -> Rule:
    name = fold(file.name)
    if len(pattern := glob.escape(name)) > limits.NAME_CHARS:
        pattern = glob.escape(name[: limits.NAME_CHARS // 4]) + "*"
    return Rule(file.sha256, pattern)
