"""What this peer offers. Whatever is listed or served comes from here, and so has passed the offer rule."""

import asyncio
import os
import time
from collections.abc import Collection, Iterable
from contextlib import suppress

from peerd.base.errors import Busy
from peerd.base.logs import log
from peerd.base.problems import Problem
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.share.audiences import Audience
from peerd.share.cataloguer import Cataloguer
from peerd.share.census import Census, count_excluded, take_census
from peerd.share.config import ShareConfig
from peerd.share.exclusions import Exclusions
from peerd.share.hasher import Hasher
from peerd.share.moved_folders import MovedFolders, traits_of
from peerd.share.paths import Paths
from peerd.share.rule import OfferRule
from peerd.share.tree import SharedTree
from peerd.share.walker import Walker
from peerd.store import index
from peerd.store.database import Database
from peerd.store.received import Received
from peerd.store.rows import ONWARD, Hashed, SharedFile

_PATIENCE_SECONDS = 3.0  # a caller that comes right after a start or a change waits this long for the index
# Indexing one new download means looking at all of them. So the hasher waits for more to finish, and it
# waits longer the more downloads there are.
_GATHER_SECONDS, _GATHER_SECONDS_PER_DOWNLOAD = 0.5, 0.0005


class Shares:
    def __init__(
        self, rule: OfferRule, config: ShareConfig, database: Database, rescan_seconds: float
    ) -> None:
        self.rule = rule
        self.config = config
        self.audiences = config.audiences
        self.revision = 0  # grows whenever a file may have been withdrawn
        self._database = database
        self._tree = SharedTree(rule, database)
        self._hasher = Hasher(self._tree, database)
        self._moved = MovedFolders(config, database)
        self._walker = Walker(self._tree, self._hasher, self._moved, database, rescan_seconds)
        self._cataloguer = Cataloguer(rule, database)
        self._fell_behind = Wakeup()
        self._changing = asyncio.Lock()

        self.walked = self._tree.walked  # every shared folder has been listed once
        self.walked_folders = self._tree.folders
        self.catalogued = self._cataloguer.caught_up
        self.indexed = asyncio.Event()  # the files that were there at the start or the last change are read
        self.added: Signal[[list[SharedFile]]] = self._tree.added
        self.withdrawn: Signal[[]] = self._tree.withdrawn
        self.reconfigured: Signal[[]] = Signal()  # any file may have come, gone or changed its shown path
        self.stopped_resharing: Signal[[]] = Signal()
        self.withdrawn.subscribe(self._count_revision)
        self.added.subscribe(lambda _: self._cataloguer.outdate())
        self._tree.explored.subscribe(self.reconfigured.emit)
        # guard: the summary follows an audience
        self.audiences.changed.subscribe(self.reconfigured.emit)
        # guard: a narrower audience cuts transfers off
        self.audiences.changed.subscribe(self.withdrawn.emit)

    async def load(self) -> None:
        await self.config.load()
        self._apply_config(await self._cataloguer.stored_names())

    def start(self, tasks: Tasks) -> None:
        for part in (self.config, self._walker, self._hasher, self._cataloguer):
            part.start(tasks)
        tasks.repeat(self._notice_being_indexed)

    def stop(self) -> None:
        self._hasher.stop()

    def problems(self) -> list[Problem]:
        return self._walker.problems()

    def problem_of(self, root: bytes) -> str | None:
        return self._tree.problem_of(root)

    @property
    def paths(self) -> Paths:
        return self.rule.paths

    @property
    def hashed(self) -> int:
        """How many files have been hashed since the start."""
        return self._hasher.hashed

    # The user's changes

    async def add(self, root: bytes) -> None:
        async with self._changing:
            await self._moved.check_share(root)  # the walker would too, but the user is told at once
            await self.config.add(root)
            self._apply_config(self.paths.names)
            self._explore([root])

    async def set_audience(self, folder: bytes, peers: frozenset[str] | None) -> None:
        """None opens the folder to every member. Call this before `add`, so that it is never open."""
        async with self._changing:
            await self._moved.check_share(folder)
            if peers is not None or folder in self.audiences.restricted:
                traits = await asyncio.to_thread(traits_of, folder)
                await self.config.set_audience(folder, Audience(peers, traits))

    async def remove(self, root: bytes) -> None:
        """The root `ONWARD` stands for the downloads that are shared onward."""
        async with self._changing:
            self.config.remove(root)
            if root == ONWARD:
                self.rule.reshared = ()
                self.stopped_resharing.emit()
            await self._share_less()

    async def exclude(self, pattern: str) -> None:
        async with self._changing:
            self.config.exclude(pattern)
            await self._share_less()
        await self.ready(self.indexed)

    async def remove_pattern(self, pattern: str) -> None:
        async with self._changing:
            if pattern.startswith("!"):
                self.config.remove_exception(pattern)
                await self._share_less()
            else:
                await self.config.remove_exclusion(pattern)
                self._apply_config(self.paths.names)
                self._explore([ONWARD])
        await self.ready(self.indexed)

    async def _share_less(self) -> None:
        """Put the change in force before it is stored, since storing may fail."""
        self._apply_config(self.paths.names)
        await self.config.save()
        self._tree.mark_dirty([ONWARD])

    def _apply_config(self, earlier_names: dict[bytes, str]) -> None:
        """Whatever the configuration no longer shares has been withdrawn when this returns."""
        config = self.config
        self.rule.configure(config.roots, config.former_roots, Exclusions(config.patterns), earlier_names)
        # guard: a removed share is withdrawn at once
        self._tree.drop_unshared()
        if outdated := self._tree.outdated_folders():
            self._explore(outdated)
        self._cataloguer.outdate()
        self.reconfigured.emit()
        # guard: a change of the shares cuts transfers off
        self.withdrawn.emit()

    def _explore(self, folders: Iterable[bytes]) -> None:
        """Walk these folders again, and clear `indexed` until their files have been read."""
        self.indexed.clear()
        for folder in folders:
            self._tree.explore(folder)
        self._hasher.fall_behind()
        self._fell_behind.set()

    # Where files are shown

    def folder_of(self, file: SharedFile) -> str:
        """The folder in which a file is shown to our own user."""
        return self.paths.folder_of(file.path, file.folder) or ""

    def path_of(self, file: SharedFile) -> str:
        return f"{self.folder_of(file)}/{file.name}"

    def public_folder_of(self, file: SharedFile) -> str:
        """The folder in which a file is shown to other peers and to a mediator."""
        # guard: hidden folders in offers
        if not self.config.shows_folders:
            return ""
        return self.folder_of(file)

    def is_restricted(self, file: SharedFile) -> bool:
        return self.audiences.of(file.path) is not None

    def share_for(self, file: Received) -> str | None:
        """The name of the share that offers a download, or that will once the download is indexed."""
        folder = os.path.dirname(file.path)
        if file.judgement not in self.rule.reshared or file.sha256 in self.rule.restricted_downloads:
            return None
        if self.rule.is_present(folder) and self.rule.admits(file.path):
            return (self.paths.folder_of(file.path, folder) or "").partition("/")[0]
        return self.paths.names[ONWARD] if self.rule.admits_onward(file.path) and not file.withheld else None

    # How far indexing has come

    def is_reading(self, folder: str) -> bool:
        """Whether some files below this shown folder have yet to be listed."""
        if not (self.walked.is_set() and self.catalogued.is_set()):
            return True
        unread = self._hasher.unread_folders()
        return any(f"{self.paths.folder_of(b'', each)}/".startswith(folder + "/") for each in unread)

    async def ready(self, *events: asyncio.Event) -> None:
        """Wait for the first walk and for `events`, but only for a few seconds."""
        if pending := [each for each in (self.walked, *events) if not each.is_set()]:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    for each in pending:
                        await each.wait()

    def require_walked(self) -> None:
        """Raises `Busy` during the first walk, when "no such file" could be a wrong answer."""
        if not self.walked.is_set():
            raise Busy("it has only just started, and is looking through its shares")

    async def _notice_being_indexed(self) -> None:
        await self._hasher.caught_up.wait()
        await self.catalogued.wait()
        if self._hasher.caught_up.is_set():
            self.indexed.set()
            await self._fell_behind.wait()

    # Which files are offered

    async def page(self, after: int, limit: int, peer: str) -> list[SharedFile]:
        """A peer's next `limit` files whose numbers are above `after`. Only the last page has fewer."""
        await self.ready()
        files: list[SharedFile] = []
        while len(files) < limit:
            rows = await self._database.run(index.page, after, batch := max(limit, 16))
            files += (each for each in rows if self.rule.offers_to(each, peer))
            if len(rows) < batch:
                break
            after = rows[-1].number
        return files[:limit]

    async def with_hashes(self, hashes: Collection[str], peer: str) -> dict[str, Hashed]:
        """For each hash, a file that is offered to the peer, if there is one.

        A restricted copy goes first: a peer that was offered that copy has not been to the mediator.
        """
        await self.ready()
        offered: dict[str, Hashed] = {}
        for folder in (*self.audiences.folders_for(peer), b"/"):
            wanted, skip = set(hashes) - offered.keys(), 0
            while wanted:
                found = await self._database.run(index.with_hashes, wanted, folder, skip)
                offered |= {key: each for key, each in found.items() if self.rule.offers_to(each.file, peer)}
                wanted, skip = found.keys() - offered.keys(), skip + 1
        return offered

    async def take_census(self) -> Census:
        return await take_census(self._tree, self._database)

    async def count_excluded(self) -> dict[str, int]:
        """How many files each of the user's patterns leaves out of the shares."""
        if not self.config.patterns:
            return {}
        await self.ready()
        return await count_excluded(self._tree, self.config.patterns)

    # What other parts report

    def reconsider_downloads(self, among: int = 0) -> None:
        """A download has arrived or been rated, which may offer or withdraw it. `among` counts them all."""
        self.withdrawn.emit()
        if self.rule.reshared:
            self._hasher.look_at(ONWARD, _GATHER_SECONDS + among * _GATHER_SECONDS_PER_DOWNLOAD)

    def note_filters(self) -> None:
        """The filter rules have changed, and a download that they block is not offered."""
        if self.rule.reshared:
            self.withdrawn.emit()

    async def note_unservable(self, file: SharedFile, *, stamp_shows_it: bool) -> None:
        """An upload could not read the file. Unless its stamp has changed, no walk would notice that."""
        if not stamp_shows_it:
            log.info("a shared file is not what was indexed; reading it again", name=file.name)
            await self._database.run(index.distrust, file, time.time())
            self.withdrawn.emit()
        self._tree.mark_dirty([file.folder])

    def _count_revision(self) -> None:
        self.revision += 1
