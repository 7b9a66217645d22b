"""A download, as it is stored and as the API shows it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Attempt(BaseModel):
    """What came of asking one provider for one version."""

    model_config = ConfigDict(defer_build=True)

    peer: str
    sha256: str
    outcome: Literal["good", "bad", "unchecked", "refused", "failed"]
    detail: str = ""


class DownloadRequest(BaseModel):
    model_config = ConfigDict(defer_build=True)

    name: str | None = None
    sha256: str | None = None
    provider: str | None = None
    force: bool = False


class Download(BaseModel):
    model_config = ConfigDict(defer_build=True)

    id: str
    state: Literal["queued", "running", "done", "refused", "failed"]
    wish: DownloadRequest = Field(description="What was asked for.")
    name: str | None = None
    sha256: str | None = None
    size: int | None = None
    received: int = 0
    path: str | None = None
    providers: list[str] = Field([], description="Who is sending the file, or who sent it.")
    reason: str | None = Field(None, description="Why it is refused, has failed or is waiting.")
    code: str | None = Field(None, description="The kind of the reason, as in an error.")
    attempts: list[Attempt] = []
    rejected: list[str] = Field([], description="The versions that the scanner objected to.")

    @property
    def finished(self) -> bool:
        return self.state not in ("queued", "running")
