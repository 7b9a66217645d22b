"""Shared filters among whole daemons."""

from dataclasses import replace

import pytest

from peerd.filters.rules import Rule
from peerd.protocol.messages import CLUSTER_RULES, ClusterRecords
from peerd.protocol.rules import pack_rules, section_for
from peerd.transport.errors import Rejected
from tests.support.nodes import SCANNER, sha256
from tests.support.waiting import eventually, wait_until

HASH = sha256(b"junk")


def holds(peer, count=1):
    return len(peer.node.filtering.shared) == count


async def cluster_of(net, size):
    peers = [await net.peer(cluster=["x"]) for _ in range(size)]
    await eventually(lambda: all(len(peer.node.clusters.roles("x").members) == size for peer in peers))
    ranks = peers[0].node.clusters.roles("x").members
    return sorted(peers, key=lambda peer: ranks.index(peer.id))


async def block(peer, **fields):
    return (await peer.api("POST", "/v1/filters", fields))["id"]


async def test_one_peers_discovery_protects_its_clusters_and_no_one_else(net):
    provider = await net.peer({"film.avi": b"junk"})
    a, b, c, d = [await net.peer(cluster=clusters) for clusters in (["x", "y"], ["x"], ["y"], [])]
    await net.acquainted()
    await a.fetch("film.avi")
    await a.rate("film.avi", "bad")
    await eventually(lambda: holds(b) and holds(c))
    served = provider.node.uploads.bytes_sent
    for peer, cluster in ((b, "x"), (c, "y")):
        refusal = await peer.get("film.avi")
        assert refusal["state"] == "refused"
        assert all(part in refusal["reason"] for part in (HASH, a.id[:10], f"cluster {cluster}", "--allow"))
        assert (await peer.search("film"))["hidden"] == 1
    assert provider.node.uploads.bytes_sent == served
    assert await d.fetch("film.avi") == b"junk"
    await block(b, sha256=HASH, allow=True)
    assert await b.fetch("film.avi") == b"junk"


async def test_a_latecomer_catches_up_and_a_removed_rule_stays_withdrawn(net):
    leader, sleeper, author = await cluster_of(net, 3)
    rule = await block(author, sha256=HASH)
    await eventually(lambda: holds(leader) and holds(sleeper))
    latecomer = await net.peer()
    await latecomer.api("PUT", "/v1/clusters/x")
    await eventually(lambda: holds(latecomer))
    await sleeper.stop()
    await author.api("DELETE", f"/v1/filters/{rule}")
    await eventually(lambda: holds(leader, 0) and holds(latecomer, 0))
    await author.stop()
    await sleeper.start(join=[leader.address])  # it comes back with the old rule
    await eventually(lambda: holds(sleeper, 0))
    assert holds(leader, 0) and holds(latecomer, 0)


async def test_private_and_allow_rules_never_leave_and_rules_lapse_with_membership(net):
    author, other = await cluster_of(net, 2)
    await block(author, keyword="secret", private=True), await block(author, keyword="taste", allow=True)
    await block(author, sha256=HASH)
    await eventually(lambda: holds(other))
    assert [
        (each["source"], each["sha256"]) for each in (await other.api("GET", "/v1/filters"))["items"]
    ] == [("x", HASH)]
    await author.api("DELETE", "/v1/clusters/x")
    await eventually(lambda: holds(other, 0))


async def test_a_leader_that_withholds_cannot_do_so_for_good(net):
    leader, *others = await cluster_of(net, 4)
    leader.node.clusters._merge = lambda cluster, records: None
    await block(others[-1], sha256=HASH)
    await eventually(lambda: all(map(holds, others[:-1])))
    assert holds(leader, 0)


