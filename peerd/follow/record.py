"""What is stored of a follow."""

import secrets

from pydantic import BaseModel, ConfigDict, Field

from peerd.download.queue.folder_jobs import FolderSource
from peerd.download.queue.record import DownloadRequest
from peerd.protocol.changes import ListingVersion


def new_id() -> str:
    return secrets.token_hex(8)


class FollowRecord(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_bytes="base64", val_json_bytes="base64")

    id: str = Field(default_factory=new_id)
    peer: str
    folder: str  # as that peer spells it
    to: str | None
    only: tuple[str, ...]
    paths: tuple[str, ...]
    place: str | None = None  # its name in its top folder, once it has been listed
    checked_at: float | None = None
    version: ListingVersion = ListingVersion()
    empty_folders: bytes = b""  # the provider's tag of those that it has told us of
    download: str = Field(default_factory=new_id)  # the id of its download that is under way, or of its next
    # `version` counts a file once it is listed. So these are the buckets that may have to be listed again:
    awaited: frozenset[int] = frozenset()  # those with a file in `download`
    gaps: frozenset[int] = frozenset()  # those with a file that did not come
    why_gaps: str | None = None

    @property
    def source(self) -> FolderSource:
        """No one is there to be asked, so a follow leaves out what others have found bad."""
        request = DownloadRequest(
            name=self.folder,
            provider=self.peer,
            careful=True,
            to=self.to,
            only=self.only,
            paths=self.paths,
            follow=self.id,
            unasked=self.checked_at is not None,
        )
        return FolderSource(self.download, request, self.peer, self.folder, self.place or "")
