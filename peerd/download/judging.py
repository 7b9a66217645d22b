"""The jobs that end a transfer: the scanner's word, the verdicts, and the move into place.

A verdict is bad only if the bytes contradict the signed offer, or the scanner objects to them.
"""

import asyncio
import os
from pathlib import Path

from peerd.base.text import fold, path_text
from peerd.download.broker import Broker
from peerd.download.machine import jobs
from peerd.download.machine.jobs import Event, Sender
from peerd.download.partial import Removed
from peerd.download.received import ReceivedFiles
from peerd.download.scanner import Scanner
from peerd.download.storage import Report, Storage
from peerd.reputation.reputation import Reputation
from peerd.share.disk import has_hash, stamps_of
from peerd.store.received import Received
from peerd.store.rows import Judgement, Stamp
from peerd.store.verdicts import VerdictRow
from peerd.trust.evidence import Basis

_JUDGEMENTS: dict[bool | None, Judgement] = {True: "good", False: "bad", None: "unchecked"}


class Judge:
    def __init__(
        self,
        storage: Storage,
        received: ReceivedFiles,
        reputation: Reputation,
        broker: Broker,
        scanner: Scanner | None,
    ) -> None:
        self._storage = storage
        self._received = received
        self._reputation = reputation
        self._broker = broker
        self._scanner = scanner

    async def blame(self, job: jobs.Blame, _: Report) -> Event:
        verdict = _verdict(job.download, job.cheat, False, "hash")
        await self._reputation.record([verdict._replace(on_content=False)])
        return jobs.Done()

    async def scan(self, job: jobs.Scan, _: Report) -> Event:
        earlier = await self._received.with_hashes([job.sha256])
        if any(
            each.by_user and each.judgement == "good" and fold(each.name) == fold(job.name)
            for each in earlier
        ):
            return jobs.Scanned(True, "good", by_user=True)
        if self._scanner is None:
            return jobs.Scanned(True, "unchecked")
        path = self._storage.file(job.sha256).path
        if (before := _stamp(path)) is None:
            raise Removed
        good, detail = await self._scanner.scan(path)
        if (after := _stamp(path)) is None:
            if not path.parent.is_dir():  # no scanner did that, so its word is on no file
                raise Removed
            good = False if good is False else None
            return jobs.Scanned(good, _JUDGEMENTS[good], detail=detail, removed=True)
        untouched = after.same_bytes_as(before)
        if (
            good is False
            and untouched
            and not await asyncio.to_thread(has_hash, os.fsencode(path), job.sha256)
        ):
            return jobs.Fault("the file was damaged on our own disk, so the damaged part is fetched again")
        return jobs.Scanned(good, _JUDGEMENTS[good], detail=detail)

    async def deliver(self, job: jobs.Deliver, _: Report) -> Event:
        scan, sha256 = job.scan, job.senders[0].offer.sha256
        basis: Basis = "user" if scan.by_user else "unchecked" if scan.judgement == "unchecked" else "scanner"
        await self._reputation.record(
            [_verdict(job.download, each, scan.good, basis) for each in job.senders]
        )
        await asyncio.gather(*(self._broker.confirm(each.ticket) for each in job.senders))
        source, file = (
            self._storage.file(sha256).path,
            Received(b"", job.name, sha256, scan.judgement, scan.by_user),
        )
        if scan.good is False:
            kept = await self._received.reject(source, file)
        else:
            kept = None if scan.removed else await self._received.keep(source, file)
        return jobs.Delivered(path_text(kept.path) if kept else None)


def _stamp(path: Path) -> Stamp | None:
    return stamps_of([name := os.fsencode(path)]).get(name)


def _verdict(download: str, sender: Sender, good: bool | None, basis: Basis) -> VerdictRow:
    provider, offer, (transfer, acceptance) = sender
    return VerdictRow(
        download,
        provider,
        offer.sha256,
        good,
        confidence=offer.confidence,
        transfer=transfer,
        acceptance=acceptance,
        name=offer.name,
        basis=basis,
    )
