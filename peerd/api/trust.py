"""Trust values, the reasons for them, and the user's pins and blocks."""

import math
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field

from peerd.api.downloads import Sha256
from peerd.apikit.public import Public
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.ids import resolve, short, tag_of
from peerd.base.text import counted
from peerd.node.node import Node
from peerd.reputation.reputation import Stance
from peerd.trust.robust.explanations import file_reasons
from peerd.trust.view import View

routes = Routes()


class Trust(Model):
    model_config = ConfigDict(serialize_by_alias=True)

    peer: Public[str]
    global_: Public[float] = Field(
        alias="global", description="Global trust, which sums to 1 over the last aggregation's members."
    )
    local: float = Field(description="This peer's local value for the peer, normalised; 0 unless positive.")
    score: Public[float] = Field(description="The score under this peer's scheme. Higher is better.")
    good: int = Field(description="This peer's own good verdicts.")
    unchecked: int = Field(description="How many of `good` no scanner or person looked at.")
    bad: int
    alive: bool
    distrusted: bool
    objection: str | None = Field(description="Why the peer is distrusted.")
    stance: Stance | None


class TrustList(Page[Trust]):
    method: Public[Literal["push-sum", "exact"]] = Field(
        description="How `global` is computed. A large network solves the signed rows exactly."
    )
    aggregation: Public[int]
    age: Public[float] = Field(description="Seconds since that aggregation ended here.")
    converged: Public[bool] = Field(
        description="The aggregation met its threshold, among the peers that are live now."
    )
    verified: Public[bool] = Field(description="`global` agrees with the exact solution of the signed rows.")
    audit_error: Public[float]


class TrustDetail(Trust):
    reasons: list[str]

    def encode(self) -> bytes:
        return self._encoded

    @cached_property
    def _encoded(self) -> bytes:
        return super().encode()  # encoded once, since `_Table` reuses this object until trust changes


class OnePeer(Model):
    peer: str = Field(min_length=1, max_length=52, description="An id, a unique prefix of one, or a name.")


class OneFile(Model):
    sha256: Sha256
    name: str | None = Field(
        None,
        min_length=1,
        max_length=limits.NAME_CHARS,
        description="Leave out verdicts that were given on the file under other names.",
    )


class FileTrust(Model):
    sha256: str
    score: float = Field(
        description="Between 0 and 1; just above one half for a file that no one has checked."
    )
    good: int = Field(description="How many peers checked the file and found it good, this peer included.")
    bad: int
    found_bad_by: list[str] = Field(description="The believed peers that found it bad, unless outweighed.")
    refused: bool
    reasons: list[str]


class StanceChange(Body):
    stance: Literal["pinned", "blocked"] | None


@routes.add("GET", "/v1/trust", scope="read", public=True)
async def trust(node: Node, params: Paging, public_only: bool) -> TrustList:
    """Trust in live peers, those of the last aggregation and those that this peer has judged; best first."""
    listed = _table(node, node.reputation.view()).listed
    # An absent peer is listed only because of our verdict or stance, so listing it publicly would reveal that
    # we have one.
    items, cursor = params.cut(item for item in listed if item.alive or item.global_ or not public_only)
    aggregator = node.aggregator
    return TrustList(
        items=items,
        next=cursor,
        method="exact" if aggregator.solves else "push-sum",
        aggregation=aggregator.result.aggregation,
        age=round(aggregator.age, 3),
        converged=aggregator.converged,
        verified=aggregator.verified,
        audit_error=aggregator.audit_error,
    )


@routes.add("GET", "/v1/trust/{peer}", scope="read", public=True)
async def trust_in(node: Node, params: OnePeer, public_only: bool = False) -> TrustDetail:
    """Trust in one peer, with the reasons for its score."""
    view = node.reputation.view()
    known = view.world.index
    peer = resolve(params.peer, known) if public_only else await node.names.resolve(params.peer, known)
    return _table(node, view).detail(peer)


@routes.add("PUT", "/v1/trust/{peer}/stance")
async def take_stance(node: Node, params: OnePeer, body: StanceChange) -> TrustDetail:
    """Pin or block a peer. A `stance` of null undoes either."""
    peer = await node.names.resolve(params.peer, node.reputation.view().world.index)
    if peer == node.id:
        raise InvalidInput("a peer cannot pin or block itself")
    await node.reputation.take_stance(peer, body.stance)
    return await trust_in(node, params)


