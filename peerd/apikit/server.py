"""The HTTP server of the local API. Every error is sent as `application/problem+json`."""

import asyncio
import json
import secrets
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import cache, partial
from http import HTTPStatus
from typing import Any, Protocol, cast

from aiohttp import web
from aiohttp.typedefs import Handler

from peerd.apikit.arguments import arguments_for
from peerd.apikit.auth import Guard, Keys, Unauthorized
from peerd.apikit.openapi import document
from peerd.apikit.public import Public, public_part
from peerd.apikit.routes import Model, Problem, Route, Routes
from peerd.base import limits
from peerd.base.address import Address, is_wildcard
from peerd.base.errors import NotFound, PeerdError, Refused
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.base.tasks import Tasks
from peerd.base.text import replace_unsafe
from peerd.transport.sockets import bound_address, ready

_JSON = {"Content-Type": "application/json", "X-Content-Type-Options": "nosniff"}


class Service(Protocol):
    """What the handlers are given: a node or a mediator."""

    @property
    def is_open(self) -> bool:
        """Whether anyone may join its network."""


class Health(Model):
    status: Public[str]


class WrongMethod(PeerdError):
    code = "wrong-method"
    http_status = 405


def _with_standard_routes(title: str, given: Sequence[Route], *, is_open: bool) -> Routes:
    routes = Routes(given)

    @cache
    def described() -> dict[str, Any]:
        return document(title, routes, is_open=is_open)

    @routes.add("GET", "/healthz", public=True)
    async def health(service: object) -> Health:
        """Answers while the daemon serves."""
        return Health(status="ok")

    @routes.add("GET", "/openapi.json", public=True, media="application/json")
    async def openapi(service: object) -> web.Response:
        """This API, described for tools."""
        return web.json_response(described())

    return routes


@asynccontextmanager
async def serve_api(
    title: str,
    service: Service,
    routes: Callable[[], Sequence[Route]],
    sock: socket.socket,
    names: Sequence[str],
    home: Home,
    keys: Keys | None = None,
) -> AsyncIterator[str]:
    """Serve the API within the block. Yields its URL, which is in api.json for as long.

    The routes are loaded at the first request, since most peers of a testbed never get one.
    """
    bound, token = bound_address(sock), secrets.token_urlsafe(32)

    async def serve_once_called() -> None:
        await ready(sock)
        every_route = _with_standard_routes(title, routes(), is_open=service.is_open)
        await _serve(_Api(service, every_route, Guard(bound, names, token, keys)), sock)

    # [::] takes IPv4 too, and a container may have no ::1.
    local = "127.0.0.1" if is_wildcard(bound.host) else bound.host
    url = f"http://{Address(local, bound.port)}"
    async with Tasks() as tasks:
        tasks.repeat(serve_once_called)
        with home.announcing(url, token):
            yield url


async def _serve(api: "_Api", sock: socket.socket) -> None:
    """Serve the API until cancelled."""
    runner = web.AppRunner(
        api.application(),
        shutdown_timeout=0.25,
        access_log=None,
        auto_decompress=False,
        keepalive_timeout=limits.IDLE_SECONDS,
        max_line_size=32 * limits.PATH_CHARS,  # a folder and a cursor, at up to twelve bytes a letter
    )
    await runner.setup()
    try:
        await web.SockSite(runner, sock).start()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()


class _Api:
    def __init__(self, service: Service, routes: Sequence[Route], guard: Guard) -> None:
        self._service = service
        self._routes = routes
        self._guard = guard

    def application(self) -> web.Application:
        """It has no middleware, since any costs a tenth of a simple request."""
        app = web.Application(client_max_size=limits.API_BODY_BYTES)
        for route in self._routes:
            # aiohttp's own pattern for a segment leaves out braces, which a name may hold.
            path = route.path.replace("}", ":[^/]+}")
            app.router.add_route(route.method, path, self._with_problems(self._handler_of(route)))
        app.router.add_route("*", r"/{rest:[\s\S]*}", self._with_problems(_no_route))
        return app

    def _with_problems(self, handler: Handler) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            try:
                self._guard.check_source(request.headers)
                return await handler(request)
            except PeerdError as error:
                return _problem(error)
            except Exception:
                log.exception("a request failed", route=str(request.match_info.route.resource))
                return _problem(PeerdError("peerd has run into a fault of its own, which its log describes"))

        return handle

    def _handler_of(self, route: Route) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            public_only = self._admit(route, request)
            arguments = await arguments_for(route, request)
            if "public_only" in route.types:
                arguments["public_only"] = public_only
            if "readmit" in route.types:
                arguments["readmit"] = partial(self._admit, route, request)
            try:
                reply = await route.handler(self._service, **arguments)
            except PeerdError as error:
                # guard: no cause without a key
                if public_only:  # its text may hold a name, an address or a path
                    return _problem(error, "only a caller with the token is told the cause")
                raise
            if route.media:
                return cast(web.StreamResponse, reply)
            # guard: only public fields
            if public_only:
                return web.Response(body=json.dumps(public_part(reply)).encode(), headers=_JSON)
            return web.Response(body=reply.encode(), status=route.status, headers=_JSON)

        return handle

    def _admit(self, route: Route, request: web.Request) -> bool:
        """Raises if the caller may not use the route. Returns whether it may see only what is public."""
        if route.open and self._service.is_open:
            return False
        permit = self._guard.permit_of(request.headers.get("Authorization", ""))
        graph = request.match_info["name"] if route.is_of_one_graph else None
        objection = permit.objection(route.scope, graph) if permit else None
        if permit and not objection:
            return False
        # guard (always): a route is private unless it is public
        if route.public:
            return True
        if objection:
            raise Refused(objection)
        raise Unauthorized(
            "this route needs `Authorization: Bearer KEY`, with a key from `peerd key add` "
            "or the token from api.json in the home"
        )


async def _no_route(request: web.Request) -> web.Response:
    found = [await resource.resolve(request) for resource in request.app.router.resources()]
    if not (allowed := sorted({method for _, methods in found for method in methods} - {"*"})):
        raise NotFound("no such route; /openapi.json lists them")
    response = _problem(WrongMethod(f"this route takes {' or '.join(allowed)}"))
    response.headers["Allow"] = ", ".join(allowed)
    return response


def _problem(error: PeerdError, instead: str | None = None) -> web.Response:
    status = HTTPStatus(error.http_status)
    detail = "\n".join(replace_unsafe(line, "\ufffd") for line in (instead or str(error)).split("\n"))
    problem = Problem(title=status.phrase, status=status, code=error.code, detail=detail)
    headers = {**_JSON, "Content-Type": "application/problem+json"}
    if status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    return web.Response(body=problem.encode(), status=status, headers=headers)
