"""Graphs of an application's own ids, and their ratings. `graph_trust` has the queries."""

import time
from typing import Annotated, Literal, cast

from pydantic import AfterValidator, BeforeValidator, Field

from peerd.apikit.routes import Body, Model, Page, Paging, Routes, Shape
from peerd.base import limits
from peerd.base.errors import NotFound, OwnFault
from peerd.base.program.home import GRAPH_NAME
from peerd.graphs.graph import Graph
from peerd.graphs.rows import KeyedRating
from peerd.node.node import Node
from peerd.tables.times import YEAR_2100
from peerd.trust.offline import LARGEST
from peerd.trust.schemes import DEFAULT, OFFLINE_SCHEMES
from peerd.trust.solver import DAMPING

routes = Routes()


def _not_ahead(moment: float) -> float:
    # Ages count back from the newest rating, so one that is far ahead would make all others ancient.
    # guard: no rating from the future
    if moment > time.time() + limits.AHEAD_SECONDS:
        raise ValueError(f"{moment:.0f} lies in the future; give Unix seconds, and not milliseconds")
    return moment


def _rising(scale: list[float]) -> tuple[float, float]:
    if scale[0] >= scale[1]:
        raise ValueError("give the lowest value and then the highest, such as [1, 5]")
    return scale[0], scale[1]


def _as_weights(given: object) -> object:
    is_list_of_ids = isinstance(given, list) and all(isinstance(each, str) for each in given)
    return dict.fromkeys(cast(list[str], given), 1.0) if is_list_of_ids else given


def _weighty(weights: dict[str, float]) -> dict[str, float] | None:
    if weights and not any(weights.values()):
        raise ValueError("it gives no id any weight")
    return weights or None


GraphName = Annotated[str, Shape(GRAPH_NAME, "up to 64 of A-Z, a-z, 0-9 and ._-, a letter or digit first")]
Id = Annotated[str, Field(min_length=1, max_length=limits.ID_CHARS)]
Number = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]
Time = Annotated[float, Field(gt=-YEAR_2100), AfterValidator(_not_ahead)]
Range = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_rising)]
Weights = Annotated[dict[Id, Annotated[Number, Field(ge=0)]], Field(max_length=limits.PRETRUSTED_IDS)]
Pretrust = Annotated[
    Weights, BeforeValidator(_as_weights, json_schema_input_type=Weights | list[Id]), AfterValidator(_weighty)
]


class OneGraph(Model):
    name: GraphName


class GraphChange(Body):
    scheme: Literal[OFFLINE_SCHEMES] = DEFAULT  # type: ignore[valid-type]
    scale: Range | None = Field(
        None, description="The lowest value counts as −1 and the highest as +1. Without it, 3 counts as +3."
    )
    pretrust: Pretrust | None = Field(None, description="Ids that all trust: a list, or each with a weight.")
    damping: float = Field(DAMPING, ge=0, le=1, description="The share of pre-trust in global trust.")


class StoredGraph(Model):
    name: str
    scheme: str
    scale: list[float] | None
    pretrust: dict[str, float] | None
    damping: float
    ids: int = Field(description="How many ids its ratings name.")
    ratings: int
    first_time: float | None = Field(description="Of its oldest rating, in Unix seconds.")
    last_time: float | None


class GraphList(Page[StoredGraph]):
    unusable: dict[str, str] = Field(description="Graphs whose file is damaged or missing, with the cause.")


class RemovedGraph(Model):
    name: str


class NewGraphRating(Body):
    key: Id = Field(description="It counts once. Sent again, it is a correction.")
    rater: Id
    rated: Id
    value: Number
    time: Time | None = Field(None, description="Unix seconds. Without it, a correction keeps its time.")


class NewGraphRatings(Body):
    items: list[NewGraphRating] = Field(max_length=limits.RATINGS_AT_ONCE, fail_fast=True)
    default_time: Time | None = Field(None, description="For new items without a time, instead of now.")