async def test_no_single_member_can_block_everything_unless_the_user_names_it(net):
    await net.peer({"film.avi": b"junk"})
    censor, user = await cluster_of(net, 2)
    await block(censor, name="*")
    await eventually(lambda: holds(user))
    await net.acquainted()
    assert await user.fetch("film.avi") == b"junk"
    await user.api("PUT", f"/v1/trust/{censor.id}/stance", {"stance": "pinned"})
    assert (await user.get("film.avi"))["state"] == "refused"


async def test_polluters_rules_against_good_files_cost_those_who_know_them_nothing(net):
    good = {f"good{number}": b"good %d" % number for number in range(2)}
    source = await net.peer(good, cluster=["x"])
    honest = [await net.peer(cluster=["x"], scanner=SCANNER, reshare="never") for _ in range(6)]
    polluters = [
        await net.peer({f"bait{n}": b"EVIL %d %d" % (p, n) for n in range(3)}, cluster=["x"])
        for p in range(3)
    ]
    await net.acquainted()
    for polluter in polluters:
        await polluter.api("POST", "/v1/filter-list", {"text": "\n".join(["*", *map(sha256, good.values())])})
        for peer in honest[:3]:  # the other three know them only from these
            for number in range(3):
                await peer.get(f"bait{number}", polluter)
    await eventually(lambda: all(holds(peer, 3) for peer in honest))
    suspects = [polluter.id for polluter in polluters]
    await eventually(
        lambda: all(max(peer.node.reputation.scores(suspects).values()) < 0.5 for peer in honest)
    )
    for peer in honest:
        assert {name: await peer.fetch(name, source) for name in good} == good
        assert not any(rule["active"] for rule in (await peer.api("GET", "/v1/filters"))["items"])


def test_rules_survive_a_killed_leader_and_new_ones_still_spread(processes):
    provider = processes.peer(files={"first.avi": b"junk", "second.avi": b"more junk"})
    in_y = processes.peer("--cluster", "y", join=provider)
    members = [processes.peer("--cluster", "x", join=provider) for _ in range(4)]

    def leader_seen_by(peer, size):
        [cluster] = [each for each in peer.api("GET", "/v1/clusters")["items"] if each["name"] == "x"]
        return cluster["members"] == size and cluster["leader"]

    def discover(name, rules):
        a.get(name=name)
        a.api("POST", "/v1/verdicts", {"name": name, "verdict": "bad"})
        wait_until(lambda: all(len(peer.api("GET", "/v1/filters")["items"]) == rules for peer in (b, in_y)))

    first_leader = wait_until(lambda: leader_seen_by(members[0], 4))
    leader, a, b, _ = sorted(members, key=lambda peer: peer.id != first_leader)
    a.cli("cluster", "join", "y")
    discover("first.avi", 1)
    leader.kill()
    discover("second.avi", 2)
    assert wait_until(lambda: leader_seen_by(b, 3)) != first_leader
    assert "--allow" in b.cli("get", "second.avi", status=4).stderr
    for name in ("first.avi", "second.avi"):
        assert [peer.get(name=name)["state"] for peer in (b, in_y)] == ["refused"] * 2
    b.cli("filter", "add", "--allow", "--name", "second.*")
    b.cli("get", "second.avi")


@pytest.mark.guard("a shared rule's signature")
async def test_a_rule_counts_only_under_its_authors_signature(net):
    peer, author, forger = await net.peer(cluster=["x"]), await net.stranger(), await net.stranger()
    await author.join(peer)
    genuine = author.record(section_for("x"), pack_rules([Rule(HASH)]))
    for forged in (
        replace(forger.record(genuine.section, genuine.body), peer=author.id),
        replace(genuine, body=pack_rules([Rule(name="*")])),
    ):
        with pytest.raises(Rejected, match="signature"):
            await forger.call(peer, CLUSTER_RULES, ClusterRecords(cluster="x", records=[forged]))
    assert holds(peer, 0)
    await forger.call(peer, CLUSTER_RULES, ClusterRecords(cluster="x", records=[genuine]))
    assert holds(peer)
