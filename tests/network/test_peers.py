"""Joining, leaving, moving and healing, among whole daemons."""

import asyncio
import shutil
import socket
from dataclasses import replace

import pytest

from peerd.base.address import Address
from peerd.network.timers import PRESETS, Interval
from peerd.protocol import messages
from peerd.protocol.model import PREFIX, Empty
from peerd.protocol.records import RATINGS
from peerd.transport.dialer import Contact
from peerd.transport.errors import PeerError, Unreachable, WrongPeer
from tests.support.nodes import SCANNER
from tests.support.waiting import eventually

GOOD, BAD = {"song.ogg": b"music"}, {"song.ogg": b"EVIL"}


@pytest.fixture
def closed_port():
    """An address of ours at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


async def globals_of(peer):
    return {other: item["global"] for other, item in (await peer.trust()).items()}


def cut_off(peers, from_others):
    """Calls from `peers` to the others fail, on open connections too. Returns a function that mends it."""
    blocked = {Address.parse(other.address) for other in from_others}
    for peer in peers:

        def post(contact, *arguments, original=peer.node.client._post):
            if contact.address in blocked:
                raise Unreachable("partitioned")
            return original(contact, *arguments)

        peer.node.client._post = post
    return blocked.clear


async def test_a_bystander_learns_whom_to_trust(net):
    honest, polluter = await net.peer(GOOD), await net.peer(BAD)
    downloader = await net.peer(scanner=SCANNER, join=[polluter.address])
    bystander = await net.peer(join=[downloader.address])
    await net.acquainted()
    assert (await downloader.get("song.ogg", polluter))["state"] == "refused"
    assert await downloader.fetch("song.ogg") == b"music"
    await net.settled()
    trust = await bystander.trust()
    assert trust[polluter.id]["score"] < trust[honest.id]["score"]
    # v = 0.15/4 + 0.85·(three empty rows spread evenly + the downloader's row), solved by hand.
    assert await globals_of(bystander) == pytest.approx(
        {peer.id: 1.85 / 4.85 if peer is honest else 1 / 4.85 for peer in net.peers}, abs=0.003
    )
    assert (await downloader.trust())[honest.id]["local"] == 1


async def test_global_trust_comes_from_halves_and_nothing_else(net):
    provider, downloader, bystander = await net.peer(GOOD), await net.peer(), await net.peer()
    await net.settled()
    before = await globals_of(bystander)
    routes = {peer: peer.node.server._routes.pop(PREFIX + "half") for peer in net.peers}
    await downloader.fetch("song.ogg")
    await eventually(lambda: bystander.node.directory.records.get(downloader.id, RATINGS))
    steps = downloader.node.aggregator.machine.steps
    await eventually(lambda: downloader.node.aggregator.machine.steps > steps + 150)
    assert [await globals_of(peer) for peer in net.peers] == [pytest.approx(before, abs=0.002)] * 3
    assert await globals_of(bystander) == before
    for peer, route in routes.items():
        peer.node.server._routes[PREFIX + "half"] = route
    await net.settled()
    assert (await globals_of(bystander))[provider.id] > before[provider.id] + 0.1


async def test_a_quiet_network_sends_no_halves(net):
    peers = await net.peer(), await net.peer()
    machines = [peer.node.aggregator.machine for peer in peers]
    await net.settled()
    assert not any(each.steps for each in machines), "no one has rated yet"
    await peers[0].api(
        "POST", "/v1/ratings", {"items": [{"peer": peers[1].id, "verdict": "good", "key": "k"}]}
    )
    await eventually(lambda: all(each.result.aggregation for each in machines))
    await net.settled()
    # The last half may still be under way, and its answer may call for a few more.
    await eventually(
        lambda: not any(each.running or each.awaits(other.me) for each in machines for other in machines)
    )
    steps, sent = [each.steps for each in machines], peers[0].node.client.bytes_sent
    synced = sent["sync"]
    await eventually(lambda: sent["sync"] > synced + 2000)
    assert [each.steps for each in machines] == steps and any(steps)


async def test_a_peer_at_rest_seldom_tries_a_far_one(net, monkeypatch):
    timers = replace(PRESETS["lan"], reconnect=Interval(0.001), quiet_sync=Interval(600))
    monkeypatch.setitem(PRESETS, "lan", timers)
    peer, _ = await net.peer(), await net.peer()
    await net.settled()
    joiner, tried = peer.node._joiner, []

    async def note(other):
        tried.append(joiner._calm_rounds)

    monkeypatch.setattr(peer.node.gossip, "sync_with", note)
    first = joiner._calm_rounds + 100
    await eventually(lambda: joiner._calm_rounds > first + 1000)
    assert 0 < sum(first < number <= first + 1000 for number in tried) < 100  # 250 after a change


async def test_everything_survives_a_restart_and_the_peer_finds_its_way_back(net):
    provider, peer = await net.peer(GOOD), await net.peer({"own.txt": b"mine"})
    await peer.fetch("song.ogg")
    await net.settled()
    key, before = peer.id, await globals_of(peer)
    await peer.stop()
    await eventually(lambda: not provider.live)
    await provider.stop()
    await peer.start(join=[])
    assert (peer.id, await globals_of(peer), peer.node.shares.hashed) == (key, before, 0)
    assert (await peer.trust())[provider.id]["good"] == 1 and await peer.names() == ["own.txt"]
    await provider.start(listen=provider.address)
    await net.acquainted()


async def test_reputation_follows_the_key_not_the_address(net):
    rater, mover = await net.peer(), await net.peer({**GOOD, "tune.ogg": b"tune"})
    await rater.fetch("song.ogg")
    await mover.stop()
    heir = await net.peer({"song.ogg": b"other"}, listen=(old_address := mover.address))
    with pytest.raises(WrongPeer):
        await rater.node.client.call(
            Contact(mover.id, Address.parse(old_address), loopback=True), messages.PING, Empty()
        )
    await mover.start()
    await net.acquainted()
    assert await rater.fetch("tune.ogg", mover) == b"tune"
    trust = await rater.trust()
    assert (trust[mover.id]["good"], trust[heir.id]["good"]) == (2, 0)


async def test_a_home_restored_from_a_backup_catches_up(net, tmp_path):
    witness, peer = await net.peer(GOOD), await net.peer()
    await peer.stop()
    shutil.copytree(peer.home.path, tmp_path / "backup")
    for _ in range(3):
        await peer.restart()
        await net.acquainted()
        await peer.fetch("song.ogg")
        await net.settled()
    await peer.stop()
    shutil.rmtree(peer.home.path)
    shutil.copytree(tmp_path / "backup", peer.home.path)
    await peer.start()
    await net.settled()
    assert witness.node.directory.contact(peer.id).address == Address.parse(peer.address)
    assert not witness.bad_verdicts and not net.logged("dropped a neighbour")


async def test_two_nodes_with_one_key_are_warned_and_count_once(net):
    witness, original = await net.peer(GOOD), await net.peer()
    (net.folder / "peer-2/home").mkdir(parents=True)
    shutil.copy(original.home.key, net.folder / "peer-2/home")
    twin = await net.peer()
    await asyncio.gather(original.fetch("song.ogg"), twin.fetch("song.ogg"))
    await eventually(lambda: net.logged("another node is running with this key"))
    await eventually(lambda: witness.node.reputation.view().world.ratings.good.tolist() == [1])
    assert witness.live == {original.id}


async def test_an_advertised_address_is_the_one_that_is_dialled(net):
    provider, forwarded = await net.peer(GOOD), []

    async def forward(reader, writer):
        async def pump(source, sink):
            while data := await source.read(65536):
                sink.write(data)
            sink.close()

        forwarded.append(True)
        far_reader, far_writer = await asyncio.open_connection(*Address.parse(behind.address))
        await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer), return_exceptions=True)

    router = await asyncio.start_server(forward, "127.0.0.1", 0)
    net.stack.callback(router.close)
    behind = await net.peer({"far.txt": b"far"}, advertise=f"127.0.0.1:{router.sockets[0].getsockname()[1]}")
    await net.acquainted()
    assert await provider.fetch("far.txt") == b"far" and forwarded


async def test_a_peer_that_cannot_be_dialled_still_searches_downloads_and_learns(net, closed_port):
    provider, other = await net.peer(GOOD), await net.peer()
    hidden = await net.peer(advertise=closed_port)
    await eventually(lambda: [each.code for each in hidden.node.problems()] == ["no-relay"])
    assert await hidden.fetch("song") == b"music"
    await other.fetch("song.ogg")
    await net.settled()
    # Two of three rows point at the provider.
    assert (await globals_of(hidden))[provider.id] == pytest.approx(2.7 / 4.7, abs=0.005)
    await hidden.stop()
    await net.settled([provider, other])


async def test_a_join_peer_that_starts_late_is_found(net):
    late = await net.peer()
    await late.stop()
    await net.peer(join=[late.address])
    assert net.logged("cannot join")
    await late.start(listen=late.address)
    await net.acquainted()


async def test_a_join_peer_that_is_slower_than_the_usual_time_out_is_waited_for(net, monkeypatch):
    monkeypatch.setitem(PRESETS, "lan", replace(PRESETS["lan"], request=0.5))
    swamped = await net.peer()
    _, answer = swamped.node.server._routes[PREFIX + "sync"]

    async def answer_slowly(*request):
        await asyncio.sleep(0.6)
        return await answer(*request)

    swamped.node.server.stream(messages.SYNC, answer_slowly)
    await net.peer(join=[swamped.address])
    await eventually(lambda: net.logged("joined"))


async def test_a_partition_that_outlasts_eviction_heals(net, monkeypatch):
    peers = [await net.peer() for _ in range(4)]
    await net.acquainted()
    monkeypatch.setattr("peerd.network.membership._DEAD_KEPT", 1)
    for peer in peers:
        peer.node.directory.membership._timers = replace(peer.node.directory.timers, forget=0)
    menders = cut_off(peers[:2], peers[2:]), cut_off(peers[2:], peers[:2])
    await net.settled(peers[:2])
    await net.settled(peers[2:])
    await eventually(lambda: all(len(peer.node.directory.membership.members) == 2 for peer in peers))
    for mend in menders:
        mend()
    await net.settled()
    assert not any(peer.bad_verdicts for peer in peers)


async def test_a_secret_keeps_outsiders_out_in_the_handshake(net, tmp_path):
    (secret := tmp_path / "secret").write_text("sesame\n")
    insider = await net.peer(GOOD, network_secret_file=secret)
    assert await (await net.stranger(secret="sesame")).call(insider, messages.PING, Empty()) == Empty()
    for outsider in ({}, {"secret": "guess"}, {"secret": "sesame", "network": "other"}):
        with pytest.raises(PeerError, match="another network, has another secret"):
            await (await net.stranger(**outsider)).call(insider, messages.PING, Empty())
    assert not net.logged("this network is open")


async def test_a_peer_with_other_damping_is_told_so(net):
    first = await net.peer()
    other = await net.peer(join=[first.address], damping=0.5)
    assert net.logged("this network uses damping 0.15") and not other.live


async def test_pretrust_shapes_the_live_result(net):
    trusted = await net.peer(GOOD)
    await trusted.restart(pretrust=[trusted.id])
    rater = await net.peer(pretrust=[trusted.id])
    await rater.fetch("song.ogg")
    await net.settled()
    assert await globals_of(rater) == pytest.approx({trusted.id: 1, rater.id: 0}, abs=0.002)


async def test_peers_with_different_schemes_share_one_network(net):
    honest, polluter = await net.peer(GOOD), await net.peer(BAD)
    users = [
        await net.peer(scheme=name, scanner=SCANNER, reshare="never")
        for name in ("sum", "dfr", "graded", "confidence", "similarity")
    ]
    await net.acquainted()
    for user in users:
        await user.get("song.ogg", polluter)
        await user.fetch("song.ogg")
    await net.settled()
    for user in users:
        trust = await user.trust()
        assert trust[honest.id]["score"] > trust[polluter.id]["score"]
