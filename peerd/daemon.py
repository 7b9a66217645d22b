"""A node and its API as one service: the home's lock, the ports, and what is said at the start."""

import gc
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from peerd.api import routes
from peerd.apikit.routes import Route
from peerd.apikit.server import serve_api, with_standard_routes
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
    more_routes: Sequence[Route] = (),
) -> AsyncIterator[Node]:
    served = with_standard_routes("peerd", [*routes, *more_routes])
    with home.locked(), listen_on(settings.api, "--api") as sock:
        async with (
            Node.running(settings, home, parts) as node,
            serve_api(node, served, sock, settings.api_host, home) as url,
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
            gc.collect()
            gc.freeze()  # what was imported is never garbage, and need not be scanned again
            yield node
