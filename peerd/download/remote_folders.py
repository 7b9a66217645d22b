"""Other peers' folders: browsing one, finding the one that is meant, and storing its listing."""

import asyncio
from collections.abc import Collection

from peerd.base import limits
from peerd.base.errors import Busy, InvalidInput, NotFound, PeerdError, Refused, TooLarge, Unreached
from peerd.base.ids import short
from peerd.base.words import plain
from peerd.download.disk.placement import Placement
from peerd.download.disk.places import Places
from peerd.download.folder_contents import FolderContents
from peerd.download.objections import Objections
from peerd.download.queue import reasons
from peerd.download.queue.folder_jobs import (
    CountFiles,
    FindFolder,
    FolderFound,
    FolderSource,
    Impossible,
    ListFolder,
)
from peerd.download.queue.jobs import Event, Report
from peerd.download.queue.record import DownloadRequest
from peerd.download.selection import Selection
from peerd.network.directory import Directory
from peerd.protocol import listing
from peerd.protocol.changes import EMPTY_FOLDERS, EmptyFoldersRequest
from peerd.protocol.listing import Browse, FolderQuery, ListedFolder, Listing, SignedListing
from peerd.protocol.matching import closest_folders
from peerd.protocol.messages import Query
from peerd.protocol.model import Call, Request
from peerd.reputation.advisor import Advisor
from peerd.search.fan_out import fan_out
from peerd.search.search import Search
from peerd.store import folders
from peerd.store.database import Database
from peerd.transport.errors import Malformed, PeerError, Rejected

_AT_ONCE = 4  # how many folders may be looked for or listed at one time


async def signed_listing(
    directory: Directory, peer: str, call: Call[Request, SignedListing], request: Request
) -> Listing:
    """Ask a peer for a listing, and check its signature. Raises `PeerError`."""
    return verified_listing(directory, peer, await directory.call(peer, call, request))


def verified_listing(directory: Directory, peer: str, reply: SignedListing) -> Listing:
    try:
        return reply.opened(peer, directory.identity)
    except InvalidInput as error:
        raise Malformed(f"its listing is not valid: {error}") from None


