"""Filter rules and clusters."""

import asyncio
import re
from collections.abc import Iterable
from itertools import chain

from pydantic import Field

from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound
from peerd.base.ids import PEER_PATTERN
from peerd.clusters.filters import source_of
from peerd.filters.globs import doubt_about
from peerd.filters.lists import FilterEntry, Remark, format_list, parse_list
from peerd.filters.matching import Origin, why_not_in_force
from peerd.filters.roles import cluster_name
from peerd.filters.rules import Rule
from peerd.node.node import Node

routes = Routes()


class NewRule(Body):
    sha256: str | None = None
    name: str | None = Field(None, description="A glob over the whole name.")
    keyword: str | None = None
    min_size: int | None = None
    max_size: int | None = None
    peer: str | None = Field(None, description="The provider's id, or a unique prefix.")
    allow: bool = False
    private: bool = Field(False, description="Never leaves this peer.")


class ListedRule(Model):
    id: str
    source: str = Field(description="`allow`, `personal` or a cluster's name.")
    author: str
    sha256: str | None
    name: str | None
    keyword: str | None
    min_size: int | None
    max_size: int | None
    peer: str | None
    private: bool = False
    active: bool = Field(True, description="False for a shared rule whose authors are not trusted enough.")
    remark: str | None = Field(description="Why the rule is not in force, or may not match what was meant.")


class OneRule(Model):
    id: str = Field(min_length=1)


class RuleList(Body):
    text: str
    allow: bool = False
    private: bool = False


class Exported(Model):
    text: str


class Skipped(Model):
    line: int
    cause: str


class Imported(Model):
    added: int
    known: int
    unshared: int = Field(
        description="Personal rules that apply here but are beyond what one author may share."
    )
    skipped: list[Skipped]
    notes: list[Skipped] = Field(description="Lines that were used, but not to the letter.")


class Cluster(Model):
    name: str
    role: str
    leader: str
    relays: list[str]
    members: int


class OneCluster(Model):
    name: str = Field(min_length=1)


@routes.add("GET", "/v1/filters")
async def filters(node: Node, params: Paging) -> Page[ListedRule]:
    """This peer's rules, newest first, and then its clusters'."""
    everything: Iterable[FilterEntry | tuple[Rule, Origin]] = chain(
        reversed(node.filtering.entries.values()), node.filtering.shared
    )
    rules, cursor = params.cut(everything)
    items = [_own(node, each) if isinstance(each, FilterEntry) else _shared(node, *each) for each in rules]
    return Page[ListedRule](items=items, next=cursor)


@routes.add("POST", "/v1/filters", status=201)
async def add_rule(node: Node, body: NewRule) -> ListedRule:
    """Add a personal or an allow rule. All the fields given must match."""
    peer = body.peer
    if peer is not None and not re.fullmatch(PEER_PATTERN, peer):
        peer = await node.names.resolve(peer, node.directory.membership.members)
    rule = Rule(body.sha256, body.name, body.keyword, body.min_size, body.max_size, peer).checked()
    (key,) = await node.filtering.add([FilterEntry(rule, body.allow, body.private)])
    return _own(node, node.filtering.entries[key])


@routes.add("DELETE", "/v1/filters/{id}")
async def remove_rule(node: Node, params: OneRule) -> ListedRule:
    """Remove one of this peer's rules, and withdraw it from the clusters."""
    try:
        return _own(node, await node.filtering.remove(params.id))
    except NotFound:
        if any(_shared_id(rule, origin).startswith(params.id) for rule, origin in node.filtering.shared):
            raise InvalidInput(
                "only its author can remove a shared rule; "
                "override it with an allow rule, or block the author"
            ) from None
        raise


@routes.add("POST", "/v1/filter-list")
async def import_rules(node: Node, body: RuleList) -> Imported:
    """Add the usable lines of a list, and report the others."""
    remarks: list[Remark] = []
    entries, unusable = await asyncio.to_thread(parse_list, body.text, remarks)
    before = len(node.filtering.entries)
    keys = await node.filtering.add(
        FilterEntry(rule, allow or body.allow, private or body.private) for rule, allow, private in entries
    )
    added = len(node.filtering.entries) - before
    public = node.filtering.public_rules() if node.clusters.names else []
    hashes = sum(rule.is_bare_hash for rule in public)
    unshared = max(0, hashes - limits.RULES_PER_AUTHOR) + max(
        0, len(public) - hashes - limits.BROAD_RULES_PER_AUTHOR
    )
    skipped, notes = (
        [Skipped(line=line, cause=cause) for line, cause in each] for each in (unusable, remarks)
    )
    return Imported(added=added, known=len(keys) - added, unshared=unshared, skipped=skipped, notes=notes)


@routes.add("GET", "/v1/filter-list")
async def export_rules(node: Node) -> Exported:
    """This peer's own rules, as a list that can be imported."""
    return Exported(text=await asyncio.to_thread(format_list, list(node.filtering.entries.values())))


@routes.add("GET", "/v1/clusters")
async def clusters(node: Node, params: Paging) -> Page[Cluster]:
    """The clusters that this peer is in."""
    names, cursor = params.cut(sorted(node.clusters.names))
    return Page[Cluster](items=[_cluster(node, name) for name in names], next=cursor)


@routes.add("PUT", "/v1/clusters/{name}")
async def join_cluster(node: Node, params: OneCluster) -> Cluster:
    """Join a cluster. It is remembered across restarts."""
    await node.clusters.join(name := cluster_name(params.name))
    return _cluster(node, name)


@routes.add("DELETE", "/v1/clusters/{name}")
async def leave_cluster(node: Node, params: OneCluster) -> Page[Cluster]:
    """Leave a cluster, and list those that remain. This peer's rules lapse there."""
    await node.clusters.leave(cluster_name(params.name))
    return await clusters(node, Paging())


def _own(node: Node, entry: FilterEntry) -> ListedRule:
    source = source_of(entry)
    return ListedRule(
        id=entry.rule.id_in(source),
        source=source,
        author=node.id,
        private=entry.private,
        remark=doubt_about(entry.rule),
        **entry.rule._asdict(),
    )


def _shared(node: Node, rule: Rule, origin: Origin) -> ListedRule:
    active = node.filtering.shared.backer(rule, node.filtering.voices) is not None
    return ListedRule(
        id=_shared_id(rule, origin),
        source=origin.cluster,
        author=origin.author,
        active=active,
        remark=None if active else why_not_in_force(rule),
        **rule._asdict(),
    )


def _shared_id(rule: Rule, origin: Origin) -> str:
    return rule.id_in(f"{origin.cluster}/{origin.author}")


def _cluster(node: Node, name: str) -> Cluster:
    roles = node.clusters.roles(name)
    return Cluster(
        name=name,
        role=roles.role(node.id),
        leader=roles.leader,
        relays=roles.relays,
        members=len(roles.members),
    )
