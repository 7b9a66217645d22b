"""What this peer offers, and what it is sending."""

import asyncio
import os
from time import monotonic

from aiohttp import web
from pydantic import ConfigDict, Field, ValidationError

from peerd.api.paths import resolved_path, unusable_folder
from peerd.api.search import File
from peerd.apikit.arguments import read_body
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound, describe_invalid
from peerd.base.text import path_text
from peerd.node.folders import check_folders
from peerd.node.node import Node
from peerd.share.audiences import OWNER
from peerd.share.census import MOST_COUNTED
from peerd.share.exclusions import checked_pattern
from peerd.store.rows import ONWARD

routes = Routes()
_SHOWN = "Whether other peers see the names of folders. If not, they see only the names of files."


class Files(Page[File]):
    shows_folders: bool = Field(description=_SHOWN)


class Share(Model):
    model_config = ConfigDict(serialize_by_alias=True)

    path: str = Field(description="The folder on this machine.")
    name: str = Field(description="The path that other peers see, if folders are shown.")
    files: int = Field(description="How many files it offers now.")
    size: int
    problem: str | None = Field(description="Why it, or a part of it, is not offered.")
    audience: list[str] | None = Field(
        alias="with",
        description="The only members that see it, or null for all. In nested shares, those that each names.",
    )


class RemovedShare(Share):
    offered: bool = Field(description="True if it lies in another share, which still offers it.")


class ListedExclusion(Model):
    pattern: str
    files: int = Field(
        description=f"How many it leaves out. In excluded folders they are counted up to {MOST_COUNTED:,}."
    )


class Pattern(Body):
    pattern: str = Field(min_length=1, max_length=limits.PATH_CHARS, description="As for `--exclude`.")


class OnePattern(Model):
    pattern: str = Field(min_length=1, max_length=limits.PATH_CHARS)


class ShareList(Page[Share]):
    restricted_folders: list[Share] = Field(
        description="Folders in a share that have an audience, though they are no shares themselves."
    )
    exclusions: list[ListedExclusion]
    shows_folders: bool = Field(description=_SHOWN)
    reshares: bool = Field(description="False under `--reshare never`, when no download is offered.")
    indexing: bool


class NewShare(Body):
    path: str = Field(min_length=1, max_length=limits.PATH_CHARS, description="A folder's absolute path.")
    audience: list[str] | None = Field(
        None,
        alias="with",
        min_length=1,
        max_length=limits.PEERS,
        description="The only members that see it, or null for all. If left out, it keeps its audience.",
    )


class OneShare(Model):
    path: str | None = Field(None, description="Its path or its name; or send a body as for adding.")


class ListedUpload(Model):
    peer: str
    path: str = Field(description="The file's path. For a batch of small files, the first file's folder.")
    files: int
    sent: int
    size: int
    rate: float = Field(description="Bytes a second.")


class FinishedUpload(Model):
    peer: str
    path: str
    size: int
    sent: int = Field(description="Less than `size` if the peer asked this one for only a part.")
    finished_at: float = Field(description="In Unix seconds.")


@routes.add("GET", "/v1/files")
async def files(node: Node, params: Paging) -> Files:
    """The files that this peer offers."""
    rows = await node.shares.page(int(params.after), params.limit + 1, OWNER)
    page = rows[: params.limit]
    items = [
        File(name=row.name, path=node.shares.path_of(row), sha256=row.sha256, size=row.size) for row in page
    ]
    cursor = str(page[-1].number) if len(rows) > len(page) else None
    return Files(items=items, next=cursor, shows_folders=node.shares.config.shows_folders)


@routes.add("GET", "/v1/shares")
async def shares(node: Node, params: Paging) -> ShareList:
    """The shared folders, and as `Downloads` the downloads that are shared onward, if there are any."""
    onward = [ONWARD] if (await _shown(node, ONWARD)).files else []
    roots, cursor = params.cut([*node.shares.config.roots, *onward])
    present = filter(node.shares.rule.is_present, node.shares.audiences.restricted)
    return ShareList(
        restricted_folders=[
            await _shown(node, each) for each in present if each not in node.shares.config.roots
        ],
        items=[await _shown(node, root) for root in roots],
        exclusions=await _exclusions(node),
        next=cursor,
        shows_folders=node.shares.config.shows_folders,
        reshares=bool(node.shares.rule.reshared),
        indexing=not node.shares.indexed.is_set(),
    )


@routes.add("POST", "/v1/shares")
async def add_share(node: Node, body: NewShare) -> Share:
    """Share a folder, now and after every restart."""
    root = await asyncio.to_thread(_sharable, node, body.path)
    if "audience" in body.model_fields_set:
        await node.shares.set_audience(root, await _members(node, body.audience) if body.audience else None)
    await node.shares.add(root)
    return await _shown(node, root)


