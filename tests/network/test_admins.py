"""Admins and hand-overs among whole daemons."""

import shutil

import pytest

from peerd.base.errors import Conflict
from peerd.base.program.home import Home
from peerd.network.invited.enrolment import enter, found
from peerd.network.invited.link import Link
from tests.support.homes import founder, invited, link_from, listed, problems, status
from tests.support.waiting import eventually


async def roles(peer):
    return [(each["id"], each["role"]) for each in (await peer.api("GET", "/v1/admins"))["items"]]


def pretrusted(peer):
    world = peer.node.reputation.view().world
    return [each for each, weight in zip(world.peers, world.pretrust, strict=True) if weight]


async def all_see(peers, *expected):
    async def agreed():
        return [await roles(each) for each in peers] == [list(expected)] * len(peers)

    await eventually(agreed)


async def test_a_member_that_was_offline_hears_of_an_admins_expulsion_while_the_founder_is_away(net):
    top = await founder(net)
    admin, sleeper, bad = [await invited(net, top) for _ in range(3)]
    await net.acquainted()
    await sleeper.stop()
    assert (await listed(top))[admin.id]["actions"] == ["expel", "add-admin", "hand-over"]
    assert (await top.api("PUT", f"/v1/admins/{admin.id}"))["delivered"]
    await top.stop()
    assert {peer: each["actions"] for peer, each in (await listed(admin)).items() if each["actions"]} == {
        sleeper.id: ["expel"],
        bad.id: ["expel"],
    }
    await admin.api("POST", "/v1/expulsions", {"peer": bad.id})
    await sleeper.start()
    await eventually(lambda: not sleeper.node.access.admits(bad.id) and bad.node.access.problems())
    assert admin.id[:10] in (await problems(bad))["expelled"]["detail"]


async def test_one_whom_a_removed_admin_expelled_unseen_is_a_member_again_with_its_invitee(net):
    top = await founder(net)
    admin, victim = await invited(net, top), await invited(net, top)
    await net.acquainted()
    await top.api("PUT", f"/v1/admins/{admin.id}")
    await top.stop()
    friend = await invited(net, victim, {"song": b"music"})
    await net.acquainted([admin, victim, friend])
    await admin.api("POST", "/v1/expulsions", {"peer": victim.id})
    await eventually(lambda: victim.node.access.problems() and friend.node.access.problems())
    for peer in (admin, victim, friend):
        await peer.stop()
    await top.start(listen=top.address)
    assert not (await top.api("DELETE", f"/v1/admins/{admin.id}"))["delivered"]
    for peer in (admin, victim, friend):
        await peer.start(listen=peer.address)
    await net.acquainted()
    assert await admin.fetch("song", friend) == b"music" and "expelled" not in await problems(victim)
    assert (await admin.request("POST", "/v1/expulsions", {"peer": victim.id}))[0] == 403


async def test_after_a_hand_over_old_links_work_trust_follows_and_the_old_founder_can_go(net):
    top = await founder(net)
    heir = await invited(net, first := await invited(net, top))
    await net.acquainted()
    links = [await link_from(each) for each in (top, heir)]
    await top.api("POST", "/v1/hand-overs", {"peer": heir.id})
    late, guest = [await net.peer(alone=True, invite=each) for each in links]
    await net.acquainted()
    await all_see(net.peers, (heir.id, "founder"))
    assert [pretrusted(each) for each in net.peers] == [[heir.id]] * 5
    assert [(await status(each))["invited_by"] for each in (heir, top, first)] == [None, heir.id, heir.id]

    assert (await heir.api("POST", "/v1/expulsions", {"peer": top.id}))["gone"] == sorted([top.id, late.id])
    await eventually(lambda: top.node.access.problems() and late.node.access.problems())
    await heir.restart()
    await net.acquainted([heir, first, guest])
    assert pretrusted(heir) == [heir.id]
    await top.stop()
    with pytest.raises(Conflict, match="belongs to the network"):
        found(top.home, "friends")


async def test_an_old_copy_of_the_founders_home_changes_nothing(net, tmp_path):
    top = await founder(net)
    heir, other, victim = [await invited(net, top) for _ in range(3)]
    await net.acquainted()
    shutil.copy(top.home.charter, tmp_path / "before")
    await top.api("POST", "/v1/hand-overs", {"peer": heir.id})
    await all_see(net.peers, (heir.id, "founder"))
    for peer in net.peers:
        await peer.stop()
    shutil.copy(tmp_path / "before", top.home.charter)
    await top.start(listen=top.address)
    await top.api("POST", "/v1/expulsions", {"peer": victim.id})
    await top.api("PUT", f"/v1/admins/{other.id}")
    await top.api("POST", "/v1/hand-overs", {"peer": other.id})
    for peer in (heir, other, victim):
        await peer.start(listen=peer.address)
    await all_see(net.peers, (heir.id, "founder"))
    await net.acquainted()


@pytest.mark.guard("the founder is a peer")
async def test_the_role_is_not_handed_to_a_member_that_has_never_run_as_a_peer(net, tmp_path):
    top, home = await founder(net), Home(tmp_path / "silent")
    with home.locked():
        await enter(home, Link.parse(await link_from(top)), 10)
    ((silent, shown),) = (await listed(top)).items()
    code, refusal = await top.request("POST", "/v1/hand-overs", {"peer": silent})
    assert code == 403 and "never been seen" in refusal["detail"] and "hand-over" not in shown["actions"]
