"""The jobs that end a transfer: scanning its files, recording the verdicts, and naming the files.

A verdict is bad only if the bytes contradict the signed offer, or the scanner objects to them.
"""

import asyncio
import os
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from peerd.base.errors import OwnFault
from peerd.base.paths import is_absent
from peerd.base.text import fold, path_text
from peerd.download.broker import Broker
from peerd.download.disk.hidden_folders import HiddenFolders
from peerd.download.disk.partial_file import PartialFileRemoved
from peerd.download.disk.placement import Placement
from peerd.download.disk.quarantine import Quarantine
from peerd.download.disk.received import ReceivedFiles, Staged
from peerd.download.disk.writer import Writer
from peerd.download.queue import jobs, reasons
from peerd.download.queue.folder_jobs import BatchScanned, DeliverBatch, FolderEntry, ScanBatch, Settled
from peerd.download.queue.jobs import Event, Report, Sender
from peerd.download.queue.record import DownloadRequest, ListedRequest
from peerd.download.restricted import RestrictedHashes
from peerd.download.scanner import Scanner
from peerd.reputation.reputation import Reputation
from peerd.share.disk import has_hash, stamps_of
from peerd.store import folders
from peerd.store.database import Database
from peerd.store.received import Received
from peerd.store.rows import Judgement, Outcome, Stamp
from peerd.store.verdicts import VerdictRow
from peerd.trust.evidence import Basis

_JUDGEMENTS: dict[bool | None, Judgement] = {True: "good", False: "bad", None: "unchecked"}
_UNCHECKED, _CLEARED = jobs.Scanned(True, "unchecked"), jobs.Scanned(True, "good", by_user=True)


class _Unscanned(NamedTuple):
    path: bytes
    sha256: str
    name: str


class _Arrival(NamedTuple):
    """A file that is whole and scanned, and still lies in its hidden folder."""

    staged: Staged
    senders: Sequence[Sender]
    scan: jobs.Scanned
    request: DownloadRequest


class Delivery:
    def __init__(
        self,
        writer: Writer,
        hidden: HiddenFolders,
        received: ReceivedFiles,
        restricted: RestrictedHashes,
        placement: Placement,
        quarantine: Quarantine,
        reputation: Reputation,
        broker: Broker,
        scanner: Scanner | None,
        database: Database,
    ) -> None:
        self._writer = writer
        self._hidden = hidden
        self._received = received
        self._restricted = restricted
        self._placement = placement
        self._quarantine = quarantine
        self._reputation = reputation
        self._broker = broker
        self._scanner = scanner
        self._database = database

    async def blame(self, job: jobs.Blame, _: Report) -> Event:
        verdict = _verdict(job.download, job.cheat, False, "hash")._replace(on_content=False)
        await self._reputation.record([verdict])
        return jobs.Succeeded()

    async def scan(self, job: jobs.ScanFile, _: Report) -> Event:
        path = bytes(self._writer.file(job.sha256).path)
        (scan,) = await self._scan_all([_Unscanned(path, job.sha256, job.name)])
        return scan

    async def scan_batch(self, job: ScanBatch, _: Report) -> Event:
        key, files, contents = secrets.token_hex(8), [], []
        for entry, _sender, data in job.files:
            path = self._path_of(job.top, key, entry)
            files.append(_Unscanned(path, entry.file.sha256, entry.file.name))
            contents.append((path, data, entry.file.modified))
        writing = asyncio.ensure_future(asyncio.to_thread(self._hidden.write_small, job.top, key, contents))
        try:
            await asyncio.shield(writing)
            return BatchScanned(key, await self._scan_all(files))
        except BaseException:
            # A thread cannot be cancelled, so it must end before its files are removed.
            await asyncio.gather(writing, return_exceptions=True)
            await asyncio.to_thread(self._hidden.discard, key)
            raise

    async def deliver(self, job: jobs.Deliver, _: Report) -> Event:
        scan, offer = job.scan, job.senders[0].offer
        listed = job.request if isinstance(job.request, ListedRequest) else None
        file = _record_of(job.download, job.name, offer.sha256, scan, job.request)
        path = bytes(self._writer.file(offer.sha256).path)
        staged = Staged(path, offer.size, file, listed.modified if listed else None)
        (kept,) = await self._deliver_all(job.download, [_Arrival(staged, job.senders, scan, job.request)])
        if isinstance(kept, OSError):
            return jobs.Delivered(None, reasons.unplaceable(kept))
        return jobs.Delivered(path_text(kept.path) if kept else None)

    async def deliver_batch(self, job: DeliverBatch, _: Report) -> Event:
        source, key, scans, arrivals = job.source, job.scanned.key, job.scanned.scans, []
        for (entry, sender, _data), scan in zip(job.files, scans, strict=True):
            listed, request = entry.file, source.request_for(entry)
            file = _record_of(source.download, listed.name, listed.sha256, scan, request)
            staged = Staged(self._path_of(request.top, key, entry), listed.size, file)
            arrivals.append(_Arrival(staged, [sender], scan, request))
        outcomes = list(job.given_up)
        if arrivals:
            try:
                kept = await self._deliver_all(source.download, arrivals)
            finally:
                await asyncio.to_thread(self._hidden.discard, key)
            outcomes += map(_outcome_of, (each.entry for each in job.files), scans, kept)
        await self._database.run(folders.settle, source.download, outcomes)
        return Settled(outcomes)

    def _path_of(self, top: bytes, key: str, entry: FolderEntry) -> bytes:
        return self._hidden.path_in(top, key, entry.number, entry.offer.name)

    async def _scan_all(self, files: Sequence[_Unscanned]) -> list[jobs.Scanned]:
        """The scanner gets the files together, so that a program that is slow to start starts only once."""
        earlier = await self._received.with_hashes(each.sha256 for each in files)
        rated_good = {
            (each.sha256, fold(each.name))
            for each in earlier
            if each.has_own_verdict and each.judgement == "good"
        }
        scans = [_CLEARED if (each.sha256, fold(each.name)) in rated_good else _UNCHECKED for each in files]
        if scanner := self._scanner:
            due = [index for index, scan in enumerate(scans) if scan is _UNCHECKED]
            results = await asyncio.gather(
                *(_scan(scanner, files[each]) for each in due), return_exceptions=True
            )
            for index, result in zip(due, results, strict=True):
                if isinstance(result, BaseException):
                    raise result
                scans[index] = result
        return scans

    async def _deliver_all(
        self, download: str, arrivals: Sequence[_Arrival]
    ) -> list[Received | OSError | None]:
        """Returns each file's record, or the error that kept it from its name, or None if it is gone."""
        # This comes first, so that no verdict or file is ever there without it.
        await self._restricted.add(
            each.staged.file.sha256
            for each in arrivals
            if (isinstance(each.request, ListedRequest) and each.request.restricted)
            or any(sender.offer.restricted for sender in each.senders)
        )
        verdicts = [
            _verdict(download, sender, _earned_by(each), _basis_of(each.scan))
            for each in arrivals
            for sender in each.senders
        ]
        await self._reputation.record(verdicts, of_many=bool(arrivals[0].staged.file.folder))
        tickets = {sender.ticket for each in arrivals for sender in each.senders}
        await asyncio.gather(*map(self._broker.confirm, tickets))
        kept: dict[int, Received | OSError | None] = {}
        to_name: dict[int, _Arrival] = {}
        for index, (staged, _, scan, _) in enumerate(arrivals):
            if scan.good is False:
                kept[index] = await self._quarantine.reject(staged.path, staged.file, scan.detail)
            elif not scan.removed:
                to_name[index] = arrivals[index]
        kept |= zip(to_name, await self._keep_all(download, list(to_name.values())), strict=True)
        return [kept.get(index) for index in range(len(arrivals))]

    async def _keep_all(self, download: str, arrivals: Sequence[_Arrival]) -> list[Received | OSError]:
        listed = [(each.request, each.staged) for each in arrivals if isinstance(each.request, ListedRequest)]
        if listed:
            return await self._placement.keep_all(download, listed)
        return await self._received.keep_all([each.staged for each in arrivals])


