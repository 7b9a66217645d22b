"""Tallies and views are adjusted as verdicts change, to what a recount gives and at a steady cost."""

import hashlib
import sqlite3
import sys
from collections import Counter, defaultdict
from contextlib import asynccontextmanager, closing
from dataclasses import astuple
from functools import partial
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerd.base.ids import peer_id, tag_of
from peerd.protocol.packed import ROW_ENTRY
from peerd.protocol.records import ROW
from peerd.store import verdicts
from peerd.store.schema import STEPS
from peerd.store.verdicts import VerdictRow
from peerd.trust.evidence import DAY, HALF_LIFE, STRENGTH, Ledger, Tally, Verdict, counting
from tests.support.nodes import sha256
from tests.support.waiting import eventually

NOW = 1_800_000_000.0


def stranger(number):
    return peer_id(hashlib.sha256(b"%d" % number).digest())


# Few names and times, so that verdicts often meet on a file, in a download, or in a tie.
_providers, _downloads, _files = st.sampled_from("pq"), st.sampled_from("123"), st.sampled_from("fgh")
_on_files = st.builds(
    lambda *fields, basis: VerdictRow(*fields, basis=basis),
    _downloads,
    _providers,
    _files,
    st.sampled_from([True, False, None]),
    basis=st.sampled_from(["unchecked", "scanner", "user", "hash"]),
)
_ratings = st.builds(VerdictRow.of_rating, _downloads, _providers, st.none() | _files, st.booleans())
_rows = st.builds(
    lambda row, days, worth: row._replace(time=NOW + days * DAY, worth=worth),
    _on_files | _ratings | st.builds(VerdictRow.of_folder, _downloads, _providers, st.booleans()),
    st.sampled_from([-9000, -100.3, -1, 0, 40]),
    st.floats(-1000, 1000),
)


def recounted(db, provider):
    """By the rules alone, from all the rows."""
    rows = [
        row for row in map(VerdictRow._make, db.execute("SELECT * FROM verdicts")) if row.good is not None
    ]
    found = []
    for row in (row for row in rows if row.provider == provider):
        file = row.sha256 or None
        if row.is_on_folder and row.good:
            bad = (each for each in rows if each.download == row.download and each.sha256 and not each.good)
            against = (each for each in bad if each.basis != "hash" or each.provider == provider)
            row = min(against, key=lambda each: (each.time, each.provider, each.sha256), default=row)
        found.append(Verdict(row.good, row.time, row.worth, row.basis, row.download, file))
    return counting(found)


