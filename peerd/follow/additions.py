"""Asking members what they have added lately."""

from collections.abc import Collection
from typing import NamedTuple

from peerd.base import limits
from peerd.base.errors import PeerdError
from peerd.base.ids import short
from peerd.follow.calls import calling
from peerd.network.directory import Directory
from peerd.protocol.changes import ADDITIONS, Additions, AdditionsRequest
from peerd.protocol.listing import ListedFile
from peerd.search.fan_out import fan_out


class Addition(NamedTuple):
    added: int  # in nanoseconds, by its provider's clock
    peer: str
    file: ListedFile


class Gathered(NamedTuple):
    files: list[Addition]  # newest first
    has_more: bool
    failures: dict[str, PeerdError]  # by peer


async def gather(directory: Directory, peers: Collection[str], request: AdditionsRequest) -> Gathered:
    """The newest additions of all these peers together.

    If a peer has more than it sent, the list ends at its oldest file, so that the next page misses none.
    """
    replies: dict[str, Additions] = {}
    failures = {peer: PeerdError(f"{short(peer)} did not answer in time") for peer in peers}

    async def ask(peer: str) -> bool:
        try:
            with calling(directory, peer):
                replies[peer] = await directory.call(peer, ADDITIONS, request)
            del failures[peer]
        except PeerdError as error:
            failures[peer] = error
        return False  # one peer's answer is no reason to wait less for the others

    in_reach_first = sorted(peers, key=lambda peer: (not directory.membership.is_within_reach(peer), peer))
    await fan_out(in_reach_first[: limits.SEARCH_PEERS], ask, 2 * directory.client.patience)
    files = [
        Addition(added, peer, file)
        for peer, reply in replies.items()
        for added, file in reply.files
        if request.since <= added < request.before
    ]
    cut_at = [each.files[-1][0] for each in replies.values() if each.has_more and each.files]
    floor = max((each for each in cut_at if each < request.before), default=0)
    files = sorted((each for each in files if each.added >= floor), key=lambda each: -each.added)
    return Gathered(
        files[: request.limit], bool(files) and (floor > 0 or len(files) > request.limit), failures
    )
