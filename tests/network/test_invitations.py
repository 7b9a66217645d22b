"""Joining by a link, and being expelled, among whole daemons."""

import asyncio
import time
from random import Random
from types import SimpleNamespace

import pytest

from peerd.base.address import Address
from peerd.base.errors import Conflict, InvalidInput, Refused
from peerd.base.ids import tag_of
from peerd.base.limits import MIB
from peerd.network.invited import enrolment, roll_sync
from peerd.network.invited.link import Link
from peerd.protocol import messages, relay_calls
from peerd.protocol.invitations import FOUNDERS_SEAT, REDEEM, ROLL, Grant, Redemption, RollSync, consent_to
from peerd.protocol.listing import BROWSE, Browse
from peerd.protocol.messages import PieceRequest, Query
from peerd.protocol.model import Empty
from peerd.protocol.relay_calls import TicketRequest
from peerd.transport.dialer import Contact
from peerd.transport.errors import PeerError, Rejected
from tests.support.homes import (
    behind_a_router,
    founder,
    invited,
    known_as_relayed,
    link_from,
    listed,
    problems,
    status,
)
from tests.support.nodes import sha256, stranger
from tests.support.waiting import eventually

SONG = {"song": b"music"}


async def outsider(net, peer, identity=None):
    """It knows all that a link tells, so it gets through the handshake."""
    return await stranger(net.stack, peer.node.directory.identity.network, identity=identity)


async def assert_gets_nothing(caller, relay, hidden_peer, guest=None):
    asked = [
        (messages.SEARCH, Query(words="song")),
        (BROWSE, Browse()),
        (messages.PIECES, PieceRequest(sha256=sha256(SONG["song"]), first=0, count=1)),
        (messages.SYNC, caller.sync({})),
        (relay_calls.RESERVE, Empty()),
        (relay_calls.TICKET, TicketRequest(peer=hidden_peer.id, guest=guest)),
    ]
    for call, request in asked:
        with pytest.raises(Rejected) as refusal:
            await caller.call(relay, call, request)
        assert refusal.value.code in ("not-a-member", "refused"), call.name
    told = await caller.call(relay, ROLL, RollSync(held=b""))
    assert not told.grants and told.held is None


async def test_a_friend_behind_a_router_invites_another_and_all_rejoin_unasked(net):
    top = await founder(net, name="Ana")
    ben = await invited(net, top, SONG, name="Ben", **behind_a_router(net))
    cy = await invited(net, ben, **behind_a_router(net))
    await net.acquainted()
    assert await cy.fetch("song") == SONG["song"]
    assert (await listed(top))[cy.id]["chain"] == [top.id, ben.id]
    shown = await status(cy)
    assert (shown["access"], shown["network"], shown["invited_by"]) == ("invitation", "friends", ben.id)
    await cy.restart()  # with the same link
    await ben.restart(invite=None, name=None)
    await net.settled()
    assert (await listed(cy))[ben.id]["name"] == "Ben" and len(top.node.inviter.roll.members) == 3
    assert cy.node.aggregator.machine.parameters.pretrusted == {tag_of(top.id)}
    assert min(each["global"] for each in (await top.trust()).values()) > 0.05


@pytest.mark.guard("a link works once")
async def test_of_two_redeemers_at_once_one_gets_in(net):
    link = await link_from(top := await founder(net))
    both = [net.peer(alone=True, invite=link) for _ in range(2)]
    (refusal,) = [
        each for each in await asyncio.gather(*both, return_exceptions=True) if type(each) is Refused
    ]
    assert "has been used" in str(refusal) and len(top.node.inviter.roll.members) == 2
    await top.restart(listen=top.address)
    with pytest.raises(Refused, match="has been used"):
        await net.peer(alone=True, invite=link)


