"""The offered files as one peer looks through them: by words, and folder by folder."""

import asyncio
import re
from collections.abc import Iterator, Sequence
from typing import TypeVar

from peerd.base import limits
from peerd.base.errors import Busy, InvalidInput, NotFound
from peerd.base.text import fold
from peerd.base.words import words_in
from peerd.protocol.listing import Browse, ListedFile, ListedFolder, Listing
from peerd.protocol.matching import Fit, fit_of
from peerd.protocol.messages import Offer, Query
from peerd.share.census import Census
from peerd.share.shares import Shares
from peerd.share.totals import FolderTotals
from peerd.store import catalogue, index
from peerd.store.database import Database
from peerd.store.rows import SharedFile, Stamp

Entry = TypeVar("Entry", Offer, ListedFile, ListedFolder)
# A page's cursor is "/NAME" if the page ended with a folder, and "NUMBER/PATH" if it ended with a file.
_AFTER_A_FOLDER = "/"


class Browser:
    def __init__(self, shares: Shares, database: Database) -> None:
        self._shares = shares
        self._database = database
        self._totals: dict[tuple[bytes, ...], FolderTotals] = {}  # by the restricted folders that they count
        self._counted_at: object = None
        self._additions = 0
        self._counting = asyncio.Lock()
        shares.added.subscribe(self._count_addition)

    def offer_of(self, file: SharedFile, confidence: float = 1.0) -> Offer:
        return Offer(
            name=file.name[: limits.NAME_CHARS],
            sha256=file.sha256,
            size=file.size,
            pieces=file.pieces,
            confidence=_confidence_in(file, confidence),
            folder=self._shares.public_folder_of(file)[: limits.PATH_CHARS],
            restricted=self._shares.is_restricted(file),
        )

    def listed(self, file: SharedFile, below: str, confidence: float) -> ListedFile:
        return ListedFile(
            (below + file.name)[-limits.PATH_CHARS :],
            file.sha256,
            file.size,
            file.pieces if file.size > limits.SMALL_FILE_BYTES else None,
            Stamp.parse(file.stamp).modified,
            _confidence_in(file, confidence),
            self._shares.is_restricted(file),
        )

    async def search(self, query: Query, most: int, peer: str) -> list[SharedFile]:
        """The offered files that fit a query. The closest fits come first, since a reply has room for few."""
        shares, fits = self._shares, [Fit.SPELLING]
        if not (query.name or query.sha256 or (query.words or "").split()):
            return []
        if words_in(query.words or "") and not (query.name or query.sha256):
            fits += [Fit.NAME, Fit.FOLDER][: 1 + shares.config.shows_folders]
        await (shares.ready(shares.catalogued) if len(fits) > 1 else shares.ready())
        found: dict[int, SharedFile] = {}
        for fit in fits:
            after = 0
            while len(found) < most:
                rows = await self._database.run(catalogue.matching, query, fit, after, most)
                offered = (
                    each for each in rows if each.number not in found and shares.rule.offers_to(each, peer)
                )
                found |= {each.number: each for each in offered if fit_of(self.offer_of(each), query)}
                if len(rows) < most:
                    break
                after = rows[-1].number
        return list(found.values())[:most]

    async def totals(self, peer: str) -> FolderTotals:
        shares = self._shares
        await shares.ready()
        async with self._counting:
            revision = shares.revision, shares.rule.revision, self._additions
            if self._counted_at != revision:
                self._totals, self._counted_at = {}, revision
            if totals := self._totals.get(shares.audiences.folders_for(peer)):
                return totals
            census = (await shares.take_census()).offered_to(peer, shares.audiences)
            seen, holdings = shares.audiences.folders_for(peer), list(self._holdings(census))
            self._totals[seen] = totals = await asyncio.to_thread(FolderTotals, holdings)
            return totals

    async def folders(self, typed: str, peer: str) -> Listing:
        # guard: hidden folders by their words
        if not self._shares.config.shows_folders:
            return Listing(hides_folders=True)
        found = await asyncio.to_thread((await self.totals(peer)).matching, typed)
        return Listing(folders=fitting_a_reply(found[: limits.OFFERS_PER_REPLY]))

    async def browse(self, request: Browse, confidence: float, peer: str) -> Listing:
        await self._shares.ready(self._shares.catalogued)
        # guard: hidden folders in listings
        if not self._shares.config.shows_folders:
            return await self._flat(request, confidence, peer)
        path, after, folder, folders = request.folder.strip("/"), request.after, None, []
        if not (request.deep and after):
            totals = await self.totals(peer)
            if (folder := totals.find(path)) is None:
                raise NotFound(f"it shares no folder {request.folder!r}")
            path = folder.path
            if request.deep and self._shares.is_reading(path):
                raise Busy("it is still reading that folder")
            if not request.deep and after[:1] in ("", _AFTER_A_FOLDER):
                more = totals.children(path, f"{path}{after}".lstrip("/"), request.limit + 1)
                folders, after = fitting_a_reply(more[: request.limit]), ""
                if len(more) > len(folders) or len(folders) == request.limit:
                    name = folders[-1].path.rpartition("/")[2]
                    return Listing(folder=folder, folders=folders, next=_AFTER_A_FOLDER + name)

        rows = await self.files_below(path, after, request.limit - len(folders) + 1, peer, deep=request.deep)
        files = [(file.number, self.listed(file, shown[len(path) + 1 :], confidence)) for shown, file in rows]
        return _page(files, request.limit - len(folders), Listing(folder=folder, folders=folders))

    async def files_below(
        self, path: str, cursor: str, most: int, peer: str, *, deep: bool
    ) -> list[tuple[str, SharedFile]]:
        """At least `most` files, unless no more are left. Each comes with its shown folder and a slash."""
        number, way = _position_in(cursor)
        below, slash, name = way.rpartition("/")
        shares, after = self._shares, (f"{path}/{below}{slash}", name, number)
        found: list[tuple[str, SharedFile]] = []
        while len(found) < most:
            rows = await self._database.run(catalogue.below, path, after, batch := max(most, 64), deep=deep)
            found += [
                (shown, file)
                for shown, file in rows
                # guard: only offered files are listed
                if shares.rule.offers_to(file, peer)
                if shown[:-1] == shares.folder_of(file)  # the catalogue may lag behind a renamed share
            ]
            if len(rows) < batch:
                break
            after = rows[-1][0], rows[-1][1].name, rows[-1][1].number
        return found

    async def _flat(self, request: Browse, confidence: float, peer: str) -> Listing:
        """The listing of a peer that hides its folders: all its files, by name."""
        if request.folder.strip("/") or request.deep:
            raise NotFound("it hides its folders, so its files can only be fetched one by one")
        number, name = _position_in(request.after)
        files: list[tuple[int, ListedFile]] = []
        while len(files) <= request.limit:
            rows = await self._database.run(index.by_name, (fold(name), number), request.limit + 64)
            files += [
                (each.number, self.listed(each, "", confidence)._replace(modified=None))
                for each in rows
                if self._shares.rule.offers_to(each, peer)
            ]
            if len(rows) < request.limit + 64:
                break
            number, name = rows[-1].number, rows[-1].name
        return _page(files, request.limit, Listing(hides_folders=True))

    def _holdings(self, census: Census) -> Iterator[tuple[str, int, int]]:
        for file in census.downloads:
            if shown := self._shares.folder_of(file):
                yield shown, 1, file.size
        for folder, (files, size) in census.folders.items():
            if path := self._shares.paths.folder_of(b"", folder):
                yield path, files, size

    def _count_addition(self, _: object) -> None:
        self._additions += 1


def fitting_a_reply(entries: Sequence[Entry]) -> list[Entry]:
    """As many entries as fit in one reply. JSON may take six bytes for an unprintable character."""
    room = limits.LISTED_BYTES
    for count, entry in enumerate(entries):
        path = entry.path
        if (room := room - (len(path.encode()) if path.isprintable() else 6 * len(path))) < 0:
            return list(entries[:count])
    return list(entries)


def _confidence_in(file: SharedFile, confidence: float) -> float:
    """The confidence that an offer states. We do not vouch for a download that no one has checked."""
    return 0 if file.judgement == "unchecked" else confidence


def _page(numbered: list[tuple[int, ListedFile]], limit: int, begun: Listing) -> Listing:
    files = fitting_a_reply([file for _, file in numbered[:limit]])
    cursor = f"{numbered[len(files) - 1][0]}/{files[-1].path}" if len(files) < len(numbered) else ""
    return begun.model_copy(update={"files": files, "next": cursor})


def _position_in(cursor: str) -> tuple[int, str]:
    if not (parts := re.fullmatch(r"([0-9]{1,18})/(.*)", cursor or "0/", re.DOTALL)):
        raise InvalidInput("`after` is not what a page gave as `next`")
    return int(parts[1]), parts[2]
