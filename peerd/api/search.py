"""Finding other peers' files: by words, and by browsing."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Annotated, Literal

from pydantic import Field

from peerd.apikit.routes import Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.text import fold
from peerd.base.words import natural_order, plain
from peerd.clusters.filters import explain
from peerd.node.node import Node
from peerd.protocol.listing import Browse, Cursor
from peerd.protocol.matching import Fit, fit_of
from peerd.protocol.messages import Offer, Query
from peerd.search.findings import Candidate, content_of
from peerd.search.queries import query_for
from peerd.share.audiences import OWNER

routes = Routes()
_HIDDEN_EXPLAINED = 50
_RESTRICTED = "The file is shared with only some members, and is never shared onward."

Name = Annotated[str, Field(min_length=1, max_length=limits.QUERY_CHARS)]


class File(Model):
    name: str
    path: str = Field(
        description="The path from the share's name on; only the file's name if folders are hidden."
    )
    sha256: str
    size: int


class ProviderScore(Model):
    peer: str
    score: float
    distrusted: bool
    path: str = Field(description="The file's path at this provider.")


class Found(File):
    folder: str = Field(
        description="The folder at the first provider. Items of one folder are listed together."
    )
    file_score: float = Field(
        description="From 0 to 1, by the verdicts of peers that checked these bytes under this name."
    )
    found_bad_by: list[str] = Field(description="The believed peers that found it bad, unless outweighed.")
    providers: list[ProviderScore]
    version: int = Field(1, description="Its rank among the found versions of its title; 1 is best.")
    versions: int = 1
    restricted: bool = Field(description=_RESTRICTED)


class Hidden(File):
    reason: str


class SearchResults(Page[Found]):
    hidden: int = Field(description="How many results the filters took out.")
    filtered: list[Hidden] = Field(
        description="The first hidden results, each with its rule and how to override it."
    )
    complete: bool = Field(description="False if there may be more results. The next four fields say why.")
    not_asked: int = Field(description="How many members were not asked, or gave no answer.")
    unreached: list[str] = Field(
        description="The members counted in `not_asked`. In a large network, only likely providers."
    )
    refused: list[str] = Field(description="Peers that do not share their files with this one.")
    truncated: bool = Field(description="A peer had more results than it may send.")


class SearchParams(Paging):
    q: Name = Field(description="Words that must all occur in the path, or a SHA-256.")
    ext: str = Field(
        "", max_length=200, description="Extensions such as `flac,ogg`, of which a file has one."
    )
    min_size: int = Field(0, ge=0, le=limits.FILE_BYTES, description="In bytes.")
    max_size: int | None = Field(None, ge=0, description="In bytes.")

    def query(self) -> Query:
        query, typed = query_for(self.q), re.split(r"[,\s]+", self.ext)
        extensions = tuple(dict.fromkeys(filter(None, (each.lstrip("*.") for each in typed))))
        if len(extensions) > limits.EXTENSIONS:
            raise InvalidInput(f"a search takes at most {limits.EXTENSIONS} extensions")
        if self.max_size is not None and self.max_size < self.min_size:
            raise InvalidInput("the largest size is below the smallest")
        most = None if self.max_size is None else min(self.max_size, limits.FILE_BYTES)
        narrowed = {"extensions": extensions or query.extensions, "min_size": self.min_size, "max_size": most}
        return query.model_copy(update=narrowed)


class BrowseParams(Model):
    peer: str = Field(min_length=1)
    folder: str = Field("", max_length=limits.PATH_CHARS, description="Empty to list the shares.")
    deep: bool = Field(False, description="List all the files below the folder, and no folders.")
    limit: int = Field(1000, ge=1, le=1000)
    after: Cursor = ""


class Entry(Model):
    name: str
    path: str
    kind: Literal["file", "folder"]
    size: int = Field(description="In bytes. For a folder, the total of all the files below it.")
    sha256: str | None = Field(None, description="The file's hash; null for a folder.")
    files: int | None = Field(None, description="How many files lie below a folder; null for a file.")
    restricted: bool = Field(False, description=_RESTRICTED)


class Entries(Page[Entry]):
    peer: str
    folder: str = Field(description="The listed folder, as its provider spells it.")
    files: int | None = Field(description="How many files lie below that folder. Null if folders are hidden.")
    size: int | None
    hides_folders: bool = Field(
        description="Whether the peer hides its folders, and lists files by name alone."
    )
    hidden: int = Field(description="How many files of this page the filters took out.")


@routes.add("GET", "/v1/search")
async def search(node: Node, params: SearchParams) -> SearchResults:
    """Search the network. Each version of a name is one item, ranked by its own and its providers' trust."""
    findings = await node.search.find(query := params.query())
    versions: dict[tuple[str, str, int], dict[str, Offer]] = {}
    for candidate in findings.candidates:
        versions.setdefault(_version(candidate), {}).setdefault(*candidate)
    scores = node.reputation.scores({candidate.provider for candidate in findings.candidates})
    distrusted = {peer: node.reputation.advisor.objection(peer) is not None for peer in scores}
    found = []
    for (name, sha256, size), offers in versions.items():
        providers = [
            ProviderScore(peer=peer, score=scores[peer], distrusted=distrusted[peer], path=offer.path)
            for peer, offer in offers.items()
        ]
        providers.sort(key=_rank)
        best = offers[providers[0].peer]
        item = Found(
            name=min(offer.name for offer in offers.values()),
            path=best.path,
            folder=best.folder,
            sha256=sha256,
            size=size,
            file_score=node.reputation.advisor.file_standing(sha256, name).score,
            found_bad_by=list(node.reputation.advisor.file_accusers(sha256, name)),
            providers=providers,
            restricted=best.restricted,
        )
        found.append((_order(item, fit_of(best, query)), item))
    ranked = [item for _, item in sorted(found, key=itemgetter(0))]
    _number_versions(ranked)
    items, cursor = params.cut(_by_folder(ranked))
    hidden = {
        _version(candidate): (candidate.offer, hit)
        for candidate, hit in findings.hidden
        if _version(candidate) not in versions
    }
    filtered = [
        Hidden(
            name=offer.name,
            path=offer.path,
            sha256=offer.sha256,
            size=offer.size,
            reason=explain(hit, offer.sha256),
        )
        for offer, hit in list(hidden.values())[:_HIDDEN_EXPLAINED]
    ]
    not_asked = findings.silent | findings.unasked
    is_small = len(node.directory.membership.live | not_asked) < limits.SMALL_NETWORK
    return SearchResults(
        items=items,
        next=cursor,
        hidden=len(hidden),
        filtered=filtered,
        complete=findings.complete,
        not_asked=len(not_asked),
        unreached=sorted(not_asked if is_small else findings.silent),
        refused=sorted(findings.refused),
        truncated=findings.truncated,
    )


