"""The mediator's calls, on both databases."""

import asyncio
from random import Random
from statistics import fmean

import pytest
from sqlalchemy import event, func, select

from mediator import service
from mediator.store import schema
from mediator.store.database import MediatorDatabase
from peerd.base import limits
from peerd.base.errors import PeerdError
from peerd.protocol import mediation
from peerd.protocol.mediation import Beat, BrokerRequest, GateQuestion, Registration, TransferNote
from peerd.protocol.messages import Query
from peerd.protocol.model import Empty
from peerd.transport.errors import Rejected
from tests.support.mediated import (
    HASH,
    check_replay,
    committed,
    kill_under_load,
    logged_in,
    points,
    refusal,
    verdict_note,
)


async def test_a_verdict_counts_once_and_can_be_corrected(net, mediator, database_url):
    requester, provider = await logged_in(net.stack, mediator, 2)
    note = await verdict_note(mediator, requester, provider, False)  # and the provider never reports anything
    replies = await asyncio.gather(*(requester.call(mediator, mediation.VERDICT, note) for _ in range(20)))
    assert sum(reply.counted for reply in replies) == 1
    before = await mediator.api("GET", f"/v1/trust/{provider.id[:8]}")
    assert (before["good"], before["bad"], [each["peer"] for each in before["non_recommenders"]]) == (
        10,
        2,
        [requester.id],
    )
    await requester.call(mediator, mediation.VERDICT, note.model_copy(update={"good": True}))
    after = await mediator.api("GET", f"/v1/trust/{provider.id}")
    assert (after["good"], after["bad"], len(after["recommenders"]), after["non_recommenders"]) == (
        11,
        1,
        1,
        [],
    )
    assert len(check_replay(database_url, "fair")) == 2


async def test_what_is_not_owed_is_refused_and_changes_nothing(net, mediator, database_url):
    requester, provider, third = await logged_in(net.stack, mediator, 3)
    note = await verdict_note(mediator, requester, provider, False)
    for caller, call, message, cause in [
        (requester, mediation.VERDICT, note.model_copy(update={"transfer": "0" * 32}), "knows no transfer"),
        (third, mediation.VERDICT, note, "only the transfer's requester"),
        (provider, mediation.VERDICT, note, "only the transfer's requester"),
        (requester, mediation.VERDICT, note.model_copy(update={"acceptance": None}), "never accepted"),
        (requester, mediation.VERDICT, note.model_copy(update={"acceptance": bytes(64)}), "signature"),
        (
            requester,
            mediation.BROKER,
            BrokerRequest(provider=requester.id, sha256=HASH),
            "no one rates itself",
        ),
        (
            provider,
            mediation.GATE,
            GateQuestion(transfer=note.transfer, requester=third.id, sha256=HASH),
            "another requester",
        ),
        (provider, mediation.RECEIVED, TransferNote(transfer=note.transfer), "only the transfer's requester"),
        (
            provider,
            mediation.REGISTER,
            Registration.model_construct(add=[("a", HASH, 1)] * 1001),
            "at most 1000",
        ),
        (provider, mediation.REGISTER, Registration(add=[("a\0", HASH, 1)]), "NUL"),
        (await net.stranger(), mediation.REGISTER, Registration(), "never logged in"),
    ]:
        with pytest.raises(Rejected, match=cause):
            await caller.call(mediator, call, message)
    assert check_replay(database_url, "fair") == []


async def test_the_penalty_needs_both_sides_word_and_comes_once(net, mediator):
    requester, provider = await logged_in(net.stack, mediator, 2)
    transfer = TransferNote(transfer=(await verdict_note(mediator, requester, provider, True)).transfer)

    async def bad_points_after(call, message):
        await requester.call(mediator, call, message)
        return (await mediator.trust())[requester.id]["bad"]

    await provider.call(mediator, mediation.ENDED, transfer)
    assert await bad_points_after(mediation.FIND, Query(words="x")) == 1
    await requester.call(mediator, mediation.RECEIVED, transfer)
    assert await bad_points_after(mediation.LOGOUT, Empty()) == 2
    assert await bad_points_after(mediation.FIND, Query(words="x")) == 2


