"""This peer's verdicts, pins and blocks, and the view of the network that its scheme gets."""

import asyncio
import time
from collections.abc import Collection, Mapping

import numpy as np

from peerd.base.events import Events
from peerd.base.ids import tag_of
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup
from peerd.base.text import fold
from peerd.network.access import Access
from peerd.network.directory import MEMBERS, Directory
from peerd.protocol.checks import pack_checks
from peerd.protocol.packed import pack_ratings
from peerd.protocol.records import CHECKS, RATINGS
from peerd.reputation.advisor import Advisor
from peerd.reputation.aggregator import Aggregator
from peerd.reputation.files import REMEMBERED, OwnFileVerdicts
from peerd.reputation.published import Published
from peerd.reputation.roster import Roster, TallyTable
from peerd.reputation.stances import Stance as Stance
from peerd.reputation.stances import Stances
from peerd.reputation.tallies import OwnTallies
from peerd.reputation.tenure import Tenure
from peerd.reputation.world_cache import WorldCache
from peerd.store import verdicts
from peerd.store.database import Database
from peerd.store.verdicts import Change, VerdictRow
from peerd.trust.evidence import Evidence, Tally, TallyColumns
from peerd.trust.files import FileVerdict
from peerd.trust.invitations import introductions
from peerd.trust.scheme import Scheme
from peerd.trust.schemes.confidence import confidence_for
from peerd.trust.view import View, World

_AGEING_SECONDS = 3600
_REPUBLISH_SECONDS = 86_400  # ages are relative, so a latecomer would take an old record for new
_CLOCK_SECONDS, _CLOCK_STEP = 5, 600  # how often the wall clock is looked at, and what counts as a jump
_RECOUNT_SECONDS = 5.0  # or longer, so that counting takes a fiftieth of our time at most
_MOST_PAUSES = 10
_NO_VERDICTS = Tally()


def pauses_after(good_verdicts: float, share_that_checks: float) -> int:
    """How many rounds of publishing to skip before our next good news goes out.

    Every peer verifies each version of our `checks` record. One more good verdict tells them little,
    unless we have given few or few peers check files.
    """
    return int(min(_MOST_PAUSES, good_verdicts) * min(1.0, share_that_checks) ** 2)