@routes.add("GET", "/v1/peers/{peer}/files")
async def browse(node: Node, params: BrowseParams) -> Entries:
    """List one folder of a peer's shares, subfolders first. The listing is signed by that peer."""
    peer = await node.names.resolve(params.peer, {node.id, *node.directory.membership.members})
    request = Browse(
        folder=params.folder,
        after="" if params.after == "0" else params.after,
        limit=params.limit,
        deep=params.deep,
    )
    listing = await (
        node.browser.browse(request, 1.0, OWNER)
        if peer == node.id
        else node.remote_folders.browse(peer, request)
    )
    folder = listing.folder.path if listing.folder else params.folder.strip("/")
    items = [
        Entry(
            name=each.path.rpartition("/")[2], path=each.path, kind="folder", size=each.size, files=each.files
        )
        for each in listing.folders
    ]
    shown = [
        each
        for each in listing.files
        if peer == node.id or not node.filtering.check(content_of(Candidate(peer, each.offer)))
    ]
    items += [
        Entry(
            name=each.name,
            path=f"{folder}/{each.path}" if folder else each.path,
            kind="file",
            size=each.size,
            sha256=each.sha256,
            restricted=each.restricted,
        )
        for each in shown
    ]
    return Entries(
        items=items,
        next=listing.next or None,
        peer=peer,
        folder=folder,
        files=listing.folder.files if listing.folder else None,
        size=listing.folder.size if listing.folder else None,
        hides_folders=listing.hides_folders,
        hidden=len(listing.files) - len(shown),
    )


def _number_versions(ranked: Sequence[Found]) -> None:
    """Files of one name are versions of one title.

    But a name that one provider has for several files, such as cover.jpg, is a title only with its folder's.
    """
    uses = Counter((fold(item.name), each.peer) for item in ranked for each in item.providers)
    common = {name for (name, _), count in uses.items() if count > 1}
    titles: dict[tuple[str, str], list[Found]] = {}
    for item in ranked:
        album = plain(item.folder.rpartition("/")[2]) if fold(item.name) in common else ""
        titles.setdefault((fold(item.name), album), []).append(item)
    for versions in titles.values():
        for rank, item in enumerate(versions, 1):
            item.version, item.versions = rank, len(versions)


def _by_folder(ranked: Iterable[Found]) -> Iterator[Found]:
    """Group ranked results by folder.

    A folder takes the rank of its best file, and a file without a folder keeps its own.
    """
    groups: dict[object, list[Found]] = {}
    for place, item in enumerate(ranked):
        groups.setdefault((item.providers[0].peer, item.folder) if item.folder else place, []).append(item)
    for group in groups.values():
        yield from sorted(group, key=lambda item: (item.file_score < 0.5, natural_order(item.name)))


def _version(candidate: Candidate) -> tuple[str, str, int]:
    return fold(candidate.offer.name), candidate.offer.sha256, candidate.offer.size


def _rank(provider: ProviderScore) -> tuple[bool, float, str]:
    return provider.distrusted, -provider.score, provider.peer


def _order(item: Found, fit: Fit | None) -> tuple[object, ...]:
    best, doubted = item.providers[0], item.file_score < 0.5
    return (
        best.distrusted,
        doubted,
        fit is Fit.FOLDER,
        -best.score,
        -item.file_score,
        -len(item.providers),
        item.folder,
        item.name,
        item.sha256,
    )