class Receipt(Model):
    added: int
    corrected: int
    unchanged: int


class GraphRating(Model):
    key: str
    rater: str
    rated: str
    value: float
    time: float


class RatingsQuery(OneGraph, Paging):
    rater: Id | None = None
    rated: Id | None = None


class OneGraphRating(OneGraph):
    key: Id


class OneId(OneGraph):
    id: Id


class Erasure(Model):
    id: str
    ratings: int = Field(description="How many ratings by and of it there were.")


@routes.add("GET", "/v1/graphs", scope="read")
async def graphs(node: Node, params: Paging) -> GraphList:
    """The graphs, by name."""
    names, cursor = params.cut(node.graphs.names())
    found = GraphList(items=[], next=cursor, unusable={})
    for name in names:
        try:
            found.items.append(await _shown(await node.graphs.get(name)))
        except OwnFault as error:
            found.unusable[name] = str(error)
        except NotFound:  # it was removed meanwhile
            continue
    return found


@routes.add("PUT", "/v1/graphs/{name}")
async def put_graph(node: Node, params: OneGraph, body: GraphChange) -> StoredGraph:
    """Make a graph, or change its settings. A setting that is left out stays as it is."""
    changes = {field: getattr(body, field) for field in body.model_fields_set}
    return await _shown(await node.graphs.put(params.name, changes))


@routes.add("GET", "/v1/graphs/{name}", scope="read")
async def graph(node: Node, params: OneGraph) -> StoredGraph:
    """One graph's settings and size."""
    return await _shown(await node.graphs.get(params.name))


@routes.add("DELETE", "/v1/graphs/{name}")
async def remove_graph(node: Node, params: OneGraph) -> RemovedGraph:
    """Delete a graph with all its ratings, for good."""
    await node.graphs.remove(params.name)
    return RemovedGraph(name=params.name)


@routes.add("POST", "/v1/graphs/{name}/ratings", scope="rate")
async def rate_in_graph(node: Node, params: OneGraph, body: NewGraphRatings) -> Receipt:
    """Add or correct ratings. All are on the disk before the answer, or none is stored."""
    batch = [KeyedRating(each.key, each.rater, each.rated, each.value, each.time) for each in body.items]
    default_time = time.time() if body.default_time is None else body.default_time
    change = await (await node.graphs.get(params.name)).rate(batch, default_time)
    added, corrected = len(change.added), len(change.corrected)
    return Receipt(added=added, corrected=corrected, unchanged=len(batch) - added - corrected)


@routes.add("GET", "/v1/graphs/{name}/ratings", scope="read")
async def graph_ratings(node: Node, params: RatingsQuery) -> Page[GraphRating]:
    """The ratings in the order of their arrival: all, or those by a `rater`, or of a `rated`."""
    graph = await node.graphs.get(params.name)
    found, start = await graph.ratings(params.rater, params.rated, int(params.after), params.limit)
    items = [GraphRating(**each._asdict()) for each in found]
    return Page[GraphRating](items=items, next=None if start is None else str(start))


@routes.add("DELETE", "/v1/graphs/{name}/ratings/{key}", scope="rate")
async def take_graph_rating_back(node: Node, params: OneGraphRating) -> GraphRating:
    """Take a rating back."""
    return GraphRating(**(await (await node.graphs.get(params.name)).take_back(params.key))._asdict())


@routes.add("DELETE", "/v1/graphs/{name}/ids/{id}", scope="rate")
async def erase_id(node: Node, params: OneId) -> Erasure:
    """Erase an id and every rating by and of it, from the home's files too."""
    return Erasure(id=params.id, ratings=await (await node.graphs.get(params.name)).erase(params.id))


async def _shown(graph: Graph) -> StoredGraph:
    return StoredGraph(name=graph.name, **graph.settings._asdict(), **(await graph.extent())._asdict())
