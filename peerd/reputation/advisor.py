"""Asks the scheme whom to pick and what to refuse, in the ids and hashes that the rest of the daemon uses."""

import time
from collections.abc import Callable, Collection, Mapping
from itertools import compress
from random import Random

import numpy as np

from peerd.base.ids import tag_of
from peerd.base.tasks import Tasks
from peerd.protocol.checks import file_for
from peerd.protocol.messages import Offer
from peerd.reputation.refusals import Refusals
from peerd.reputation.tenure import Tenure
from peerd.store.database import Database
from peerd.trust import selector
from peerd.trust.files import TaggedFile
from peerd.trust.robust.accusers import file_accusers
from peerd.trust.robust.standing import FileStanding, Standings
from peerd.trust.scheme import Offered, Scheme
from peerd.trust.view import View


def _file_in(offer: Offer) -> TaggedFile:
    return file_for(offer.sha256, offer.name)


class Advisor:
    def __init__(self, scheme: Scheme, view: Callable[[], View], tenure: Tenure, database: Database) -> None:
        self._scheme = scheme
        self._view = view
        self._tenure = tenure
        self._refusals = Refusals(database)
        self._rng = Random()

    async def load(self) -> None:
        await self._refusals.load()

    def start(self, tasks: Tasks) -> None:
        self._refusals.start(tasks)

    def objection(self, peer: str) -> str | None:
        view = self._view()
        if peer not in view.world.index:
            return None
        return self._refusals.upheld(
            peer, selector.objection(self._scheme, view, view.world.index[peer]), time.time()
        )

    def checked_among(self, hashes: Collection[str]) -> set[str]:
        """The files on which anyone has a verdict. Nothing can be held against the others."""
        view, tags = self._view(), np.array([file_for(each, None).content for each in hashes], np.uint64)
        counts = (
            each.searchsorted(tags, "right") - each.searchsorted(tags)
            for each in (view.world.files.content, view.own_files.content)
        )
        return set(compress(hashes, np.add(*counts).tolist()))

    def file_objection(self, sha256: str, name: str | None) -> str | None:
        found = self._scheme.distrusts_file(self._view(), file_for(sha256, name))
        return self._refusals.upheld(sha256, found, time.time())

    def file_standing(self, sha256: str, name: str | None) -> FileStanding:
        """As `robust` has it, whatever scheme picks the providers."""
        return self._view().derived(Standings).of_file(file_for(sha256, name))

    def file_accusers(self, sha256: str, name: str | None) -> dict[str, bool]:
        """The believed peers that found a file bad, each with whether a person did. As `robust` has it."""
        view = self._view()
        accusers = file_accusers(view, file_for(sha256, name))
        return {view.world.peers[rater]: by_person for rater, by_person in accusers.items()}

    def pick(self, offers: Mapping[str, Offer | None]) -> str:
        """One of these providers, each with what it offers if that is known yet."""
        return self._pick({peer: _file_in(offer) if offer else None for peer, offer in offers.items()})

    def pick_lister(self, providers: Collection[str]) -> str:
        """One provider of a folder. Its listing says what the files are, so each is a version of its own."""
        return self._pick({peer: TaggedFile(tag_of(peer)) for peer in providers})

    def _pick(self, files: Mapping[str, TaggedFile | None]) -> str:
        view = self._view()
        known = [peer for peer in files if peer in view.world.index]
        if not known:
            return next(iter(files))
        acceptable = [peer for peer in known if not self.objection(peer)] or known
        offered = [self._offered(peer, files[peer]) for peer in acceptable]
        return acceptable[selector.select_offer(self._scheme, view, offered, self._rng)]

    def settles_for(self, provider: str, offer: Offer, rivals: Collection[str]) -> bool:
        view = self._view()
        others = [self._offered(peer, None) for peer in rivals if peer in view.world.index]
        return provider in view.world.index and self._scheme.settles_for(
            view, self._offered(provider, _file_in(offer)), others
        )

    def _offered(self, provider: str, file: TaggedFile | None) -> Offered:
        return Offered(
            self._view().world.index[provider], file, self._tenure.known_for(provider, time.time())
        )
