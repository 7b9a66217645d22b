"""The web page: a few static files, under a policy that lets nothing else run or load."""

from functools import cache
from pathlib import Path

from aiohttp import web

from peerd.apikit.routes import Model, Routes
from peerd.base.errors import NotFound
from peerd.node.node import Node

routes = Routes()
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class Asset(Model):
    name: str


@routes.add("GET", "/", public=True, media="text/html")
async def page(node: Node) -> web.Response:
    """The web page."""
    return await asset(node, Asset(name="index.html"))


@routes.add("GET", "/static/{name}", public=True, media="*/*")
async def asset(node: Node, params: Asset) -> web.Response:
    """The page's scripts and style."""
    if params.name not in _assets():
        raise NotFound("no such file")
    media = _TYPES[Path(params.name).suffix]
    return web.Response(body=_assets()[params.name], content_type=media, charset="utf-8", headers=_HEADERS)


@cache
def _assets() -> dict[str, bytes]:
    return {
        path.name: path.read_bytes()
        for path in (Path(__file__).parent / "static").iterdir()
        if path.suffix in _TYPES
    }
