"""When something cannot be done, the user is told the true cause."""

import shutil

from tests.support import releases
from tests.support.homes import founder, invited, problems
from tests.support.waiting import eventually


def test_a_search_names_who_is_offline_and_who_refuses(processes):
    user = processes.peer()
    strict = processes.peer("--name", "Stern", files={"song": b"1"}, join=user)
    gone = processes.peer("--name", "Gone", files={"other": b"2"}, join=user)
    user.await_peers(2)
    assert user.json("search", "song")["complete"]
    strict.api("PUT", f"/v1/trust/{user.id}/stance", {"stance": "blocked"})
    said = user.cli("search", "song").stderr
    assert f"Not sharing files with you: {strict.id[:10]} (Stern)" in said and "too many" not in said
    assert "does not share its files with you" in user.cli("browse", "Stern", status=4).stderr

    strict.api("PUT", f"/v1/trust/{user.id}/stance", {"stance": None})
    gone.stop()
    user.await_peers(1)
    assert f"could not ask 1 member: {gone.id[:10]} (Gone)" in user.cli("search", "song").stderr
    found = user.json("search", "song")
    assert (found["complete"], found["not_asked"], found["unreached"]) == (False, 1, [gone.id])


async def test_an_expelled_member_is_called_so_by_name_and_by_id(net):
    top = await founder(net)
    ben, mal = await invited(net, top), await invited(net, top, name="Mal 1")
    puppet = await invited(net, mal, name="Puppet 1")
    await net.acquainted()
    await top.api("POST", "/v1/expulsions", {"peer": mal.id})
    await eventually(lambda: ben.live == {top.id})
    for _ in ("before", "after a restart"):
        for who in ("Mal 1", "puppet 1", mal.id[:10], puppet.id):
            for request in (
                ("GET", f"/v1/peers/{who}/files"),
                ("POST", "/v1/downloads", {"name": "song", "from": who}),
            ):
                status, problem = await ben.request(*request)
                assert status == 404 and "has been expelled" in problem["detail"], problem
        assert (await ben.search("song"))["complete"]
        await ben.restart()
        await eventually(lambda: ben.live == {top.id})


async def twin_of(net, peer, **settings):
    home = net.folder / f"peer-{len(net.peers)}/home"
    home.mkdir(parents=True, mode=0o700)
    shutil.copy(peer.home.key, home)
    return await net.peer(**settings)


async def test_one_key_on_two_machines_is_named_at_both_until_one_stops(net):
    await net.peer()
    original = await net.peer()
    twin = await twin_of(net, original)

    async def codes():
        return [set(await problems(each)) for each in (original, twin)] == [{"same-key"}] * 2

    async def is_mended():
        return not await problems(original)

    await eventually(codes)
    await twin.stop()
    await eventually(is_mended)


async def test_a_twin_that_joins_its_original_is_told_so_and_a_peer_that_joins_itself_is_not(net):
    original = await net.peer()
    twin = await twin_of(net, original, join=[original.address])
    assert set(await eventually(lambda: problems(twin))) == set(await problems(original)) == {"same-key"}
    await twin.stop()
    await original.restart(listen=original.address, join=[original.address])
    assert "itself" in (await eventually(lambda: problems(original)))["join-refused"]["detail"]
    assert "same-key" not in await problems(original)


def test_the_status_names_only_a_peer_that_is_too_old(processes, tmp_path):
    peer = processes.peer(files={"new": b"2"})
    first, last = (
        processes.peer(
            files={commit: b"1"}, join=peer, program=releases.build(commit, tmp_path / commit).peer
        )
        for commit in ("fa52e5c", "3fcd582")
    )
    peer.await_peers(2)
    assert [peer.get(name="3fcd582")["state"], last.get(name="new")["state"]] == ["done", "done"]
    (problem,) = peer.api("GET", "/v1/status")["problems"]
    assert problem["code"] == "must-upgrade"
    assert first.id[:10] in problem["detail"] and last.id[:10] not in problem["detail"]
