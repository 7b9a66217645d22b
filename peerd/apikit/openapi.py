"""The OpenAPI document, generated from the routes' models."""

from collections.abc import Sequence
from typing import Any

from pydantic.json_schema import JsonSchemaMode, models_json_schema

from peerd import __version__
from peerd.apikit.routes import Problem, Route

_CLOSED = "This network is closed. Without the token, replies hold only ids, scores and the state of gossip."


def document(title: str, routes: Sequence[Route], *, is_open: bool) -> dict[str, Any]:
    models: list[tuple[Any, JsonSchemaMode]] = [(Problem, "serialization")]
    models += [(route.types["return"], "serialization") for route in routes if not route.media]
    models += [(route.types["body"], "validation") for route in routes if "body" in route.types]
    references, schemas = models_json_schema(models, ref_template="#/components/schemas/{model}")
    problem = {
        "description": "An error, with its cause in `detail`.",
        "content": {"application/problem+json": {"schema": references[Problem, "serialization"]}},
    }
    paths: dict[str, Any] = {}
    for route in routes:
        schema = {} if route.media else references[route.types["return"], "serialization"]
        success = {"description": "Done.", "content": {route.media or "application/json": {"schema": schema}}}
        operation: dict[str, Any] = {
            "operationId": route.handler.__name__,
            "description": route.handler.__doc__,
            "security": [] if route.public or (route.open and is_open) else [{"token": []}],
            "x-scope": route.scope,
            "parameters": _parameters(route),
            "responses": {str(route.status): success, "4XX": problem, "503": problem},
        }
        paths.setdefault(route.path, {})[route.method.lower()] = operation
        if body := route.types.get("body"):
            content = {"application/json": {"schema": references[body, "validation"]}}
            is_required = any(field.is_required() for field in body.model_fields.values())
            operation["requestBody"] = {"required": is_required, "content": content}
    return {
        "openapi": "3.1.0",
        "info": {"title": title, "version": __version__} | ({} if is_open else {"description": _CLOSED}),
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _parameters(route: Route) -> list[dict[str, Any]]:
    if "params" not in route.types:
        return []
    schema = route.types["params"].model_json_schema()
    return [
        {
            "name": name,
            "in": "path" if f"{{{name}}}" in route.path else "query",
            "required": name in schema.get("required", ()),
            "schema": field,
        }
        for name, field in schema["properties"].items()
    ]
