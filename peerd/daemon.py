"""A node and its API as one service: the home's lock, the ports, and what is said at the start."""

import gc
import sys
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from peerd.apikit.routes import Route
from peerd.apikit.server import serve_api
from peerd.base.address import is_loopback
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.node.node import Node, Parts
from peerd.node.settings import Settings
from peerd.wire.sockets import listen_on


@asynccontextmanager
async def daemon(
    settings: Settings,
    home: Home,
    parts: Parts = Parts(),  # noqa: B008
    more_routes: Callable[[], Sequence[Route]] = list,
) -> AsyncIterator[Node]:
    def load_routes() -> list[Route]:
        from peerd.api import routes

        return [*routes, *more_routes()]

    with home.locked(), listen_on(settings.api, "--api") as sock:
        async with (
            Node.running(settings, home, parts) as node,
            serve_api("peerd", node, load_routes, sock, settings.api_host, home) as url,
        ):
            log.info(
                "serving",
                id=node.id,
                listen=str(node.listen),
                api=url,
                network=node.settings.network,
                scheme=settings.scheme,
            )
            if node.access.kind == "open":
                (log.info if is_loopback(node.listen.host) else log.warning)(
                    "this network is open: anyone who reaches this peer can fetch its shares. "
                    "Close it with `peerd init`, or set PEERD_NETWORK_SECRET"
                )
            sys.path_importer_cache.clear()  # a listing of every folder that was imported from
            gc.collect()
            gc.freeze()  # what was imported is never garbage, and need not be scanned again
            yield node
