"""The user's last word on a download: its providers' verdicts, a personal rule, and where the file is.

Falsely named is not harmful. A verdict by name leaves those who offered the bytes under another alone.
"""

import asyncio
import glob
from collections.abc import Sequence

from peerd.base import limits
from peerd.base.errors import NotFound, OwnFault
from peerd.base.listing import may_be_there
from peerd.base.text import fold, path_text
from peerd.clusters.filtering import Filtering
from peerd.download.machine.folder_jobs import Source
from peerd.download.received import ReceivedFiles
from peerd.filters.lists import Entry
from peerd.filters.matching import PERSONAL
from peerd.filters.rules import Content, Rule
from peerd.reputation.reputation import Reputation
from peerd.store import folders
from peerd.store.database import Database
from peerd.store.received import Received


class Rater:
    def __init__(
        self, received: ReceivedFiles, reputation: Reputation, filtering: Filtering, database: Database
    ) -> None:
        self._received = received
        self._reputation = reputation
        self._filtering = filtering
        self._database = database
        self._rating = asyncio.Lock()

    async def rate(self, sha256: str, good: bool, name: str | None = None) -> tuple[Received, list[str]]:
        """These bytes, under that name or under any. Returns where the file now is, and who served it."""
        async with self._rating:
            copies = await self._received.with_hashes([sha256])
            if not copies:
                raise NotFound(
                    f"no file with the hash {sha256} has been downloaded here; see `peerd downloads`"
                )
            files = [each for each in copies if fold(each.name) == fold(name or "")] or copies
            spares_others = len(files) < len(copies)
            names = {fold(each.name) for each in files} if spares_others or (name and not good) else None
            providers = await self._reputation.correct({sha256: names}, good)
            if good:
                await self._unblock([Rule(sha256), *map(_rule_by_name, files)])
            else:
                await self._block([_rule_by_name(files[0]) if names else Rule(sha256)], files[0])
            moved = [await self._move(file, good) for file in files]
            return await asyncio.to_thread(max, moved, key=lambda file: may_be_there(file.path)), providers

    async def rate_folder(self, source: Source, good: bool) -> tuple[int, list[str]]:
        """Each file that it brought, under its name. Returns how many those are, and who served them.

        A file that the scanner or a filter kept out is no part of what the user has looked at.
        """
        rated, providers, after = 0, set(), 0
        async with self._rating:
            while rows := await self._database.run(
                folders.page, source.download, ["done"], after, limits.BATCH_FILES
            ):
                places = {(file.sha256, source.folder_for(file), file.name) for _, file, _, _ in rows}
                copies = await self._received.with_hashes({sha256 for sha256, _, _ in places})
                if files := [each for each in copies if (each.sha256, each.folder, each.name) in places]:
                    providers.update(await self._rate_all(files, good))
                rated, after = rated + len(files), rows[-1][0]
            await self._reputation.recount()
        return rated, sorted(providers)

    async def _rate_all(self, files: list[Received], good: bool) -> list[str]:
        names: dict[str, set[str]] = {}
        for file in files:
            names.setdefault(file.sha256, set()).add(fold(file.name))
        providers = await self._reputation.correct(names, good, of_many=True)
        rules = list(map(_rule_by_name, files))
        await (self._unblock(rules) if good else self._block(rules, files[0]))
        # Together, so that they share commits. But copies of one file would share a place in quarantine.
        while files:
            distinct = {each.sha256: each for each in files}
            files = [each for each in files if each is not distinct[each.sha256]]
            for moved in await asyncio.gather(
                *(self._move(each, good) for each in distinct.values()), return_exceptions=True
            ):
                if isinstance(moved, BaseException):
                    raise moved
        return providers

    async def _block(self, rules: Sequence[Rule], file: Received) -> None:
        await self._filtering.add(map(Entry, rules))
        self._filtering.check(Content(fold(file.name), file.sha256, 0, None))  # a hit tells the clusters

    async def _unblock(self, rules: list[Rule]) -> None:
        if keys := {rule.id_in(PERSONAL) for rule in rules} & self._filtering.entries.keys():
            await self._filtering.remove_all(keys)

    async def _move(self, file: Received, good: bool) -> Received:
        file = file._replace(judgement="good" if good else "bad", by_user=True)
        try:
            return await self._received.rejudge(file)
        except OSError as error:
            raise OwnFault(
                f"the verdict counts, but {path_text(file.path)} cannot be moved: {error.strerror}. "
                "Put that right, and rate it again"
            ) from error


def _rule_by_name(file: Received) -> Rule:
    name = fold(file.name)
    if len(pattern := glob.escape(name)) > limits.NAME_CHARS:
        pattern = glob.escape(name[: limits.NAME_CHARS // 4]) + "*"
    return Rule(file.sha256, pattern)
