"""Routes are declared once. Parsing, the token check and the OpenAPI document follow from the types.

A handler takes the service, and by name any of these:
- `params`, a model of the path and the query; `body`, a model of the JSON body; `request`, to do it by hand
- `public_only`: the caller has no token and the network is closed, so only `Public` fields will be sent
"""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from peerd.apikit.public import Public

Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])
Item = TypeVar("Item")


class Model(BaseModel):
    model_config = ConfigDict(
        defer_build=True, populate_by_name=True, json_schema_serialization_defaults_required=True
    )

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Body(BaseModel):
    model_config = ConfigDict(defer_build=True, extra="forbid", strict=True, allow_inf_nan=False)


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
    open: bool
    public: bool
    status: int
    media: str | None  # the content type, if the handler builds its own response


class Routes(list[Route]):
    def add(
        self,
        method: str,
        path: str,
        *,
        open: bool = False,
        public: bool = False,
        status: int = 200,
        media: str | None = None,
    ) -> Callable[[Handler], Handler]:
        """Register a handler.

        Its route needs the token, unless it is `public`, or it is `open` and the network is open too.
        """

        def register(handler: Handler) -> Handler:
            types = handler.__annotations__
            self.append(Route(method, path, handler, types, open or public, public, status, media))
            return handler

        return register
