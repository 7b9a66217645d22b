"""Downloads, and the user's verdicts on them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, get_args

from pydantic import Field

from peerd.api.search import Name
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import Conflict, InvalidInput, NotFound
from peerd.base.listing import may_be_there
from peerd.base.text import fold, path_text
from peerd.download.machine import download as queued
from peerd.download.machine import reasons
from peerd.download.machine.folder_jobs import Source
from peerd.download.machine.record import DownloadRequest, FileRecord, FolderRecord, MissingFile, State
from peerd.node.node import Node
from peerd.store.rows import FileState, Judgement

routes = Routes()

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")]


class Download(FileRecord, Model):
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
    files: int = Field(1, description="In a folder; 0 until it has been listed.")
    files_done: int = 0
    missing: list[MissingFile] = Field([], description="The first files of a folder that did not come.")


class FolderFile(Model):
    path: str = Field(description="In the folder.")
    sha256: str
    size: int
    state: FileState
    reason: str | None


class NewDownload(Body):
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


class Downloads(Page[Download]):
    counts: dict[str, int] = Field(description="Of all downloads, by state. `paused` are among the `queued`.")
    rate: float = Field(description="Of all downloads together.")


class Selection(Paging):
    state: State | None = None


class OneDownload(Model):
    id: str = Field(min_length=1)


class FolderFiles(OneDownload, Paging):
    state: FileState | None = None


class Awaited(OneDownload):
    wait: float = Field(
        0, ge=0, le=60, description="Seconds to hold the answer while the download is unfinished."
    )


class NewVerdict(Body):
    sha256: Sha256 | None = None
    name: Name | None = Field(
        None,
        description="A file's or a folder's name, path or words, a download's id, or the start of a hash.",
    )
    verdict: Literal["good", "bad"]


class Rated(Model):
    name: str
    sha256: str = Field(description="Empty for a folder.")
    files: int = 1
    download: str | None = Field(None, description="The id of a folder's download.")
    verdict: Literal["good", "bad"]
    path: str
    exists: bool = Field(description="False if the file has been moved or deleted since.")
    providers: list[str]


@routes.add("POST", "/v1/downloads", status=202)
async def start_download(node: Node, body: NewDownload) -> Download:
    """Queue a download by `name` or `sha256`, or a whole `folder`."""
    name, folder = body.name and body.name.strip(), body.folder and body.folder.strip() and body.folder
    if bool(name or body.sha256) == bool(folder):
        raise InvalidInput("give a name or a sha256, or else a folder")
    if body.listed_by is not None and not folder:
        raise InvalidInput("`listed_by` goes with a folder")
    provider, listed_by = [
        None if each is None else await node.names.resolve(each, node.directory.membership.members)
        for each in (body.provider, body.listed_by)
    ]
    sha256 = body.sha256 and body.sha256.lower()
    request = DownloadRequest(name=folder or name or None, sha256=sha256, provider=provider, force=body.force)
    adding = (
        node.downloads.add_folder(request, provider or listed_by) if folder else node.downloads.add(request)
    )
    return (await _shown(node, [await adding]))[0]


@routes.add("GET", "/v1/downloads")
async def downloads(node: Node, params: Selection) -> Downloads:
    """The queue and its history, newest first."""
    known = node.downloads.all.values()
    items, cursor = params.cut(each for each in reversed(known) if params.state in (None, each.state))
    counts = dict.fromkeys(get_args(State), 0) | Counter(each.state for each in known)
    counts["paused"] = sum(each.record.paused for each in known)
    rate = round(sum(node.downloads.rate_of(each) for each in known if each.meter))
    return Downloads(items=await _shown(node, items), next=cursor, counts=counts, rate=rate)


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


@routes.add("GET", "/v1/downloads/{id}/files")
async def files_of_a_folder(node: Node, params: FolderFiles) -> Page[FolderFile]:
    """The files of a folder, and what came of each."""
    states = [params.state] if params.state else get_args(FileState)
    rows = await node.downloads.files_of(
        node.downloads.get(params.id), states, int(params.after), params.limit + 1
    )
    items = [
        FolderFile(path=file.path, sha256=file.sha256, size=file.size, state=state, reason=reason)
        for _, file, state, reason in rows[: params.limit]
    ]
    return Page[FolderFile](items=items, next=str(rows[-2][0]) if len(rows) > len(items) else None)


@routes.add("POST", "/v1/downloads/{id}/pause")
async def pause(node: Node, params: OneDownload) -> Download:
    """Pause a download until it is resumed, across restarts too. What has come is kept."""
    return await _set_paused(node, params.id, True)


@routes.add("POST", "/v1/downloads/{id}/resume")
async def resume(node: Node, params: OneDownload) -> Download:
    """Go on with a paused download."""
    return await _set_paused(node, params.id, False)


@routes.add("POST", "/v1/pause")
async def pause_all(node: Node) -> Page[Download]:
    """Pause every unfinished download, and list those that were not paused yet. Later ones run as usual."""
    return await _set_all_paused(node, True)


@routes.add("POST", "/v1/resume")
async def resume_all(node: Node) -> Page[Download]:
    """Resume every paused download, and list them."""
    return await _set_all_paused(node, False)


@routes.add("POST", "/v1/verdicts")
async def rate(node: Node, body: NewVerdict) -> Rated:
    """Correct the verdict on a download. `bad` also quarantines it and adds a personal rule."""
    if not (body.name or body.sha256):
        raise InvalidInput("give a name or a sha256")
    if body.sha256:
        sha256, name = body.sha256.lower(), body.name
    else:
        meant = await node.lookup.find(body.name or "", [each.record for each in node.downloads.all.values()])
        if isinstance(meant, Source):
            return await _rate_folder(node, meant, body.verdict)
        sha256, name = meant
    file, providers = await node.rater.rate(sha256, body.verdict == "good", name)
    return Rated(
        name=file.name,
        sha256=sha256,
        verdict=body.verdict,
        path=path_text(file.path),
        exists=may_be_there(file.path),
        providers=providers,
    )


async def _rate_folder(node: Node, source: Source, verdict: Literal["good", "bad"]) -> Rated:
    record = node.downloads.get(source.download).current
    if not record.finished:
        raise Conflict(f"{source.name} has not finished; rate it once it has, or cancel it first")
    files, providers = await node.rater.rate_folder(source, verdict == "good")
    if not files:
        raise NotFound(f"none of the files in {source.name} was downloaded: they were here before")
    await node.downloads.note_judgement(source.download, verdict)
    path = record.path or "" if verdict == "good" else path_text(node.home.quarantine)
    return Rated(
        name=source.name,
        sha256="",
        files=files,
        download=source.download,
        verdict=verdict,
        path=path,
        exists=may_be_there(path.encode()),
        providers=providers,
    )


async def _set_paused(node: Node, key: str, paused: bool) -> Download:
    if (found := node.downloads.get(key)).finished:
        raise Conflict(f"that download has ended; it is {found.state}")
    await node.downloads.set_paused([found], paused)
    return (await _shown(node, [found]))[0]


async def _set_all_paused(node: Node, paused: bool) -> Page[Download]:
    changed = [
        each for each in node.downloads.all.values() if not each.finished and each.record.paused != paused
    ]
    await node.downloads.set_paused(changed, paused)
    return Page[Download](items=await _shown(node, changed))


async def _shown(node: Node, downloads: Sequence[queued.Download]) -> list[Download]:
    shown = [_described(each, node.downloads.rate_of(each)) for each in downloads]
    files = [each for each in shown if each.folder is None]
    for download, now in zip(files, await node.lookup.whereabouts(files), strict=True):
        download.path, download.reason, download.judgement = now
    if unfound := [each for each in shown if each.state == "failed" and each.code == NotFound.code]:
        awaited = _awaited(node.downloads.all.values())
        for each in unfound:
            if other := awaited.get(
                (each.folder is not None, fold(each.wish.sha256 or each.wish.name or ""))
            ):
                each.reason = reasons.beside_queued(each.reason or "", other)
    return shown


def _awaited(downloads: Iterable[queued.Download]) -> dict[tuple[bool, str], str]:
    """The ids of those that wait, by whether they are folders and by each way of asking for them."""
    found = {}
    for download in downloads:
        if not download.finished and (record := download.current).state == "queued" and record.reason:
            path = record.folder if isinstance(record, FolderRecord) else None
            for text in filter(None, (record.wish.name, record.name, record.sha256, path)):
                found[isinstance(record, FolderRecord), fold(text)] = download.id
    return found


def _described(download: queued.Download, rate: float) -> Download:
    record = download.current
    fields = {name: value for name, value in record if name in Download.model_fields}
    if folder := download.record.folder:
        fields |= {"folder": folder.folder or folder.wish.name, "files": folder.files or 0}
    else:
        fields["files_done"] = int(download.state == "done")
    left = round(((record.size or 0) - record.received) / rate, 1) if rate else None
    fields |= {"id": download.id, "state": download.state, "paused": download.record.paused}
    return Download.model_construct(**fields, rate=round(rate), seconds_left=left)