@pytest.mark.parametrize("penalised", [False, True])
@pytest.mark.guard("a transfer lost in a restart")
async def test_a_verdict_on_the_same_file_settles_a_transfer_that_a_restart_lost(
    net, mediator, database_url, penalised
):
    requester, provider = await logged_in(net.stack, mediator, 2)
    lost = TransferNote(transfer=(await verdict_note(mediator, requester, provider, True)).transfer)
    await provider.call(mediator, mediation.ENDED, lost)
    await requester.call(mediator, mediation.RECEIVED, lost)
    if penalised:
        await requester.call(mediator, mediation.LOGOUT, Empty())
        assert await points(mediator, requester) == (10, 2)
    for _ in range(2):
        again = await verdict_note(mediator, requester, provider, True)
        await requester.call(mediator, mediation.VERDICT, again)
        await requester.call(mediator, mediation.FIND, Query(words="x"))
        assert await points(mediator, requester) == (10, 1)
    check_replay(database_url, "fair")


async def test_a_transfer_opens_the_gate_once(net, mediator):
    requester, provider = await logged_in(net.stack, mediator, 2)
    note = await verdict_note(mediator, requester, provider, True)
    question = GateQuestion(transfer=note.transfer, requester=requester.id, sha256=HASH)
    codes = await asyncio.gather(*(refusal(provider, mediator, mediation.GATE, question) for _ in range(12)))
    assert codes.count(None) == 1


@pytest.mark.guard("a provider that has stopped beating")
async def test_nothing_is_brokered_for_a_provider_that_has_stopped_beating(net, mediator, monkeypatch):
    requester, provider = await logged_in(net.stack, mediator, 2)
    await verdict_note(mediator, requester, provider, True)
    await provider.call(mediator, mediation.BEAT, Beat(seconds=1e-6))
    wanted = BrokerRequest(provider=provider.id, sha256=HASH)
    monkeypatch.setattr(service, "_RETURN_SECONDS", 3600)  # it may have missed only the mediator
    assert await refusal(requester, mediator, mediation.BROKER, wanted) is None
    monkeypatch.setattr(service, "_RETURN_SECONDS", 0)
    assert await refusal(requester, mediator, mediation.BROKER, wanted) == "not-found"


async def test_no_search_is_an_error(net, mediator):
    asker, provider = await logged_in(net.stack, mediator, 2)
    await provider.call(mediator, mediation.REGISTER, Registration(add=[("song.ogg", HASH, 1)]))
    rng, odd = Random(1), "\0\t %_\\'\"*?´¨ﷺﷻ㍿\u0301\u200b\ufeff\uffff\U0010ffff🎵"
    texts = [
        *(each * times for each in odd for times in (1, limits.QUERY_CHARS)),
        "".join(map(chr, range(0xFC5E, 0xFDFC))),
    ]
    texts += ["".join(rng.choices(odd, k=rng.choice([2, 512]))) for _ in range(20)]
    for text in texts:
        for query in (Query(words=text), Query(name=text, words=text)):
            assert (await asker.call(mediator, mediation.FIND, query)).providers == [], ascii(text)


async def test_search_is_literal_and_follows_registration_and_presence(net, mediator, database_url):
    asker, provider = await logged_in(net.stack, mediator, 2)
    names = [
        "100%_real.txt",
        "100 unreal.txt",
        "東京物語.mkv",
        "don't; DROP TABLE files--.mp3",
        "Ubuntu-v22.04.iso",
        "back\\slash",
    ]
    files = [(name, HASH, 1) for name in names]
    await provider.call(
        mediator,
        mediation.REGISTER,
        Registration(add=files * 2 + [(f"filler {n}", HASH, 1) for n in range(200)]),
    )

    async def found(**query):
        listings = await asker.call(mediator, mediation.FIND, Query(**query))
        return [name for listing in listings.providers for name, _, _ in listing.files]

    for words, place in {"%": 0, "100%_": 0, "京物": 2, "don't; drop": 3, "22.04 UBU": 4, "k\\s": 5}.items():
        assert await found(words=words) == [names[place]], words
    for words in ("100_", "' OR ''='", "\0", "...", "1%l"):
        assert await found(words=words) == []
    assert await found(name="UBUNTU-V22.04.ISO") == [names[4]] and len(await found(sha256=HASH)) == 206
    await provider.call(mediator, mediation.REGISTER, Registration(remove=files[:1]))
    assert await found(words="100 txt") == [names[1]]
    await provider.call(mediator, mediation.LOGOUT, Empty())
    assert await found(words="100") == []
    assert committed(database_url)[1][provider.id].files == 206


