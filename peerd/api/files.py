"""The files that this peer offers, and searching for others'."""

from typing import Annotated

from pydantic import Field

from peerd.apikit.routes import Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.text import fold
from peerd.clusters.filtering import explain
from peerd.download.machine.jobs import Candidate
from peerd.download.search import query_for
from peerd.node.node import Node

routes = Routes()
_HIDDEN_EXPLAINED = 50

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
    file_score: float = Field(
        description="What those who checked these bytes under this name found, from 0 to 1."
    )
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


@routes.add("GET", "/v1/files")
async def files(node: Node, params: Paging) -> Page[File]:
    """The files that this peer offers."""
    rows = await node.shares.page(int(params.after), params.limit + 1)
    page = rows[: params.limit]
    items = [File(name=row.name, sha256=row.sha256, size=row.size) for row in page]
    return Page[File](items=items, next=str(page[-1].number) if len(rows) > len(page) else None)


@routes.add("GET", "/v1/search")
async def search(node: Node, params: SearchParams) -> SearchResults:
    """Search the network. Each version of a name is one item, ranked by its own and its providers' trust."""
    findings = await node.search.find(query_for(params.q))
    versions: dict[tuple[str, str, int], list[Candidate]] = {}
    for candidate in findings.candidates:
        versions.setdefault(_version(candidate), []).append(candidate)
    providers = {
        peer: ProviderScore(peer=peer, score=score, distrusted=node.reputation.objection(peer) is not None)
        for peer, score in node.reputation.scores(
            {candidate.provider for candidate in findings.candidates}
        ).items()
    }
    found = [
        Found(
            name=min(candidate.offer.name for candidate in candidates),
            sha256=sha256,
            size=size,
            file_score=node.reputation.file_standing(sha256, name).score,
            providers=sorted(
                (providers[peer] for peer in {candidate.provider for candidate in candidates}), key=_rank
            ),
        )
        for (name, sha256, size), candidates in versions.items()
    ]
    items, cursor = params.cut(sorted(found, key=_order))
    hidden = {
        _version(candidate): (candidate.offer, hit)
        for candidate, hit in findings.hidden
        if _version(candidate) not in versions
    }
    filtered = [
        Hidden(name=offer.name, sha256=offer.sha256, size=offer.size, reason=explain(hit, offer.sha256))
        for offer, hit in list(hidden.values())[:_HIDDEN_EXPLAINED]
    ]
    return SearchResults(
        items=items, next=cursor, hidden=len(hidden), filtered=filtered, complete=findings.complete
    )


def _version(candidate: Candidate) -> tuple[str, str, int]:
    return fold(candidate.offer.name), candidate.offer.sha256, candidate.offer.size


def _rank(provider: ProviderScore) -> tuple[bool, float, str]:
    return provider.distrusted, -provider.score, provider.peer


def _order(item: Found) -> tuple[object, ...]:
    best, doubted = item.providers[0], item.file_score < 0.5
    return (
        best.distrusted,
        doubted,
        -best.score,
        -item.file_score,
        -len(item.providers),
        item.name,
        item.sha256,
    )
