"""Keeping up with a peer's folders: what has changed in one, which of its subfolders are empty, what is new.

A listing's *version* describes the files that a follower has been told of. Paths fall into 128 buckets, and
the version has a digest of each, and the time at which the newest file was added. The provider lists the
files that were added later, and all the files of each bucket whose older files give another digest.

So the provider keeps no history. Whatever makes it offer a follower other files than before, be it an edit,
an exclusion, an audience or a restored backup, shows in a digest.
"""

from collections.abc import Collection, Iterable
from hashlib import blake2b
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from peerd.base import limits
from peerd.protocol.listing import SentFile, SignedListing
from peerd.protocol.model import BRIEFLY, Call, Counter, Empty, Message, SharedPath
from peerd.trust.arrays import NDArray

BUCKETS = 128  # more would make an edit cheaper to list, and every question longer
_MARK = np.dtype("<u8")

Bucket = Annotated[int, Field(ge=0, lt=BUCKETS)]
Tag = Annotated[bytes, Field(max_length=16)]


def bucket_of(path: str) -> int:
    return blake2b(path.encode(), digest_size=1).digest()[0] % BUCKETS


class Marks(NamedTuple):
    """For each of some files, its bucket and a hash of its path and its bytes."""

    buckets: NDArray[np.uint8]
    marks: NDArray[np.uint64]

    @classmethod
    def of(cls, files: Collection[tuple[str, str]]) -> Self:
        """A file is given as its path in the folder and its SHA-256."""
        marks = (blake2b((sha256 + path).encode(), digest_size=8).digest() for path, sha256 in files)
        buckets = np.fromiter((bucket_of(path) for path, _ in files), np.uint8)
        return cls(buckets, np.frombuffer(b"".join(marks), _MARK))

    def digests(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.uint64]:
        digests = np.zeros(BUCKETS, _MARK)
        np.bitwise_xor.at(digests, self.buckets[chosen], self.marks[chosen])
        return digests


class ListingVersion(Message):
    newest: Counter = 0  # in nanoseconds, by the provider's clock
    digests: bytes = Field(bytes(8 * BUCKETS), min_length=8 * BUCKETS, max_length=8 * BUCKETS)

    @property
    def by_bucket(self) -> NDArray[np.uint64]:
        return np.frombuffer(self.digests, _MARK)

    def without(self, buckets: Iterable[int]) -> "ListingVersion":
        """The version of a follower that has been told of no file in these buckets."""
        digests = self.by_bucket.copy()
        digests[list(buckets)] = 0
        return ListingVersion(newest=self.newest, digests=digests.tobytes())

    def with_files(self, files: Marks, newest: int) -> "ListingVersion":
        return ListingVersion(newest=newest, digests=(self.by_bucket ^ files.digests()).tobytes())


class ChangesRequest(Message):
    folder: SharedPath  # exactly as its provider spells it
    known: ListingVersion = ListingVersion()
    after: Counter = 0


class Changes(Message):
    listing: SignedListing
    newest: Counter = 0
    whole: list[Bucket] = Field([], max_length=BUCKETS)  # the buckets that are listed from the start
    empty_folders: Tag = b""  # changes with them, and is empty if there are none
    next: Counter = 0


class Changed(Message):
    """A provider calls a follower once, and then not before the follower has asked for changes again."""

    folders: list[SharedPath] = Field([], max_length=limits.FOLLOWS)  # with none, any may have changed


class EmptyFoldersRequest(Message):
    folder: SharedPath
    after: SharedPath = ""


class EmptyFolders(Message):
    paths: list[SharedPath] = Field([], max_length=limits.LISTED_AT_ONCE)  # from the folder on, sorted
    has_more: bool = False


class AdditionsRequest(Message):
    since: Counter  # in nanoseconds, like all these times
    before: Counter
    limit: int = Field(ge=1, le=limits.LISTED_AT_ONCE)


class Additions(Message):
    files: list[tuple[Counter, SentFile]] = Field([], max_length=limits.LISTED_AT_ONCE)  # newest first
    has_more: bool = False


CHANGES = Call("changes", ChangesRequest, Changes, kept_for=BRIEFLY)
CHANGED = Call("changed", Changed, Empty, kept_for=BRIEFLY)
EMPTY_FOLDERS = Call("empty-folders", EmptyFoldersRequest, EmptyFolders, kept_for=BRIEFLY)
ADDITIONS = Call("additions", AdditionsRequest, Additions, kept_for=BRIEFLY)
