"""What speaks against a refused download now. Its stored reason says what did so at the time."""

from collections.abc import Iterable, Sequence
from typing import Literal

from pydantic import Field

from peerd.apikit.routes import Model
from peerd.clusters.filters import explain
from peerd.download.objections import shunned
from peerd.download.queue import reasons
from peerd.download.queue.download import Download
from peerd.download.queue.record import DownloadRequest, FolderRecord
from peerd.filters.matching import PERSONAL
from peerd.node.node import Node
from peerd.protocol.listing import ListedFile
from peerd.search.findings import Candidate, content_of

_FILES_CHECKED = 100  # of a folder's refused files


class Obstacle(Model):
    kind: Literal["own-rule", "shared-rule", "block", "other"]
    subject: str = Field(description="An own rule's id, a blocked peer's id, or else the file's hash.")
    reason: str
    path: str | None = Field(None, description="In a folder, the first file that it keeps out.")


async def of_download(node: Node, download: Download) -> list[Obstacle] | None:
    """None unless the download has ended, and this peer ruled out some of it."""
    record = download.current
    if not download.finished or record.reason == reasons.CANCELLED:
        return None
    if not isinstance(record, FolderRecord):
        offers = [Candidate(each.peer, each.offer) for each in record.ruled_out]
        return _distinct(await _against(node, offers, record.wish)) if offers else None
    if record.listed_by and (record.reason or "").startswith(reasons.RULED_OUT):
        path = record.wish.name or ""
        objection = await node.remote_folders.objection(record.listed_by, path, record.wish)
        return [_objected(node, record.listed_by, "", objection)] if objection else []
    if record.state == "done":
        return None
    rows = await node.downloads.files_of(download, ["refused"], 0, _FILES_CHECKED)
    return _distinct((await of_files(node, download, [row[1] for row in rows])).values()) if rows else None


async def of_files(node: Node, download: Download, files: Sequence[ListedFile]) -> dict[str, Obstacle]:
    """By path, for some files of a folder."""
    if not (files and (folder := download.record.folder)):
        return {}
    found = await _against(
        node, [Candidate(folder.listed_by or "", each.offer) for each in files], folder.wish
    )
    return {
        file.path: each.model_copy(update={"path": file.path})
        for file, each in zip(files, found, strict=True)
        if each
    }


async def _against(
    node: Node, offers: Sequence[Candidate], request: DownloadRequest
) -> list[Obstacle | None]:
    found: list[Obstacle | None] = []
    doubts = shunned(node.objections.found_bad([each.offer for each in offers]), request)
    for offer, refusal in zip(offers, await node.objections.refusals(offers, request), strict=True):
        sha256 = offer.offer.sha256
        refusal = refusal or doubts.get(sha256)
        if not (hit := node.filtering.check(content_of(offer))):
            found.append(_objected(node, offer.provider, sha256, refusal) if refusal else None)
        elif hit.origin:
            found.append(Obstacle(kind="shared-rule", subject=sha256, reason=explain(hit, sha256)))
        else:
            found.append(
                Obstacle(kind="own-rule", subject=hit.rule.id_in(PERSONAL), reason=explain(hit, sha256))
            )
    return found


def _objected(node: Node, provider: str, sha256: str, reason: str) -> Obstacle:
    if node.reputation.blocks(provider):
        return Obstacle(kind="block", subject=provider, reason=reason)
    return Obstacle(kind="other", subject=sha256, reason=reason)


def _distinct(obstacles: Iterable[Obstacle | None]) -> list[Obstacle]:
    first: dict[str, Obstacle] = {}
    for each in filter(None, obstacles):
        first.setdefault(each.reason, each)
    return list(first.values())
