"""Keeps the mediator's list of our files in line with the share."""

import asyncio
from functools import lru_cache
from itertools import islice

from peerd.base import limits
from peerd.base.errors import Busy, OwnFault
from peerd.base.logs import log
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import replace_unsafe
from peerd.base.words import words_in
from peerd.mediated.client import MediatorClient, MediatorDown
from peerd.protocol import mediation
from peerd.protocol.mediation import FileEntry, Registration
from peerd.share.audiences import ANYONE
from peerd.share.shares import Shares
from peerd.share.summariser import Summariser
from peerd.store.rows import SharedFile
from peerd.transport.errors import Rejected


class Registrar:
    def __init__(self, client: MediatorClient, shares: Shares, summariser: Summariser) -> None:
        self._client = client
        self._shares = shares
        # The files that the mediator lists for us, each with the words of its folders. None if we do not know
        # what it lists.
        self._registered: dict[FileEntry, str] | None = None
        self._complete = False  # the mediator has been told that the first list is whole
        self._stale = True
        self._sending = asyncio.Lock()
        self._wake = Wakeup()
        summariser.published.subscribe(self._on_shares)
        client.changed.subscribe(self._wake.set)

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._round)
        tasks.spawn(self._finish_the_first_list())

    async def list_now(self, file: SharedFile) -> None:
        """Register a requested file ahead of the rest.

        If the list is full, the file takes another's place.
        """
        entry = _entry(file)
        if self._registered is None or entry in self._registered:
            return
        async with self._sending:
            if (listed := self._registered) is not None and entry not in listed:
                displaced = list(islice(listed, len(listed) >= limits.FILES_PER_PEER))
                await self._send(
                    Registration(add=[entry], folders=[""], remove=displaced, more=not self._complete)
                )
                self._stale = True  # the file may have been unshared meanwhile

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
            # If the mediator's count differs from ours, send the whole list again. A stale list is not
            # compared, since a message that was answered as busy may still have been applied.
            if (
                not self._stale
                and self._registered is not None
                and len(self._registered) != self._client.files
            ):
                self._registered, self._stale = None, True
        if self._client.up and self._stale:
            self._stale = False
            try:
                complete = self._shares.indexed.is_set()
                await self._register(await self._offered(), complete=complete)
            except (MediatorDown, OwnFault, Rejected) as error:
                log.debug("could not register the shares", cause=str(error))
                self._stale = True
                # After "busy" the list is not reset, since no transfer is brokered for a file while it is off
                # the list.
                if not (isinstance(error, Rejected) and error.code == Busy.code):
                    self._registered = None

    async def _offered(self) -> dict[FileEntry, str]:
        """The files to register, each with the words of its folders.

        Copies with the same name and hash become one entry.
        """
        entries: dict[FileEntry, str] = {}
        after = 0
        while files := await self._shares.page(after, limits.FILES_PER_MESSAGE, ANYONE):
            for file in files:
                if len(entries) == limits.FILES_PER_PEER:
                    return entries
                folders = f"{entries.get(entry := _entry(file), '')} {self._shares.public_folder_of(file)}"
                entries[entry] = _folder_words(folders)
            after = files[-1].number
        return entries

    async def _register(self, offered: dict[FileEntry, str], *, complete: bool) -> None:
        reset, known = self._registered is None, self._registered or {}
        to_add = [entry for entry, folders in offered.items() if known.get(entry) != folders]
        to_remove = [entry for entry in known if entry not in offered]
        size = limits.FILES_PER_MESSAGE // 2
        longest = max(len(to_add), len(to_remove), reset, complete != self._complete)
        for start in range(0, longest, size):
            batch = slice(start, start + size)
            registration = Registration(
                reset=reset and not start,
                add=to_add[batch],
                folders=[offered[entry] for entry in to_add[batch]],
                remove=to_remove[batch],
                more=start + size < longest or not complete,
            )
            async with self._sending:
                await self._send(registration)
        self._complete = complete

    async def _send(self, registration: Registration) -> None:
        await self._client.call(mediation.REGISTER, registration)
        listed = {} if registration.reset or self._registered is None else self._registered
        for entry in registration.remove:
            listed.pop(entry, None)
        listed.update(zip(registration.add, registration.folders, strict=True))
        self._registered = listed
        self._client.note_registered(len(listed))


def _entry(file: SharedFile) -> FileEntry:
    return file.name, file.sha256, file.size


@lru_cache(maxsize=64)  # the cache also lets all the files of a folder share one string
def _folder_words(folders: str) -> str:
    """The search words of a path. If they are too long, the end is kept, since it is the more specific."""
    return " ".join(words_in(replace_unsafe(folders, " ")))[-limits.NAME_CHARS :]
