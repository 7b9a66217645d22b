"""What a testbed's peer adds to its API, for the page. It passes the questions on to the conductor."""

import asyncio
from contextlib import closing, suppress

from aiohttp import web

from peerd.api.trust import OnePeer
from peerd.apikit.routes import Routes
from peerd.base.address import Address
from peerd.base.errors import NotFound, OwnFault
from peerd.lab.live.protocol import Done, Opening
from peerd.node.node import Node


class TwoPeers(OnePeer):
    viewer: str


def routes_to(conductor: Address) -> Routes:
    routes = Routes()

    @routes.add("GET", "/v1/testbed", open=True, media="application/json")
    async def testbed(node: Node) -> web.Response:
        """The observer's view."""
        return web.json_response(body=await _ask(conductor, Opening(do="view")))

    @routes.add("GET", "/v1/testbed/opinion", open=True, media="application/json")
    async def opinion(node: Node, params: TwoPeers) -> web.Response:
        """The score that the viewer, given by its whole id, has for a peer, and the reasons."""
        done = Done.model_validate_json(await _ask(conductor, Opening(do="opinion", **params.model_dump())))
        if done.opinion is None:
            raise NotFound(done.error)
        return web.json_response(text=done.opinion.model_dump_json())

    return routes


async def _ask(conductor: Address, opening: Opening) -> bytes:
    with suppress(OSError):
        reader, line = await asyncio.open_connection(*conductor)
        with closing(line):
            opening.send(line)
            if answer := await reader.read():
                return answer
    raise OwnFault("the testbed's observer is not answering")
