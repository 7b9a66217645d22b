"""All downloads. Each input returns the actions that follow from it.

- Only a file that is being moved, checked or delivered has a turn, so one that waits holds up no other.
- One file at a time has a turn for the same bytes, and their partial file stays while any has a use for it.
- A download's outcome is on the disk before it is shown.
"""

import heapq
import math
from collections import Counter, deque
from collections.abc import Iterator
from itertools import count

from peerd.base import limits
from peerd.download.machine import jobs, reasons
from peerd.download.machine.context import Context, Policy
from peerd.download.machine.file import File, Phase
from peerd.download.machine.jobs import Action, Event, Job
from peerd.download.machine.record import DownloadRecord, FileRecord, State

_TURNS_WITH_STALLED = 4  # times the setting: a stalled transfer lets another start, within bounds


class Download:
    def __init__(self, record: DownloadRecord, context: Context, *, restored_at: float | None) -> None:
        self.id = record.id
        self.record = record
        self.files = [
            File(record.id, each, context, restored_at=restored_at)
            for each in record.files
            if not each.finished
        ]
        self.finished = not self.files
        self.last_save: Job | None = None
        self.told: str | None = None

    @property
    def current(self) -> FileRecord:
        """The file that says most about the whole: a running one, a waiting one, or one that did not come."""
        order = ("running", "queued", "failed", "refused", "done")
        return min(self.record.files, key=lambda each: order.index(each.state))

    @property
    def state(self) -> State:
        return "running" if self.current.finished and not self.finished else self.current.state

    def handle(self, job: Job, event: Event, now: float) -> None:
        if job is self.last_save:
            self.finished, self.files = True, []


class Queue:
    def __init__(self, policy: Policy) -> None:
        self.downloads: dict[str, Download] = {}
        self._context = Context(policy)
        self._history: deque[str] = deque()
        self._line: dict[File, None] = {}
        self._turns: dict[File, bool] = {}  # and whether it has stalled
        self._keeps: dict[File, str] = {}
        self._keepers: Counter[str] = Counter()
        self._timers: list[tuple[float, int, File]] = []
        self._wakes: dict[File, float] = {}
        self._serial = count()

    @property
    def unfinished(self) -> int:
        return len(self.downloads) - len(self._history)

    @property
    def wake_at(self) -> float:
        return self._timers[0][0] if self._timers else math.inf

    def seeking(self) -> Iterator[File]:
        """The files to which news of a provider may matter."""
        wanted = (Phase.SEARCHING, Phase.WAITING, Phase.MOVING)
        return (file for each in self.downloads.values() for file in each.files if file.phase in wanted)

    # Inputs

    def add(self, record: DownloadRecord, now: float, *, restored: bool = False) -> list[Action]:
        download = self.downloads[record.id] = Download(
            record, self._context, restored_at=now if restored else None
        )
        if download.finished:
            self._history.append(download.id)
        for file in download.files:
            file.begin(now)
            self._follow(file)
        return self._context.drain()

    def cancel(self, download: Download) -> list[Action]:
        files = list(download.files)
        for file in files:  # all of them first, or one would get another's turn
            file.cancel()
            self._line.pop(file, None)
        for file in files:
            self._follow(file)
        return self._context.drain()

    def forget(self, download: Download) -> list[Action]:
        """A finished one. A download that failed under the first release may have left a partial file."""
        self._history.remove(download.id)
        self._forget(download)
        return self._context.drain()

    def hear_of(self, file: File, provider: str, now: float) -> list[Action]:
        file.hear_of(provider, now)
        self._follow(file)
        return self._context.drain()

    def handle(self, job: Job, event: Event, now: float) -> list[Action]:
        owners = self._context.owners
        owner = owners.get(job) if isinstance(event, jobs.Progress) else owners.pop(job, None)
        if owner:
            owner.handle(job, event, now)
        if isinstance(owner, File):
            self._follow(owner)
        elif isinstance(owner, Download) and job is owner.last_save:
            self._tell(owner)
            self._history.append(owner.id)
            if len(self._history) > limits.QUEUED_DOWNLOADS:
                self._forget(self.downloads[self._history.popleft()])
        return self._context.drain()

    def tick(self, now: float) -> list[Action]:
        while self._timers and self._timers[0][0] <= now:
            when, _, file = heapq.heappop(self._timers)
            if self._wakes.get(file) == when:
                del self._wakes[file]
                file.tick(now)
                self._follow(file)
        return self._context.drain()

    # What follows from a change in a file

    def _follow(self, file: File) -> None:
        self._follow_partial(file)
        if file.phase is Phase.IN_LINE and file not in self._line:
            self._line[file] = None
            self._offer_turn(file)
        elif file in self._turns and not file.has_turn:
            del self._turns[file]
            self._offer_turns()
        elif file in self._turns and self._turns[file] != file.is_stalled:
            self._turns[file] = file.is_stalled
            self._offer_turns()
        if (when := file.wake_at) == math.inf:
            self._wakes.pop(file, None)
        elif when != self._wakes.get(file):
            self._wakes[file] = when
            heapq.heappush(self._timers, (when, next(self._serial), file))
        self._store(file)

    def _follow_partial(self, file: File) -> None:
        old, new = self._keeps.get(file), file.keeps
        if old == new:
            return
        if new:
            self._keeps[file] = new
            self._keepers[new] += 1
        else:
            del self._keeps[file]
        if old:
            self._keepers[old] -= 1
            if not self._keepers[old]:
                del self._keepers[old]
                file.start_chore(jobs.Discard(old))

    def _offer_turns(self) -> None:
        for file in list(self._line):
            if self._is_full():
                return
            if self._offer_turn(file):
                self._store(file)

    def _is_full(self) -> bool:
        parallel, stalled = self._context.policy.parallel, sum(self._turns.values())
        return len(self._turns) - stalled >= parallel or len(self._turns) >= _TURNS_WITH_STALLED * parallel

    def _offer_turn(self, file: File) -> bool:
        parallel = self._context.policy.parallel
        leads = [each.lead for each in self._turns]
        if any(each.offer.sha256 == file.lead.offer.sha256 for each in leads):
            file.stand_in_line(reasons.for_twin())
        elif self._is_full() or sum(each.provider == file.lead.provider for each in leads) >= parallel:
            file.stand_in_line(reasons.for_turn(parallel))
        else:
            del self._line[file]
            self._turns[file] = False
            file.take_turn()
            return True
        return False

    def _store(self, file: File) -> None:
        download = self.downloads[file.download]
        if download.last_save:
            return
        if file.is_over and all(each.is_over for each in download.files):
            download.last_save = self._save(download)
        elif file.take_unsaved() or (file.is_over and len(download.files) > 1):
            self._save(download)
        self._tell(download)

    def _save(self, download: Download) -> Job:
        return self._context.start(download, jobs.Save(download.id, download.record.model_dump_json()))

    def _tell(self, download: Download) -> None:
        if download.told != (state := download.state) and (
            download.finished or not download.current.finished
        ):
            download.told = state
            self._context.tell(jobs.Changed(download.id, state))

    def _forget(self, download: Download) -> None:
        del self.downloads[download.id]
        for file in download.record.files:
            if file.state == "failed" and file.sha256 and not self._keepers[file.sha256]:
                self._context.start(download, jobs.Discard(file.sha256))
        self._context.start(download, jobs.Save(download.id, None))
        self._context.tell(jobs.Changed(download.id, "removed"))
