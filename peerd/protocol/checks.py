"""The `checks` record: which of a peer's good verdicts were checked, and its checked verdicts on files.

Without this record, all of a peer's good verdicts count as unchecked.
"""

import hashlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.text import fold
from peerd.protocol.packed import Table, pack_table, unpack_table
from peerd.trust.arrays import Tags
from peerd.trust.evidence import DAY, Tally, TallyColumns
from peerd.trust.files import ANY_NAME, FileVerdict, TaggedFile

_PREFIX = 16  # how many bytes of a file's hash are published
_COUNT = 4  # the size of the field that says how many providers follow
CHECKED = np.dtype([("tag", "<u8"), ("checked", "<f4")])
FILE_VERDICT = np.dtype([("prefix", f"V{_PREFIX}"), ("name", "<u8"), ("good", "u1"), ("days", "<u2")])


class Checks(NamedTuple):
    providers: Table
    files: Table
    contents: Tags  # the content tag of each entry in `files`


def file_for(sha256: str, name: str | None) -> TaggedFile:
    digest = bytes.fromhex(sha256)
    if name is None:
        return TaggedFile(_content_tag(digest[:_PREFIX]))
    tag = hashlib.sha256(digest + fold(name).encode(errors="replace")).digest()[:8]
    return TaggedFile(_content_tag(digest[:_PREFIX]), int.from_bytes(tag, "little") or ANY_NAME + 1)


def _content_tag(prefix: bytes) -> int:
    """A 64-bit tag for a file.

    Python salts `hash` in each process, so no one can craft two files with one tag.
    """
    return hash(prefix) % (1 << 64)


def pack_checks(
    tallies: Mapping[str, Tally] | TallyColumns, verdicts: Iterable[FileVerdict], now: float
) -> bytes:
    """The body of our `checks` record.

    Bad verdicts on files are the scarcer kind, so they get room first. Ages are in whole days, so that they
    reveal no time of day.
    """
    tags, (good, *_, unchecked) = TallyColumns.of(tallies).newest(limits.RATINGS_PER_PEER)
    checked = np.flatnonzero(good > unchecked)
    providers = pack_table(CHECKED, tags[checked], (good - unchecked)[checked])
    chosen = sorted(verdicts, key=lambda each: (each.good, -each.time))[: limits.FILE_VERDICTS_PER_PEER]
    files = sorted(
        (
            bytes.fromhex(each.sha256)[:_PREFIX],
            file_for(each.sha256, each.name).name,
            each.good,
            min(int(max(0.0, now - each.time) / DAY), 0xFFFF),
        )
        for each in chosen
    )
    if not providers and not files:
        return b""
    count = len(checked).to_bytes(_COUNT, "little")
    return count + providers + np.array(files, FILE_VERDICT).tobytes()


def unpack_checks(body: bytes) -> Checks:
    split = _COUNT + int.from_bytes(body[:_COUNT], "little") * CHECKED.itemsize
    count, rest = divmod(len(body) - split, FILE_VERDICT.itemsize)
    # guard: a record's verdicts are bounded
    if rest or not 0 <= count <= limits.FILE_VERDICTS_PER_PEER:
        raise InvalidInput(f"these are not up to {limits.FILE_VERDICTS_PER_PEER} whole verdicts on files")
    files = np.frombuffer(body[split:], FILE_VERDICT)
    prefixes = files["prefix"].tolist()
    if len(set(zip(prefixes, files["name"].tolist(), strict=True))) < count:
        raise InvalidInput("a verdict on a file is repeated")
    contents = np.fromiter(map(_content_tag, prefixes), np.uint64, count)
    return Checks(unpack_table(body[_COUNT:split], CHECKED), files, contents)
