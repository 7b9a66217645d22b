"""Serving routes. Every error leaves as `application/problem+json`."""

import asyncio
import secrets
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Sequence
from contextlib import asynccontextmanager
from functools import cache, partial
from http import HTTPStatus
from typing import Any, cast

from aiohttp import web
from aiohttp.http import HttpProcessingError
from pydantic import ValidationError

from peerd.apikit.guard import Guard
from peerd.apikit.router import Router
from peerd.apikit.routes import Model, Problem, Route, Routes
from peerd.base import limits
from peerd.base.address import Address, is_wildcard
from peerd.base.errors import InvalidInput, NotFound, PeerdError, TooLarge, describe_invalid
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.base.tasks import Tasks
from peerd.base.text import replace_unsafe
from peerd.wire.sockets import bound_address, ready

WebHandler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]
_JSON = {"Content-Type": "application/json", "X-Content-Type-Options": "nosniff"}


class Health(Model):
    status: str


class WrongMethod(PeerdError):
    code = "wrong-method"
    http_status = 405


def _with_standard_routes(title: str, given: Sequence[Route]) -> Routes:
    routes = Routes(given)

    @cache
    def described() -> dict[str, Any]:
        from peerd.apikit.openapi import document

        return document(title, routes)

    @routes.add("GET", "/healthz", open=True)
    async def health(service: object) -> Health:
        """Answers while the daemon serves."""
        return Health(status="ok")

    @routes.add("GET", "/openapi.json", open=True, media="application/json")
    async def openapi(service: object) -> web.Response:
        """This API, described for tools."""
        return web.json_response(described())

    return routes


@asynccontextmanager
async def serve_api(
    title: str,
    service: object,
    routes: Callable[[], Sequence[Route]],
    sock: socket.socket,
    names: Sequence[str],
    home: Home,
) -> AsyncIterator[str]:
    """Yields the API's URL, which api.json holds for as long. Most peers of a testbed are never asked."""
    bound, token = bound_address(sock), secrets.token_urlsafe(32)

    async def serve_once_called() -> None:
        await ready(sock)
        await _serve(service, _with_standard_routes(title, routes()), sock, Guard(bound, names, token))

    local = ("::1" if ":" in bound.host else "127.0.0.1") if is_wildcard(bound.host) else bound.host
    url = f"http://{Address(local, bound.port)}"
    async with Tasks() as tasks:
        tasks.repeat(serve_once_called)
        with home.announcing(url, token):
            yield url


async def _serve(service: object, routes: Sequence[Route], sock: socket.socket, guard: Guard) -> None:
    """Until it is cancelled."""
    server = web.Server(
        _answering(service, routes, guard),
        request_factory=partial(
            web.BaseRequest, loop=asyncio.get_running_loop(), client_max_size=limits.API_BODY_BYTES
        ),
        access_log=None,
        auto_decompress=False,
        keepalive_timeout=limits.IDLE_SECONDS,
        max_line_size=32 * limits.PATH_CHARS,  # a folder and a cursor, at up to twelve bytes a letter
    )
    runner = web.ServerRunner(server, shutdown_timeout=0.25)
    await runner.setup()
    try:
        await web.SockSite(runner, sock).start()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()


def _answering(service: object, routes: Sequence[Route], guard: Guard) -> WebHandler:
    router = Router(routes)

    async def answer(request: web.BaseRequest) -> web.StreamResponse:
        headers, url, arguments = request.headers, request.rel_url, {}
        methods, named = router.find(url.path_safe)
        route = methods.get(request.method)
        try:
            guard.check_source(headers.get("Host"), headers.get("Origin"))
            if route is None:
                return _refusal(methods)
            if not route.open:
                guard.check_token(headers.get("Authorization", ""))
            try:
                if params := route.types.get("params"):
                    given = {**url.query, **named} if url.raw_query_string else named
                    arguments["params"] = params.__pydantic_validator__.validate_python(given)
                if body := route.types.get("body"):
                    arguments["body"] = body.model_validate_json(await read_body(request))
            except ValidationError as error:
                raise InvalidInput(describe_invalid(error)) from None
            if "request" in route.types:
                arguments["request"] = request
            result = await route.handler(service, **arguments)
            if route.media:
                return cast(web.StreamResponse, result)
            return web.Response(body=result.encode(), status=route.status, headers=_JSON)
        except PeerdError as error:
            return _problem(error)
        except Exception:
            log.exception("a request failed", path=route and route.path)
            return _problem(PeerdError("peerd has run into a fault of its own, which its log describes"))

    return answer


async def read_body(request: web.BaseRequest) -> bytes:
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            if request.headers.get("Expect", "").lower() == "100-continue" and request.version >= (1, 1):
                await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise TooLarge(f"the body is over the limit of {limits.API_BODY_BYTES:,} bytes") from None
    except (TimeoutError, ConnectionError, HttpProcessingError):
        raise InvalidInput("the body was cut short, or did not arrive in time") from None


def _refusal(allowed: Collection[str]) -> web.Response:
    if not allowed:
        return _problem(NotFound("no such route; /openapi.json lists them"))
    response = _problem(WrongMethod(f"this route takes {' or '.join(allowed)}"))
    response.headers["Allow"] = ", ".join(allowed)
    return response


def _problem(error: PeerdError) -> web.Response:
    status = HTTPStatus(error.http_status)
    detail = "\n".join(replace_unsafe(line, "\ufffd") for line in str(error).split("\n"))
    problem = Problem(title=status.phrase, status=status, code=error.code, detail=detail)
    headers = {**_JSON, "Content-Type": "application/problem+json"}
    if status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    return web.Response(body=problem.encode(), status=status, headers=headers)
