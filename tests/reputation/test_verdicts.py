"""What a verdict rests on, and how often it counts."""

import asyncio
import os
import time

import pytest

from peerd.base.ids import peer_id
from peerd.network.gossip import Gossip
from peerd.protocol.checks import unpack_checks
from peerd.protocol.records import CHECKS, RATINGS
from peerd.reputation.reputation import pauses_after
from peerd.store import verdicts
from peerd.store.verdicts import VerdictRow
from peerd.trust.evidence import DAY, Tally, Verdict
from tests.support.nodes import SCANNER, sha256
from tests.support.waiting import eventually

LISTER, SENDER = peer_id(bytes([1] * 32)), peer_id(bytes([2] * 32))


def counts(*verdicts):
    """Each is (good, basis, download, file)."""
    tally = Tally.of((Verdict(good, 0, 0, *rest) for good, *rest in verdicts), now=0)
    return tally.good, tally.unchecked, tally.bad


def test_a_file_counts_once_by_its_best_founded_verdict():
    unchecked, objected, overruled = (
        (True, "unchecked", "1", "f"),
        (False, "scanner", "2", "f"),
        (True, "user", "3", "f"),
    )
    assert counts(unchecked, (True, "unchecked", "4", "f")) == (1, 1, 0)
    assert counts(unchecked, objected) == (0, 0, 1)
    assert counts(unchecked, objected, overruled) == (1, 0, 0)
    assert counts(overruled, (False, "hash", "5", "f")) == (0, 0, 1)


def test_a_download_of_many_files_counts_once_and_is_bad_if_any_is():
    album = [(True, "scanner", "album", str(track)) for track in range(12)]
    assert counts(*album) == (1, 0, 0)
    assert counts(*album, (False, "scanner", "album", "bonus")) == (0, 0, 1)
    assert counts(*album, (True, "application", "a", None), (True, "application", "b", None)) == (3, 0, 0)


async def test_a_file_that_is_fetched_ten_more_times_counts_as_once(net):
    provider, peer = await net.peer({"file": b"ten bytes!"}), await net.peer()
    seen = []
    for _ in range(11):
        os.unlink((await peer.get("file"))["path"])
        seen.append((await peer.trust())[provider.id])
    await peer.restart()
    seen.append((await peer.trust())[provider.id])
    assert provider.node.uploads.bytes_sent == 110 and {each["good"] for each in seen} == {1}
    assert [each["score"] for each in seen] == pytest.approx([seen[0]["score"]] * 12, abs=1e-4)


async def test_trust_tells_how_many_good_verdicts_no_one_looked_at(net):
    provider, peer = await net.peer({name: name.encode() for name in "abc"}), await net.peer()

    async def good_and_unchecked():
        return [(await peer.trust())[provider.id][field] for field in ("good", "unchecked")]

    assert [(await peer.get(name))["judgement"] for name in "ab"] == ["unchecked"] * 2
    assert await good_and_unchecked() == [2, 2]
    await peer.rate("a", "good")
    assert await good_and_unchecked() == [2, 1]
    await peer.restart(scanner=SCANNER)
    await net.acquainted()
    assert (await peer.get("c"))["judgement"] == "good" and await good_and_unchecked() == [3, 1]


@pytest.mark.parametrize("order", [1, -1])
async def test_a_false_name_is_held_against_the_one_who_gave_it(net, order):
    honest, cheat = (
        await net.peer({"manual.pdf": b"a manual"}),
        await net.peer({"film [HD].mkv": b"a manual"}),
    )
    peer = await net.peer(reshare="always")
    await net.acquainted()
    for name, provider in [("manual.pdf", honest), ("film [HD].mkv", cheat)][::order]:
        await peer.fetch(name, provider if order < 0 else None)
    assert (await peer.rate("film [HD].mkv", "bad"))["providers"] == [cheat.id]
    assert peer.bad_verdicts == {cheat.id: 1} and peer.downloaded() == {"manual.pdf": b"a manual"}
    assert (await peer.get("film [HD].mkv"))["state"] == "refused" and await peer.fetch("manual.pdf")
    await peer.shares("manual.pdf")

    await peer.api("POST", "/v1/verdicts", {"sha256": sha256(b"a manual"), "verdict": "bad"})
    assert peer.bad_verdicts == {cheat.id: 1, honest.id: 1} and not peer.downloaded()
    await peer.api("POST", "/v1/verdicts", {"sha256": sha256(b"a manual"), "verdict": "good"})
    assert sorted(peer.downloaded()) == ["film [HD].mkv", "manual.pdf"]
    assert not peer.bad_verdicts and (await peer.api("GET", "/v1/filters"))["items"] == []


@pytest.mark.parametrize("restart", [False, True])
async def test_a_clock_that_was_ahead_does_not_wipe_out_distrust(net, monkeypatch, restart):
    monkeypatch.setattr("peerd.reputation.reputation._CLOCK_SECONDS", 0.05)
    polluter = await net.peer({"fine": b"fine", **{f"bad{n}": b"EVIL %d" % n for n in range(5)}})
    peer, right = await net.peer(scanner=SCANNER), time.time

    async def is_distrusted():
        return (await peer.trust())[polluter.id]["distrusted"]

    async def is_forgiven():
        return not await is_distrusted()

    for number in range(5):
        await peer.get(f"bad{number}", force=True)
    monkeypatch.setattr(time, "time", lambda: right() + 3650 * DAY)
    await peer.fetch("fine", force=True)
    await eventually(is_forgiven)
    if restart:
        await peer.stop()
    monkeypatch.setattr(time, "time", right)
    if restart:
        await peer.start()
    await eventually(is_distrusted)
    assert (await peer.trust())[polluter.id]["score"] < 0.15


