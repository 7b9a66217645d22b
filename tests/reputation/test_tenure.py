"""The daemon remembers when it first saw each key, and picks by that."""

import time
from collections import Counter

import pytest

from peerd.protocol.messages import Query
from peerd.reputation import tenure
from peerd.store import tenure as stored
from peerd.store.database import open_database
from peerd.store.schema import STEPS
from peerd.trust.evidence import DAY
from tests.store.test_formats import restore
from tests.support.waiting import eventually

TITLES = [f"song{number}" for number in range(12)]


async def after_a_month(net, monkeypatch, old_files, new_files):
    """A peer that has been restarted, a provider that it has known for a month, and one that is new."""
    old, peer = await net.peer(old_files), await net.peer()
    await eventually(lambda: peer.node._database.run(lambda db: old.id in stored.load(db)))
    await peer.stop()
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + 30 * DAY)
    new = await net.peer(new_files)
    await peer.start()
    await net.acquainted()
    await eventually(lambda: all(map(peer.node.directory.records.get, (old.id, new.id), ["summary"] * 2)))
    return peer, old, new


@pytest.mark.guard("a new key's rivals are asked")
async def test_a_new_keys_version_comes_after_an_old_keys(net, monkeypatch):
    true, fakes = ({title: f"{kind} {title}".encode() for title in TITLES} for kind in ("true", "fake"))
    peer, old, new = await after_a_month(net, monkeypatch, true, fakes)
    reputation = peer.node.reputation
    reputation.advisor._rng.random = lambda: 0.5  # no exploration
    assert {reputation.advisor.pick_lister([old.id, new.id]) for _ in range(30)} == {old.id}
    for title in TITLES:
        assert await peer.fetch(title) == true[title]
        reputation.tallies.clear()  # so that only tenure speaks in the next pick
        reputation.testify()


async def test_a_newcomer_with_the_same_bytes_gets_its_share(net, monkeypatch):
    peer, _, new = await after_a_month(net, monkeypatch, {"song": b"true"}, {"song": b"true"})
    download = await peer.get("song", new)
    peer.node.reputation.tallies.clear()
    peer.node.reputation.testify()
    found = await peer.node.search.ask(list(peer.live), Query(sha256=download["sha256"]))
    picks = Counter(peer.node.reputation.advisor.pick(dict(found.candidates)) for _ in range(200))
    assert 60 < picks[new.id] < 140


async def test_an_upgraded_home_knows_all_its_peers_since_its_first_day(net):
    path = net.folder / "peer-0/home/state.db"
    restore("peer-format-4.sql", path, forget_addresses=True)
    async with open_database(path, STEPS) as database:
        first_seen = await database.run(stored.load)
        (earliest,) = await database.run(
            lambda db: db.execute("SELECT min(received) FROM records").fetchone()
        )
    assert len(first_seen) == 2 and set(first_seen.values()) == {earliest}


def test_a_clock_that_was_ahead_does_not_keep_a_key_new():
    known = tenure.Tenure(None)
    known.note(["peer"], now=1000 * DAY)
    known.note(["peer"], now=DAY)
    assert known.known_for("peer", now=3 * DAY) == 2 * DAY


def test_a_flood_of_keys_is_forgotten_before_a_friend_who_is_away(monkeypatch):
    monkeypatch.setattr(tenure, "_REMEMBERED", 10)
    known = tenure.Tenure(None)
    known.note(["friend"], now=0)
    for number in range(1, 100):
        known.note([f"key{number}"], now=number)
    assert known.known_for("friend", now=100) == 100
    assert sum(known.known_for(f"key{number}", now=100) > 0 for number in range(100)) <= 10
