"""The jobs that end a transfer: the scanner's word, the verdicts, and the move into place.

A verdict is bad only if the bytes contradict the signed offer, or the scanner objects to them.
"""

import asyncio
import os
from collections.abc import Sequence
from pathlib import Path

from peerd.base.listing import is_absent
from peerd.base.text import fold, path_text
from peerd.download.broker import Broker
from peerd.download.machine import jobs, reasons
from peerd.download.machine.jobs import Event, Report, Sender
from peerd.download.machine.record import ListedRequest
from peerd.download.partial import Removed
from peerd.download.quarantine import Quarantine
from peerd.download.received import ReceivedFiles, Staged
from peerd.download.scanner import Scanner
from peerd.download.storage import Storage
from peerd.reputation.reputation import Reputation
from peerd.share.disk import has_hash, stamps_of
from peerd.store.received import Received
from peerd.store.rows import Judgement, Stamp
from peerd.store.verdicts import VerdictRow
from peerd.trust.evidence import Basis

_JUDGEMENTS: dict[bool | None, Judgement] = {True: "good", False: "bad", None: "unchecked"}
_UNCHECKED, _CLEARED = jobs.Scanned(True, "unchecked"), jobs.Scanned(True, "good", by_user=True)


class Judge:
    def __init__(
        self,
        storage: Storage,
        received: ReceivedFiles,
        quarantine: Quarantine,
        reputation: Reputation,
        broker: Broker,
        scanner: Scanner | None,
    ) -> None:
        self._storage = storage
        self._received = received
        self._quarantine = quarantine
        self._reputation = reputation
        self._broker = broker
        self._scanner = scanner

    async def blame(self, job: jobs.Blame, _: Report) -> Event:
        await self._reputation.record([verdict_on_cheat(job.download, job.cheat)])
        return jobs.Done()

    async def scan(self, job: jobs.Scan, _: Report) -> Event:
        (scan,) = await self.scan_all([(bytes(self._storage.file(job.sha256).path), job.sha256, job.name)])
        return scan

    async def scan_all(self, files: Sequence[tuple[bytes, str, str]]) -> list[Event]:
        """Each is a path, a hash and a name. The scanner gets them together, so that it can start once."""
        earlier = await self._received.with_hashes(sha256 for _, sha256, _ in files)
        cleared = {
            (each.sha256, fold(each.name))
            for each in earlier
            if each.has_own_verdict and each.judgement == "good"
        }
        scans: list[Event] = [
            _CLEARED if cleared and (sha256, fold(name)) in cleared else _UNCHECKED
            for _, sha256, name in files
        ]
        if scanner := self._scanner:
            due = [place for place, scan in enumerate(scans) if scan is _UNCHECKED]
            work = (_scan(scanner, Path(os.fsdecode(files[each][0])), files[each][1]) for each in due)
            for place, scan in zip(due, await asyncio.gather(*work, return_exceptions=True), strict=True):
                if isinstance(scan, BaseException):
                    raise scan
                scans[place] = scan
        return scans

    async def deliver(self, job: jobs.Deliver, _: Report) -> Event:
        scan, sha256 = job.scan, job.senders[0].offer.sha256
        listed = job.request if isinstance(job.request, ListedRequest) else None
        verdicts = [verdict_after(job.download, each, scan) for each in job.senders]
        await self._reputation.record(verdicts, of_many=listed is not None)
        await asyncio.gather(*(self._broker.confirm(each.ticket) for each in job.senders))
        source = self._storage.file(sha256).path
        folder = listed.folder if listed else ""
        file = Received(b"", job.name, sha256, scan.judgement, scan.by_user, None, folder, job.download)
        if scan.good is False:
            kept = await self._quarantine.reject(bytes(source), file, scan.detail)
        elif scan.removed:
            kept = None
        else:
            staged = Staged(
                bytes(source), job.senders[0].offer.size, file, listed.modified if listed else None
            )
            (placed,) = await self._received.keep_all([staged])
            if isinstance(placed, OSError):
                return jobs.Delivered(None, reasons.unplaceable(placed))
            kept = placed
        return jobs.Delivered(path_text(kept.path) if kept else None)


async def _scan(scanner: Scanner, path: Path, sha256: str) -> Event:
    if (before := _stamp(path)) is None:
        raise Removed
    good, detail = await scanner.scan(path)
    if (after := _stamp(path)) is None:
        if is_absent(path.parent):  # no scanner did that, so its word is on no file
            raise Removed
        good = False if good is False else None
        return jobs.Scanned(good, _JUDGEMENTS[good], detail=detail, removed=True)
    untouched = after.same_bytes_as(before)
    if good is False and untouched and not await asyncio.to_thread(has_hash, os.fsencode(path), sha256):
        return jobs.Fault("the file was damaged on our own disk, so the damaged part is fetched again")
    return jobs.Scanned(good, _JUDGEMENTS[good], detail=detail)


def _stamp(path: Path) -> Stamp | None:
    return stamps_of([name := os.fsencode(path)]).get(name)


def verdict_on_cheat(download: str, cheat: Sender) -> VerdictRow:
    return _verdict(download, cheat, False, "hash")._replace(on_content=False)


def verdict_after(download: str, sender: Sender, scan: jobs.Scanned) -> VerdictRow:
    basis: Basis = "user" if scan.by_user else "unchecked" if scan.judgement == "unchecked" else "scanner"
    return _verdict(download, sender, scan.good, basis)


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
