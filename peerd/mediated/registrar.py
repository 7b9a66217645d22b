"""Keeps the mediator's list of our files in line with the share."""

import asyncio
from itertools import islice

from peerd.base import limits
from peerd.base.errors import Busy, OwnFault
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.mediated.link import Link, MediatorDown
from peerd.share.shares import Shares
from peerd.share.summariser import Summariser
from peerd.store.rows import SharedFile
from peerd.wire import mediation
from peerd.wire.client import Rejected
from peerd.wire.mediation import FileEntry, Registration


class Registrar:
    def __init__(self, link: Link, shares: Shares, summariser: Summariser) -> None:
        self._link = link
        self._shares = shares
        self._registered: set[FileEntry] | None = None  # None when we do not know what the mediator has
        self._complete = False  # the mediator has been told that the first list is whole
        self._stale = True
        self._sending = asyncio.Lock()
        self._wake = Wakeup()
        summariser.published.subscribe(self._on_shares)
        link.changed.subscribe(self._wake.set)

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._round)
        tasks.spawn(self._finish_the_first_list())

    async def list_now(self, file: SharedFile) -> None:
        """A file that is asked for waits behind no long list. In a full one it takes another's place."""
        entry = _entry(file)
        if self._registered is None or entry in self._registered:
            return
        async with self._sending:
            if (listed := self._registered) is not None and entry not in listed:
                displaced = list(islice(listed, len(listed) >= limits.FILES_PER_PEER))
                await self._send(Registration(add=[entry], remove=displaced, more=not self._complete))
                self._stale = True  # it may have been withdrawn meanwhile

    def _on_shares(self) -> None:
        self._stale = True
        self._wake.set()

    async def _finish_the_first_list(self) -> None:
        await self._shares.indexed.wait()
        self._on_shares()

    async def _round(self) -> None:
        await self._wake.wait()
        await self._shares.walked.wait()
        async with self._sending:
            # While the list is stale, a message that was answered as busy may have been acted on.
            if not self._stale and self._registered is not None and len(self._registered) != self._link.files:
                self._registered, self._stale = None, True
        if self._link.up and self._stale:
            self._stale = False
            try:
                complete = self._shares.indexed.is_set()
                await self._register(await self._offered(), complete=complete)
            except (MediatorDown, OwnFault, Rejected) as error:
                log.debug("could not register the shares", cause=str(error))
                self._stale = True
                # Nothing is brokered for a file that is off the list, so a busy mediator keeps what it has.
                if not (isinstance(error, Rejected) and error.code == Busy.code):
                    self._registered = None

    async def _offered(self) -> set[FileEntry]:
        entries: set[FileEntry] = set()
        after = 0
        while len(entries) < limits.FILES_PER_PEER and (
            files := await self._shares.page(after, limits.FILES_PER_MESSAGE)
        ):
            entries.update(map(_entry, files))
            after = files[-1].number
        return set(islice(entries, limits.FILES_PER_PEER))

    async def _register(self, offered: set[FileEntry], *, complete: bool) -> None:
        reset, known = self._registered is None, self._registered or set()
        to_add = list(offered - known)
        to_remove = list(known - offered)
        size = limits.FILES_PER_MESSAGE // 2
        longest = max(len(to_add), len(to_remove), reset, complete != self._complete)
        for start in range(0, longest, size):
            batch = slice(start, start + size)
            registration = Registration(
                reset=reset and not start,
                add=to_add[batch],
                remove=to_remove[batch],
                more=start + size < longest or not complete,
            )
            async with self._sending:
                await self._send(registration)
        self._complete = complete

    async def _send(self, registration: Registration) -> None:
        await self._link.call(mediation.REGISTER, registration)
        listed = set() if registration.reset or self._registered is None else self._registered
        listed.difference_update(registration.remove)
        listed.update(registration.add)
        self._registered = listed
        self._link.note_registered(len(listed))


def _entry(file: SharedFile) -> FileEntry:
    return file.name, file.sha256, file.size