def test_get_says_that_a_file_is_unchecked_and_how_to_rate_it(processes):
    provider = processes.peer(files={"song.ogg": b"music"})
    peer = processes.peer(join=provider)
    command = peer.cli("get", "song").stderr.split("`")[1].split()
    assert "is rated good" in peer.cli(*command[1:]).stdout
    assert "peerd rate" not in peer.cli("get", "song").stderr and peer.trust()[provider.id]["unchecked"] == 0


def test_good_news_waits_only_where_many_check_and_we_have_said_much():
    assert [pauses_after(said, 1.0) for said in (0, 3, 500)] == [0, 3, 10]
    assert pauses_after(500, 0.2) == 0


async def test_a_warning_waits_for_no_sync_and_no_gathering_of_good_news(net, monkeypatch):
    peer, other = await net.peer(), await net.peer()
    await net.settled()
    monkeypatch.setattr(Gossip, "sync", lambda *_: asyncio.Event().wait())
    monkeypatch.setattr(peer.node.reputation._checks_changed, "set", lambda: None)
    rating = {"peer": other.id, "verdict": "bad", "key": "k", "sha256": sha256(b"bad")}
    await peer.api("POST", "/v1/ratings", {"items": [rating]})
    held = other.node.directory.records
    await eventually(lambda: held.get(peer.id, RATINGS) and held.get(peer.id, CHECKS))


def file_row(download, provider, content, good=True, basis="unchecked", **more):
    return VerdictRow(download, provider, sha256(content), good, name="file", basis=basis, **more)


def counts_of(peer, provider):
    tally = peer.node.reputation.tallies.get(provider, Tally())
    return tally.good, tally.unchecked, tally.bad


@pytest.mark.parametrize("sent", ["all", "none", "all, and earlier too"])
async def test_a_rated_folder_is_one_checked_verdict_on_its_lister_alone(net, sent):
    peer = await net.peer(publish_hashes="checked")
    reputation, earlier = peer.node.reputation, int("earlier" in sent)
    for download in ["earlier"] * earlier + ["album"]:
        senders = [SENDER] if sent == "none" else [SENDER, LISTER]
        await reputation.record([file_row(download, each, song) for each in senders for song in (b"1", b"2")])
    for good in (True, False, False, True, False):
        await reputation.rate_folder("album", LISTER, good)
        assert counts_of(peer, LISTER) == (earlier + good, earlier, not good)
        assert counts_of(peer, SENDER) == (1, 1, 0) and not len(reputation.view().own_files.content)
    before = dict(reputation.tallies)
    await reputation.rate_folder("album", LISTER, False)
    await peer.restart()
    assert peer.node.reputation.tallies == before


@pytest.mark.parametrize("sender", [LISTER, SENDER])
@pytest.mark.guard("a bad file keeps its folder bad")
async def test_a_bad_file_keeps_its_folder_bad_until_it_is_cleared(net, sender):
    peer = await net.peer()
    reputation = peer.node.reputation
    await reputation.record([file_row("album", sender, b"EVIL", False, "scanner")])
    await reputation.rate_folder("album", LISTER, True)
    assert counts_of(peer, LISTER) == (0, 0, 1)
    await reputation.correct({sha256(b"EVIL"): None}, True)
    assert counts_of(peer, LISTER) == (1, 0, 0)
    await reputation.correct({sha256(b"EVIL"): None}, False, of_many=True)
    await reputation.recount()
    assert counts_of(peer, LISTER) == (0, 0, 1)


async def test_a_mediator_is_owed_a_folders_verdict_for_the_listers_transfers(net):
    peer = await net.peer()
    reputation, database = peer.node.reputation, peer.node._database

    async def delivered():
        owed = await database.run(verdicts.undelivered)
        for each in owed:
            await database.run(verdicts.mark_delivered, each)
        return {each.transfer: each.good for each in owed}

    await reputation.record(
        [
            file_row("album", LISTER, b"1", transfer="fine"),
            file_row("album", LISTER, b"2", None, transfer="unscanned"),
            file_row("album", LISTER, b"3", False, "scanner", transfer="infected"),
            file_row("album", SENDER, b"4", transfer="another's"),
            file_row("single", LISTER, b"1", transfer="elsewhere"),
        ]
    )
    assert len(await delivered()) == 5
    await reputation.rate_folder("album", LISTER, False)
    assert await delivered() == {"fine": False, "unscanned": False, "infected": False}
    await reputation.rate_folder("album", LISTER, False)
    assert await delivered() == {}
    await reputation.rate_folder("album", LISTER, True)
    assert await delivered() == {"fine": True, "unscanned": True, "infected": False}


async def test_published_hashes_are_withdrawn_and_no_more_follow(net):
    peer, other = await net.peer(publish_hashes="checked"), await net.peer()
    reputation = peer.node.reputation

    def heard():
        checks = other.node.directory.records.read(peer.id, CHECKS, unpack_checks)
        return checks and (checks.providers["checked"].sum(), len(checks.files))

    await reputation.record([file_row("1", SENDER, b"1", basis="scanner")])
    await eventually(lambda: heard() == (1, 1))
    reputation.stop_publishing_hashes()
    await eventually(lambda: heard() == (1, 0))
    await reputation.record([file_row("2", SENDER, b"2", basis="scanner")])
    await eventually(lambda: heard() == (2, 0))
