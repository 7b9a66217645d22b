"""Keeps the mediator's list of our files in line with the share."""

from itertools import islice

from peerd.base import limits
from peerd.base.errors import OwnFault
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.mediated.link import Link, MediatorDown
from peerd.share.provider import Provider
from peerd.share.shares import Shares
from peerd.wire import mediation
from peerd.wire.client import Rejected
from peerd.wire.mediation import FileEntry, Registration


class Registrar:
    def __init__(self, link: Link, shares: Shares, provider: Provider) -> None:
        self._link = link
        self._shares = shares
        self._provider = provider
        self._registered: set[FileEntry] | None = None  # None when we do not know what the mediator has
        self._stale = True
        self._wake = Wakeup()

    def start(self, tasks: Tasks) -> None:
        self._shares.on_change = self._on_shares
        self._link.on_standings.append(self._wake.set)
        tasks.repeat(self._round)

    def _on_shares(self) -> None:
        self._stale = True
        self._wake.set()

    async def _round(self) -> None:
        await self._wake.wait()
        await self._shares.scanned.wait()
        if self._registered is not None and len(self._registered) != self._link.files:
            self._registered, self._stale = None, True
        if self._link.up and self._stale:
            self._stale = False
            try:
                await self._register(await self._offered())
            except (MediatorDown, OwnFault, Rejected) as error:
                log.debug("could not register the shares", cause=str(error))
                self._registered, self._stale = None, True

    async def _offered(self) -> set[FileEntry]:
        entries: set[FileEntry] = set()
        after = 0
        while len(entries) < limits.FILES_PER_PEER and (
            files := await self._shares.page(after, limits.FILES_PER_MESSAGE)
        ):
            entries.update(
                (file.name, file.sha256, file.size) for file in files if self._provider.offers(file)
            )
            after = files[-1].number
        return set(islice(entries, limits.FILES_PER_PEER))

    async def _register(self, offered: set[FileEntry]) -> None:
        reset, known = self._registered is None, self._registered or set()
        to_add = list(offered - known)
        to_remove = list(known - offered)
        size = limits.FILES_PER_MESSAGE // 2
        longest = max(len(to_add), len(to_remove), reset)
        for start in range(0, longest, size):
            batch = slice(start, start + size)
            registration = Registration(
                reset=reset and not start,
                add=to_add[batch],
                remove=to_remove[batch],
                more=start + size < longest,
            )
            await self._link.call(mediation.REGISTER, registration)
        self._registered, self._link.files = offered, len(offered)
