"""One followed folder, and when it asks for changes.

It asks at the start, whenever its provider calls, and once an hour in case a call was lost. While one of
its downloads is unfinished, it waits for that.
"""

import asyncio
import math
import time
from collections.abc import Callable

from peerd.base.errors import Busy, NotFound, OwnFault, PeerdError, Unreached
from peerd.base.ids import short
from peerd.base.tasks import Wakeup, jittered
from peerd.download.driver import Downloads
from peerd.download.queue import reasons
from peerd.download.queue.download import Download
from peerd.follow.record import FollowRecord
from peerd.follow.updates import Updates
from peerd.network.directory import Directory

_QUIET_SECONDS = 3600.0
_UNDIALABLE_SECONDS = 15.0  # between checks while no provider can call us
# Seconds until a check that has failed is tried again, at most. A provider calls when it has a folder again.
_LONGEST_RETRY: dict[type[PeerdError], float] = {NotFound: _QUIET_SECONDS, Busy: 5.0, OwnFault: 5.0}
_LONGEST_REST = 15.0  # between checks, however often the provider calls
# Seconds until the files that did not come are tried again. The delay doubles from the first to the last.
_FIRST_GAP_DELAY, _LAST_GAP_DELAY = 15.0, 86_400.0


class Follow:
    def __init__(
        self,
        record: FollowRecord,
        updates: Updates,
        downloads: Downloads,
        directory: Directory,
        on_change: Callable[[], None],
    ) -> None:
        self.record = record
        self.tried = asyncio.Event()  # a check has ended, well or not
        self._updates = updates
        self._downloads = downloads
        self._directory = directory
        self._on_change = on_change
        self._error: PeerdError | None = None  # of the last check
        self._wake = Wakeup()
        self._wake.set()
        self._retry_delay = 0.0
        self._gap_delay = _FIRST_GAP_DELAY
        self._gaps_due = self._gaps_tried_at = -math.inf
        self._checks_from = 0.0

    @property
    def download(self) -> Download | None:
        """Its unfinished download."""
        found = self._downloads.all.get(self.record.download)
        return found if found and not found.finished else None

    @property
    def problem(self) -> str | None:
        record, download = self.record, self.download
        if download and (download.record.paused or download.current.waiting_for in ("provider", "disk")):
            return download.current.reason
        if not self._is_within_reach():
            return f"waiting for {short(record.peer)}: {self._directory.why_out_of_reach(record.peer)}"
        if self._error:
            return str(self._error)
        if record.gaps and record.why_gaps == reasons.CANCELLED:
            return "its last download was cancelled. The rest of that is fetched within a day"
        return record.why_gaps if record.gaps else None

    @property
    def waits_for_disk(self) -> bool:
        download = self.download
        return download.current.waiting_for == "disk" if download else isinstance(self._error, OwnFault)

    def hear_of_changes(self) -> None:
        self._wake.set()

    def hear_of_members(self) -> None:
        if isinstance(self._error, Unreached) and self._is_within_reach():
            self._wake.set()

    def hear_of_filters(self) -> None:
        """A file that was refused may be welcome now."""
        if self.record.gaps and self.record.why_gaps != reasons.CANCELLED:
            self._gaps_due = min(self._gaps_due, self._gaps_tried_at + _FIRST_GAP_DELAY)
            self._wake.set()

    async def one_round(self) -> None:
        if self.record.awaited:
            await self._see_download_through()
        await self._wake.wait(self._pause())
        await asyncio.sleep(self._checks_from - time.monotonic())
        began = time.monotonic()
        try:
            await self._check()
        except OSError as error:
            self._fail(OwnFault(f"its folder cannot be made: {error.strerror}"))
        except PeerdError as error:
            self._fail(error)
        else:
            self._error, self._retry_delay = None, 0.0
        shortest = self._directory.every(self._directory.timers.publish)
        self._checks_from = began + min(_LONGEST_REST, max(shortest, 10 * (time.monotonic() - began)))
        self.tried.set()
        self._on_change()

    async def _check(self) -> None:
        fill_gaps = time.monotonic() >= self._gaps_due
        self.record, folder = await self._updates.check(self.record, fill_gaps=fill_gaps)
        if fill_gaps:
            self._gaps_due, self._gaps_tried_at = math.inf, time.monotonic()
        if folder:
            await self._downloads.add_listed(self.record.download, folder)

    async def _see_download_through(self) -> None:
        if download := self._downloads.all.get(self.record.download):
            self.tried.set()
            await self._downloads.wait(download)
        self.record = await self._updates.conclude(self.record, download)
        now = time.monotonic()
        if download is None:
            self._gaps_due = now
        elif not self.record.gaps:
            self._gap_delay = _FIRST_GAP_DELAY
        elif download.current.reason == reasons.CANCELLED:
            self._gaps_due = now + _LAST_GAP_DELAY
        elif download.state != "done":
            self._gaps_due = min(self._gaps_due, now + self._gap_delay)
            self._gap_delay = min(2 * self._gap_delay, _LAST_GAP_DELAY)
        self._on_change()

    def _is_within_reach(self) -> bool:
        return self._directory.membership.is_within_reach(self.record.peer)

    def _fail(self, error: PeerdError) -> None:
        self._error = error
        longest = _LONGEST_RETRY.get(type(error), 60.0)
        self._retry_delay = min(max(0.5, 2 * self._retry_delay), longest)

    def _pause(self) -> float:
        us = self._directory.presence_of(self._directory.me)
        usual = jittered(_UNDIALABLE_SECONDS if us.heartbeat and not us.relays else _QUIET_SECONDS)
        if self._error:
            return min(usual, self._retry_delay)
        return max(0.0, min(usual, self._gaps_due - time.monotonic())) if self.record.gaps else usual
