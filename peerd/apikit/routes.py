"""Routes are declared once. Parsing, the token check and the OpenAPI document follow from the types.

A handler takes the service, and by name any of `params` (path and query), `body` and `request`.
"""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])
Item = TypeVar("Item")


class Model(BaseModel):
    model_config = ConfigDict(
        defer_build=True, populate_by_name=True, json_schema_serialization_defaults_required=True
    )

    def encode(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self)


class Body(BaseModel):
    model_config = ConfigDict(defer_build=True, extra="forbid", strict=True, allow_inf_nan=False)


class Problem(Model):
    title: str
    status: int
    code: str
    detail: str


class Page(Model, Generic[Item]):
    items: list[Item]
    next: str | None = Field(None, description="Pass it as `after` for the next page.")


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
    status: int
    media: str | None  # for a handler that makes its own response


class Routes(list[Route]):
    def add(
        self, method: str, path: str, *, open: bool = False, status: int = 200, media: str | None = None
    ) -> Callable[[Handler], Handler]:
        """`open` routes need no token."""

        def register(handler: Handler) -> Handler:
            self.append(Route(method, path, handler, handler.__annotations__, open, status, media))
            return handler

        return register
