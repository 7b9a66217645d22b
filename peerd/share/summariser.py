"""Keeps our summary and vocabulary in line with what anyone is offered, at a cost that follows the change.

New files are added to the summary as it stands. A file that has gone cannot be taken out of a Bloom
filter, and only draws some searches in vain. The summary is built anew once enough has changed, and at once
when the user withdraws something: by an exclusion, an audience, removing a share, or a verdict on a download.
"""

import asyncio
import time

from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import fold
from peerd.network.directory import Directory
from peerd.protocol.records import SUMMARY, WORDS
from peerd.protocol.summary import Summary
from peerd.protocol.vocabulary import Vocabulary
from peerd.share.audiences import ANYONE
from peerd.share.shares import Shares
from peerd.store.rows import SharedFile

_PAGE = 500  # files; a few milliseconds, after which others get the database and the loop
_DRIFT = 0.05  # the part of the files that may change. So many more raise the false hits by a sixth


class Summariser:
    def __init__(self, shares: Shares, directory: Directory) -> None:
        self.count = 0  # of the files offered, restricted ones included
        self.published: Signal[[]] = Signal()
        self._shares = shares
        self._directory = directory
        self._summarised = 0  # how many files
        self._packed = self._words = b""
        self._slack = -1  # files that may yet come or go before the summary is built anew
        self._new: list[SharedFile] | None = None  # files not yet summarised; None asks for a new summary
        self._downloads: set[int] = set()  # the numbers of the downloads in the summary
        self._changed = Wakeup()
        shares.added.subscribe(self._note_added)
        # guard: the summary follows an exclusion
        shares.reconfigured.subscribe(self._note_reconfigured)
        shares.withdrawn.subscribe(self._changed.set)

    def start(self, tasks: Tasks) -> None:
        self._changed.set()
        tasks.repeat(self._round)

    def _note_added(self, files: list[SharedFile]) -> None:
        if self._new is None or len(self._new) + len(files) > _PAGE:
            self._new = None
        else:
            rule = self._shares.rule
            self._new += [each for each in files if not each.download and rule.offers_to(each, ANYONE)]
        self._changed.set()

    def _note_reconfigured(self) -> None:
        self._new = None
        self._changed.set()

    async def _round(self) -> None:
        await self._shares.walked.wait()
        await self._changed.wait()
        began = time.monotonic()
        try:
            await self._summarise()
        except BaseException:
            self._new = None
            self._changed.set()
            raise
        # However large the share, summarising it takes a small part of our time.
        shortest = self._directory.every(self._directory.timers.publish)
        await asyncio.sleep(max(shortest, 10 * (time.monotonic() - began)))

    async def _summarise(self) -> None:
        census = await self._shares.take_census()
        public = census.offered_to(ANYONE, self._shares.audiences)
        count, downloads = public.files, public.downloads
        new, self._new = self._new, []
        # guard: the summary follows a verdict
        if not self._downloads <= {each.number for each in downloads}:
            new = None
        if new is not None:
            new += [each for each in downloads if each.number not in self._downloads]
            if not new and (count, census.files) == (self._summarised, self.count):
                return
        # The count can exceed what was announced, as when a folder returns that was only away.
        if new is None or count > self._summarised + len(new):
            self._slack = -1
        else:
            gone = self._summarised + len(new) - count
            self._slack -= len(new) + gone
        if self._slack < 0:
            await self._build(count)
        elif new:
            self._add(new, summary := Summary(), vocabulary := Vocabulary(self._words))
            self._packed, self._words = summary.added_to(self._packed), vocabulary.packed()
        has_grown = census.files > self.count or (count > 0 and new != [])
        self.count, self._summarised = census.files, count
        self._downloads = {each.number for each in downloads}
        # Even if no bit has changed, a new version tells those who wait for a file to ask again.
        self._directory.publish(SUMMARY, self._packed, anew=has_grown)
        self._directory.publish(WORDS, self._words if count else b"")
        self.published.emit()

    async def _build(self, count: int) -> None:
        summary, vocabulary, after = Summary(), Vocabulary.for_files(count), 0
        while files := await self._shares.page(after, _PAGE, ANYONE):
            self._add(files, summary, vocabulary)
            after = files[-1].number
        self._packed, self._words = summary.packed(), vocabulary.shrunk().packed()
        self._slack = int(_DRIFT * count)

    def _add(self, files: list[SharedFile], summary: Summary, vocabulary: Vocabulary) -> None:
        for file in files:
            summary.add(fold(file.name), file.sha256)
        vocabulary.add({*(file.name for file in files), *map(self._shares.public_folder_of, files)})
