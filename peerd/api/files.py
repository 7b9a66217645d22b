"""Shared files, search, downloads and verdicts."""

from typing import Annotated, Literal

from pydantic import Field

from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.ids import resolve
from peerd.base.text import fold, path_text
from peerd.clusters.filtering import explain
from peerd.download.download import Download, DownloadRequest
from peerd.download.search import Source, query_for
from peerd.node.node import Node

routes = Routes()
_HIDDEN_EXPLAINED = 50

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")]
Name = Annotated[str, Field(min_length=1, max_length=limits.QUERY_CHARS)]


class File(Model):
    name: str
    sha256: str
    size: int


class ProviderScore(Model):
    peer: str
    score: float
    distrusted: bool


class Found(File):
    providers: list[ProviderScore]


class Hidden(File):
    reason: str


class SearchResults(Page[Found]):
    hidden: int = Field(description="How many results the filters took out.")
    filtered: list[Hidden] = Field(
        description="The first of those, each with its rule and how to override it."
    )
    complete: bool = Field(
        description="False if a peer did not answer, or had more results than it may send."
    )


class SearchParams(Paging):
    q: Name = Field(description="Words that must all occur in the name, or a SHA-256.")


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
    name: Name | None = None
    verdict: Literal["good", "bad"]


class Rated(Model):
    name: str
    sha256: str
    verdict: Literal["good", "bad"]
    path: str
    providers: list[str]


@routes.add("GET", "/v1/files")
async def files(node: Node, params: Paging) -> Page[File]:
    """The files that this peer offers."""
    rows = await node.shares.page(int(params.after), params.limit + 1)
    page = rows[: params.limit]
    items = [
        File(name=row.name, sha256=row.sha256, size=row.size) for row in page if node.provider.offers(row)
    ]
    return Page[File](items=items, next=str(page[-1].number) if len(rows) > len(page) else None)


@routes.add("GET", "/v1/search")
async def search(node: Node, params: SearchParams) -> SearchResults:
    """Search the network. Each version of a name is one item, ranked by its best provider's score."""
    findings = await node.search.find(query_for(params.q))
    versions: dict[tuple[str, str, int], list[Source]] = {}
    for source in findings.sources:
        versions.setdefault(_version(source), []).append(source)
    providers = {
        peer: ProviderScore(peer=peer, score=score, distrusted=node.reputation.objection(peer) is not None)
        for peer, score in node.reputation.scores({source.provider for source in findings.sources}).items()
    }
    found = [
        Found(
            name=min(source.offer.name for source in sources),
            sha256=sha256,
            size=size,
            providers=sorted(
                (providers[peer] for peer in {source.provider for source in sources}), key=_rank
            ),
        )
        for (_, sha256, size), sources in versions.items()
    ]
    items, cursor = params.cut(
        sorted(
            found,
            key=lambda each: (_rank(each.providers[0])[:2], -len(each.providers), each.name, each.sha256),
        )
    )
    hidden = {
        _version(source): (source.offer, hit)
        for source, hit in findings.hidden
        if _version(source) not in versions
    }
    filtered = [
        Hidden(name=offer.name, sha256=offer.sha256, size=offer.size, reason=explain(hit, offer.sha256))
        for offer, hit in list(hidden.values())[:_HIDDEN_EXPLAINED]
    ]
    return SearchResults(
        items=items, next=cursor, hidden=len(hidden), filtered=filtered, complete=findings.complete
    )


@routes.add("POST", "/v1/downloads", status=202)
async def start_download(node: Node, body: NewDownload) -> Download:
    """Queue a download by `name` or `sha256`."""
    name = body.name and body.name.strip()
    if not (name or body.sha256):
        raise InvalidInput("give a name or a sha256")
    provider = None if body.provider is None else resolve(body.provider, node.directory.membership.members)
    return await node.downloads.add(
        DownloadRequest(
            name=name or None, sha256=body.sha256 and body.sha256.lower(), provider=provider, force=body.force
        )
    )


@routes.add("GET", "/v1/downloads")
async def downloads(node: Node, params: Paging) -> Page[Download]:
    """The queue and its history, newest first."""
    items, cursor = params.cut(reversed(node.downloads.all.values()))
    return Page[Download](items=items, next=cursor)


@routes.add("GET", "/v1/downloads/{id}")
async def download(node: Node, params: Awaited) -> Download:
    """One download."""
    found = node.downloads.get(params.id)
    if params.wait:
        await node.downloads.wait(found, params.wait)
    return found


@routes.add("DELETE", "/v1/downloads/{id}")
async def cancel_download(node: Node, params: OneDownload) -> Download:
    """Cancel an unfinished download, or forget a finished one. A downloaded file stays."""
    found = node.downloads.get(params.id)
    await node.downloads.cancel(found)
    return found


@routes.add("POST", "/v1/verdicts")
async def rate(node: Node, body: NewVerdict) -> Rated:
    """Correct the verdict on a download. `bad` also quarantines it and adds a personal rule."""
    if not (body.name or body.sha256):
        raise InvalidInput("give a name or a sha256")
    sha256 = body.sha256.lower() if body.sha256 else await node.received.resolve(body.name or "")
    file, providers = await node.received.rate(sha256, body.verdict == "good")
    return Rated(
        name=file.name, sha256=sha256, verdict=body.verdict, path=path_text(file.path), providers=providers
    )


def _version(source: Source) -> tuple[str, str, int]:
    return fold(source.offer.name), source.offer.sha256, source.offer.size


def _rank(provider: ProviderScore) -> tuple[bool, float, str]:
    return provider.distrusted, -provider.score, provider.peer
