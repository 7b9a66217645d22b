"""A name is a claim, and an id is a fact."""

import pytest

from peerd.protocol import messages
from peerd.protocol.messages import Records
from peerd.protocol.records import PRESENCE, Presence
from tests.support.homes import listed
from tests.support.waiting import eventually


async def meant_by(peer, text):
    status, found = await peer.request("GET", f"/v1/trust/{text}")
    return found["peer"] if status == 200 else found["code"]


async def test_a_name_is_accepted_wherever_an_id_is(net):
    ana, user = await net.peer({"song": b"1"}, name="Ana María"), await net.peer()
    assert (await user.api("GET", "/v1/peers/ana maría/files"))["peer"] == ana.id
    assert (await user.get("song", **{"from": "ANA MARÍA"}))["providers"] == [ana.id]
    rating = {"peer": "Ana María", "verdict": "good", "key": "k"}
    assert (await user.api("POST", "/v1/ratings", {"items": [rating]}))["items"][0]["peer"] == ana.id
    assert (await user.api("POST", "/v1/filters", {"peer": "Ana María"}))["peer"] == ana.id
    assert (await user.api("PUT", "/v1/trust/Ana María/stance", {"stance": "pinned"}))["peer"] == ana.id


@pytest.mark.guard("a used name is kept")
async def test_an_id_wins_two_claims_are_an_error_and_a_used_name_is_kept(net):
    user, bob = await net.peer(), await net.peer(name="Bob 1")
    for name in (bob.id[:8], "Eve 1", "eve 1"):
        await net.peer(name=name)
    await net.acquainted()
    meant = [await meant_by(user, each) for each in (bob.id[:8], "Eve 1", "Bob 1")]
    assert meant == [bob.id, "invalid", bob.id]
    await bob.restart(name="Robert")
    await user.restart(listen=user.address)
    newcomer = await net.peer(name="Bob 1")
    await net.acquainted()
    await eventually(lambda: user.node.names.of(bob.id) == "Robert")
    assert await meant_by(user, "bob 1") == bob.id and (await listed(user))[newcomer.id]["name"] is None
    await user.api("DELETE", "/v1/names/Bob 1")
    assert await meant_by(user, "bob 1") == newcomer.id


@pytest.mark.guard("an id made to fit a name")
async def test_a_key_made_to_begin_with_a_used_name_does_not_get_it(net):
    user, forger = await net.peer(), await net.stranger()
    friend = await net.peer(name=(name := forger.id[:8]))
    await net.acquainted()
    assert await meant_by(user, name) == friend.id
    await forger.join(user)
    assert await meant_by(user, name) == "invalid"


@pytest.mark.guard("a short name is not taken for an id")
async def test_a_short_name_that_begins_anothers_id_is_an_error(net):
    user, other = await net.peer(), await net.peer()
    await net.peer(name=(name := other.id[:6].title()))
    await net.acquainted()
    assert [await meant_by(user, each) for each in (name, other.id[:7])] == ["invalid", other.id]


@pytest.mark.guard("a claimed name is printable")
async def test_a_claimed_name_has_nothing_that_a_terminal_obeys(net):
    user, caller = await net.peer(), await net.stranger()
    record = caller.record(PRESENCE, Presence(name="A\x1b[2J\u202e\u200bna\n").encode())
    await caller.call(user, messages.RECORDS, Records(records=[record]))
    assert (await listed(user))[caller.id]["name"] == "A[2Jna"
