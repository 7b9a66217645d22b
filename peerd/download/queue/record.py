"""What is stored of a download. The record is enough to go on from after a restart."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from peerd.base.errors import NotFound, OwnFault, PeerdError, Refused
from peerd.protocol.messages import Offer
from peerd.store.rows import Change

State = Literal["queued", "running", "done", "refused", "failed"]
AttemptOutcome = Literal["good", "bad", "unchecked", "refused", "failed"]
WaitingFor = Literal["provider", "turn", "disk"]


class _Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Attempt(_Stored):
    """What came of asking one provider for one version."""

    peer: str
    sha256: str
    outcome: AttemptOutcome
    detail: str = ""


class RuledOut(_Stored):
    peer: str
    offer: Offer


class DownloadRequest(_Stored):
    name: str | None = None
    sha256: str | None = None
    provider: str | None = None
    force: bool = False
    careful: bool = False  # leave out the files that believed peers have found bad
    to: str | None = None  # the folder that stands in for the downloads folder
    only: tuple[str, ...] = ()  # globs of the files of a folder that are wanted
    paths: tuple[str, ...] = ()  # exact paths of such files, or of subfolders
    follow: str | None = None  # the id of the follow that began the download
    unasked: bool = False  # a change at the provider began it, and no request of the user's

    @property
    def top(self) -> bytes:
        """Empty for the downloads folder."""
        return (self.to or "").encode()


class ListedRequest(DownloadRequest):
    """The request for one file of a folder. It is not stored, but made from the folder's listing."""

    listed_by: str
    listed_in: str  # the fetched folder's path at `listed_by`
    number: int  # in the listing
    path: str  # in the listing
    folder: str  # where it goes, from the top
    modified: int | None
    restricted: bool = False


class FoundBad(_Stored):
    """A file that peers whom we believe have found bad."""

    path: str = Field(description="The file's name, or its path in the folder.")
    sha256: str
    by: list[str] = Field(description="The most believed first.")
    by_person: bool = Field(description="False if only scanners and applications objected.")
    needs_force: bool


class FileRecord(_Stored):
    state: State = "queued"
    wish: DownloadRequest = Field(description="What was asked for.")
    name: str | None = None
    sha256: str | None = None
    size: int | None = None
    pieces: str | None = Field(None, description="The hash of the piece list that was offered.")
    received: int = 0
    path: str | None = None
    providers: list[str] = Field([], description="Who is sending the file, who sent it, or who is awaited.")
    offered_by: list[str] = Field(
        [],
        description="Who offered these bytes under this name when they were chosen, or has sent some since.",
    )
    offered_in: str = Field("", description="The folder in which its provider offered it, if that is shown.")
    restricted: bool = Field(False, description="It has files for an audience, never shared onward.")
    reason: str | None = Field(None, description="Why it is refused, has failed or is waiting.")
    code: str | None = Field(None, description="The kind of the reason, as in an error.")
    waiting_for: WaitingFor | None = None
    attempts: list[Attempt] = []
    rejected: list[str] = Field([], description="The versions that the scanner objected to.")
    ruled_out: list[RuledOut] = Field([], description="The first offers that were ruled out when it ended.")
    found_bad: list[FoundBad] = Field([], description="As it was known when the download was made.")

    @property
    def finished(self) -> bool:
        return self.state not in ("queued", "running")

    def show(self, state: State, waiting_for: WaitingFor | None = None, reason: str | None = None) -> None:
        if (self.state, self.reason) != (state, reason):
            self.state, self.waiting_for, self.reason = state, waiting_for, reason
            self.code = {"provider": NotFound.code, "disk": OwnFault.code}.get(waiting_for or "")

    def end(self, error: PeerdError | None, path: str | None) -> None:
        self.state = "done" if error is None else "refused" if isinstance(error, Refused) else "failed"
        self.reason, self.code = (str(error), error.code) if error else (None, None)
        self.path, self.waiting_for = path, None


class MissingFile(_Stored):
    path: str
    state: Literal["refused", "failed"]
    reason: str


class ChangedFile(_Stored):
    path: str
    change: Change


class FolderRecord(FileRecord):
    """Here `name`, `size`, `received` and `path` describe the whole folder."""

    listed_by: str | None = None
    folder: str | None = None  # its path, as `listed_by` spells it
    place: str = ""  # its name in its top folder
    files: int | None = None  # None until all of the listing is stored
    files_done: int = 0
    missing: list[MissingFile] = []
    files_new: int = 0
    files_updated: int = 0
    files_unchanged: int = 0
    fetched: int = 0  # the bytes of the new and the updated files
    changed: list[ChangedFile] = []


class DownloadRecord(_Stored):
    id: str
    files: list[FileRecord]
    folder: FolderRecord | None = None  # a folder's download has this, and no `files`
    paused: bool = False

    @property
    def wish(self) -> DownloadRequest:
        return (self.folder or self.files[0]).wish

    @classmethod
    def new(cls, id: str, requests: list[DownloadRequest]) -> "DownloadRecord":
        return cls(
            id=id, files=[FileRecord(wish=each, name=each.name, sha256=each.sha256) for each in requests]
        )

    @classmethod
    def of_folder(cls, id: str, request: DownloadRequest, listed_by: str | None) -> "DownloadRecord":
        return cls(id=id, files=[], folder=FolderRecord(wish=request, name=request.name, listed_by=listed_by))
