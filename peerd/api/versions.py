"""The versions of downloaded files that newer ones have replaced."""

import asyncio
import os
import time
from pathlib import Path

from pydantic import Field

from peerd.api.paths import absolute
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base.errors import InvalidInput
from peerd.base.text import parse_since, path_text
from peerd.download.disk.versions import KEPT_SECONDS
from peerd.node.node import Node

routes = Routes()


class ReplacedVersion(Model):
    id: str
    path: str = Field(description="The file that it was.")
    kept_at: str = Field(description="Where it lies now.")
    sha256: str
    size: int
    replaced_at: float
    expires_at: float


class VersionsOf(Paging):
    path: str = Field("/", description="A file or a folder on this machine.")


class Restoration(Body):
    id: str | None = Field(None, description="One version.")
    path: str | None = Field(None, description="A file or a folder. Each file goes one version back.")
    since: str | None = Field(None, description="With `path`: each file as it was then, such as `2d` ago.")


class RestoredFile(Model):
    path: str
    sha256: str


@routes.add("GET", "/v1/versions")
async def versions(node: Node, params: VersionsOf) -> Page[ReplacedVersion]:
    """The versions that newer ones have replaced in the last 30 days, newest first."""
    found, cursor = params.cut(await node.versions.below(await _as_stored(node, params.path)))
    items = [
        ReplacedVersion(
            id=each.id,
            path=path_text(each.origin),
            kept_at=path_text(each.path),
            sha256=each.sha256,
            size=each.size,
            replaced_at=each.replaced_at,
            expires_at=each.replaced_at + KEPT_SECONDS,
        )
        for each in found
    ]
    return Page[ReplacedVersion](items=items, next=cursor)


@routes.add("POST", "/v1/versions/restore")
async def restore(node: Node, body: Restoration) -> Page[RestoredFile]:
    """Put versions back. A file that one displaces is kept as a version, and an edited file stays."""
    if body.id is not None and body.path is None and body.since is None:
        wanted = [await node.versions.get(body.id)]
    elif body.path is not None and body.id is None:
        since = None if body.since is None else parse_since(body.since, time.time())
        wanted = await node.versions.as_of(await _as_stored(node, body.path), since)
    else:
        raise InvalidInput("give a version's id, or else a path and perhaps `since`")
    restored = await node.versions.restore(wanted)
    return Page[RestoredFile](
        items=[RestoredFile(path=path_text(each.path), sha256=each.sha256) for each in restored]
    )


async def _as_stored(node: Node, typed: str) -> bytes:
    """Stored paths lead through no link, except that the downloads folder itself may be one."""
    downloads = node.downloads_folder.path
    path, real = await asyncio.to_thread(
        lambda: [Path(os.path.realpath(each)) for each in (absolute(typed), downloads)]
    )
    return bytes(downloads / path.relative_to(real) if path.is_relative_to(real) else path)
