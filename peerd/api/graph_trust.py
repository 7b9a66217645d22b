"""Trust in a graph's ids, as one of them sees it."""

from collections.abc import Callable, Hashable
from typing import Annotated, TypeVar

from pydantic import ConfigDict, Field

from peerd.api.graphs import Id, OneGraph, OneId
from peerd.apikit.routes import Body, Encoded, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.graphs.snapshot import NEWCOMER, Score, Snapshot
from peerd.node.node import Node

routes = Routes()
Viewer = Annotated[
    Id | None,
    Field(alias="as", description="Whose view. Without it, a newcomer's who trusts the pre-trusted."),
]


class Query(OneGraph):
    at: float | None = Field(
        None, allow_inf_nan=False, description="Count only the ratings up to this time, in Unix seconds."
    )
    max_age: float = Field(
        0, ge=0, allow_inf_nan=False, description="Allow a reply that lacks the writes of so many seconds."
    )


class RankingQuery(Query, Paging):
    viewer: Viewer = None


class IdQuery(Query, OneId):
    viewer: Viewer = None


class WantedScores(Body):
    viewer: Viewer = None
    ids: list[Id] = Field(max_length=limits.RATINGS_AT_ONCE, fail_fast=True)


class Answer(Model):
    age: float = Field(
        0, description="Seconds since the oldest write that the reply lacks; 0 if it lacks none."
    )


class IdScore(Model):
    model_config = ConfigDict(serialize_by_alias=True)

    id: str
    score: float = Field(description="The score under the graph's scheme. Higher is better.")
    global_: float = Field(alias="global", description="Global trust, which sums to 1 over the graph.")


class Ranking(Page[IdScore], Answer):
    pass


class IdScores(Answer):
    items: list[IdScore]


class ExplainedScore(IdScore, Answer):
    good: int = Field(description="How many good ratings it has, from anyone but itself.")
    bad: int
    reasons: list[str] = Field(description="How the score came about. The wording may change.")


Reply = TypeVar("Reply", bound=Answer)


@routes.add("GET", "/v1/graphs/{name}/trust", scope="read")
async def ranking(node: Node, params: RankingQuery) -> Encoded[Ranking]:
    """A graph's ids, best first, as one id sees them."""
    return await _ask(node, params, _ranking, params.viewer or NEWCOMER, int(params.after), params.limit)


@routes.add("GET", "/v1/graphs/{name}/trust/{id}", scope="read")
async def trust_in_id(node: Node, params: IdQuery) -> Encoded[ExplainedScore]:
    """One id's score, with its reasons. An id that no rating names is a stranger."""
    return await _ask(node, params, _explained, params.viewer or NEWCOMER, params.id)


@routes.add("POST", "/v1/graphs/{name}/scores", scope="read")
async def scores(node: Node, params: Query, body: WantedScores) -> Encoded[IdScores]:
    """The scores of some ids, in the order given, as for ranking a page of results."""
    return await _ask(node, params, _scores, body.viewer or NEWCOMER, tuple(body.ids))


async def _ask(
    node: Node, query: Query, question: Callable[..., Reply], *arguments: Hashable
) -> Encoded[Reply]:
    graph = await node.graphs.get(query.name)
    fields, age = await graph.answers.ask(_encoded, question, *arguments, at=query.at, max_age=query.max_age)
    return Encoded(b'{"age":%r,%s' % (age, fields))


def _encoded(snapshot: Snapshot, question: Callable[..., Answer], *arguments: Hashable) -> bytes:
    """A reply as the graph keeps it: in JSON, without the opening brace and the age."""
    return question(snapshot, *arguments).model_dump_json(exclude={"age"}).encode()[1:]


def _ranking(snapshot: Snapshot, viewer: str, start: int, limit: int) -> Ranking:
    found = snapshot.ranked(viewer, start, limit + 1)
    return Ranking(items=list(map(_item, found[:limit])), next=str(start + limit) if found[limit:] else None)


def _explained(snapshot: Snapshot, viewer: str, subject: str) -> ExplainedScore:
    score, received, reasons = snapshot.explained(viewer, subject)
    return ExplainedScore(**dict(_item(score)), good=received.good, bad=received.bad, reasons=reasons)


def _scores(snapshot: Snapshot, viewer: str, ids: tuple[str, ...]) -> IdScores:
    return IdScores(items=list(map(_item, snapshot.scores(viewer, ids))))


def _item(found: Score) -> IdScore:
    return IdScore(id=found.id, score=found.score, global_=found.trust)
