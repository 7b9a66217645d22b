"""Files have a reputation too, and only what was checked is told."""

import random
import struct
import time

import pytest

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.protocol import messages
from peerd.protocol.checks import pack_checks, unpack_checks
from peerd.protocol.records import CHECKS
from peerd.reputation.refusals import LAPSE
from peerd.transport.identity import Identity
from peerd.trust.files import FileVerdict
from tests.store.test_formats import restore
from tests.support.nodes import SCANNER, sha256
from tests.support.waiting import eventually, wait_until

FAKE = b"EVIL, or just not the film"


async def file_trust(peer, content, **params):
    return await peer.api("GET", f"/v1/files/{sha256(content)}/trust", **params)


async def hears(peer, content, *, good=0, bad=0):
    async def has_heard():
        found = await file_trust(peer, content)
        return (found["good"], found["bad"]) == (good, bad)

    await eventually(has_heard)


def told_of(peer, listener):
    """The hashes in the peer's record, as the listener holds it."""
    checks = listener.node.directory.records.read(peer.id, CHECKS, unpack_checks)
    return checks and {prefix.hex() for prefix in checks.files["prefix"].tolist()}


async def warned(net, **settings):
    """A peer, and three that have each served it a file and found `film.mkv` bad. Its provider is gone."""
    first_key = await net.peer({"film.mkv": FAKE})
    friends = [await net.peer({f"gift{n}": b"gift %d" % n}, **settings) for n in range(3)]
    peer = await net.peer()
    await net.acquainted()
    for number, friend in enumerate(friends):
        await peer.fetch(f"gift{number}")
        if (await friend.get("film.mkv", force=True))["state"] == "done":
            await friend.rate("film.mkv", "bad")
    await hears(peer, FAKE, bad=3)
    (first_key.share / "film.mkv").unlink()
    await first_key.shares()
    return peer, friends


@pytest.mark.guard("a refusal lapses")
async def test_a_file_that_three_trusted_peers_found_bad_is_refused_from_a_new_key(net, monkeypatch):
    peer, friends = await warned(net, scanner=SCANNER)
    new_key = await net.peer({"other name.mkv": FAKE})
    await net.acquainted()
    for provider in (None, new_key):
        refused = await peer.get("other name.mkv", provider)
        assert refused["state"] == "refused" and "--force" in refused["reason"]
        assert all(friend.id[:10] in refused["reason"] for friend in friends)
    [found] = (await peer.search("other name"))["items"]
    assert found["file_score"] < 0.3 and (await file_trust(peer, FAKE))["refused"]

    # However fresh they keep their word, and across a restart.
    await eventually(lambda: peer.node._database.run(lambda db: "refused_since" in "".join(db.iterdump())))
    await peer.stop()
    real = time.time
    monkeypatch.setattr("peerd.reputation.refusals.LAPSE", LAPSE / 1000)
    monkeypatch.setattr(time, "time", lambda: real() + LAPSE / 999)
    await peer.start()
    await net.acquainted()
    assert (await file_trust(peer, FAKE))["bad"] == 3 and await peer.fetch("other name.mkv") == FAKE


async def test_a_provider_whose_refusal_has_lapsed_can_be_picked_again(net, monkeypatch):
    peer, _ = await warned(net, scanner=SCANNER)
    accused, worse, reputation = net.peers[0].id, (await net.peer()).id, peer.node.reputation
    items = [{"peer": worse, "verdict": "bad", "key": key} for key in "ab"]
    await peer.api("POST", "/v1/ratings", {"items": items})
    await eventually(lambda: reputation.advisor.objection(accused))
    offers = dict.fromkeys([accused, worse])
    assert {reputation.advisor.pick(offers) for _ in range(20)} == {worse}
    monkeypatch.setattr("peerd.reputation.refusals.LAPSE", 0)
    assert accused in {reputation.advisor.pick(offers) for _ in range(20)}


@pytest.mark.guard("a person's word is on the name")
async def test_a_persons_word_is_on_the_name_and_a_scanners_praise_does_not_answer_it(net):
    peer, _ = await warned(net, scanner="true")
    await peer.restart(scanner="true")
    await net.peer({"FILM.mkv": FAKE, "manual.pdf": FAKE})
    await net.acquainted()
    assert (await file_trust(peer, FAKE, name="manual.pdf"))["bad"] == 0
    assert await peer.fetch("manual.pdf") == FAKE
    assert (await peer.get("film.mkv"))["state"] == "refused"
    assert await peer.fetch("film.mkv", force=True) == FAKE


@pytest.mark.guard("other versions are asked for")
async def test_one_complaint_steers_the_choice_among_versions_but_refuses_nothing(net):
    titles = [f"song{number}" for number in range(8)]
    fakes = {title: b"EVIL " + title.encode() for title in titles}
    await net.peer(fakes)
    witness = await net.peer(scanner=SCANNER)
    for title in titles:
        await witness.get(title, force=True)
    await net.peer({title: title.encode() for title in titles})
    await net.peer(fakes)
    peer = await net.peer()
    await net.acquainted()
    for fake in fakes.values():
        await hears(peer, fake, bad=1)
    peer.node.reputation.advisor._rng.random = lambda: random.uniform(0.1, 1)  # no exploration
    assert [item["sha256"] for item in (await peer.search("song0"))["items"]] == [
        sha256(b"song0"),
        sha256(fakes["song0"]),
    ]
    for title in titles:
        download = await peer.get(title)
        assert download["sha256"] == sha256(title.encode())
        peer.node.reputation.tallies.clear()  # so that only the file's repute speaks in the next pick
        peer.node.reputation.testify()
    assert not (await file_trust(peer, fakes["song0"]))["refused"]


