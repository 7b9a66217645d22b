"""Downloads, and the user's verdicts on them."""

import os
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from peerd.api.files import Name
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base.errors import InvalidInput
from peerd.base.ids import resolve
from peerd.base.text import path_text
from peerd.download.machine import queue
from peerd.download.machine.record import DownloadRequest, FileRecord
from peerd.node.node import Node
from peerd.store.rows import Judgement

routes = Routes()

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")]


class Download(FileRecord):
    id: str
    judgement: Judgement | None = Field(
        None, description="On the file, while it is here: by the scanner or the user, or `unchecked`."
    )


class NewDownload(Body):
    name: Name | None = None
    sha256: Sha256 | None = None
    provider: str | None = Field(None, alias="from", description="Use this provider alone.")
    force: bool = Field(False, description="Override distrust and filters.")


class OneDownload(Model):
    id: str = Field(min_length=1)


class Awaited(OneDownload):
    wait: float = Field(
        0, ge=0, le=60, description="Seconds to hold the answer while the download is unfinished."
    )


class NewVerdict(Body):
    sha256: Sha256 | None = None
    name: Name | None = Field(
        None, description="A name or a path, words of a name, a download's id, or the start of a hash."
    )
    verdict: Literal["good", "bad"]


class Rated(Model):
    name: str
    sha256: str
    verdict: Literal["good", "bad"]
    path: str
    exists: bool = Field(description="False if the file has been moved or deleted since.")
    providers: list[str]


@routes.add("POST", "/v1/downloads", status=202)
async def start_download(node: Node, body: NewDownload) -> Download:
    """Queue a download by `name` or `sha256`."""
    name = body.name and body.name.strip()
    if not (name or body.sha256):
        raise InvalidInput("give a name or a sha256")
    provider = None if body.provider is None else resolve(body.provider, node.directory.membership.members)
    sha256 = body.sha256 and body.sha256.lower()
    request = DownloadRequest(name=name or None, sha256=sha256, provider=provider, force=body.force)
    return (await _shown(node, [await node.downloads.add(request)]))[0]


@routes.add("GET", "/v1/downloads")
async def downloads(node: Node, params: Paging) -> Page[Download]:
    """The queue and its history, newest first."""
    items, cursor = params.cut(reversed(node.downloads.all.values()))
    return Page[Download](items=await _shown(node, items), next=cursor)


@routes.add("GET", "/v1/downloads/{id}")
async def download(node: Node, params: Awaited) -> Download:
    """One download."""
    found = node.downloads.get(params.id)
    if params.wait:
        await node.downloads.wait(found, params.wait)
    return (await _shown(node, [found]))[0]


@routes.add("DELETE", "/v1/downloads/{id}")
async def cancel_download(node: Node, params: OneDownload) -> Download:
    """Cancel an unfinished download, or forget a finished one. A downloaded file stays."""
    found = node.downloads.get(params.id)
    await node.downloads.cancel(found)
    return (await _shown(node, [found]))[0]


@routes.add("POST", "/v1/verdicts")
async def rate(node: Node, body: NewVerdict) -> Rated:
    """Correct the verdict on a download. `bad` also quarantines it and adds a personal rule."""
    if not (body.name or body.sha256):
        raise InvalidInput("give a name or a sha256")
    if body.sha256:
        sha256, name = body.sha256.lower(), body.name
    else:
        sha256, name = await node.lookup.find(
            body.name or "", [each.record for each in node.downloads.all.values()]
        )
    file, providers = await node.rater.rate(sha256, body.verdict == "good", name)
    return Rated(
        name=file.name,
        sha256=sha256,
        verdict=body.verdict,
        path=path_text(file.path),
        exists=os.path.lexists(file.path),
        providers=providers,
    )


async def _shown(node: Node, downloads: Sequence[queue.Download]) -> list[Download]:
    shown = [
        Download.model_construct(**{**dict(each.current), "id": each.id, "state": each.state})
        for each in downloads
    ]
    for download, now in zip(shown, await node.lookup.whereabouts(shown), strict=True):
        download.path, download.reason, download.judgement = now
    return shown
