"""Downloading through the mediator: its search, its brokering, and the verdicts that we owe it."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from peerd.base.errors import Busy, Conflict, NotFound, Refused
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.download.broker import Broker
from peerd.download.queue.jobs import GatePass
from peerd.mediated.client import MediatorClient, MediatorDown
from peerd.network.directory import Directory
from peerd.protocol import mediation
from peerd.protocol.mediation import AcceptRequest, BrokerRequest, TransferNote, VerdictNote, acceptance_of
from peerd.protocol.messages import Query
from peerd.reputation.reputation import Reputation
from peerd.store import verdicts
from peerd.store.database import Database
from peerd.transport.errors import PeerError, Rejected, Unanswered
from peerd.transport.identity import BadSignature


class Requester(Broker):
    def __init__(
        self,
        client: MediatorClient,
        directory: Directory,
        reputation: Reputation,
        database: Database,
        tasks: Tasks,
    ) -> None:
        self._client = client
        self._directory = directory
        self._reputation = reputation
        self._database = database
        self._tasks = tasks
        self._lists: dict[str, float] = {}  # for each provider, what its raters add to its trust
        self._owed = Wakeup()
        self._caught_up = False  # whether the verdicts from before a restart or an outage have been delivered

    def start(self) -> None:
        self._reputation.verdicts_stored.subscribe(self._owed.set)
        self._client.changed.subscribe(self._owed.set)
        self._client.changed.subscribe(self._update_scores)
        self._tasks.repeat(self._deliver_round)

    async def providers_of(self, query: Query) -> list[str]:
        # On a search, the mediator penalises our overdue verdicts. So we do not search there until the stored
        # ones are delivered.
        if not (
            self._client.up
            # guard: owed verdicts before a search
            and self._caught_up
        ):
            return []
        try:
            listings = (await self._client.call(mediation.FIND, query)).providers
        except (MediatorDown, Rejected):
            return []
        await asyncio.gather(
            *(self._client.meet(each.peer, each.address) for each in listings if each.address)
        )
        listings = [each for each in listings if each.peer in self._directory.membership.live]
        self._client.note_trust({each.peer: each.trust for each in listings})
        self._client.online.update(each.peer for each in listings)
        self._lists |= {each.peer: each.score - each.trust for each in listings}
        self._update_scores()
        return [each.peer for each in listings]

    async def arrange(self, provider: str, sha256: str, batch: Sequence[str] = ()) -> GatePass:
        try:
            transfer = await self._broker(provider, sha256)
        except Rejected as error:
            if error.code != Conflict.code:
                raise
            # A provider lists a file as soon as it is asked for it. Its answer is ignored, so that it cannot
            # serve without a transfer.
            with suppress(PeerError):
                await self._accept(provider, sha256, None, batch)
            transfer = await self._broker(provider, sha256)
        try:
            return await self._accept(provider, sha256, transfer, batch)
        except Rejected as error:
            # The provider may have logged in, or the mediator come back, between our two calls.
            if (
                error.code == Refused.code
                and not transfer
                and (transfer := await self._broker(provider, sha256))
            ):
                return await self._accept(provider, sha256, transfer, batch)
            raise

    async def confirm(self, ticket: GatePass) -> None:
        if ticket.transfer and self._client.up:
            with suppress(MediatorDown, Rejected):
                await self._client.call(mediation.RECEIVED, TransferNote(transfer=ticket.transfer))

    async def _accept(
        self, provider: str, sha256: str, transfer: str | None, batch: Sequence[str]
    ) -> GatePass:
        request = AcceptRequest(
            sha256=sha256, mediator=self._client.key, transfer=transfer, batch=list(batch)
        )
        try:
            signature = (await self._directory.call(provider, mediation.ACCEPT, request)).signature
        except Rejected as error:
            if transfer and error.code == NotFound.code:
                raise Unanswered(
                    f"the mediator lists it, but it did not accept the transfer: {error}"
                ) from None
            raise
        if transfer is None:
            return GatePass()
        try:
            content = acceptance_of(transfer, self._directory.me, sha256)
            self._directory.identity.verify(provider, mediation.ACCEPTANCE, content, signature or b"")
        except BadSignature:
            raise Unanswered(f"{short(provider)} did not sign its acceptance of the transfer") from None
        return GatePass(transfer, signature)

    async def _broker(self, provider: str, sha256: str) -> str | None:
        """A transfer id, or None to go on without one.

        The mediator is asked even while it seems down, since the provider may already reach it again.
        """
        try:
            return (
                await self._client.call(mediation.BROKER, BrokerRequest(provider=provider, sha256=sha256))
            ).transfer
        except MediatorDown:
            return None
        except Rejected as error:
            # Before our first login, NotFound may mean that the mediator does not know us, so it proves
            # nothing of the provider.
            if (
                error.code == NotFound.code
                # guard: a slow first login
                and self._client.up is not None
            ):
                return None
            raise

    def _update_scores(self) -> None:
        """Pass the mediator's scores on to the reputation.

        A peer that has logged off can get no new verdicts there, so it keeps a negative score and loses a
        positive one.
        """
        client = self._client
        self._lists = {peer: value for peer, value in self._lists.items() if peer in client.trust}
        scores = {peer: value + self._lists.get(peer, 0) for peer, value in client.trust.items() if client.up}
        self._reputation.set_mediator_scores(
            {peer: score if peer in client.online else min(score, 0) for peer, score in scores.items()}
        )

    async def _deliver_round(self) -> None:
        await self._owed.wait()
        self._caught_up &= bool(self._client.up)
        while self._client.up and (rows := await self._database.run(verdicts.undelivered)):
            for row in rows:
                good = None if row.good is None else self._reputation.reported(bool(row.good))
                try:
                    note = VerdictNote(transfer=row.transfer, good=good, acceptance=row.acceptance)
                    await self._client.call(mediation.VERDICT, note)
                except MediatorDown:
                    return
                except Rejected as error:
                    if error.code == Busy.code:
                        return
                    log.warning("the mediator refused a verdict; it still counts in gossip", cause=str(error))
                await self._database.run(verdicts.mark_delivered, row)
        self._caught_up = bool(self._client.up)
