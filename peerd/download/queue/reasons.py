"""Why a download waits or has ended. A reason says what happened, what follows, and what a user can do."""

from collections.abc import Collection, Sequence

from peerd.base.errors import InvalidInput, NotFound, PeerdError, Refused
from peerd.base.ids import short
from peerd.base.text import counted, printable, some
from peerd.download.queue.record import Attempt, DownloadRequest, FolderRecord, FoundBad
from peerd.protocol.messages import Offer

CANCELLED = "cancelled"
RULED_OUT = "every offer is ruled out"
ALREADY_HERE = "it was here already, so nothing was sent"
WRONG_HASH = "its bytes do not have the hash that it offered"
WITHDRAWN = "its provider has changed or withdrawn it since the listing, and no other peer has those bytes"
FOR_TWIN = "waiting for another download of the same bytes, so that they are sent only once"
_NOT_AGAIN = ". It is not looked for again; `peerd search WORDS` shows what is on offer"
_LISTED = 20


def listed(heading: str, lines: Collection[str]) -> str:
    distinct = list(dict.fromkeys(lines))
    more = [f"and {len(distinct) - _LISTED} more"] if len(distinct) > _LISTED else []
    return "\n  ".join([f"{heading}:", *map(printable, distinct[:_LISTED]), *more])


def _names(peers: Collection[str]) -> str:
    return some([*map(short, sorted(peers))], 3)


def _or_cancel(download: str) -> str:
    return f"to give up, run `peerd cancel {download}`"


# Why a download waits


def for_provider(download: str, peers: Collection[str], cause: str, *, has_rivals: bool = False) -> str:
    whom = f"{_names(peers)}: {cause}" if peers else "a provider: no peer within reach offers it"
    rivals = ". Other peers offer other bytes under this name; cancel and get it again to take those"
    return (
        f"waiting for {whom}. It goes on by itself once a provider is there; {_or_cancel(download)}"
        + rivals * has_rivals
    )


def for_turn(parallel: int) -> str:
    return (
        f"waiting for its turn behind {counted(parallel, 'running download')}. "
        "It starts by itself; --parallel-downloads lets more run at one time"
    )


def paused(download: str) -> str:
    return f"paused; `peerd resume {download}` goes on with it"


def for_disk(download: str, cause: str) -> str:
    tried_again = "It is tried again every few seconds, and goes on by itself once it can"
    return f"{cause}. {tried_again}; {_or_cancel(download)}"


# Why a download has ended


def ambiguous(request: DownloadRequest, titles: Sequence[str]) -> PeerdError:
    heading = f"{request.name!r} matches {len(titles)} titles; ask for one by its full name"
    return InvalidInput(listed(heading, titles))


def several_files(provider: str, offers: Collection[Offer]) -> PeerdError:
    heading = (
        f"{short(provider)} has {len(offers)} different files of that name; ask for one by its path or hash"
    )
    return InvalidInput(listed(heading, sorted(f"{each.path}  {each.sha256}" for each in offers)))


def incomplete(record: FolderRecord, refused: int, failed: int) -> PeerdError:
    lines = [f"{each.path}: {' '.join(each.reason.split())}" for each in record.missing[:_LISTED]]
    more = f"\n  and {rest:,} more" if (rest := refused + failed - len(lines)) else ""
    heading = f"{refused + failed:,} of {counted(record.files or 0, 'file')} did not come"
    return (PeerdError if failed else Refused)(listed(heading, lines) + more)


def none_selected(request: DownloadRequest, folder: str, files: int) -> PeerdError:
    wanted = some([*map(repr, (*request.only, *request.paths))])
    hint = ". A glob must fit a whole name, as '*.flac' does" * bool(request.only)
    return NotFound(f"none of the {counted(files, 'file')} in {folder!r} fits {wanted}{hint}")


def not_offered(request: DownloadRequest, silent: Collection[str]) -> PeerdError:
    wanted = repr(request.name or request.sha256)
    if request.provider and request.provider in silent:
        return NotFound(f"{short(request.provider)} did not answer, so {wanted} was not found{_NOT_AGAIN}")
    who = f"{short(request.provider)} does not offer" if request.provider else "no peer offers"
    unasked = f" ({_names(silent)} did not answer)" if silent else ""
    return NotFound(f"{who} {wanted}{unasked}{_NOT_AGAIN}")


def beside_queued(reason: str, download: str) -> str:
    """The reason for a file that was not found, while another download of it is still queued."""
    return (
        f"{reason.removesuffix(_NOT_AGAIN)}. Another download of it stays queued; "
        f"`peerd downloads` shows it, and `peerd cancel {download}` stops it"
    )


def found_bad(file: FoundBad) -> str:
    return f"{_names(file.by)} found this file bad. `peerd trust --file {file.sha256}` says more"


def ruled_out(refusals: Collection[str]) -> PeerdError:
    return Refused(listed(RULED_OUT, refusals))


def undelivered(attempts: Sequence[Attempt], refusals: Collection[str]) -> PeerdError:
    tried = [f"{short(each.peer)}: {each.detail}" for each in attempts]
    return Refused(listed("no provider delivered a good file, and none is left to try", [*tried, *refusals]))


def never_fits(cause: str) -> PeerdError:
    return Refused(f"{cause}. Make room, or choose another disk with --to, and get it again")


def too_large_for_the_disk(cause: str) -> PeerdError:
    return Refused(
        f"{cause}. That disk's file system takes no file of this size, as FAT32 takes none over 4 GB. "
        "Choose another disk with --to, and get it again"
    )


def unplaceable(error: OSError) -> str:
    return f"it cannot be put in its folder: {error.strerror}"


def removed_by_scanner(detail: str) -> PeerdError:
    said = f" ({detail})" if detail else ""
    return PeerdError(
        f"the scanner took the file away without objecting to it{said}. No one is blamed, and it is not "
        "fetched again. A scanner must leave a good file in place, and exit with 1 for a bad one"
    )


def after_rejection(sha256: str, *, kept: bool) -> str:
    if kept:
        return f". It is in quarantine; release it with `peerd rate {sha256} good`"
    return f". It was not kept; to overrule that, run `peerd rate {sha256} good` and get it again"
