"""Keeping up with other members: the folders that we follow, and what they have added."""

import time

from pydantic import AliasChoices, Field

from peerd.api.downloads import Destination
from peerd.apikit.routes import Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.text import parse_since
from peerd.follow.additions import gather
from peerd.follow.follow import Follow
from peerd.follow.record import FollowRecord
from peerd.node.node import Node
from peerd.protocol.changes import AdditionsRequest
from peerd.protocol.model import COUNTER_END
from peerd.search.findings import Candidate, content_of

routes = Routes()


class NewFollow(Destination):
    peer: str = Field(min_length=1, validation_alias=AliasChoices("peer", "from"))
    folder: str = Field(min_length=1, max_length=limits.PATH_CHARS, description="Its path, or words of it.")


class FollowStatus(Model):
    id: str
    peer: str
    folder: str = Field(description="As that peer spells it.")
    to: str | None = Field(description="Null for the downloads folder.")
    only: list[str]
    paths: list[str]
    path: str | None = Field(description="Where the folder is, if any of it is here.")
    files: int = Field(description="How many files it has brought, or has found here.")
    checked_at: float | None = Field(description="When its peer last said what has changed.")
    problem: str | None = Field(description="Why it is not up to date. It goes on by itself once it can.")
    download: str | None = Field(description="The id of its unfinished download.")


class OneFollow(Model):
    id: str = Field(min_length=1)


class NewSince(Model):
    peer: str | None = Field(
        None, min_length=1, description="Without it, every member that is not distrusted."
    )
    since: str = Field("7d", max_length=40, description="An age such as `12h`, an ISO date or a Unix time.")
    limit: int = Field(1000, ge=1, le=1000)
    after: str = Field("0", pattern=r"^[0-9]{1,19}$")


class NewFile(Model):
    peer: str
    path: str = Field(description="From the share's name on; only the file's name if folders are hidden.")
    folder: str
    name: str
    sha256: str
    size: int
    added_at: float = Field(description="When its peer first read these bytes in a share, by its own clock.")


class NewFiles(Page[NewFile]):
    hidden: int = Field(description="How many files of this page the filters took out.")
    unreached: list[str] = Field(description="The members that were not asked, or gave no answer.")


@routes.add("POST", "/v1/follows", status=201)
async def follow(node: Node, body: NewFollow) -> FollowStatus:
    """Fetch a peer's folder, and from then on its new and changed files."""
    peer = await node.names.resolve(body.peer, {node.id, *node.directory.everyone()})
    to = await body.checked_to(node)
    wish = FollowRecord(peer=peer, folder=body.folder, to=to, only=tuple(body.only), paths=tuple(body.paths))
    return await _shown(node, await node.follows.add(wish))


@routes.add("GET", "/v1/follows")
async def follows(node: Node, params: Paging) -> Page[FollowStatus]:
    """The folders that this peer follows, oldest first."""
    items, cursor = params.cut(node.follows.all.values())
    return Page[FollowStatus](items=[await _shown(node, each) for each in items], next=cursor)


@routes.add("DELETE", "/v1/follows/{id}")
async def unfollow(node: Node, params: OneFollow) -> FollowStatus:
    """Stop following a folder, and cancel its download. The files that have come stay."""
    return await _shown(node, await node.follows.remove(params.id))


@routes.add("GET", "/v1/new")
async def new(node: Node, params: NewSince) -> NewFiles:
    """The files that members have added lately, newest first."""
    directory, since = node.directory, int(parse_since(params.since, time.time()) * 1e9)
    if params.peer:
        peers = {await node.names.resolve(params.peer, directory.everyone())}
    else:
        peers = {each for each in directory.everyone() if not node.reputation.advisor.objection(each)}
    since, before = (min(each, COUNTER_END - 1) for each in (since, int(params.after) or COUNTER_END))
    request = AdditionsRequest(since=since, before=before, limit=params.limit)
    files, has_more, failures = await gather(directory, peers, request)
    if params.peer and failures:
        raise failures.popitem()[1]
    items = [
        NewFile(
            peer=peer,
            path=file.path,
            folder=file.path.rpartition("/")[0],
            name=file.name,
            sha256=file.sha256,
            size=file.size,
            added_at=added / 1e9,
        )
        for added, peer, file in files
        if not node.filtering.check(content_of(Candidate(peer, file.offer)))
    ]
    cursor = str(files[-1].added) if has_more else None
    return NewFiles(items=items, next=cursor, hidden=len(files) - len(items), unreached=sorted(failures))


async def _shown(node: Node, follow: Follow) -> FollowStatus:
    (files, path), record = await node.follows.holdings(follow), follow.record
    return FollowStatus(
        id=record.id,
        peer=record.peer,
        folder=record.folder,
        to=record.to,
        only=list(record.only),
        paths=list(record.paths),
        path=path,
        files=files,
        checked_at=record.checked_at,
        problem=await node.follows.problem_of(follow, files),
        download=follow.download and follow.download.id,
    )
