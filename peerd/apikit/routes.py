"""Routes are declared once. Parsing, the check of the caller and the OpenAPI document follow from the types.

A handler takes the service, and by name any of these:
- `params`, a model of the path and the query; `body`, a model of the JSON body; `request`, to do it by hand
- `public_only`: the network is closed and the caller has no key for this, so only `Public` fields are sent
- `readmit`, for a stream: a call that raises once the caller's key has been removed
"""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from peerd.apikit.public import Public
from peerd.apikit.scopes import Scope

Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])
Item = TypeVar("Item")


class Model(BaseModel):
    model_config = ConfigDict(
        defer_build=True, populate_by_name=True, json_schema_serialization_defaults_required=True
    )

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Encoded(Generic[Item]):
    """A reply of that model that is JSON already. A handler can return it in place of the model."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def encode(self) -> bytes:
        return self._data


class Body(BaseModel):
    model_config = ConfigDict(defer_build=True, extra="forbid", strict=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Shape:
    """For `Annotated[str, ...]`: a pattern that the whole text must match, and the same in words."""

    pattern: str
    words: str

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        matching = core_schema.str_schema(pattern=f"^{self.pattern}$")
        return core_schema.custom_error_schema(matching, "shape", custom_error_message=f"give {self.words}")


class Problem(Model):
    title: str
    status: int
    code: str
    detail: str


class Page(Model, Generic[Item]):
    items: Public[list[Item]]
    next: Public[str | None] = Field(None, description="Pass it as `after` for the next page.")


class Paging(Model):
    limit: int = Field(1000, ge=1, le=1000)
    after: str = Field("0", pattern=r"^[0-9]{1,15}$")

    def cut(self, items: Iterable[Item]) -> tuple[list[Item], str | None]:
        start = int(self.after)
        window = list(islice(items, start, start + self.limit + 1))
        return window[: self.limit], str(start + self.limit) if len(window) > self.limit else None


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    handler: Callable[..., Awaitable[Any]]
    types: dict[str, Any]  # of the handler's arguments, and of what it returns
    scope: Scope
    open: bool
    public: bool
    status: int
    media: str | None  # the content type, if the handler builds its own response

    @property
    def is_of_one_graph(self) -> bool:
        """Only such a route, whose `name` is the graph's, can be used with a key that is confined."""
        return self.path.startswith("/v1/graphs/{name}")


class Routes(list[Route]):
    def add(
        self,
        method: str,
        path: str,
        *,
        scope: Scope = "admin",
        open: bool = False,
        public: bool = False,
        status: int = 200,
        media: str | None = None,
    ) -> Callable[[Handler], Handler]:
        """Register a handler.

        Its route needs the token or a key with that `scope`, unless it is `public`, or it is `open` and the
        network is open too.
        """

        def register(handler: Handler) -> Handler:
            types = dict(handler.__annotations__)
            if get_origin(types["return"]) is Encoded:
                [types["return"]] = get_args(types["return"])
            self.append(Route(method, path, handler, types, scope, open or public, public, status, media))
            return handler

        return register
