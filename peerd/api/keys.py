"""Keys for the API, which last across restarts and have a scope."""

from typing import Annotated

from pydantic import Field

from peerd.api.graphs import GraphName
from peerd.apikit.routes import Body, Model, Page, Paging, Routes, Shape
from peerd.apikit.scopes import Scope
from peerd.node.node import Node

routes = Routes()
KeyName = Annotated[
    str, Shape(r"\w[\w .@()-]{0,63}", "up to 64 letters, digits, spaces and ._-@(), a letter or digit first")
]


class NewKey(Body):
    name: KeyName
    scope: Scope = Field(description="`read` queries trust, `rate` also writes ratings, `admin` does all.")
    graph: GraphName | None = Field(None, description="The one graph to which the key is confined.")


class StoredKey(Model):
    name: str
    scope: Scope
    graph: str | None
    created_at: float


class IssuedKey(StoredKey):
    key: str = Field(description="Send it as `Authorization: Bearer KEY`.")


class OneKey(Model):
    name: KeyName


@routes.add("POST", "/v1/keys", status=201)
async def add_key(node: Node, body: NewKey) -> IssuedKey:
    """Make a key. This reply is the only time that it is shown."""
    key, secret = await node.keys.add(body.name, body.scope, body.graph)
    return IssuedKey(**key._asdict(), key=secret)


@routes.add("GET", "/v1/keys")
async def keys(node: Node, params: Paging) -> Page[StoredKey]:
    """The keys' names and scopes, oldest first."""
    items, cursor = params.cut(node.keys.listed())
    return Page[StoredKey](items=[StoredKey(**key._asdict()) for key in items], next=cursor)


@routes.add("DELETE", "/v1/keys/{name}")
async def remove_key(node: Node, params: OneKey) -> StoredKey:
    """Remove a key. It is refused from then on."""
    return StoredKey(**(await node.keys.remove(params.name))._asdict())