@routes.add("GET", "/v1/files/{sha256}/trust", scope="read")
async def trust_in_file(node: Node, params: OneFile) -> FileTrust:
    """A file's score, from the verdicts of this peer and of others who checked it."""
    reputation, sha256 = node.reputation, params.sha256.lower()
    view, found = reputation.view(), reputation.advisor.file_standing(sha256, params.name)
    others = found.told.where(~np.isin(found.told.rater, [view.me, *view.blocked]))
    raters, values = np.append(others.rater, found.own.rater), np.append(others.value, found.own.value)
    complainers = set(raters[values < 0].tolist())
    objection = reputation.advisor.file_objection(sha256, params.name)
    return FileTrust(
        sha256=sha256,
        score=found.score,
        good=len(set(raters.tolist()) - complainers),
        bad=len(complainers),
        found_bad_by=list(reputation.advisor.file_accusers(sha256, params.name)),
        refused=objection is not None,
        reasons=[
            *([f"It is not fetched: {objection}. Override with --force."] if objection else []),
            *file_reasons(view, found),
        ],
    )


class _Table:
    """The replies of these routes for one view of trust. They are computed when first asked for."""

    def __init__(self, node: Node, view: View) -> None:
        self._node = node
        self._view = view
        self._details: dict[str, TrustDetail] = {}
        reputation, result = node.reputation, node.aggregator.result
        self._scores = reputation.scheme.scores(view)
        self._global = dict(zip(result.members.tolist(), result.trust.tolist(), strict=True))
        live = node.directory.membership.live
        positive = {peer: r for peer, r in reputation.local_values().items() if r > 0 and peer in live}
        total = math.fsum(positive.values())
        self._local = {peer: value / total for peer, value in positive.items()}

    @cached_property
    def listed(self) -> list[Trust]:
        rows = (self._row(peer, place) for place, peer in enumerate(self._view.world.peers))
        shown = (row for row in rows if row.alive or row.global_ or row.good or row.bad or row.stance)
        return sorted(shown, key=lambda row: (-row.score, -row.global_))

    def _row(self, peer: str, place: int) -> Trust:
        view, reputation = self._view, self._node.reputation
        objection = reputation.advisor.objection(peer)
        return Trust.model_construct(
            peer=peer,
            global_=round(self._global.get(tag_of(peer), 0.0), 12),
            local=self._local.get(peer, 0.0),
            score=float(self._scores[place]),
            good=int(view.own.good[place]),
            unchecked=int(view.own.unchecked[place]),
            bad=int(view.own.bad[place]),
            alive=bool(view.world.live[place]),
            distrusted=objection is not None,
            objection=objection,
            stance=reputation.stances.get(peer),
        )

    def detail(self, peer: str) -> TrustDetail:
        """One peer's row with its reasons.

        It is cached by the whole id, since a cache by typed prefix would let callers fill the memory.
        """
        if peer not in self._details:
            item = self._row(peer, self._view.world.index[peer])
            self._details[peer] = TrustDetail.model_construct(**dict(item), reasons=self._reasons(item))
        return self._details[peer]

    def _reasons(self, item: Trust) -> list[str]:
        reputation, aggregator = self._node.reputation, self._node.aggregator
        lines = ["This is you."] if item.peer == self._node.id else []
        if item.stance == "pinned":
            lines.append(
                f"You pinned it, so it is picked first (undo: peerd trust {short(item.peer)} --reset)."
            )
        if item.objection:
            lines.append(f"It is not used: {item.objection}. Override with --force.")
        if item.good or item.bad:
            lines.append(
                f"You gave it {counted(item.good, 'good verdict')} and {counted(item.bad, 'bad verdict')}."
            )
            if item.unchecked:
                lines.append(f"No scanner or person looked at {item.unchecked:,} of the good ones.")
        elif item.peer != self._node.id:
            lines.append("You have no verdicts on it.")
        if inviter := self._node.access.inviter_of(item.peer):
            lines.append(f"It was invited by {short(inviter)}.")
        lines += reputation.scheme.reasons(self._view, self._view.world.index[item.peer])
        members = len(aggregator.result.members)
        lines.append(
            f"Its global trust is {item.global_:.4f}, "
            f"where the mean of {counted(members, 'peer')} is {1 / members:.4f}."
        )
        if not aggregator.verified:
            lines.append(
                f"That is {aggregator.audit_error:.2f} (L1) from what the signed rows give, "
                "so the scheme uses those instead."
            )
        if item.peer in self._node.directory.expelled:
            lines.append("It has been expelled from the network.")
        elif not item.alive:
            lines.append("It is offline, which does not count against it.")
        return lines


@lru_cache(maxsize=1)
def _table(node: Node, view: View) -> _Table:
    return _Table(node, view)
