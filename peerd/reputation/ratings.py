"""Ratings that applications give. Each has a key of the application's choosing, by which it counts once."""

import asyncio
import re
from collections.abc import Sequence
from typing import NamedTuple

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound, PeerdError
from peerd.base.ids import PEER_PATTERN, short, tag_of
from peerd.network.directory import Directory
from peerd.network.names import Names
from peerd.reputation.reputation import Reputation
from peerd.reputation.roster import Roster
from peerd.store import verdicts
from peerd.store.database import Database
from peerd.store.verdicts import VerdictRow


class Given(NamedTuple):
    key: str
    peer: str  # an id, or a prefix of a known one
    good: bool
    sha256: str | None


class ApplicationRatings:
    def __init__(
        self, directory: Directory, names: Names, reputation: Reputation, database: Database
    ) -> None:
        self._names = names
        self._directory = directory
        self._reputation = reputation
        self._database = database
        self._changing = asyncio.Lock()

    async def get(self, key: str) -> VerdictRow:
        if found := await self._database.run(verdicts.ratings, [key]):
            return found[key]
        raise NotFound(f"no rating has the key {key!r}")

    async def give(self, batch: Sequence[Given]) -> list[VerdictRow]:
        """All or none. When this returns, they are on the disk."""
        async with self._changing:
            stored = await self._database.run(verdicts.ratings, {each.key for each in batch})
            known = self._reputation.known_peers()
            new: dict[int, str] = {}  # by tag, the peers that this batch is the first to name
            rows: dict[str, VerdictRow] = {}
            for place, given in enumerate(batch):
                try:
                    whole = given._replace(peer=await self._whole_id(given.peer, known, new))
                    rows[given.key] = self._row_for(whole, rows.get(given.key), stored.get(given.key))
                except PeerdError as error:
                    raise InvalidInput(
                        f"items.{place} (key {given.key!r}): {error}. Nothing was stored"
                    ) from None
            await self._reputation.record([row for key, row in rows.items() if row is not stored.get(key)])
            stored = await self._database.run(verdicts.ratings, rows)
            return [stored[each.key] for each in batch]

    async def take_back(self, key: str) -> VerdictRow:
        async with self._changing:
            await self._reputation.take_back(row := await self.get(key))
            return row

    def _row_for(self, given: Given, in_batch: VerdictRow | None, stored: VerdictRow | None) -> VerdictRow:
        row = VerdictRow.of_rating(given.key, given.peer, given.sha256, given.good)
        if in_batch and in_batch[:4] != row[:4]:
            raise InvalidInput("this key is in the batch twice, with different ratings")
        if stored is None:
            return row
        if stored.provider != row.provider or row.sha256 not in ("", stored.sha256):
            raise InvalidInput(
                f"this key is taken by a rating of {short(stored.provider)}, with another peer or file; "
                "delete that one first"
            )
        return stored if bool(stored.good) == given.good else stored._replace(good=given.good)

    async def _whole_id(self, text: str, known: Roster, new: dict[int, str]) -> str:
        peer = text.strip().lower()
        if not re.fullmatch(PEER_PATTERN, peer):
            peer = await self._names.resolve(text, [*known.peers, *new.values()])
        if peer == self._directory.me:
            raise InvalidInput("a peer cannot rate itself")
        if peer in known or new.get(tag := tag_of(peer)) == peer:
            return peer
        if tag in new or known.places_with_tag(tag):  # published ratings could not tell the two apart
            raise InvalidInput(f"{peer} begins with the same eight bytes as a known peer; is it mistyped?")
        if len(known) + len(new) >= limits.RATED_PEERS:
            raise InvalidInput(f"this peer already knows {limits.RATED_PEERS:,} others")
        new[tag] = peer
        return peer
