"""The user's last word on a download: its providers' verdicts, a personal rule, and where the file is.

Falsely named is not harmful. A verdict by name leaves those who offered the bytes under another alone.
"""

import asyncio
import glob
import os

from peerd.base import limits
from peerd.base.errors import NotFound, OwnFault
from peerd.base.text import fold, path_text
from peerd.clusters.filtering import Filtering
from peerd.download.received import ReceivedFiles
from peerd.filters.lists import Entry
from peerd.filters.matching import PERSONAL
from peerd.filters.rules import Content, Rule
from peerd.reputation.reputation import Reputation
from peerd.store.received import Received


class Rater:
    def __init__(self, received: ReceivedFiles, reputation: Reputation, filtering: Filtering) -> None:
        self._received = received
        self._reputation = reputation
        self._filtering = filtering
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
            providers = await self._reputation.correct(sha256, names, good)
            if good:
                await self._unblock([Rule(sha256), *map(_rule_by_name, files)])
            else:
                await self._block(_rule_by_name(files[0]) if names else Rule(sha256), files[0])
            moved = [await self._move(file, good) for file in files]
            return await asyncio.to_thread(max, moved, key=lambda file: os.path.lexists(file.path)), providers

    async def _block(self, rule: Rule, file: Received) -> None:
        await self._filtering.add([Entry(rule)])
        self._filtering.check(Content(fold(file.name), file.sha256, 0, None))  # a hit tells the clusters

    async def _unblock(self, rules: list[Rule]) -> None:
        for key in (rule.id_in(PERSONAL) for rule in rules):
            if key in self._filtering.entries:
                await self._filtering.remove(key)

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
