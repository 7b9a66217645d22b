"""All downloads. Each input returns the actions that follow from it.

- A part has a turn only while it is moved, checked or delivered, so a file that waits holds up no other.
- Of several downloads of the same bytes, one at a time has a turn. They share one partial file.
- A download's outcome is on the disk before it is shown.
"""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from peerd.base import limits
from peerd.download.queue import jobs, reasons
from peerd.download.queue.context import Context, Policy
from peerd.download.queue.download import Download
from peerd.download.queue.jobs import Action, Event, Job
from peerd.download.queue.part import Mover, Part, Phase, Seeker
from peerd.download.queue.record import DownloadRecord

_TURNS_WITH_STALLED = 4  # stalled transfers let others start, up to so many times `parallel` in all


@dataclass(order=True, slots=True)
class _Timer:
    when: float
    part: Part | None = field(compare=False)  # None once cancelled, so that a finished batch is freed


class Queue:
    def __init__(self, policy: Policy) -> None:
        self.downloads: dict[str, Download] = {}
        self._context = Context(policy)
        self._history: deque[str] = deque()
        self._line: dict[Mover, None] = {}
        self._turns: dict[Mover, bool] = {}  # the parts that have a turn, and whether each has stalled
        self._keeps: dict[Part, str] = {}  # the hash of the partial file that each part needs
        self._keepers: Counter[str] = Counter()  # how many parts need each partial file
        self._timers: list[_Timer] = []  # a heap, in which cancelled ones stay until they are due
        self._timer_of: dict[Part, _Timer] = {}
        self._now = 0.0

    @property
    def unfinished(self) -> int:
        return len(self.downloads) - len(self._history)

    @property
    def wake_at(self) -> float:
        return self._timers[0].when if self._timers else math.inf

    def keeps(self, sha256: str) -> bool:
        """Whether a download that is under way has a use for that partial file."""
        return sha256 in self._keepers

    def seeking(self) -> Iterator[Seeker]:
        wanted = (Phase.SEARCHING, Phase.WAITING, Phase.MOVING)
        active = (each for each in self.downloads.values() if not each.record.paused)
        return (part for each in active for part in each.parts if part.phase in wanted)

    # Inputs

    def add(self, record: DownloadRecord, now: float, *, restored: bool = False) -> list[Action]:
        download = self.downloads[record.id] = Download(
            record, self._context, restored_at=now if restored else None
        )
        if download.finished:
            self._history.append(download.id)
        return self._tell_parts(
            [download], lambda part: part.pause() if record.paused else part.begin(now), now
        )

    def cancel(self, download: Download, now: float) -> list[Action]:
        return self._tell_parts([download], lambda part: part.cancel(), now)

    def set_paused(self, downloads: Iterable[Download], paused: bool, now: float) -> list[Action]:
        changed = [
            each for each in downloads if each.record.paused != paused and not each.last_save and each.parts
        ]
        for download in changed:
            download.record.paused = paused
        actions = self._tell_parts(changed, lambda part: part.pause() if paused else part.begin(now), now)
        for download in changed:
            if not download.last_save:
                self._save(download)
        return actions + self._context.drain()

    def forget(self, download: Download) -> list[Action]:
        """Forget a finished download, and discard any partial file that it has left."""
        self._history.remove(download.id)
        self._forget(download)
        return self._context.drain()

    def hear_of(self, part: Seeker, provider: str, now: float) -> list[Action]:
        self._now = now
        part.hear_of(provider, now)
        self._follow(part)
        return self._context.drain()

    def handle(self, job: Job, event: Event, now: float) -> list[Action]:
        self._now, owners = now, self._context.owners
        owner = owners.get(job) if isinstance(event, jobs.Progress) else owners.pop(job, None)
        if owner:
            owner.handle(job, event, now)
        if isinstance(owner, Part):
            if isinstance(event, jobs.Flow):
                self.downloads[owner.download].note_flow(event.size, now)
            self._follow(owner)
        elif isinstance(owner, Download) and job is owner.last_save:
            self._tell(owner)
            self._history.append(owner.id)
            if len(self._history) > limits.QUEUED_DOWNLOADS:
                self._forget(self.downloads[self._history.popleft()])
        return self._context.drain()

    def tick(self, now: float) -> list[Action]:
        self._now = now
        while self._timers and self._timers[0].when <= now:
            if part := heapq.heappop(self._timers).part:
                del self._timer_of[part]
                part.tick(now)
                self._follow(part)
        return self._context.drain()

    def _tell_parts(
        self, downloads: Iterable[Download], tell: Callable[[Part], None], now: float
    ) -> list[Action]:
        self._now, parts = now, [part for each in downloads for part in each.parts]
        for part in parts:  # all are told first, or a part that is about to stop could be given a turn
            tell(part)
        for part in parts:
            self._follow(part)
        return self._context.drain()

    # What follows from a change in a part

    def _follow(self, part: Part) -> None:
        download = self.downloads[part.download]
        self._follow_one(part)
        if folder := download.folder:
            while changed := folder.take_changed() or folder.advance(self._now):
                for each in changed:
                    self._follow_one(each)
            self._follow_one(folder)
        self._store(download)

    def _follow_one(self, part: Part) -> None:
        self._follow_partial(part)
        if isinstance(part, Mover):
            self._follow_turn(part)
        self._follow_timer(part)

    def _follow_timer(self, part: Part) -> None:
        when, timer = part.wake_at, self._timer_of.get(part)
        if timer and timer.when != when:
            del self._timer_of[part]
            # guard: a finished batch is freed
            timer.part = None
        if when < math.inf and part not in self._timer_of:
            self._timer_of[part] = _Timer(when, part)
            heapq.heappush(self._timers, self._timer_of[part])

    def _follow_turn(self, mover: Mover) -> None:
        if mover.phase is not Phase.IN_LINE:
            self._line.pop(mover, None)
        if mover.phase is Phase.IN_LINE and mover not in self._line:
            self._line[mover] = None
            self._offer_turn(mover)
        elif mover in self._turns and not mover.has_turn:
            del self._turns[mover]
            self._offer_turns()
        elif mover in self._turns and self._turns[mover] != mover.is_stalled:
            self._turns[mover] = mover.is_stalled
            self._offer_turns()

    def _follow_partial(self, part: Part) -> None:
        old, new = self._keeps.get(part), part.keeps
        if old == new:
            return
        if new:
            self._keeps[part] = new
            self._keepers[new] += 1
        else:
            del self._keeps[part]
        if old:
            self._keepers[old] -= 1
            if not self._keepers[old]:
                del self._keepers[old]
                part.start_chore(jobs.Discard(old))

    def _offer_turns(self) -> None:
        for mover in list(self._line):
            if self._is_full():
                return
            if mover.phase is Phase.IN_LINE and self._offer_turn(mover):
                self._follow_one(mover)
                if (download := self.downloads[mover.download]).folder:
                    download.folder.show()
                self._store(download)

    def _is_full(self) -> bool:
        parallel, stalled = self._context.policy.parallel, sum(self._turns.values())
        return len(self._turns) - stalled >= parallel or len(self._turns) >= _TURNS_WITH_STALLED * parallel

    def _offer_turn(self, mover: Mover) -> bool:
        parallel = self._context.policy.parallel
        leads = [each.lead for each in self._turns]
        if any(each.offer.sha256 == mover.lead.offer.sha256 for each in leads):
            mover.stand_in_line(reasons.FOR_TWIN)
        elif self._is_full() or sum(each.provider == mover.lead.provider for each in leads) >= parallel:
            mover.stand_in_line(reasons.for_turn(parallel))
        else:
            del self._line[mover]
            self._turns[mover] = False
            mover.take_turn(self._now)
            return True
        return False

    def _store(self, download: Download) -> None:
        if download.last_save:
            return
        if all(each.is_over for each in download.parts):
            download.record.paused = False
            download.last_save = self._save(download)
        elif sum(each.take_unsaved() for each in download.parts):
            self._save(download)
        self._tell(download)

    def _save(self, download: Download) -> Job:
        return self._context.start(download, jobs.Save(download.id, download.record.model_dump_json()))

    def _tell(self, download: Download) -> None:
        news = download.state, download.record.paused
        if download.told != news and (download.finished or not download.current.finished):
            download.told = news
            self._context.tell(jobs.StateChanged(download.id, download.state))

    def _forget(self, download: Download) -> None:
        del self.downloads[download.id]
        for file in download.record.files:
            if file.state == "failed" and file.sha256 and not self._keepers[file.sha256]:
                self._context.start(download, jobs.Discard(file.sha256))
        self._context.start(download, jobs.Save(download.id, None))
        self._context.tell(jobs.StateChanged(download.id, "removed"))
