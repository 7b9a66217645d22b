"""Other peers' folders: browsing one, finding the one that is meant, and storing its listing."""

import asyncio
from collections.abc import Collection
from contextlib import suppress

from peerd.base import limits
from peerd.base.errors import Busy, InvalidInput, NotFound, PeerdError, Refused, TooLarge, Unreached
from peerd.base.ids import short
from peerd.base.words import plain
from peerd.download.folder.planning import Planner
from peerd.download.machine import reasons
from peerd.download.machine.folder_jobs import Count, FindFolder, FolderFound, Impossible, ListFolder
from peerd.download.machine.jobs import Event, Report
from peerd.download.search import STRAGGLER_SECONDS, Search
from peerd.download.vetting import Vetter
from peerd.network.directory import Directory
from peerd.reputation.reputation import Reputation
from peerd.store import folders
from peerd.store.database import Database
from peerd.wire import listing
from peerd.wire.failures import Malformed, PeerError, Rejected
from peerd.wire.listing import Browse, FolderQuery, Listing, SignedListing
from peerd.wire.matching import closest_folders
from peerd.wire.messages import Query
from peerd.wire.model import Call, Request

_AT_ONCE = 4  # folders that are being found or listed


def knows_no_folders(error: PeerError) -> bool:
    return isinstance(error, Rejected) and str(error).startswith("no such call")


async def signed_listing(
    directory: Directory, peer: str, call: Call[Request, SignedListing], request: Request
) -> Listing:
    """Raises `PeerError`."""
    reply = await directory.call(peer, call, request)
    try:
        return reply.opened(peer, directory.identity)
    except InvalidInput as error:
        raise Malformed(f"its listing is not valid: {error}") from None


class Lister:
    def __init__(
        self,
        directory: Directory,
        search: Search,
        vetter: Vetter,
        planner: Planner,
        reputation: Reputation,
        database: Database,
    ) -> None:
        self._directory = directory
        self._search = search
        self._vetter = vetter
        self._planner = planner
        self._reputation = reputation
        self._database = database
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def browse(self, peer: str, request: Browse) -> Listing:
        """For a person: whatever goes wrong is put in words that name the peer."""
        try:
            return await signed_listing(self._directory, peer, listing.BROWSE, request)
        except PeerError as error:
            raise _explained(peer, error) from error

    async def find(self, job: FindFolder, _: Report) -> Event:
        request, typed = job.request, job.request.name or ""
        async with self._turns:
            peers = (
                [job.at]
                if job.at
                else await self._search.likely_providers(Query(words=typed[-limits.QUERY_CHARS :]))
            )
            found, failures = await self._ask(peers[: limits.SEARCH_PEERS], typed)
        closest = closest_folders(list({path for paths in found.values() for path in paths}), typed)
        offers = {peer: [each for each in paths if each in closest] for peer, paths in found.items()}
        offers = {peer: paths for peer, paths in offers.items() if paths}
        if not offers:
            return _nothing_found(job.at, typed, failures)
        distrust = {peer: self._vetter.distrust(peer, request) for peer in offers}
        if not (trusted := {peer: paths for peer, paths in offers.items() if not distrust[peer]}):
            return Impossible(reasons.ruled_out(list(filter(None, distrust.values()))))
        provider = self._reputation.pick(dict.fromkeys(trusted))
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
        source, stored, after = job.source, 0, ""
        async with self._turns:
            while not stored or after:
                try:
                    request = Browse(folder=source.path, deep=True, after=after)
                    page = await signed_listing(self._directory, source.provider, listing.BROWSE, request)
                except Rejected as error:
                    if error.code == NotFound.code:
                        return Impossible(_explained(source.provider, error))
                    raise
                if excess := _beyond_limits(page, stored):
                    return Impossible(excess)
                if not page.files:
                    break
                await self._database.run(folders.add, source.download, stored, page.files)
                stored, after = stored + len(page.files), page.next
        if not stored:
            return Impossible(NotFound(f"{short(source.provider)} offers no file in {source.path!r}"))
        return await self._planner.count(Count(source), report)

    async def _ask(self, peers: list[str], typed: str) -> tuple[dict[str, list[str]], dict[str, PeerdError]]:
        """Each peer's closest folders, and why others gave none."""
        found: dict[str, list[str]] = {}
        failures: dict[str, PeerdError] = {
            peer: PeerdError(f"{short(peer)} did not answer in time") for peer in peers
        }
        turns, clock = iter(peers), asyncio.get_running_loop().time

        async def ask_in_turn() -> None:
            for peer in turns:
                try:
                    reply = await signed_listing(
                        self._directory, peer, listing.FOLDERS, FolderQuery(words=typed)
                    )
                except PeerError as error:
                    failures[peer] = _explained(peer, error)
                    continue
                del failures[peer]
                if reply.hides_folders:
                    failures[peer] = NotFound(f"{short(peer)} hides its folders")
                elif reply.folders:
                    found[peer] = [each.path for each in reply.folders[: limits.OFFERS_PER_REPLY]]
                    if not deadline.expired():
                        deadline.reschedule(min(deadline.when() or 0, clock() + STRAGGLER_SECONDS))

        with suppress(TimeoutError):
            async with asyncio.timeout(2 * self._directory.timers.request) as deadline:
                await asyncio.gather(*(ask_in_turn() for _ in peers[: limits.SEARCH_FANOUT]))
        return found, failures


def _explained(peer: str, error: PeerError) -> PeerdError:
    if knows_no_folders(error):
        return NotFound(f"{short(peer)} runs a peerd that knows no folders; `peerd search` finds its files")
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
    """Whether each ends as the others do, whatever their providers call their shares."""
    ways = sorted(("/" + plain(path.partition("/")[2] or path) for path in paths), key=len)
    return all(ways[-1].endswith(way) for way in ways)


def _beyond_limits(page: Listing, stored: int) -> PeerdError | None:
    """The first page tells of the whole, so that the refusal is quick. The others may belie it."""
    files = max(page.folder.files if page.folder else 0, stored + len(page.files))
    depth = max([page.folder.depth if page.folder else 0, *(each.path.count("/") + 1 for each in page.files)])
    if files > limits.FOLDER_FILES:
        return TooLarge(
            f"the folder has more than {limits.FOLDER_FILES:,} files; fetch its folders one by one"
        )
    if depth > limits.FOLDER_DEPTH:
        return TooLarge(
            f"the folder is more than {limits.FOLDER_DEPTH} levels deep; fetch one that lies in it"
        )
    return None
