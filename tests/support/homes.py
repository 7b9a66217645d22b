"""Peers behind routers, and networks that are joined by invitation, on loopback."""

import socket

from peerd.base.program.home import Home
from peerd.network.invited.enrolment import found
from tests.support.waiting import eventually


def behind_a_router(net):
    """The settings of a peer whose published address takes no connection."""
    closed = net.stack.enter_context(socket.socket())
    closed.bind(("127.0.0.1", 0))
    return {"advertise": f"127.0.0.1:{closed.getsockname()[1]}"}


async def hidden(net, files=None, *, relays=1, **settings):
    peer = await net.peer(files, **behind_a_router(net), **settings)
    await eventually(lambda: len(peer.node.reach.reservations.held) >= relays)
    return peer


async def known_as_relayed(peers, peer, relays=1):
    directories = [each.node.directory for each in peers]
    await eventually(lambda: all(len(each.presence_of(peer.id).relays) >= relays for each in directories))


async def founder(net, files=None, **settings):
    home = Home(net.folder / f"peer-{len(net.peers)}/home")
    with home.locked():
        found(home, "friends", is_chosen=True)
    return await net.peer(files, alone=True, **settings)


async def link_from(peer, **body):
    return (await peer.api("POST", "/v1/invitations", body))["link"]


async def invited(net, inviter, files=None, **settings):
    peer = await net.peer(files, alone=True, invite=await link_from(inviter), **settings)
    await eventually(lambda: inviter.id in peer.live and peer.id in inviter.live)
    return peer


async def status(peer):
    return await peer.api("GET", "/v1/status")


async def problems(peer):
    return {each["code"]: each for each in (await status(peer))["problems"]}


async def listed(peer):
    return {each["id"]: each for each in (await peer.api("GET", "/v1/peers"))["items"]}
