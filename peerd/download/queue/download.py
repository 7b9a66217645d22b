"""One entry of the queue: some files, or a folder."""

from peerd.base.meter import RateMeter
from peerd.download.queue.context import Context
from peerd.download.queue.file import FileDownload
from peerd.download.queue.folder import FolderDownload
from peerd.download.queue.jobs import Event, Job
from peerd.download.queue.record import DownloadRecord, FileRecord, State


class Download:
    def __init__(self, record: DownloadRecord, context: Context, *, restored_at: float | None) -> None:
        self.id = record.id
        self.record = record
        self.folder: FolderDownload | None = None
        self.parts: list[FileDownload | FolderDownload] = [
            FileDownload(record.id, each, context, restored_at=restored_at)
            for each in record.files
            if not each.finished
        ]
        if record.folder and not record.folder.finished:
            self.folder = FolderDownload(record.id, record.folder, context, restored_at=restored_at)
            self.parts.append(self.folder)
        self.finished = not self.parts
        self.meter: RateMeter | None = None  # None until the first bytes, and again at the end
        self.last_save: Job | None = None  # the job that stores its outcome
        self.told: tuple[str, bool] | None = None  # the state, and whether paused, as last announced

    @property
    def current(self) -> FileRecord:
        """The file that says most about the whole: a running one, a waiting one, or one that did not come."""
        order = ("running", "queued", "failed", "refused", "done")
        return self.record.folder or min(self.record.files, key=lambda each: order.index(each.state))

    @property
    def state(self) -> State:
        return "running" if self.current.finished and not self.finished else self.current.state

    def note_flow(self, size: int, now: float) -> None:
        self.meter = self.meter or RateMeter()
        self.meter.add(size, now)

    def rate(self, now: float) -> float:
        return self.meter.rate(now) if self.meter and self.state == "running" else 0.0

    def handle(self, job: Job, event: Event, now: float) -> None:
        if job is self.last_save:
            self.finished, self.parts, self.folder, self.meter = True, [], None, None
