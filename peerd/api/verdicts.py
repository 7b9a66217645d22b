"""The user's verdicts on downloads, and the quarantine."""

import asyncio
import os
from typing import Literal

from pydantic import Field

from peerd.api.downloads import Sha256
from peerd.api.search import Name
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base.errors import Conflict, InvalidInput
from peerd.base.paths import may_be_there
from peerd.base.text import path_text
from peerd.download import verdicts
from peerd.download.disk.names import safe_name
from peerd.node.node import Node
from peerd.store.folders import FetchedFolder
from peerd.store.received import Received

routes = Routes()


class NewVerdict(Body):
    sha256: Sha256 | None = None
    name: Name | None = Field(
        None,
        description="A file's or a folder's name, path or words, a download's id, or the start of a hash.",
    )
    verdict: Literal["good", "bad"]


class VerdictOutcome(Model):
    name: str
    sha256: str = Field(description="Empty for a folder.")
    files: int = Field(1, description="How many files the verdict is on.")
    spared: int = Field(0, description="Files of a folder that keep a verdict of their own.")
    quarantined: int = Field(description="Of `files`, those that are in quarantine now.")
    missing: int = Field(description="Of `files`, those that have been moved or deleted, and were not found.")
    download: str | None = Field(None, description="The id of a folder's download.")
    verdict: Literal["good", "bad"]
    path: str
    exists: bool = Field(description="False if the file has been moved or deleted since.")
    shared_in: str | None = Field(description="The share in which other peers can now fetch it.")
    providers: list[str]


class Quarantined(Model):
    name: str
    sha256: str
    size: int
    path: str
    origin: str | None = Field(description="Where it was. Null if it came straight into quarantine.")
    download: str | None = Field(description="The id of its folder's download, if that folder was rated bad.")
    reason: str


@routes.add("POST", "/v1/verdicts")
async def rate(node: Node, body: NewVerdict) -> VerdictOutcome:
    """Correct the verdict on a download. `bad` also quarantines it, and keeps it from being fetched again."""
    if not (body.name or body.sha256):
        raise InvalidInput("give a name or a sha256")
    known = [each.record for each in node.downloads.all.values()]
    meant = (
        (body.sha256.lower(), body.name) if body.sha256 else await node.history.find(body.name or "", known)
    )
    if isinstance(meant, FetchedFolder):
        return await _rate_folder(node, meant, body.verdict)
    sha256, name = meant
    return await _outcome(node, await node.verdicts.rate(sha256, body.verdict == "good", name), body.verdict)


@routes.add("GET", "/v1/quarantine")
async def quarantine(node: Node, params: Paging) -> Page[Quarantined]:
    """The files in quarantine, newest first, and why each is there."""
    contents, cursor = params.cut(await node.quarantine.contents())
    items = [
        Quarantined(
            name=file.name,
            sha256=file.sha256,
            size=size,
            path=path_text(entry.path),
            origin=path_text(entry.origin) if entry.origin else None,
            download=file.download if file.by_folder else None,
            reason=_why_quarantined(file, entry.objection),
        )
        for file, entry, size in contents
    ]
    return Page[Quarantined](items=items, next=cursor)


def _why_quarantined(file: Received, objection: str | None) -> str:
    if file.judgement != "bad":
        return "it is rated good, but could not be moved back yet"
    if file.by_folder:
        return f"you rated its folder, {file.folder.partition('/')[0]}, bad"
    return "you rated it bad" if file.by_user else objection or "the scanner objected to it"


async def _rate_folder(node: Node, folder: FetchedFolder, verdict: Literal["good", "bad"]) -> VerdictOutcome:
    # guard: no verdict on a folder that is being fetched
    if node.downloads.is_fetching(folder):
        raise Conflict(f"{folder.place} has not finished; rate it once it has, or cancel it first")
    rated = await node.verdicts.rate_folder(folder, verdict == "good")
    outcome = await _outcome(node, rated, verdict, folder)
    download = node.downloads.all.get(folder.download)
    node.events.emit("download", id=folder.download, state=download.state if download else "removed")
    return outcome


async def _outcome(
    node: Node,
    rated: verdicts.RatedFiles,
    verdict: Literal["good", "bad"],
    folder: FetchedFolder | None = None,
) -> VerdictOutcome:
    """What a verdict has done, as the disk shows it."""
    there = await asyncio.to_thread(lambda: [each for each in rated.files if may_be_there(each.path)])
    held = await node.quarantine.holding([each.path for each in there])
    if not folder:
        path = (there or rated.files)[0].path
    elif held:
        path = os.path.dirname(held[0])
    elif there:
        path = there[0].path.rsplit(b"/", 1 + there[0].folder.count("/"))[0]
    else:
        path = os.path.join(folder.top or bytes(node.received.folder), safe_name(folder.place).encode())
    return VerdictOutcome(
        name=folder.place if folder else rated.files[0].name,
        sha256="" if folder else rated.files[0].sha256,
        files=len(rated.files) if folder else 1,
        spared=rated.spared,
        quarantined=len(held),
        missing=len(rated.files) - len(there) if folder else not there,
        download=folder.download if folder else None,
        verdict=verdict,
        path=path_text(path),
        exists=bool(there),
        shared_in=next(filter(None, map(node.shares.share_for, there)), None),
        providers=rated.providers,
    )
