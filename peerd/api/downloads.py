"""The download queue and its history."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, get_args

from pydantic import Field

from peerd.api import obstacles
from peerd.api.obstacles import Obstacle
from peerd.api.paths import absolute
from peerd.api.search import Name
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import Conflict, InvalidInput, NotFound
from peerd.base.text import fold
from peerd.base.words import plain, words_in
from peerd.download import selection
from peerd.download.queue import reasons
from peerd.download.queue.download import Download
from peerd.download.queue.record import (
    ChangedFile,
    DownloadRequest,
    FileRecord,
    FolderRecord,
    MissingFile,
    State,
)
from peerd.node.node import Node
from peerd.protocol.model import SharedPath
from peerd.store.rows import Change, FileState, Judgement

routes = Routes()

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")]


class DownloadStatus(FileRecord, Model):
    id: str
    judgement: Judgement | None = Field(
        None, description="On the file, while it is here: by the scanner or the user, or `unchecked`."
    )
    paused: bool
    rate: float = Field(description="Bytes a second, over the last five.")
    seconds_left: float | None = Field(description="At that rate. Null while nothing comes.")
    folder: str | None = Field(
        None, description="Of a folder: its path at its provider, or else what was asked for."
    )
    listed_by: str | None = Field(None, description="Of a folder: the peer whose listing it follows.")
    files: int = Field(1, description="In a folder; 0 until it has been listed.")
    files_done: int = 0
    missing: list[MissingFile] = Field([], description="The first files of a folder that did not come.")
    obstacles: list[Obstacle] | None = Field(
        None,
        description="If this peer ruled some of it out: what speaks against that now, if anything.",
    )
    files_new: int = Field(0, description="This and the next four are final once the download has ended.")
    files_updated: int = Field(0, description="Files that replaced a version, or were put beside one.")
    files_unchanged: int = Field(0, description="Of `files_done`, those that did not have to be fetched.")
    fetched: int = Field(0, description="The bytes of the new and the updated files.")
    changed: list[ChangedFile] = Field([], description="The first of those files, unless all are new.")
    follow: str | None = Field(None, description="The id of the follow that began it.")


class FolderFile(Model):
    path: str = Field(description="In the folder.")
    sha256: str
    size: int
    state: FileState
    reason: str | None
    judgement: Judgement | None = Field(description="On those bytes under that name, once they have come.")
    obstacle: Obstacle | None = Field(description="What speaks against a refused file now.")
    change: Change | None = Field(description="Null if nothing was written. `beside`: its name was taken.")


class Destination(Body):
    to: str | None = Field(None, description="An absolute path that stands in for the downloads folder.")
    only: list[SharedPath] = Field(
        [], max_length=limits.ONLY_GLOBS, description="Globs of the files of a folder that are wanted."
    )
    paths: list[SharedPath] = Field(
        [],
        max_length=limits.CHOSEN_PATHS,
        description="Files and subfolders that are wanted, from the folder on.",
    )

    async def checked_to(self, node: Node) -> str | None:
        """Returns `to` as a request holds it. Raises if that folder, or a glob in `only`, is unusable."""
        selection.Selection(self.only)
        return None if self.to is None else await node.downloads_folder.accept(absolute(self.to))


class NewDownload(Destination):
    name: Name | None = None
    sha256: Sha256 | None = None
    folder: str | None = Field(
        None, min_length=1, max_length=limits.PATH_CHARS, description="A folder's path, or words of it."
    )
    provider: str | None = Field(None, alias="from", description="Use this provider alone.")
    listed_by: str | None = Field(
        None, description="Take a folder as this peer lists it, and its bytes from any."
    )
    force: bool = Field(False, description="Override distrust and filters.")
    careful: bool = Field(False, description="Leave out what believed peers found bad, unless with `force`.")


class DownloadPage(Page[DownloadStatus]):
    counts: dict[str, int] = Field(description="Of all downloads, by state. `paused` are among the `queued`.")
    rate: float = Field(description="Of all downloads together.")


class Selection(Model):
    state: State | None = None
    q: str = Field("", max_length=limits.QUERY_CHARS, description="Words of its name or its folder.")

    def among(self, downloads: Iterable[Download]) -> Iterator[Download]:
        words = words_in(self.q)
        for each in downloads:
            record, folder = each.current, each.record.folder
            texts = (record.wish.name, record.name, record.offered_in, folder.folder if folder else None)
            text = plain(" ".join(filter(None, texts))) if words else ""
            if self.state in (None, each.state) and all(word in text for word in words):
                yield each


class PagedSelection(Selection, Paging):
    pass


class Cleared(Model):
    cleared: int


class OneDownload(Model):
    id: str = Field(min_length=1)


class FolderFiles(OneDownload, Paging):
    state: FileState | None = None


class Awaited(OneDownload):
    wait: float = Field(
        0, ge=0, le=60, description="Seconds to hold the answer while the download is unfinished."
    )


@routes.add("POST", "/v1/downloads", status=202)
async def start_download(node: Node, body: NewDownload) -> DownloadStatus:
    """Queue a download by `name` or `sha256`, or a whole `folder`."""
    name = body.name and body.name.strip()
    folder = body.folder if body.folder and body.folder.strip() else None  # spaces may belong to its path
    if bool(name or body.sha256) == bool(folder):
        raise InvalidInput("give a name or a sha256, or else a folder")
    for field in ("listed_by", "only", "paths"):
        if getattr(body, field) not in (None, []) and not folder:
            raise InvalidInput(f"`{field}` goes with a folder")
    provider, listed_by = [
        None if each is None else await node.names.resolve(each, node.directory.membership.members)
        for each in (body.provider, body.listed_by)
    ]
    sha256 = body.sha256 and body.sha256.lower()
    request = DownloadRequest(
        name=folder or name or None,
        sha256=sha256,
        provider=provider,
        force=body.force,
        careful=body.careful and not body.force,
        to=await body.checked_to(node),
        only=tuple(body.only),
        paths=tuple(body.paths),
    )
    adding = (
        node.downloads.add_folder(request, provider or listed_by) if folder else node.downloads.add(request)
    )
    return await _shown(node, await adding)


@routes.add("GET", "/v1/downloads")
async def downloads(node: Node, params: PagedSelection) -> DownloadPage:
    """The queue and its history, newest first."""
    known = node.downloads.all.values()
    items, cursor = params.cut(params.among(reversed(known)))
    counts = dict.fromkeys(get_args(State), 0) | Counter(each.state for each in known)
    counts["paused"] = sum(each.record.paused for each in known)
    rate = round(sum(node.downloads.rate_of(each) for each in known if each.meter))
    return DownloadPage(items=await _all_shown(node, items), next=cursor, counts=counts, rate=rate)


@routes.add("DELETE", "/v1/downloads")
async def clear_downloads(node: Node, params: Selection) -> Cleared:
    """Forget the finished downloads, or those that `state` and `q` select. Their files stay."""
    finished = [each for each in params.among(node.downloads.all.values()) if each.finished]
    await asyncio.gather(*map(node.downloads.cancel, finished))
    return Cleared(cleared=len(finished))


@routes.add("GET", "/v1/downloads/{id}")
async def download(node: Node, params: Awaited) -> DownloadStatus:
    """One download."""
    found = node.downloads.get(params.id)
    if params.wait:
        await node.downloads.wait(found, params.wait)
    return await _shown(node, found)


@routes.add("DELETE", "/v1/downloads/{id}")
async def cancel_download(node: Node, params: OneDownload) -> DownloadStatus:
    """Cancel an unfinished download, or forget a finished one. A downloaded file stays."""
    found = node.downloads.get(params.id)
    await node.downloads.cancel(found)
    return await _shown(node, found)


@routes.add("GET", "/v1/downloads/{id}/files")
async def files_of_a_folder(node: Node, params: FolderFiles) -> Page[FolderFile]:
    """The files of a folder, and what came of each."""
    states = [params.state] if params.state else get_args(FileState)
    found = node.downloads.get(params.id)
    rows = await node.downloads.files_of(found, states, int(params.after), params.limit + 1)
    page = rows[: params.limit]
    changes = await node.downloads.changes_of(found, [row[0] for row in page])
    verdicts = await node.history.verdicts_on_files([row[1] for row in page])
    against = await obstacles.of_files(node, found, [row[1] for row in page if row[2] == "refused"])
    items = [
        FolderFile(
            path=file.path,
            sha256=file.sha256,
            size=file.size,
            state=state,
            reason=reason,
            judgement=verdict,
            obstacle=against.get(file.path),
            change=changes.get(number),
        )
        for (number, file, state, reason), verdict in zip(page, verdicts, strict=True)
    ]
    return Page[FolderFile](items=items, next=str(rows[-2][0]) if len(rows) > len(items) else None)


@routes.add("POST", "/v1/downloads/{id}/pause")
async def pause(node: Node, params: OneDownload) -> DownloadStatus:
    """Pause a download until it is resumed, across restarts too. What has come is kept."""
    return await _set_paused(node, params.id, True)


@routes.add("POST", "/v1/downloads/{id}/resume")
async def resume(node: Node, params: OneDownload) -> DownloadStatus:
    """Go on with a paused download."""
    return await _set_paused(node, params.id, False)


@routes.add("POST", "/v1/pause")
async def pause_all(node: Node) -> Page[DownloadStatus]:
    """Pause every unfinished download, and list those that were not paused yet. Later ones run as usual."""
    return await _set_all_paused(node, True)


@routes.add("POST", "/v1/resume")
async def resume_all(node: Node) -> Page[DownloadStatus]:
    """Resume every paused download, and list them."""
    return await _set_all_paused(node, False)


async def _set_paused(node: Node, key: str, paused: bool) -> DownloadStatus:
    if (found := node.downloads.get(key)).finished:
        raise Conflict(f"that download has ended; it is {found.state}")
    await node.downloads.set_paused([found], paused)
    return await _shown(node, found)


async def _set_all_paused(node: Node, paused: bool) -> Page[DownloadStatus]:
    changed = [
        each for each in node.downloads.all.values() if not each.finished and each.record.paused != paused
    ]
    await node.downloads.set_paused(changed, paused)
    return Page[DownloadStatus](items=await _all_shown(node, changed))


async def _shown(node: Node, download: Download) -> DownloadStatus:
    return (await _all_shown(node, [download]))[0]


async def _all_shown(node: Node, downloads: Sequence[Download]) -> list[DownloadStatus]:
    shown = [_described(each, node.downloads.rate_of(each)) for each in downloads]
    files = [each for each in shown if each.folder is None]
    for download, now in zip(files, await node.history.whereabouts(files), strict=True):
        download.path, download.reason, download.judgement = now
    verdicts = await node.history.verdicts_on_folders([each.id for each in shown if each.folder is not None])
    for download, source in zip(shown, downloads, strict=True):
        download.judgement = verdicts.get(download.id, download.judgement)
        download.obstacles = await obstacles.of_download(node, source)
    if unfound := [each for each in shown if each.state == "failed" and each.code == NotFound.code]:
        awaited = _awaited(node.downloads.all.values())
        for each in unfound:
            asked_for = fold(each.wish.sha256 or each.wish.name or "")
            if other := awaited.get((each.folder is not None, asked_for)):
                each.reason = reasons.beside_queued(each.reason or "", other)
    return shown


def _awaited(downloads: Iterable[Download]) -> dict[tuple[bool, str], str]:
    """The id of each waiting download, by whether it is a folder and by each text that asks for it."""
    found = {}
    for download in downloads:
        if not download.finished and (record := download.current).state == "queued" and record.reason:
            path = record.folder if isinstance(record, FolderRecord) else None
            for text in filter(None, (record.wish.name, record.name, record.sha256, path)):
                found[isinstance(record, FolderRecord), fold(text)] = download.id
    return found


def _described(download: Download, rate: float) -> DownloadStatus:
    record = download.current
    fields = {name: value for name, value in record if name in DownloadStatus.model_fields}
    if folder := download.record.folder:
        fields |= {"folder": folder.folder or folder.wish.name, "files": folder.files or 0}
    elif download.state == "done":
        was_here = any(each.detail == reasons.ALREADY_HERE for each in record.attempts)
        fields |= {"files_unchanged": 1} if was_here else {"files_new": 1, "fetched": record.size}
        fields["files_done"] = 1
    fields["follow"] = record.wish.follow
    left = round(((record.size or 0) - record.received) / rate, 1) if rate else None
    fields |= {"id": download.id, "state": download.state, "paused": download.record.paused}
    return DownloadStatus.model_construct(**fields, rate=round(rate), seconds_left=left)