@given(
    st.lists(st.tuples(st.lists(_rows, min_size=1, max_size=4), st.integers(0, 40)), min_size=3, max_size=12)
)
def test_adjusted_tallies_are_exactly_those_of_a_recount(steps):
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(";".join(STEPS))
        ledgers = defaultdict(Ledger)
        for rows, removed in steps:
            changes = verdicts.put(db, rows)
            for row in db.execute("SELECT * FROM verdicts LIMIT 1 OFFSET ?", (removed // 4,)).fetchall():
                changes += verdicts.remove(db, VerdictRow._make(row))
            for provider, before, after in changes:
                if before:
                    ledgers[provider].remove(before)
                if after:
                    ledgers[provider].add(after)
            for provider, loaded in verdicts.ledgers(db, "pq").items():
                counted = recounted(db, provider)
                tally = ledgers[provider].tally(NOW)
                assert tally == loaded.tally(NOW) == Ledger(counted).tally(NOW)
                assert astuple(tally) == pytest.approx(astuple(by_the_formula(counted)), 1e-9, 1e-12)


def by_the_formula(counted):
    latest = min(NOW, max((each.time for each in counted), default=0))
    ages = [[max(0, latest - each.time) for each in counted if each.good == good] for good in (True, False)]
    fresh = (sum(0.5 ** (age / HALF_LIFE) for age in each) for each in ages)
    unchecked = sum(each.basis == "unchecked" for each in counted)
    return Tally(*map(len, ages), *fresh, sum(each.worth for each in counted), latest, unchecked)


def test_the_database_ranks_the_bases_as_the_rules_do():
    assert " ".join(sorted(STRENGTH, key=STRENGTH.get, reverse=True)) in verdicts._BY_RANK


@pytest.mark.parametrize("seed", range(3))
async def test_a_view_that_was_adjusted_is_that_of_a_fresh_start(net, seed):
    peer, rng = await net.peer(), Random(seed)
    reputation = peer.node.reputation
    for _ in range(120):
        key, download, good = rng.randrange(12), rng.choice("123"), rng.random() < 0.7
        other, file = stranger(key % 8), sha256(b"%d" % (key % 3))
        match rng.choice(["rate", "rate", "delete", "delete", "batch", "folder", "correct", "stance"]):
            case "rate":
                await rate(peer, {key: other}, "good" if good else "bad", sha256=file if key % 2 else None)
            case "delete":
                await peer.request("DELETE", f"/v1/ratings/{key}")
            case "batch":
                await reputation.record([VerdictRow(download, stranger(key % 2), file, good)], of_many=True)
            case "folder":
                await reputation.rate_folder(download, stranger(key % 3), good)
            case "correct":
                await reputation.correct({file: None}, good)
            case "stance":
                await reputation.take_stance(other, rng.choice([None, None, None, "pinned", "blocked"]))
        reputation.view()
    await reputation.recount()
    adjusted = reputation.view()
    await peer.restart()
    fresh = peer.node.reputation.view()
    assert reputation.tallies == peer.node.reputation.tallies
    assert adjusted.world.peers == sorted({peer.id, *reputation.tallies, *reputation.stances}, key=tag_of)
    assert sorted(adjusted.pinned) == sorted(fresh.pinned) and sorted(adjusted.blocked) == sorted(
        fresh.blocked
    )
    # The two views were aged to different moments.
    assert np.array(astuple(adjusted.own)) == pytest.approx(np.array(astuple(fresh.own)), 1e-4)


async def test_the_row_for_global_trust_holds_members_only_and_follows_who_joins(net):
    """A row with more entries than a network has members is refused by everyone."""
    peer, latecomer = await net.peer(), await net.peer(alone=True)
    await rate(peer, {key: stranger(key) for key in range(4100)} | {"late": latecomer.id})
    await latecomer.restart(join=[peer.address])

    def heard():
        row = latecomer.node.directory.records.get(peer.id, ROW)
        return row and np.frombuffer(row.record.body, ROW_ENTRY)["tag"].tolist()

    assert await eventually(heard) == [tag_of(latecomer.id)]


async def rate(peer, peers_by_key, verdict="good", **more):
    items = [
        {"key": str(key), "peer": each, "verdict": verdict, **more} for key, each in peers_by_key.items()
    ]
    for start in range(0, len(items), 1000):
        await peer.api("POST", "/v1/ratings", {"items": items[start : start + 1000]})


@asynccontextmanager
async def counted_work(peer):
    """Counts the function calls of the event loop and of the database's thread, and SQLite's steps."""
    work, steps = Counter(), []

    def counter(kind):
        def count(*_):
            work[kind] += 1

        return count

    def watch(db, on):
        db.set_progress_handler(partial(steps.append, 1) if on else None, 1)  # which is no Python call
        sys.setprofile(counter("calls for the database") if on else None)

    await peer.node._database.run(watch, True)
    sys.setprofile(counter("calls"))
    try:
        yield work
    finally:
        sys.setprofile(None)
        await peer.node._database.run(watch, False)
        work["steps"] = len(steps)


async def assert_the_same_work(net, fill, act):
    """With 30 times the ratings. The margin is for the daemon's timers, which go on meanwhile."""
    found = []
    for size in (100, 3000):
        peer = await net.peer(alone=True)
        await fill(peer, size)
        await act(peer, 10)
        async with counted_work(peer) as work:
            for turn in range(10):
                await act(peer, turn)
        await peer.stop()
        found.append(work)
    few, many = found
    assert len(+few) == 3 and all(many[kind] < 1.5 * few[kind] for kind in few), found


@pytest.mark.parametrize("rated", ["a known peer", "a new peer"])
async def test_a_rating_and_a_score_take_no_more_steps_among_many_peers(net, rated):
    async def fill(peer, size):
        await rate(peer, {key: stranger(key) for key in range(size)})

    async def act(peer, turn):
        other = stranger(turn if rated == "a known peer" else -1 - turn)
        await rate(peer, {f"further {turn}": other}, "bad")
        assert (await peer.api("GET", f"/v1/trust/{other}"))["bad"] == 1

    await assert_the_same_work(net, fill, act)


@pytest.mark.parametrize("file", [None, sha256(b"one file for all")], ids=["no file", "one file"])
async def test_a_correction_and_a_deletion_take_no_more_steps_among_many_ratings(net, file):
    async def fill(peer, size):
        await rate(peer, dict.fromkeys(range(size), stranger(0)), sha256=file)

    async def act(peer, turn):
        await rate(peer, {turn: stranger(0)}, "bad")
        assert peer.bad_verdicts == {stranger(0): 1}
        await peer.api("DELETE", f"/v1/ratings/{turn}")
        assert not peer.bad_verdicts

    await assert_the_same_work(net, fill, act)


async def test_rating_a_folder_takes_no_more_steps_among_many_other_verdicts(net):
    async def fill(peer, size):
        await rate(peer, dict.fromkeys(range(size), stranger(0)))
        album = [VerdictRow("album", stranger(0), sha256(b"%d" % each), True) for each in range(20)]
        await peer.node.reputation.record(album)

    async def act(peer, turn):
        await peer.node.reputation.rate_folder("album", stranger(0), turn % 2 == 1)

    await assert_the_same_work(net, fill, act)
