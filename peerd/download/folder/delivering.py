"""The end of a batch: its verdicts, then its records, then its names, as for a single file."""

import asyncio

from peerd.download.broker import Broker
from peerd.download.judging import verdict_after, verdict_on_cheat
from peerd.download.machine import reasons
from peerd.download.machine.folder_jobs import Arrival, DeliverBatch, Settled, Source
from peerd.download.machine.jobs import Event, Report
from peerd.download.quarantine import Quarantine
from peerd.download.received import ReceivedFiles, Staged
from peerd.download.staging import Staging
from peerd.reputation.reputation import Reputation
from peerd.store import folders
from peerd.store.database import Database
from peerd.store.received import Received
from peerd.store.rows import Outcome


class BatchDeliverer:
    def __init__(
        self,
        staging: Staging,
        received: ReceivedFiles,
        quarantine: Quarantine,
        reputation: Reputation,
        broker: Broker,
        database: Database,
    ) -> None:
        self._staging = staging
        self._received = received
        self._quarantine = quarantine
        self._reputation = reputation
        self._broker = broker
        self._database = database

    async def deliver(self, job: DeliverBatch, _: Report) -> Event:
        source, fetched = job.source, job.fetched
        try:
            verdicts = [verdict_after(source.download, each.sender, each.scan) for each in fetched.arrivals]
            verdicts += [verdict_on_cheat(source.download, each) for each in fetched.cheats]
            await self._reputation.record(verdicts, of_many=True)
            await asyncio.gather(
                *map(self._broker.confirm, {each.sender.ticket for each in fetched.arrivals})
            )
            outcomes, kept = list(fetched.given_up), list[tuple[Arrival, Staged]]()
            for arrival in fetched.arrivals:
                staged = self._staged(source, fetched.key, arrival)
                if arrival.scan.good is False or arrival.scan.removed:
                    outcomes.append(await self._turn_away(arrival, staged))
                else:
                    kept.append((arrival, staged))
            placed = await self._received.keep_all([each[1] for each in kept])
        finally:
            if fetched.arrivals:
                await asyncio.to_thread(self._staging.discard, fetched.key)
        for arrival, file in zip((each[0] for each in kept), placed, strict=True):
            member, scan = arrival.member, arrival.scan
            if isinstance(file, OSError):
                outcomes.append(member.outcome("failed", reasons.unplaceable(file)))
            else:
                outcomes.append(member.outcome("done", scan.detail or None))
        if outcomes:
            await self._database.run(folders.settle, source.download, outcomes)
        return Settled(outcomes)

    def _staged(self, source: Source, key: str, arrival: Arrival) -> Staged:
        (number, listed, offer), scan = arrival.member, arrival.scan
        name, folder = offer.name, source.folder_for(listed)
        file = Received(b"", name, listed.sha256, scan.judgement, scan.by_user, None, folder, source.download)
        return Staged(self._staging.path_in(key, number, name), listed.size, file)

    async def _turn_away(self, arrival: Arrival, staged: Staged) -> Outcome:
        member, scan = arrival.member, arrival.scan
        if scan.good is not False:
            return member.outcome("failed", str(reasons.removed_by_scanner(scan.detail)))
        kept = await self._quarantine.reject(staged.path, staged.file, scan.detail)
        return member.outcome(
            "refused", scan.detail + reasons.after_rejection(member.file.sha256, kept=kept is not None)
        )
