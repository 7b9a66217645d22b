"""Calling a peer on the user's behalf. Errors are worded for the user, and name the peer."""

from collections.abc import Iterator
from contextlib import contextmanager

from peerd.base.errors import Conflict, Unreached
from peerd.base.ids import short
from peerd.download.remote_folders import error_for_user, verified_listing
from peerd.network.directory import Directory
from peerd.protocol.changes import CHANGES, Changes, ChangesRequest
from peerd.protocol.listing import Listing
from peerd.transport.errors import PeerError


@contextmanager
def calling(directory: Directory, peer: str) -> Iterator[None]:
    if not directory.membership.is_within_reach(peer):
        raise Unreached(f"{short(peer)}: {directory.why_out_of_reach(peer)}")
    if not directory.presence_of(peer).lists_changes:
        raise Conflict(f"the peerd of {short(peer)} is too old to say what is new; ask its owner to upgrade")
    try:
        yield
    except PeerError as error:
        raise error_for_user(peer, error) from error


async def ask_for_changes(
    directory: Directory, peer: str, request: ChangesRequest
) -> tuple[Changes, Listing]:
    with calling(directory, peer):
        reply = await directory.call(peer, CHANGES, request)
        return reply, verified_listing(directory, peer, reply.listing)
