"""A mediator that has joined a network by a link."""

import pytest

from peerd.base.errors import InvalidInput, Refused
from peerd.protocol import mediation
from peerd.protocol.mediation import Beat
from peerd.protocol.messages import Query
from tests.support.homes import founder, invited, link_from, listed, status
from tests.support.mediated import SONG, counted, refusal
from tests.support.nodes import stranger
from tests.support.waiting import eventually


async def club(net, **settings):
    """A founder, and the mediator that it has invited and uses."""
    ana = await founder(net)
    mediator = await net.mediator(invite=await link_from(ana), **settings)
    await ana.restart(listen=ana.address, mediator=f"{mediator.id}@{mediator.address}")
    await eventually(lambda: ana.node.mediator.up)
    return ana, mediator


async def member(net, inviter, mediator, files=None):
    peer = await invited(net, inviter, files, mediator=mediator.address, reshare="never")
    await eventually(lambda: peer.node.mediator.up and peer.node.mediator.files == len(files or ()))
    return peer


@pytest.mark.guard("the mediator hears of expulsions")
async def test_it_serves_members_alone_and_forgets_what_the_expelled_said(net, database_url):
    ana, mediator = await club(net, database=database_url)
    ben = await member(net, ana, mediator, SONG)
    cleo = await member(net, ben, mediator, {"own": b"own"})
    found = await status(mediator)
    assert (found["network"], found["access"], found["anchors"]) == ("friends", "invitation", [ana.id])
    outsider = await stranger(net.stack, ana.node.directory.identity.network)
    for call, request in ((mediation.LOGIN, Beat(seconds=60)), (mediation.FIND, Query(words="song"))):
        assert await refusal(outsider, mediator, call, request) == "not-a-member"
    await net.acquainted()
    assert (await cleo.search("song"))["not_asked"] == 0 and set(await listed(cleo)) == {ana.id, ben.id}
    await cleo.fetch("song.ogg")
    await cleo.rate("song.ogg", "bad")
    await counted(mediator, ben, 10, 2)

    identity = cleo.node.directory.identity
    await cleo.stop()
    expelled = await stranger(net.stack, identity=identity)
    await expelled.call(mediator, mediation.LOGIN, Beat(seconds=600))
    await ana.api("POST", "/v1/expulsions", {"peer": cleo.id})
    await counted(mediator, ben, 10, 1)
    assert (await ana.node.mediator.call(mediation.FIND, Query(words="own"))).providers == []

    await ana.api("POST", "/v1/hand-overs", {"peer": ben.id})
    await eventually(lambda: mediator.service.rules.anchors == {ben.id})
    for service in (ana, ben, mediator):
        await service.stop()
    del mediator.settings["invite"]
    await mediator.start()
    assert (await status(mediator))["anchors"] == [ben.id]
    again = await stranger(net.stack, identity=identity)
    assert await refusal(again, mediator, mediation.FIND, Query(words="song")) == "not-a-member"


async def test_a_peer_tells_an_expelled_mediator_nothing(net):
    ana, mediator = await club(net)
    await ana.api("POST", "/v1/expulsions", {"peer": mediator.id})
    await eventually(lambda: net.logged("is no member of this network"))
    assert not (await status(ana))["mediator"]["up"]


async def test_replicas_share_one_link_and_a_lost_roll_opens_nothing(net):
    ana, first = await club(net, key=net.folder / "shared.pem")
    second = await net.mediator(invite=first.settings["invite"], key=first.settings["key"])
    assert (second.id, (await status(second))["anchors"]) == (first.id, [ana.id])
    with pytest.raises(Refused, match="has been used"):
        await net.mediator(invite=first.settings["invite"])
    await second.stop()
    second.home.charter.unlink()
    del second.settings["invite"]
    with pytest.raises(InvalidInput, match="anyone could join"):
        await second.start()