class Reputation:
    def __init__(
        self,
        directory: Directory,
        access: Access,
        aggregator: Aggregator,
        database: Database,
        scheme: Scheme,
        files: OwnFileVerdicts,
        events: Events,
    ) -> None:
        self.scheme = scheme
        self.verdicts_stored: Signal[[]] = Signal()
        self._directory = directory
        self._access = access
        self._aggregator = aggregator
        self._database = database
        self._events = events
        self._files = files
        self._tenure = Tenure(database)
        self.advisor = Advisor(scheme, self.view, self._tenure, database)
        self._stances = Stances(database, self._on_stance)
        self._table = TallyTable()
        self._untabled = {directory.me}  # peers whose entries in the table may be out of date
        self._tabled_members: set[str] = set()
        self._own = OwnTallies(self._untabled.add)
        self.tallies = self._own.by_provider
        self._row: dict[int, float] = {}
        self._mediator_scores: Mapping[str, float] = {}
        self._worlds = WorldCache(directory.records, self._published, self._outdate_view)
        self._view: View | None = None
        self._count_due = Wakeup()
        self._checks_changed = Wakeup()
        self._rating_folder = asyncio.Lock()

    async def load(self) -> None:
        self._own.adopt(await self._database.run(verdicts.ledgers), time.time())
        await self._stances.load()
        self._untabled.update(self.stances)
        self._files.adopt(await self._database.run(verdicts.newest_checked_files, REMEMBERED))
        await self.advisor.load()
        await self._tenure.load()

    def start(self, tasks: Tasks) -> None:
        self._outdate()
        for topic in (MEMBERS, RATINGS, CHECKS):
            self._directory.watch(topic, self._outdate)
        self._directory.watch(MEMBERS, self._on_members)
        self._directory.watch(MEMBERS, self._note_members)
        self._aggregator.result_changed.subscribe(self._outdate)
        self._access.changed.subscribe(self._outdate)
        self._access.changed.subscribe(self._announce)
        self._announce()
        self._note_members()
        self.advisor.start(tasks)
        self._tenure.start(tasks)
        self._worlds.start(tasks)
        self._stances.start(tasks)
        tasks.repeat(self._gather_good_news)
        tasks.repeat(self._age)
        tasks.repeat(self._recount_later)
        tasks.repeat(self._follow_the_clock)

    # What we say

    def testimony(self) -> Mapping[str, Tally]:
        """What we tell the network of our providers."""
        return self.tallies

    def reported(self, good: bool) -> bool:
        """What we tell a mediator of one download."""
        return good

    def testify(self) -> None:
        """For a caller that has changed `tallies`, or what `testimony` returns."""
        self._untabled.update(self.tallies, self._table.roster)
        self._announce()

    def _announce(self) -> None:
        """Tell the network of our verdicts. The world is kept until they have been published."""
        self._row = self._latest_row()
        self._aggregator.set_row(self._row)
        self._directory.publish_soon(RATINGS, self._draft_ratings)
        self._checks_changed.set()
        self._outdate_view()

    def _on_members(self) -> None:
        if (row := self._latest_row()) != self._row:
            self._row = row
            self._aggregator.set_row(row)

    def _latest_row(self) -> dict[int, float]:
        return {tag_of(peer): value for peer, value in self.local_values().items()}

    def _draft_ratings(self) -> bytes:
        self._outdate()  # our published records are part of the world
        return pack_ratings(self._testimony_in_columns(), time.time())

    def _draft_checks(self) -> bytes:
        self._outdate()
        return pack_checks(self._testimony_in_columns(), self._files.public(), time.time())

    def _testimony_in_columns(self) -> TallyColumns:
        """Only the lab's liars tell anything but their tallies, which are kept in columns already."""
        told = self.testimony()
        return self._tabled().columns() if told is self.tallies else TallyColumns.of(told)

    def _publish_checks(self, *, urgent: bool) -> None:
        self._directory.publish_soon(CHECKS, self._draft_checks, urgent=urgent)

    def stop_publishing_hashes(self) -> None:
        """Also withdraws the verdicts on files that were published."""
        self._files.publishes = False
        self._publish_checks(urgent=True)

    async def _gather_good_news(self) -> None:
        await self._checks_changed.wait()
        self._publish_checks(urgent=False)
        directory = self._directory
        checkers = sum(1 for _ in directory.records.section(CHECKS)) / (len(directory.membership.live) + 1)
        good, *_ = self._tabled().columns().columns
        pauses = pauses_after(float(good.sum()), checkers)
        await asyncio.sleep(pauses * directory.every(directory.timers.publish))

    def local_values(self) -> dict[str, float]:
        """r_ij for the members, who alone have global trust.

        Each is as of that member's last verdict, so that time alone starts no aggregation.
        """
        testimony = self.testimony()
        told = {
            peer: testimony[peer] for peer in self._directory.membership.members.keys() & testimony.keys()
        }
        values = self.scheme.local_values(Evidence.of(told.values(), now=0)).tolist()
        return introductions(self._access.inviters, self._directory.me) | dict(zip(told, values, strict=True))

    async def record(self, rows: list[VerdictRow], *, of_many: bool = False) -> None:
        """`of_many` is for some of a folder's files. They count as one, so tallies wait for `recount`."""
        now = time.time()
        await self._store([row._replace(time=now) for row in rows], of_many=of_many)

    async def recount(self) -> None:
        """Catch up with the verdicts that were recorded `of_many`."""
        if not self._own.uncounted:
            return
        try:
            ledgers = await self._database.run(verdicts.ledgers, set(self._own.uncounted))
        except BaseException:
            self._count_due.set()
            raise
        self._own.adopt(ledgers, time.time())
        self._announce()

    async def correct(
        self, files: Mapping[str, Collection[str] | None], good: bool, *, of_many: bool = False
    ) -> list[str]:
        """The user's word on files, each under these folded names or under any. Returns who served them."""
        rows = [
            row
            for row in await self._database.run(verdicts.on_files, files)
            if (names := files[row.sha256]) is None or row.name is None or fold(row.name) in names
        ]
        changed = [row._replace(good=good, basis="user") for row in rows if row.good != good]
        await self._store(changed, of_many=of_many)
        if confirmed := [
            row._replace(basis="user") for row in rows if row.good == good and row.basis != "user"
        ]:
            await asyncio.shield(self._commit(confirmed, of_many=of_many))
        return sorted({row.provider for row in rows})

    async def rate_folder(self, download: str, provider: str, good: bool) -> None:
        """The user's verdict on the provider that listed a folder. It says nothing of any file or sender."""
        async with self._rating_folder:
            stored = await self._database.run(verdicts.on_folder, download, provider)
            if stored is None or stored.good != good:
                await self.record([VerdictRow.of_folder(download, provider, good)])

    async def take_back(self, row: VerdictRow) -> None:
        await asyncio.shield(self._remove(row))

    async def senders_of(self, sha256: str) -> set[str]:
        return {row.provider for row in await self._database.run(verdicts.on_files, [sha256])}

    async def take_stance(self, peer: str, stance: Stance | None) -> None:
        await self._stances.take(peer, stance)

    async def _store(self, rows: list[VerdictRow], *, of_many: bool) -> None:
        if not rows:
            return
        worths = {
            kind: self._weigh(*kind) for kind in {(row.provider, row.good, row.confidence) for row in rows}
        }
        weighed = [
            row._replace(
                worth=worths[row.provider, row.good, row.confidence], undelivered=row.transfer is not None
            )
            for row in rows
        ]
        # A cancelled download must not leave the tallies behind what is on the disk.
        await asyncio.shield(self._commit(weighed, of_many=of_many))

    def _weigh(self, provider: str, good: bool | None, confidence: float) -> float:
        view = self.view()
        if good is None or (place := view.world.index.get(provider)) is None:
            return 0.0 if good is None else 1.0 if good else -1.0
        worth = self.scheme.weigh(view, place, good, confidence)
        self.scheme.note(view, place, good)
        return worth

    async def _commit(self, rows: list[VerdictRow], *, of_many: bool) -> None:
        public = self._files.publishes
        rows = [row if row.public == public else row._replace(public=public) for row in rows]
        checked = {row.sha256 for row in rows if row.sha256 and row.basis != "unchecked"}
        is_urgent = any(row.good is False or row.basis == "user" for row in rows)
        # The user's bad verdict withdraws a file from others, so a full disk must not stop it.
        narrows = any(row.basis == "user" and not row.good for row in rows)
        run = self._database.run_with_reserve if narrows else self._database.run
        if of_many:
            uncounted, on_files = await run(
                lambda db: (verdicts.put_uncounted(db, rows), verdicts.checked_files(db, checked))
            )
            self._adopt_files(on_files, urgent=is_urgent)
            self._own.uncounted |= uncounted
            self._count_due.set()
        else:
            changes, on_files = await run(
                lambda db: (verdicts.put(db, rows), verdicts.checked_files(db, checked))
            )
            self._adopt_files(on_files, urgent=is_urgent)
            await self._apply(changes)
        self.verdicts_stored.emit()

    async def _remove(self, row: VerdictRow) -> None:
        checked = [row.sha256] if row.sha256 else []
        changes, on_files = await self._database.run(
            lambda db: (verdicts.remove(db, row), verdicts.checked_files(db, checked))
        )
        self._adopt_files(on_files, urgent=True)
        await self._apply(changes)

    def _adopt_files(self, on_files: Mapping[str, list[FileVerdict]], *, urgent: bool) -> None:
        self._files.adopt(on_files)
        if urgent:
            self._publish_checks(urgent=True)

    async def _apply(self, changes: list[Change]) -> None:
        """Call it with no wait after the write, so that the ledgers change in the database's order."""
        self._own.apply(changes, time.time())
        self._announce()
        if any(change.provider in self._own.uncounted for change in changes):
            await self.recount()

    async def _recount_later(self) -> None:
        await self._count_due.wait()
        began = time.monotonic()
        await self.recount()
        await asyncio.sleep(max(_RECOUNT_SECONDS, 50 * (time.monotonic() - began)))

    # What we believe

    @property
    def stances(self) -> Mapping[str, Stance]:
        return self._stances.in_force

    def known_peers(self) -> Roster:
        """Ourselves, the members, and every peer on which we have a verdict or a stance."""
        return self._tabled().roster

    def _tabled(self) -> TallyTable:
        """The table, brought up to date."""
        members = self._directory.membership.members
        if changed := self._untabled | (members.keys() ^ self._tabled_members):
            known = {
                peer: self.tallies.get(peer, _NO_VERDICTS)
                for peer in changed
                if peer in members
                or peer in self.tallies
                or peer in self.stances
                or peer == self._directory.me
            }
            roster = self._table.roster
            self._table.update(known, changed - known.keys())
            if self._table.roster is not roster:
                self._worlds.outdate()
            self._untabled.clear()
            self._tabled_members = set(members)
        return self._table

    def blocks(self, peer: str) -> bool:
        return self.stances.get(peer) == "blocked"

    def view(self) -> View:
        """The same object for as long as nothing changes, so that readers can cache by it."""
        if self._view is None:
            now, table = time.time(), self._tabled()
            world = self._worlds.latest(self._has_all_that_we_judged)
            assert isinstance(world.roster, Roster)
            own = table.evidence(world.roster, now)
            pinned, blocked = (
                [world.index[peer] for peer, stance in self.stances.items() if stance == wanted]
                for wanted in ("pinned", "blocked")
            )
            me = world.index[self._directory.me]
            inviter = world.index.get(self._access.inviters.get(self._directory.me, ""))
            files = self._files.aged(me, now)
            self._view = View(world, me, own, pinned, blocked, files, inviter, self._mediator_scores)
        return self._view

    def _published(self) -> Published:
        directory, aggregator = self._directory, self._aggregator
        return Published(
            self.known_peers(),
            [directory.me, *directory.membership.live],
            list(directory.records.section(RATINGS)),
            list(directory.records.section(CHECKS)),
            aggregator.trusted,
            aggregator.machine.parameters,
            dict(self._access.inviters),
            [peer for peer, stance in self.stances.items() if stance == "pinned"],
            time.time(),
        )

    def _has_all_that_we_judged(self, world: World) -> bool:
        """A large world may lag behind the news, but never behind our own verdicts and stances."""
        roster = self.known_peers()
        missing = () if world.roster is roster else set(roster.peers).difference(world.peers)
        return not any(peer in self.tallies or peer in self.stances for peer in missing)

    def scores(self, peers: Collection[str]) -> dict[str, float]:
        view = self.view()
        scores, index = self.scheme.scores(view), view.world.index
        return {peer: float(scores[index[peer]]) if peer in index else 0.0 for peer in peers}

    def confidence(self) -> float:
        """What we stake on a file that we vouch for. It needs no view, which every search would rebuild."""
        result = self._aggregator.trusted
        trust = result.trust[result.members == np.uint64(tag_of(self._directory.me))].sum()
        return confidence_for(float(trust), 1 / len(result.members))

    def set_mediator_scores(self, scores: Mapping[str, float]) -> None:
        self._mediator_scores = scores
        self._outdate_view()

    def _note_members(self) -> None:
        self._tenure.note(self._directory.membership.members, time.time())

    def _on_stance(self, peer: str) -> None:
        self._untabled.add(peer)
        self._outdate_view()

    def _outdate(self) -> None:
        self._worlds.outdate()
        self._outdate_view()

    def _outdate_view(self) -> None:
        self._view = None
        self._events.emit("trust")

    async def _age(self) -> None:
        for _ in range(_REPUBLISH_SECONDS // _AGEING_SECONDS):
            await asyncio.sleep(_AGEING_SECONDS)
            self._outdate()
        self._announce()

    async def _follow_the_clock(self) -> None:
        """After the clock has been put right, or the machine has slept, every age is another."""
        offset = time.time() - time.monotonic()
        while not self._clock_has_jumped(offset):
            await asyncio.sleep(_CLOCK_SECONDS)
        self._own.follow_the_clock(time.time())
        self._note_members()
        self._outdate()
        self._announce()

    def _clock_has_jumped(self, offset: float) -> bool:
        """A verdict from the future tells of a jump that came and went between two looks."""
        now = time.time()
        latest = max((tally.time for tally in self.tallies.values()), default=now)
        return abs(now - time.monotonic() - offset) > _CLOCK_STEP or latest > now + _CLOCK_STEP
