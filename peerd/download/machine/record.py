"""What is stored of a download. It is enough to go on from, so a restart is only another event."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

State = Literal["queued", "running", "done", "refused", "failed"]
Outcome = Literal["good", "bad", "unchecked", "refused", "failed"]
WaitingFor = Literal["provider", "turn", "disk"]


class _Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Attempt(_Stored):
    """What came of asking one provider for one version."""

    peer: str
    sha256: str
    outcome: Outcome
    detail: str = ""


class DownloadRequest(_Stored):
    name: str | None = None
    sha256: str | None = None
    provider: str | None = None
    force: bool = False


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
    reason: str | None = Field(None, description="Why it is refused, has failed or is waiting.")
    code: str | None = Field(None, description="The kind of the reason, as in an error.")
    waiting_for: WaitingFor | None = None
    attempts: list[Attempt] = []
    rejected: list[str] = Field([], description="The versions that the scanner objected to.")

    @property
    def finished(self) -> bool:
        return self.state not in ("queued", "running")


class DownloadRecord(_Stored):
    id: str
    files: list[FileRecord]

    @classmethod
    def new(cls, id: str, requests: list[DownloadRequest]) -> "DownloadRecord":
        return cls(
            id=id, files=[FileRecord(wish=each, name=each.name, sha256=each.sha256) for each in requests]
        )