@pytest.mark.guard("a link expires")
@pytest.mark.guard("a link's signature")
@pytest.mark.guard("a link's token")
async def test_a_link_expires_by_the_inviters_clock_and_needs_its_token(net, monkeypatch):
    top = await founder(net)
    link = Link.parse(await link_from(top, seconds=1))
    await eventually(lambda: time.time() > link.guest.expires)
    monkeypatch.setattr(enrolment, "check_expiry", lambda *_: None)
    later = link.guest.model_copy(update={"expires": 2**33})
    for wrong, cause in [
        (link, "expired on"),
        (link._replace(guest=later), "not made by"),
        (Link.parse(await link_from(top))._replace(token=bytes(16)), "not valid"),  # as its relay knows it
    ]:
        with pytest.raises(Refused, match=cause):
            await net.peer(alone=True, invite=wrong.text())


@pytest.mark.parametrize("kind", ["outsider", "used link", "expired link", "forged grant", "expelled"])
@pytest.mark.guard("an outsider is not shown the roll")
@pytest.mark.guard("a pass expires at the relay")
@pytest.mark.guard("an expelled key redeems nothing")
@pytest.mark.guard("only members are served")
@pytest.mark.guard("a pass leads to its inviter alone")
async def test_who_is_no_member_gets_no_listing_no_file_and_no_relay(net, monkeypatch, kind):
    top = await founder(net, SONG)
    inviter, other = [await invited(net, top, SONG, **behind_a_router(net)) for _ in range(2)]
    await known_as_relayed([top], other)
    link, caller = Link.parse(await link_from(inviter)), await outsider(net, top)
    if kind in ("used link", "expelled"):
        newcomer = await net.peer(alone=True, invite=link.text())
        await net.acquainted()
    if kind == "expelled":
        await newcomer.stop()
        await top.api("POST", "/v1/expulsions", {"peer": newcomer.id})
        caller = await outsider(net, top, newcomer.node.directory.identity)
        await caller.call(top, ROLL, RollSync.of(newcomer.node.inviter.roll.chain_of(newcomer.id)))
        await eventually(lambda: not inviter.node.access.admits(newcomer.id))
        fresh = Link.parse(await link_from(top))
        consent = consent_to(top.id, fresh.guest.link, caller.identity)
        with pytest.raises(Rejected, match="has been expelled"):
            await caller.call(top, REDEEM, Redemption(guest=fresh.guest, token=fresh.token, consent=consent))
    elif kind == "expired link":
        monkeypatch.setattr(roll_sync, "time", SimpleNamespace(time=lambda: 2**33))
    elif kind == "forged grant":
        consent = consent_to(top.id, link.guest.link, caller.identity)
        grant = Grant.signed(caller.identity, caller.id, FOUNDERS_SEAT, link.guest.link, consent)
        with pytest.raises(Rejected, match="signature"):
            await caller.call(top, ROLL, RollSync(grants=[grant.model_copy(update={"inviter": top.id})]))
    await assert_gets_nothing(caller, top, other, None if kind == "outsider" else link.guest)
    with pytest.raises(PeerError, match="expired" if kind == "expired link" else "not a member"):
        await caller.client.call(
            link.inviter._replace(guest=link.guest), messages.SEARCH, Query(words="song")
        )


@pytest.mark.guard("a guest's stream is short")
async def test_a_guests_stream_carries_little(net):
    top = await founder(net)
    link = Link.parse(await link_from(await invited(net, top, **behind_a_router(net))))
    caller, contact = await outsider(net, top), link.inviter._replace(guest=link.guest)
    await caller.client.call(contact, ROLL, request := RollSync(held=bytes(15_000)))
    with pytest.raises(PeerError):
        await caller.client.call(contact, ROLL, request)


