"""One download, from the pick to the verdict: gate, transfer, hash, scanner, and the move into place.

A verdict is bad only if the bytes contradict the signed offer or the scanner objects. After
anything but success the next provider or version is tried.
"""

import asyncio
import weakref
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from peerd.base.errors import OwnFault, PeerdError, Refused
from peerd.base.ids import short
from peerd.base.text import path_text
from peerd.download import destination
from peerd.download.broker import Broker
from peerd.download.choosing import Chooser, Shortlist, listed
from peerd.download.download import Attempt, Download
from peerd.download.received import ReceivedFiles
from peerd.download.scanner import Scan, Scanner
from peerd.download.search import Source
from peerd.download.transfer import Supplier, Transfers
from peerd.reputation.reputation import Reputation
from peerd.store.received import Judgement, Received
from peerd.store.verdicts import VerdictRow
from peerd.wire.client import PeerError, Rejected
from peerd.wire.pieces import Layout

_SEARCHES = 3  # after mere failures; a changed file is offered anew within a second or two
_JUDGEMENTS: dict[bool | None, Judgement] = {True: "good", False: "bad", None: "unchecked"}


class Fetcher:
    def __init__(
        self,
        chooser: Chooser,
        shelf: ReceivedFiles,
        reputation: Reputation,
        scanner: Scanner | None,
        transfers: Transfers,
    ) -> None:
        self.broker = Broker()
        self._chooser = chooser
        self._received = shelf
        self._reputation = reputation
        self._scanner = scanner
        self._transfers = transfers
        self._partials: weakref.WeakValueDictionary[str, asyncio.Lock] = weakref.WeakValueDictionary()

    async def fetch(self, download: Download, checkpoint: Callable[[], Awaitable[None]]) -> None:
        """Returns once the file is in place, and raises the reason otherwise."""
        no_room: destination.NoRoom | None = None
        first, furthest, search = len(download.attempts), download.received, 0
        while search < _SEARCHES:
            await asyncio.sleep(search)
            shortlist, earlier = Shortlist(self._chooser, download), len(download.attempts)
            while sources := await shortlist.next():
                try:
                    if await self._attempt(download, sources, checkpoint):
                        return
                except destination.NoRoom as error:  # the size is only a claim; another version may fit
                    no_room = error
            outcomes = {attempt.outcome for attempt in download.attempts[earlier:]}
            if "failed" not in outcomes and (outcomes or not search):
                break
            search += 1
            if download.received > furthest:  # over a poor link it may break off any number of times
                furthest, search = download.received, 1
                kept = [each for each in download.attempts[first:earlier] if each.outcome != "failed"]
                download.attempts[first:earlier] = kept
        raise no_room or (_why_not(download.attempts) if download.attempts[first:] else shortlist.why_empty())

    async def _attempt(
        self, download: Download, sources: list[Source], checkpoint: Callable[[], Awaitable[None]]
    ) -> bool:
        offer = sources[0].offer
        async with self._partials.setdefault(offer.sha256, asyncio.Lock()):
            path = self._received.partial_path(offer.sha256, offer.name)
            try:
                await asyncio.to_thread(destination.check_room, offer.size, path, self._received.folder)
            except OSError as error:
                raise OwnFault(f"cannot use {error.filename}: {error.strerror}") from error
            suppliers = [
                each
                for each in await asyncio.gather(*(self._arrange(download, each) for each in sources))
                if each
            ]
            if not suppliers:
                return False
            download.name = offer.name
            download.sha256 = offer.sha256
            download.size = offer.size
            download.received = 0
            download.providers = [supplier.provider for supplier in suppliers]
            if Layout(offer.size).count > 1:
                await checkpoint()
            try:
                arrived = await self._transfers.fetch(suppliers, path, partial(setattr, download, "received"))
            finally:
                await self._settle_failures(download, suppliers)
            return arrived and await self._judge(download, suppliers, path)

    async def _arrange(self, download: Download, source: Source) -> Supplier | None:
        try:
            return Supplier(
                source.provider, source.offer, await self.broker.arrange(source.provider, source.offer.sha256)
            )
        except PeerError as error:
            self._note_failure(download, source.provider, source.offer.sha256, error)
            return None

    async def _settle_failures(self, download: Download, suppliers: list[Supplier]) -> None:
        cheats = []
        for each in suppliers:
            if each.cheated:
                cheats.append(_verdict(download, each, False)._replace(on_content=False))
                download.attempts.append(
                    Attempt(peer=each.provider, sha256=each.offer.sha256, outcome="bad", detail=each.cheated)
                )
            elif each.failure:
                self._note_failure(download, each.provider, each.offer.sha256, each.failure)
        await self._reputation.record(cheats)

    def _note_failure(self, download: Download, provider: str, sha256: str, error: PeerError) -> None:
        refused = isinstance(error, Rejected) and error.code == Refused.code
        download.attempts.append(
            Attempt(
                peer=provider, sha256=sha256, outcome="refused" if refused else "failed", detail=str(error)
            )
        )
        self._chooser.note(provider, failed=not refused)

    async def _judge(self, download: Download, suppliers: list[Supplier], path: Path) -> bool:
        offer = suppliers[0].offer
        honest = [each for each in suppliers if not each.cheated]
        senders = [each for each in honest if each.pieces] or honest[:1]
        await asyncio.gather(*(self.broker.confirm(each.ticket) for each in senders))
        earlier = (await self._received.judged([offer.sha256])).get(offer.sha256)
        by_user = earlier is not None and earlier.by_user and earlier.judgement == "good"
        scan = await self._scanner.scan(path) if self._scanner and not by_user else Scan(True)
        await self._reputation.record([_verdict(download, each, scan.good) for each in senders])
        # A matching hash earns the provider a good verdict, but says nothing of the content.
        judgement = _JUDGEMENTS[scan.good if self._scanner or by_user else None]
        file = await self._received.shelve(path, Received(b"", offer.name, offer.sha256, judgement, by_user))
        detail = scan.detail
        if scan.good is False:
            detail += f". It is in quarantine; release it with `peerd rate {offer.sha256} good`"
        for each in senders:
            self._chooser.note(each.provider, failed=False)
            download.attempts.append(
                Attempt(
                    peer=each.provider, sha256=offer.sha256, outcome=_JUDGEMENTS[scan.good], detail=detail
                )
            )
        download.providers = [each.provider for each in senders]
        if scan.good is False:
            download.rejected.append(offer.sha256)
            download.received = 0
            return False
        download.path, download.reason = path_text(file.path), detail or None
        return True


def _verdict(download: Download, supplier: Supplier, good: bool | None) -> VerdictRow:
    offer, ticket = supplier.offer, supplier.ticket
    return VerdictRow(
        download.id,
        supplier.provider,
        offer.sha256,
        good,
        confidence=offer.confidence,
        transfer=ticket.transfer,
        acceptance=ticket.acceptance,
    )


def _why_not(attempts: list[Attempt]) -> PeerdError:
    kind = Refused if any(attempt.outcome in ("bad", "refused") for attempt in attempts) else PeerdError
    return kind(
        listed(
            "no provider delivered a good file", [f"{short(each.peer)}: {each.detail}" for each in attempts]
        )
    )