@routes.add("DELETE", "/v1/shares")
async def remove_share(node: Node, params: OneShare, request: web.BaseRequest) -> RemovedShare:
    """Stop sharing a folder for good, even if a setting names it. For `Downloads`, as `--reshare never`."""
    try:
        typed = params.path or NewShare.model_validate_json(await read_body(request) or b"{}").path
    except ValidationError as error:
        raise InvalidInput(describe_invalid(error)) from None
    known = {name: root for root, name in node.shares.paths.names.items()}
    known |= {_path_of(node, root): root for root in (ONWARD, *node.shares.config.roots)}
    root = known.get(typed.rstrip("/") or typed)
    if root is None and typed.startswith(("/", "~")):
        root = known.get(path_text(await asyncio.to_thread(resolved_path, typed)))
    if root is None:
        raise NotFound(f"{typed!r} is not one of the shares; see `peerd share list`")
    shown = await _shown(node, root)
    await node.shares.remove(root)
    return RemovedShare(**dict(shown), offered=root != ONWARD and node.shares.rule.is_present(root))


@routes.add("GET", "/v1/exclusions")
async def exclusions(node: Node, params: Paging) -> Page[ListedExclusion]:
    """The patterns that are in force. Of those that match a file, the last decides."""
    items, cursor = params.cut(await _exclusions(node))
    return Page[ListedExclusion](items=items, next=cursor)


@routes.add("POST", "/v1/exclusions")
async def add_exclusion(node: Node, body: Pattern) -> ListedExclusion:
    """Leave out of every share what a pattern names, now and after every restart."""
    if (pattern := await asyncio.to_thread(checked_pattern, body.pattern)).startswith("!"):
        raise InvalidInput(
            "a `!` pattern shares more, so it is never remembered; give it to `peerd run --exclude`"
        )
    await node.shares.exclude(pattern)
    return ListedExclusion(pattern=pattern, files=(await node.shares.count_excluded()).get(pattern, 0))


@routes.add("DELETE", "/v1/exclusions")
async def remove_exclusion(node: Node, params: OnePattern) -> ListedExclusion:
    """Take a pattern away. A start that gives it again brings it back."""
    counts = await node.shares.count_excluded()
    pattern = (
        params.pattern
        if params.pattern in counts
        else await asyncio.to_thread(checked_pattern, params.pattern)
    )
    if pattern not in counts:
        raise NotFound(f"{params.pattern!r} is not one of the exclusions; see `peerd exclude list`")
    await node.shares.remove_pattern(pattern)
    return ListedExclusion(pattern=pattern, files=counts[pattern])


@routes.add("GET", "/v1/uploads")
async def uploads(node: Node, params: Paging) -> Page[ListedUpload]:
    """What is being sent now, and to whom."""
    current, cursor = params.cut(node.uploads.current())
    items = [
        ListedUpload(
            peer=each.peer,
            path=each.path,
            files=each.files,
            sent=min(each.sent, each.size),
            size=each.size,
            rate=round(each.meter.rate(monotonic())),
        )
        for each in current
    ]
    return Page[ListedUpload](items=items, next=cursor)


@routes.add("GET", "/v1/uploads/history")
async def upload_history(node: Node, params: Paging) -> Page[FinishedUpload]:
    """The files that have been sent, and to whom, newest first."""
    rows = await node.upload_history.page(int(params.after) or None, params.limit + 1)
    items = [FinishedUpload.model_validate(each._asdict()) for _, each in rows[: params.limit]]
    return Page[FinishedUpload](items=items, next=str(rows[-2][0]) if len(rows) > len(items) else None)


def _sharable(node: Node, typed: str) -> bytes:
    root = resolved_path(typed)
    check_folders(node.settings.model_copy(update={"share": [root]}), node.home)
    try:
        os.scandir(root).close()
    except OSError as error:
        raise unusable_folder("share", root, error) from None
    return bytes(root)


async def _members(node: Node, typed: list[str]) -> frozenset[str]:
    """A member that has long been offline is no longer in the directory, but can stay in an audience."""
    known = {node.id, *node.directory.membership.members, *node.directory.absent()}
    known |= set(filter(node.access.admits, node.shares.audiences.members))
    peers = frozenset([await node.names.resolve(each, known) for each in typed])
    if node.id in peers:
        raise InvalidInput("an audience names other members; you always see your own files")
    return peers


async def _exclusions(node: Node) -> list[ListedExclusion]:
    return [
        ListedExclusion(pattern=pattern, files=files)
        for pattern, files in (await node.shares.count_excluded()).items()
    ]


def _path_of(node: Node, root: bytes) -> str:
    return path_text(root or node.received.folder)


async def _shown(node: Node, root: bytes) -> Share:
    name = node.shares.paths.folder_of(b"", root) or ""
    totals = (await node.browser.totals(OWNER)).folders.get(name)
    audience = node.shares.audiences.of(root or bytes(node.received.folder))
    return Share(
        path=_path_of(node, root),
        name=name,
        files=totals.files if totals else 0,
        size=totals.size if totals else 0,
        problem=node.shares.problem_of(root) if root else None,
        audience=None if audience is None else sorted(filter(node.access.admits, audience)),
    )