class RemoteFolders:
    def __init__(
        self,
        directory: Directory,
        search: Search,
        objections: Objections,
        places: Places,
        placement: Placement,
        contents: FolderContents,
        advisor: Advisor,
        database: Database,
    ) -> None:
        self._directory = directory
        self._search = search
        self._objections = objections
        self._places = places
        self._placement = placement
        self._contents = contents
        self._advisor = advisor
        self._database = database
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def browse(self, peer: str, request: Browse) -> Listing:
        """One page of a peer's folder. Errors are worded for the user, and name the peer."""
        try:
            return await signed_listing(self._directory, peer, listing.BROWSE, request)
        except PeerError as error:
            raise error_for_user(peer, error) from error

    async def find(self, job: FindFolder, _: Report) -> Event:
        request, typed = job.request, job.request.name or ""
        async with self._turns:
            peers = [job.at] if job.at else await self._likely_providers(typed)
            found, failures = await self._ask(peers[: limits.SEARCH_PEERS], typed)
        closest = closest_folders(list({path for paths in found.values() for path in paths}), typed)
        offers = {peer: [each for each in paths if each in closest] for peer, paths in found.items()}
        offers = {peer: paths for peer, paths in offers.items() if paths}
        if not offers:
            return _nothing_found(job.at, typed, failures)
        distrust = {peer: await self.objection(peer, paths[0], request) for peer, paths in offers.items()}
        if not (trusted := {peer: paths for peer, paths in offers.items() if not distrust[peer]}):
            return Impossible(reasons.ruled_out(list(filter(None, distrust.values()))))
        provider = self._advisor.pick_lister(trusted)
        if len(trusted[provider]) > 1 or not _are_one([each for paths in trusted.values() for each in paths]):
            lines = sorted(
                f"{path}  (--from {short(peer)})" for peer, paths in trusted.items() for path in paths
            )
            return Impossible(
                InvalidInput(
                    reasons.listed(f"{typed!r} fits several folders; ask for one by its path", lines)
                )
            )
        return FolderFound(provider, trusted[provider][0])

    async def store(self, job: ListFolder, report: Report) -> Event:
        source = job.source
        async with self._turns:
            try:
                # A folder can grow while it is being listed, so it gets a second try.
                if not (await self._store_pages(source) or await self._store_pages(source)):
                    return Impossible(_understated(source))
            except Rejected as error:
                if error.code == NotFound.code:
                    return Impossible(error_for_user(source.provider, error))
                raise
            except (NotFound, TooLarge) as error:
                return Impossible(error)
        source = source._replace(place=await self._places.choose(source))
        if self._directory.presence_of(source.provider).lists_changes:
            await self.make_empty_folders(source)
        return await self._contents.count(CountFiles(source), report)

    async def make_empty_folders(self, source: FolderSource) -> None:
        """Raises `PeerError`. Those beyond a folder's limits are left out."""
        selection, after, count = Selection(source.request.only, source.request.paths), "", 0
        while count < limits.FOLDER_FILES:
            request = EmptyFoldersRequest(folder=source.path, after=after)
            page = await self._directory.call(source.provider, EMPTY_FOLDERS, request)
            wanted = [
                each for each in page.paths if selection.has(each) and each.count("/") < limits.FOLDER_DEPTH
            ]
            await self._placement.make_empty_folders(source, wanted)
            if not (page.has_more and page.paths):
                return
            after, count = page.paths[-1], count + len(page.paths)

    async def _likely_providers(self, typed: str) -> list[str]:
        query = Query(words=typed[-limits.QUERY_CHARS :])
        # guard: a restricted folder is sought only at its owners
        if owners := await self._search.owners_of(typed, None):
            return self._search.with_rivals(owners, query)
        return await self._search.likely_providers(query)

    async def _store_pages(self, source: FolderSource) -> bool:
        """Returns whether the listing kept within the totals that it stated."""
        stated, files, size, after, stored = None, 0, 0, "", 0
        selection = Selection(source.request.only, source.request.paths)
        while not files or after:
            request = Browse(folder=source.path, deep=True, after=after)
            page = await signed_listing(self._directory, source.provider, listing.BROWSE, request)
            stated = stated or page.folder or ListedFolder(source.path, 0, 0, 0)
            check_limits(page, files)
            if not page.files:
                break
            size += sum(each.size for each in page.files)
            # guard: a listing within its totals
            if files + len(page.files) > stated.files or size > stated.size:
                return False
            wanted = [each for each in page.files if selection.has(each.path)]
            await self._database.run(folders.add, source.download, stored, wanted)
            files, stored, after = files + len(page.files), stored + len(wanted), page.next
        if not files:
            raise NotFound(f"{short(source.provider)} offers no file in {source.path!r}")
        if not stored:
            raise reasons.none_selected(source.request, source.path, files)
        return True

    async def objection(self, provider: str, path: str, request: DownloadRequest) -> str | None:
        """Why this folder is not fetched from this provider, if so."""
        fetches = [] if request.force else await self._database.run(folders.fetched_from, provider, path)
        if rated := next((each for each in fetches if each.verdict == "bad"), None):
            undo = f"Undo with `peerd rate {rated.download[:8]} good`"
            or_force = "" if request.follow else ", or use --force"
            return f"you rated this folder from {short(provider)} bad. {undo}{or_force}"
        return self._objections.distrust(provider, request)

    async def _ask(self, peers: list[str], typed: str) -> tuple[dict[str, list[str]], dict[str, PeerdError]]:
        """Returns the folders that fit best at each peer, and the error of each peer that could not say."""
        found: dict[str, list[str]] = {}
        failures: dict[str, PeerdError] = {
            peer: PeerdError(f"{short(peer)} did not answer in time") for peer in peers
        }

        async def ask(peer: str) -> bool:
            try:
                reply = await signed_listing(self._directory, peer, listing.FOLDERS, FolderQuery(words=typed))
            except PeerError as error:
                failures[peer] = error_for_user(peer, error)
                return False
            del failures[peer]
            if reply.hides_folders:
                failures[peer] = NotFound(f"{short(peer)} hides its folders")
            elif reply.folders:
                found[peer] = [each.path for each in reply.folders[: limits.OFFERS_PER_REPLY]]
            return peer in found

        await fan_out(peers, ask, 2 * self._directory.timers.request)
        return found, failures


def error_for_user(peer: str, error: PeerError) -> PeerdError:
    kinds = {each.code: each for each in (NotFound, Refused, Busy, InvalidInput)}
    kind = kinds.get(error.code, Unreached) if isinstance(error, Rejected) else Unreached
    return kind(f"{short(peer)}: {error}")


def _nothing_found(only_from: str | None, typed: str, failures: dict[str, PeerdError]) -> Event:
    if only_from and isinstance(error := failures.get(only_from), Refused):
        return Impossible(error)
    who = f"{short(only_from)} offers no" if only_from else "no peer offers a"
    unasked = f" ({'; '.join(map(str, list(failures.values())[:3]))})" if failures else ""
    return Impossible(
        NotFound(f"{who} folder {typed!r}{unasked}. `peerd browse PEER` shows what a peer shares")
    )


def _are_one(paths: Collection[str]) -> bool:
    """Whether the paths name one folder: without the names of their shares, they all end alike."""
    ways = sorted(("/" + plain(path.partition("/")[2] or path) for path in paths), key=len)
    return all(ways[-1].endswith(way) for way in ways)


def _understated(source: FolderSource) -> PeerdError:
    return Refused(
        f"the files that {short(source.provider)} lists in {source.path!r} add up to more than the total "
        "that it states. If the folder is being added to, get it again later"
    )


def check_limits(page: Listing, stored: int) -> None:
    """Refuse a folder that is too large or too deep. The totals on the first page show that at once."""
    files = max(page.folder.files if page.folder else 0, stored + len(page.files))
    depth = max([page.folder.depth if page.folder else 0, *(each.path.count("/") + 1 for each in page.files)])
    # guard: a folder's count
    if files > limits.FOLDER_FILES:
        raise TooLarge(
            f"the folder has more than {limits.FOLDER_FILES:,} files; fetch its folders one by one"
        )
    # guard: a folder's depth
    if depth > limits.FOLDER_DEPTH:
        raise TooLarge(
            f"the folder is more than {limits.FOLDER_DEPTH} levels deep; fetch one that lies in it"
        )