@pytest.mark.guard("an expulsion ends connections")
async def test_an_expulsion_ends_open_connections_and_reaches_a_member_that_was_offline(net):
    top = await founder(net)
    provider = await invited(net, top, {"big": Random(1).randbytes(8 * MIB)}, upload_limit="50kB")
    sleeper, bad = await invited(net, top), await invited(net, top, name="Mal 1")
    kept, puppet = await invited(net, bad), await invited(net, bad)
    await net.acquainted()
    await sleeper.stop()
    await bad.begin("big")
    await eventually(lambda: provider.node.uploads.bytes_sent)
    code, refusal = await provider.request("POST", "/v1/expulsions", {"peer": bad.id})
    assert code == 403 and "only those whom you invited" in refusal["detail"]

    done = await top.api("POST", "/v1/expulsions", {"peer": "mal 1", "keep": [kept.id]})
    assert (done["gone"], done["kept"]) == (sorted([bad.id, puppet.id]), [kept.id])
    await eventually(lambda: not provider.node.access.admits(bad.id))
    await eventually(lambda: not any(each.requests for each in provider.node.uploads.current()), 10)
    await top.stop()
    await sleeper.start()
    await net.acquainted([provider, sleeper, kept])
    assert set(await listed(sleeper)) == {top.id, provider.id, kept.id}
    for peer, remedy in ((bad, "--home"), (puppet, "--invite")):
        await eventually(peer.node.access.problems)
        assert remedy in (await problems(peer))["expelled"]["remedy"]
    await puppet.restart(invite=await link_from(kept))
    await net.acquainted([provider, sleeper, kept, puppet])


async def test_an_expelled_peer_is_not_told_to_look_for_a_relay(net):
    top = await founder(net)
    peer = await invited(net, top, **behind_a_router(net))
    await known_as_relayed(net.peers, peer)
    await top.api("POST", "/v1/expulsions", {"peer": peer.id})
    await eventually(lambda: peer.node.access.problems() and peer.node.reach.problems())
    assert set(await problems(peer)) == {"expelled"}


async def test_whom_an_expelled_member_had_expelled_stays_out(net):
    top = await founder(net)
    second = await invited(net, first := await invited(net, top))
    third = await invited(net, second)
    await net.acquainted()
    chain = third.node.inviter.roll.chain_of(third.id)
    await first.api("POST", "/v1/expulsions", {"peer": third.id})
    await eventually(lambda: not top.node.access.admits(third.id))
    await top.api("POST", "/v1/expulsions", {"peer": first.id, "keep_all": True})
    top.node.access.learn(RollSync.of(chain))
    assert set(top.node.inviter.roll.members) == {top.id, second.id}


@pytest.mark.guard("only members are called")
async def test_a_member_tells_nothing_to_a_key_that_is_none_and_takes_no_record_of_one(net):
    top = await founder(net)
    impostor = await net.peer(alone=True, network=(directory := top.node.directory).identity.network)
    contact = Contact(None, Address.parse(impostor.address), True)
    with pytest.raises(PeerError, match="no member"):
        await directory.client.call(contact, messages.PING, Empty())
    directory.learn([impostor.node.announcer.record])
    assert not directory.membership.members


async def test_a_home_stays_in_its_network(net):
    top, other = await founder(net), await founder(net)
    peer = await invited(net, top)
    await peer.stop()
    with pytest.raises(Conflict, match="its own --home"):
        await peer.start(invite=await link_from(other))
    with pytest.raises(InvalidInput, match="leave --network out"):
        await peer.start(invite=None, network="other")
    del peer.settings["network"]
    peer.home.charter.unlink()
    with pytest.raises(InvalidInput, match="anyone could join"):
        await peer.start()


async def test_those_who_are_offline_or_expelled_are_listed_with_when_they_were_last_seen(net):
    began, top = int(time.time()), await founder(net)
    away, bad = await invited(net, top, name="Ben"), await invited(net, top, name="Mal 1")
    shown = (await listed(away))[top.id]
    assert (shown["role"], shown["actions"], (await status(top))["role"]) == ("founder", [], "founder")
    await away.stop()
    await top.api("POST", "/v1/expulsions", {"peer": bad.id})
    await top.restart()
    items = (await top.api("GET", "/v1/peers", expelled="true"))["items"]
    assert [(each["name"], each["alive"], each["expelled"], each["actions"]) for each in items] == [
        ("Ben", False, False, ["expel", "add-admin", "hand-over"]),
        ("Mal 1", False, True, []),
    ]
    assert all(began <= each["last_seen"] <= time.time() for each in items)
    assert set(await listed(top)) == {away.id}
