"""Turns a request's path, query and body into a handler's arguments. Unknown input is an error."""

import asyncio
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from pydantic import BaseModel, ValidationError

from peerd.apikit.routes import Body, Route
from peerd.base import limits
from peerd.base.errors import InvalidInput, TooLarge, describe_invalid
from peerd.base.text import some


async def arguments_for(route: Route, request: web.Request) -> dict[str, Any]:
    arguments: dict[str, Any] = {"request": request} if "request" in route.types else {}
    params, body = route.types.get("params"), route.types.get("body")
    query = _query_of(request, _keys_of(params) - request.match_info.keys()) if request.query_string else {}
    try:
        if params:
            arguments["params"] = params.model_validate(query | request.match_info)
        if body:
            arguments["body"] = body.model_validate_json(await read_body(request) or b"{}")
        elif request.body_exists and "request" not in route.types:
            # A route without a body accepts only an empty one.
            Body.model_validate_json((await read_body(request)).strip() or b"{}")
    except ValidationError as error:
        raise InvalidInput(_cause_of(error)) from None
    return arguments


def _query_of(request: web.Request, known: Collection[str]) -> dict[str, str]:
    # guard: an unknown query parameter
    if unknown := [name for name in request.query if name not in known]:
        takes = ", ".join(sorted(known)) or "none"
        raise InvalidInput(f"unknown query parameter {_quoted(unknown)}; this route takes {takes}")
    query = dict(request.query)
    if repeated := [name for name, value in request.query.items() if value != query[name]]:
        raise InvalidInput(f"the query parameter {_quoted(repeated)} is given with different values")
    return query


@cache
def _keys_of(model: type[BaseModel] | None) -> set[str]:
    return {field.alias or name for name, field in model.model_fields.items()} if model else set()


def _cause_of(error: ValidationError) -> str:
    """Describe a validation error.

    An unknown field is named first, since a misspelling also makes a field missing.
    """
    faults = error.errors(include_input=False) if error.error_count() <= limits.MESSAGE_VALUES else []
    unknown = [".".join(map(str, each["loc"])) for each in faults if each["type"] == "extra_forbidden"]
    return f"unknown field {_quoted(unknown)} in the body" if unknown else describe_invalid(error)


def _quoted(names: Iterable[str]) -> str:
    return some([repr(name[:60]) for name in dict.fromkeys(names)])


async def read_body(request: web.BaseRequest) -> bytes:
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise TooLarge(f"the body is over the limit of {limits.API_BODY_BYTES:,} bytes") from None
    except (TimeoutError, ConnectionError, HttpProcessingError):
        raise InvalidInput("the body was cut short, or did not arrive in time") from None
