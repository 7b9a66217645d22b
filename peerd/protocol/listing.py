"""Browsing a peer's shares. A listing is signed, so each file in it is an offer."""

from typing import Annotated, NamedTuple, Self

from pydantic import Field, PlainSerializer

from peerd.base import limits
from peerd.protocol.messages import BatchRequest, Offer
from peerd.protocol.model import Call, Counter, FileSize, Message, Sha256, SharedPath, Signature
from peerd.protocol.pieces import list_hash
from peerd.protocol.signer import Signer

Cursor = Annotated[str, Field(max_length=limits.PATH_CHARS + 32)]
_PURPOSE = "listing"


class Browse(Message):
    folder: SharedPath = ""
    deep: bool = False  # list all the files below the folder, and no folders
    after: Cursor = ""
    limit: int = Field(limits.LISTED_AT_ONCE, ge=1, le=limits.LISTED_AT_ONCE)


class FolderQuery(Message):
    words: SharedPath  # words of the folder's path, or the whole path


class ListedFile(NamedTuple):
    path: SharedPath  # relative to the listing's folder
    sha256: Sha256
    size: FileSize
    pieces: Sha256 | None  # None for a file of one piece, where it follows from `sha256`
    modified: Annotated[int, Field(gt=-(1 << 63), lt=1 << 63)] | None  # in nanoseconds
    confidence: Annotated[float, Field(ge=0)]
    restricted: bool = False

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2][: limits.NAME_CHARS] or "_"

    @property
    def offer(self) -> Offer:
        pieces = self.pieces or list_hash(bytes.fromhex(self.sha256) if self.size else b"")
        return Offer(
            name=self.name,
            sha256=self.sha256,
            size=self.size,
            pieces=pieces,
            confidence=self.confidence,
            restricted=self.restricted,
        )


# Older peers refuse an array that is longer than they know. They are never sent a restricted file.
SentFile = Annotated[ListedFile, PlainSerializer(lambda file: tuple(file) if file.restricted else file[:-1])]


class ListedFolder(NamedTuple):
    """A folder, with the totals of everything below it."""

    path: SharedPath
    files: Counter
    size: Counter
    depth: Counter


class Listing(Message):
    folder: ListedFolder | None = None  # on a first page: what was asked for, as the provider spells it
    folders: list[ListedFolder] = Field([], max_length=limits.LISTED_AT_ONCE)  # with their whole paths
    files: list[SentFile] = Field([], max_length=limits.LISTED_AT_ONCE)
    next: Cursor = ""
    hides_folders: bool = False


class SignedListing(Message):
    body: bytes
    signature: Signature

    @classmethod
    def of(cls, listing: Listing, provider: Signer) -> Self:
        body = listing.encode()
        return cls(body=body, signature=provider.sign(_PURPOSE, body))

    def opened(self, provider: str, verifier: Signer) -> Listing:
        # guard: a listing's signature
        verifier.verify(provider, _PURPOSE, self.body, self.signature)
        return Listing.decode(self.body)


BROWSE = Call("browse", Browse, SignedListing)
FOLDERS = Call("folders", FolderQuery, SignedListing)
HOLDS = Call("holds", BatchRequest, SignedListing)