@pytest.mark.guard("a private verdict stays so", "hashes are withdrawn")
async def test_only_checked_verdicts_that_were_given_in_public_are_told(net):
    provider = await net.peer({name: name.encode() for name in ("unseen", "seen", "private", "last")})
    peer = await net.peer()

    async def rated(name):
        await peer.fetch(name)
        await peer.rate(name, "good")

    def hashes(*names):
        return {sha256(name.encode())[:32] for name in names}

    await peer.fetch("unseen")
    await rated("seen")
    await eventually(lambda: told_of(peer, provider) == hashes("seen"))
    await peer.restart(reshare="never")
    await net.acquainted()
    await rated("private")
    await eventually(lambda: told_of(peer, provider) == set())
    await peer.restart(publish_hashes="checked")  # which reads all from the disk again
    await net.acquainted()
    await rated("last")
    await eventually(lambda: told_of(peer, provider) == hashes("seen", "last"))
    assert (await file_trust(peer, b"private"))["good"] == 1
    await hears(provider, b"seen", good=1)

    async def tells_how_many_were_checked():
        return "4 good (1 unchecked)" in str(await provider.api("GET", f"/v1/trust/{provider.id}"))

    await eventually(tells_how_many_were_checked)


async def test_verdicts_from_before_the_upgrade_tell_no_hash(net):
    restore("peer-format-1.sql", net.folder / "peer-0/home/state.db", forget_addresses=True)
    Identity.stored_at(net.folder / "peer-0/home/key.pem", "")
    peer, listener = await net.peer(), await net.peer()
    await peer.api("POST", "/v1/ratings", {"items": [rating_of(listener, b"new")]})
    await eventually(lambda: told_of(peer, listener) == {sha256(b"new")[:32]})
    assert (await file_trust(peer, b"noise"))["bad"] == 1
    await peer.api("DELETE", "/v1/ratings/1")
    await eventually(lambda: not told_of(peer, listener))


def rating_of(peer, content):
    return {"peer": peer.id, "verdict": "bad", "key": "1", "sha256": sha256(content)}


def test_a_record_is_bounded_and_keeps_its_warnings():
    verdicts = [FileVerdict(sha256(b"%d" % n), None, n > 9, n, True) for n in range(1000)]
    files = unpack_checks(pack_checks({}, verdicts, now=1000)).files
    assert (len(files), (files["good"] == 0).sum()) == (limits.FILE_VERDICTS_PER_PEER, 10)


ONE = pack_checks({}, [FileVerdict("ab" * 32, None, False, 0, True)], now=0)
MALFORMED = {
    "cut": ONE[:-1],
    "repeated": ONE + ONE[4:],
    "too many": ONE + b"".join(n.to_bytes(27, "little") for n in range(limits.FILE_VERDICTS_PER_PEER)),
    "a count beyond the end": struct.pack("<I", 9) + ONE[4:],
    "not a number": struct.pack("<IQf", 1, 1, float("nan")) + ONE[4:],
    "short": b"\0",
}


@pytest.mark.parametrize("body", MALFORMED.values(), ids=MALFORMED)
@pytest.mark.guard("a record's verdicts are bounded")
def test_a_malformed_record_means_nothing(body):
    with pytest.raises(InvalidInput):
        unpack_checks(body)


async def test_strangers_can_warn_but_not_refuse(net):
    peer, _ = await net.peer(), await net.peer({"true": b"true"})
    smear = pack_checks({}, [FileVerdict(sha256(b"true"), None, False, time.time(), True)], time.time())
    for _ in range(5):
        liar = await net.stranger()
        await liar.join(peer)
        await liar.call(peer, messages.RECORDS, messages.Records(records=[liar.record(CHECKS, smear)]))
    found = await file_trust(peer, b"true")
    assert (found["bad"], found["refused"]) == (5, False) and found["score"] < 0.5


def test_the_command_gives_the_reasons(processes):
    provider = processes.peer(files={"song.ogg": b"music"})
    peer, digest = processes.peer(join=provider), sha256(b"music")
    peer.cli("get", "song"), peer.cli("rate", "song", "bad")
    wait_until(lambda: provider.api("GET", f"/v1/files/{digest}/trust")["bad"] == 1)
    assert (
        f"{peer.id[:10]} found it bad under the name"
        in provider.cli("trust", "--file", digest.upper()).stdout
    )
    assert "whole SHA-256" in peer.cli("trust", "--file", digest[:12], status=2).stderr
    assert peer.json("trust", "--file", "0" * 64)["reasons"][-1] == "No one else has rated it."
