"""The jobs on a folder's stored listing: which files are next, who else has them, and what came of them."""

import asyncio
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import get_args

from peerd.base import limits
from peerd.download.disk.hidden_folders import HiddenFolders
from peerd.download.disk.placement import Placement
from peerd.download.objections import Objections, shunned
from peerd.download.queue import jobs
from peerd.download.queue.folder_jobs import (
    Counted,
    CountFiles,
    FindHolders,
    FolderEntry,
    FolderSource,
    Holders,
    NextFiles,
    Settle,
    Upcoming,
)
from peerd.download.queue.jobs import Event, Report
from peerd.download.queue.record import ChangedFile, FoundBad, MissingFile
from peerd.protocol.messages import Offer
from peerd.reputation.reputation import Reputation
from peerd.search.findings import Candidate
from peerd.search.search import Search
from peerd.store import folders
from peerd.store.database import Database
from peerd.store.rows import FileState, Outcome

_NAMED_MISSING = 100  # of the files that did not come, and of those found bad, in the download's record
_NAMED_CHANGES = 20
_BYTES_AT_ONCE = 256 * limits.MIB  # of files that one job may hash, so that a long check shows progress


class FolderContents:
    def __init__(
        self,
        search: Search,
        objections: Objections,
        placement: Placement,
        reputation: Reputation,
        hidden: HiddenFolders,
        database: Database,
        most_providers: int,
    ) -> None:
        self._hidden = hidden
        self._most_providers = most_providers
        self._search = search
        self._objections = objections
        self._placement = placement
        self._reputation = reputation
        self._database = database

    async def next_files(self, job: NextFiles, _: Report) -> Event:
        source = job.source
        if job.elsewhere and (source.request.provider or not self._search.has_others(source.provider)):
            return Upcoming([], [], None)
        rows = await self._database.run(
            folders.page, source.download, ["queued"], job.after, limits.BATCH_FILES
        )
        sizes = accumulate((file.size for _, file, _, _ in rows), initial=0)
        entries = [
            FolderEntry.of(*row[:2])
            for row, before in zip(rows, sizes, strict=False)
            if before < _BYTES_AT_ONCE
        ]
        after = entries[-1].number if len(rows) == limits.BATCH_FILES or len(entries) < len(rows) else None
        if job.elsewhere:
            holders = await self._search.likely_holders(
                _open_hashes(each.offer for each in entries), source.provider
            )
            held = set[str]().union(*holders.values())
            entries = [each for each in entries if each.file.sha256 in held]
        settled = await self._placement.look_for(source, entries)
        # guard: filters in a folder
        settled |= await self._rule_out(source, [each for each in entries if each.number not in settled])
        if settled:
            await self._database.run(folders.settle, source.download, list(settled.values()))
        return Upcoming(
            [each for each in entries if each.number not in settled], list(settled.values()), after
        )

    async def find_holders(self, job: FindHolders, _: Report) -> Event:
        source, size = job.source, sum(each.size for each in job.wanted)
        if job.of_all and (
            cause := await asyncio.to_thread(self._hidden.lack_of_room, source.request.top, size)
        ):
            return jobs.Fault(cause)
        # guard: a batch from the named provider alone
        if source.request.provider:
            return Holders([])
        hashes = _open_hashes(job.wanted)
        holders = await self._search.likely_holders(hashes, source.provider, of_all=job.of_all)
        trusted = dict.fromkeys(
            each for each in holders if not self._objections.distrust(each, source.request)
        )
        best: list[str] = []
        while trusted and len(best) < self._most_providers:
            best.append(self._reputation.advisor.pick(trusted))
            del trusted[best[-1]]
        return Holders(best)

    async def settle(self, job: Settle, _: Report) -> Event:
        await self._database.run(folders.settle, job.download, job.outcomes)
        return jobs.Succeeded()

    async def count(self, job: CountFiles, _: Report) -> Event:
        source, run = job.source, self._database.run
        await self._reputation.recount()  # so that trust is up to date when the download is shown as done
        counts, missing = await run(folders.counts, source.download), []
        if "refused" in counts or "failed" in counts:
            missing = [
                MissingFile.model_validate({"path": file.path, "state": state, "reason": reason or ""})
                for _, file, state, reason in await run(
                    folders.page, source.download, ["refused", "failed"], 0, _NAMED_MISSING
                )
            ]
        changes = await run(folders.count_changes, source.download)
        is_all_new = changes == {"new": counts.get("done")}
        first = [] if is_all_new else await run(folders.first_changes, source.download, _NAMED_CHANGES)
        changed = [ChangedFile(path=path, change=change) for path, change in first]
        path = await asyncio.to_thread(self._placement.path_of, source.request.top, source.place)
        found_bad = await self._found_bad(source.download)
        restricted = await run(folders.has_restricted, source.download)
        return Counted(counts, missing, source.place, path, found_bad, changes, changed, restricted)

    async def _found_bad(self, download: str) -> list[FoundBad]:
        found, after, run = list[FoundBad](), 0, self._database.run
        while rows := await run(folders.page, download, get_args(FileState), after, limits.LISTED_AT_ONCE):
            found += self._objections.found_bad([file for _, file, _, _ in rows])
            after = rows[-1][0]
        return found[:_NAMED_MISSING]

    async def _rule_out(self, source: FolderSource, entries: Sequence[FolderEntry]) -> dict[int, Outcome]:
        if source.request.force or not entries:
            return {}
        candidates = [Candidate(source.provider, each.offer) for each in entries]
        refusals = await self._objections.refusals(candidates, source.request_for(entries[0]))
        why = shunned(self._objections.found_bad([each.file for each in entries]), source.request)
        return {
            entry.number: entry.outcome("refused", reason)
            for entry, candidate, refusal in zip(entries, candidates, refusals, strict=True)
            if (reason := self._objections.filtered(candidate) or refusal or why.get(entry.file.sha256))
        }


def _open_hashes(offers: Iterable[Offer]) -> set[str]:
    """The hashes for which other providers may be sought."""
    return {each.sha256 for each in offers if not each.restricted}
