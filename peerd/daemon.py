"""A node and its API as one service: the home's lock, the ports, and what is said at the start."""

import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from peerd.apikit.routes import Route
from peerd.apikit.server import serve_api
from peerd.base.logs import log
from peerd.base.program.damage import check_present
from peerd.base.program.home import Home
from peerd.base.program.manifest import Manifest, note_in_use
from peerd.node.network_choice import kind_of_network, remember_network
from peerd.node.node import Node, Parts
from peerd.node.settings import Settings
from peerd.transport.sockets import listen_on


@asynccontextmanager
async def daemon(
    settings: Settings,
    home: Home,
    parts: Parts = Parts(),  # noqa: B008
    more_routes: Callable[[], Sequence[Route]] = list,
    api_socket: socket.socket | None = None,
) -> AsyncIterator[Node]:
    """An `api_socket` that listens already stands in for `settings.api`."""

    def load_routes() -> list[Route]:
        from peerd.api import routes

        return [*routes, *more_routes()]

    with home.locked(), api_socket or listen_on(settings.api, "--api") as sock:
        check_present(home, home.key, home.database)
        Manifest.of(home).save(home)  # before a failed start leaves files that make a new home look used
        if settings.listen:
            kind_of_network(settings, home)  # a start that is refused leaves the state untouched
        async with Node.running(settings, home, parts) as node:
            if settings.listen:
                remember_network(settings, home, node.access.kind)
            note_in_use(home, node.id, home.key, home.database, settings.secret_file_in(home.path))
            api = serve_api("peerd", node, load_routes, sock, settings.api_host, home, node.keys.permit_of)
            async with api as url:
                log.info(
                    "serving",
                    id=node.id,
                    listen=str(node.listen or "off"),
                    api=url,
                    network=node.settings.network,
                    scheme=settings.scheme,
                )
                _say_who_may_come_in(node)
                yield node


def _say_who_may_come_in(node: Node) -> None:
    if node.listen and node.access.kind == "open":
        log.info(
            "this network is open: anyone who reaches this peer can fetch its shares. "
            "Close it with `peerd init`, or set PEERD_NETWORK_SECRET"
        )
    elif node.inviter and len(node.inviter.roll.members) == 1:
        log.info(
            "this peer has founded a network that is joined by invitation only. "
            f"To print a link for a friend: peerd invite {node.home.flag}"
        )