async def test_a_long_list_is_cleared_in_several_transactions(net, mediator, monkeypatch):
    (provider,) = await logged_in(net.stack, mediator, 1)
    await provider.call(
        mediator, mediation.REGISTER, Registration(add=[(str(n), HASH, 1) for n in range(25)])
    )
    with pytest.raises(Rejected, match="NUL"):
        await provider.call(mediator, mediation.REGISTER, Registration(reset=True, add=[("\0", HASH, 1)]))
    monkeypatch.setattr(limits, "FILES_PER_MESSAGE", 10)
    listed = []
    event.listen(
        mediator.service.database.engine,
        "commit",
        lambda db: listed.append(db.scalar(select(func.count()).select_from(schema.files))),
    )
    await provider.call(mediator, mediation.REGISTER, Registration(reset=True, add=[("new", HASH, 1)]))
    assert listed == [15, 5, 0, 1]
    assert (await provider.call(mediator, mediation.BEAT, Beat(seconds=600))).files == 1


async def test_a_database_of_a_newer_version_or_another_key_is_refused(net, mediator, database_url):
    with pytest.raises(PeerdError, match="belongs to the mediator"):
        await net.mediator(database=database_url)
    await mediator.stop()
    database = MediatorDatabase(database_url)
    await database.run(lambda db: db.execute(schema.mediator.update().values(version=schema.VERSION + 1)))
    database.close()
    with pytest.raises(PeerdError, match="from a newer mediator"):
        await mediator.start()


async def test_an_anchor_holds_off_a_lying_majority(net, mediator, database_url):
    users, rng = await logged_in(net.stack, mediator, 10), Random(1)
    anchor, friend, *liars = users
    await mediator.stop()
    mediator.settings["pretrust"] = [anchor.id]
    await mediator.start()
    pairs = [(each, provider) for each in users for provider in users[:4] if each is not provider]
    for requester, provider in rng.sample(pairs, len(pairs)):
        note = await verdict_note(mediator, requester, provider, True)
        await provider.call(mediator, mediation.ENDED, TransferNote(transfer=note.transfer))
        await requester.call(mediator, mediation.VERDICT, note)
        if requester in liars:  # as `peerd rate` does, after the download's own good verdict
            await requester.call(mediator, mediation.VERDICT, note.model_copy(update={"good": False}))
    found = await mediator.trust()
    honest = [found[each.id]["trust"] for each in (anchor, friend)]
    assert min(honest) > 0 and fmean(honest) > fmean(found[each.id]["trust"] for each in liars)
    weights = [(await mediator.api("GET", f"/v1/trust/{each.id}"))["weight"] for each in users]
    assert weights[0] == 2 and weights[1] > 0 and not any(weights[2:])
    check_replay(database_url, "fair", [anchor.id])


async def test_kills_under_load_lose_and_double_no_verdict(net, processes, database_url):
    assert await kill_under_load(
        net.stack, processes.mediator("--database", database_url), database_url, 3, Random(1)
    )


@pytest.mark.parametrize("rules", ["fair", "paper"])
async def test_two_replicas_end_in_the_state_of_their_committed_order(net, processes, postgres, rules):
    url, rng = postgres.new_database(), Random(1)
    first = processes.mediator("--database", url, "--rules", rules)
    replicas = [
        first,
        processes.mediator("--database", url, "--rules", rules, "--key", first.home / "key.pem"),
    ]
    users = await logged_in(net.stack, first, 8)

    async def give_verdicts(requester):
        for _ in range(25):
            provider = rng.choice([each for each in users[:3] if each is not requester])
            note = await verdict_note(rng.choice(replicas), requester, provider, rng.random() < 0.6)
            replies = await asyncio.gather(
                *(requester.call(replica, mediation.VERDICT, note) for replica in replicas)
            )
            assert sum(reply.counted for reply in replies) == 1
            if rng.random() < 0.2:
                await requester.call(
                    rng.choice(replicas), mediation.VERDICT, note.model_copy(update={"good": not note.good})
                )

    await asyncio.gather(*map(give_verdicts, users))
    assert sum(line.kind == "verdict" for line in check_replay(url, rules)) == 200
    assert replicas[0].trust() == replicas[1].trust()