async def _scan(scanner: Scanner, file: _Unscanned) -> jobs.Scanned:
    path = Path(os.fsdecode(file.path))
    if (before := _stamp(path)) is None:
        raise PartialFileRemoved
    good, detail = await scanner.scan(path)
    if (after := _stamp(path)) is None:
        if is_absent(path.parent):  # the whole hidden folder is gone, which no scanner would cause
            raise PartialFileRemoved
        good = False if good is False else None
        return jobs.Scanned(good, _JUDGEMENTS[good], detail=detail, removed=True)
    untouched = after.same_bytes_as(before)
    # guard: damage before a scan
    if good is False and untouched and not await asyncio.to_thread(has_hash, file.path, file.sha256):
        raise OwnFault("the file was damaged on our own disk, so the damaged part is fetched again")
    return jobs.Scanned(good, _JUDGEMENTS[good], detail=detail)


def _stamp(path: Path) -> Stamp | None:
    return stamps_of([name := os.fsencode(path)]).get(name)


def _record_of(
    download: str, name: str, sha256: str, scan: jobs.Scanned, request: DownloadRequest
) -> Received:
    """A record whose path is still empty. It gets one when the file is given its name."""
    folder = request.folder if isinstance(request, ListedRequest) else ""
    return Received(b"", name, sha256, scan.judgement, scan.by_user, None, folder, download, top=request.top)


def _outcome_of(entry: FolderEntry, scan: jobs.Scanned, kept: Received | OSError | None) -> Outcome:
    if scan.good is False:
        return entry.outcome(
            "refused", scan.detail + reasons.after_rejection(entry.file.sha256, kept=bool(kept))
        )
    if kept is None:
        return entry.outcome("failed", str(reasons.removed_by_scanner(scan.detail)))
    if isinstance(kept, OSError):
        return entry.outcome("failed", reasons.unplaceable(kept))
    return entry.outcome("done", scan.detail or None)


def _earned_by(arrival: _Arrival) -> bool | None:
    """A followed provider can begin any number of downloads here, so those can count only against it."""
    # guard: no credit for a follow's updates
    if arrival.request.unasked and arrival.scan.good and not arrival.scan.by_user:
        return None
    return arrival.scan.good


def _basis_of(scan: jobs.Scanned) -> Basis:
    return "user" if scan.by_user else "unchecked" if scan.judgement == "unchecked" else "scanner"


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
