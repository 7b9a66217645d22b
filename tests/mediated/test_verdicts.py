"""What a verdict needs before it counts, and that no provider gets round one."""

import asyncio

import pytest

from mediator.store import schema
from peerd.base import limits
from peerd.base.errors import Busy, NotFound
from peerd.mediated.registration import Registrar
from peerd.protocol import mediation
from peerd.protocol.mediation import Acceptance, AcceptRequest, BrokerRequest, Registration, VerdictNote
from peerd.protocol.model import Empty
from tests.support.mediated import (
    HASH,
    SONG,
    admitted,
    check_replay,
    counted,
    logged_in,
    points,
    refusal,
    user_of,
)
from tests.support.nodes import sha256
from tests.support.waiting import eventually


@pytest.mark.guard("brokered only if listed")
async def test_a_made_up_file_is_neither_brokered_nor_accepted(net, mediator, database_url):
    provider = await user_of(net, mediator, SONG)
    (smearer,) = await logged_in(net.stack, mediator, 1)
    wanted = BrokerRequest(provider=provider.id, sha256=HASH)
    assert await refusal(smearer, mediator, mediation.BROKER, wanted) == "conflict"

    # The mediator's list may be behind the share.
    await provider.node.mediator.call(
        mediation.REGISTER, Registration(add=[("gone", HASH, 1)], remove=[("song.ogg", sha256(b"music"), 5)])
    )
    transfer = (await smearer.call(mediator, mediation.BROKER, wanted)).transfer
    accept = AcceptRequest(sha256=HASH, mediator=mediator.id, transfer=transfer)
    assert await refusal(smearer, provider, mediation.ACCEPT, accept) == "not-found"
    verdict = VerdictNote(transfer=transfer, good=False)
    assert await refusal(smearer, mediator, mediation.VERDICT, verdict) == "refused"
    assert check_replay(database_url, "fair") == []


@pytest.mark.parametrize(("rules", "bad"), [("fair", 3), ("paper", 13)])
async def test_twelve_verdicts_by_one_key_on_a_real_file(net, database_url, rules, bad):
    mediator = await net.mediator(database=database_url, rules=rules)
    provider = await user_of(net, mediator, SONG)
    (smearer,) = await logged_in(net.stack, mediator, 1)
    for note in [await admitted(mediator, smearer, provider, sha256(b"music")) for _ in range(12)]:
        await smearer.call(mediator, mediation.VERDICT, note)
    assert await points(mediator, provider) == (10, bad) and len(check_replay(database_url, rules)) == 12


@pytest.mark.parametrize("why", ["not yet", "no room"])
async def test_a_file_that_is_not_listed_is_listed_when_it_is_asked_for(net, monkeypatch, why):
    mediator = await net.mediator()
    if why == "no room":
        monkeypatch.setattr(limits, "FILES_PER_PEER", 1)
    else:

        async def stay_behind(self, offered=Registrar._offered):
            return dict(sorted((await offered(self)).items())[:1])

        monkeypatch.setattr(Registrar, "_offered", stay_behind)
    provider = await net.peer({"one": b"1", "two": b"2"}, mediator=mediator.address)
    user = await user_of(net, mediator)
    await eventually(lambda: provider.node.mediator.files == 1)
    await net.acquainted()
    assert [await user.fetch("one"), await user.fetch("two")] == [b"1", b"2"]
    await counted(mediator, provider, 12, 1)


@pytest.mark.parametrize("dodge", ["knows no such call", "lists nothing"])
async def test_a_provider_that_is_logged_in_is_not_used_without_a_transfer(net, dodge):
    mediator = await net.mediator()
    provider, user = await user_of(net, mediator, SONG), await user_of(net, mediator)
    await net.acquainted()

    async def accept(caller, request):
        if dodge == "knows no such call":
            raise NotFound("no such call")
        return Acceptance()

    provider.node.server.answer(mediation.ACCEPT, accept)
    provider.node.provider._gate.check = lambda *_: lambda size: None
    if dodge == "lists nothing":
        await mediator.service.database.run(lambda db: db.execute(schema.files.delete()))
    assert "mediator" in (await user.waiting(await user.begin("song.ogg")))["reason"]
    assert provider.node.uploads.bytes_sent == 0


async def test_a_provider_that_crashes_and_restarts_without_the_mediator_is_used_and_rated(net, mediator):
    provider, user = await user_of(net, mediator, SONG), await user_of(net, mediator)
    await net.acquainted()

    await provider.restart(mediator=None, listen=provider.address, join=[user.address])
    never_logged_off = schema.presence.update().values(online_until=2e10)
    await mediator.service.database.run(lambda db: db.execute(never_logged_off))
    await net.acquainted()
    assert await user.fetch("song.ogg") == b"music"
    await counted(mediator, provider, 11, 1)


async def test_a_provider_that_logs_off_loses_its_good_score(net):
    mediator = await net.mediator()
    provider, user = await user_of(net, mediator, SONG), await user_of(net, mediator)
    await net.acquainted()

    def score():
        return user.node.reputation.scores([provider.id])[provider.id]

    await eventually(lambda: score() == pytest.approx(9 / 11))
    await provider.restart(mediator=None, listen=provider.address, join=[user.address])
    await net.acquainted()
    await eventually(lambda: score() == 0)
    assert await user.fetch("song.ogg") == b"music"


async def test_a_restart_during_a_scan_costs_no_point(net, mediator):
    provider = await user_of(net, mediator, SONG)
    began, may_end = net.folder / "began", net.folder / "may-end"
    held = f"touch {began}; until test -e {may_end}; do sleep 0.05; done"
    scanner = f"sh -c 'grep -q harmless $1 && exit; {held}' scanner"
    user = await user_of(net, mediator, scanner=scanner)
    await net.acquainted()
    download = await user.begin("song.ogg")
    await eventually(began.exists)
    await user.search("song")
    await user.restart()
    await user.search("song")
    assert await points(mediator, user) == (10, 1)
    may_end.touch()
    assert (await user.finish(download))["state"] == "done"
    await counted(mediator, provider, 11, 1)
    await user.search("song")
    assert await points(mediator, user) == (10, 1)


@pytest.mark.guard("owed verdicts before a search")
async def test_a_verdict_that_waited_on_the_disk_goes_before_the_next_search(net):
    mediator = await net.mediator(grace=0)
    provider, user = await user_of(net, mediator, SONG), await user_of(net, mediator)
    await net.acquainted()
    service, taking = mediator.service, asyncio.Event()

    async def verdict(caller, note):
        if not taking.is_set():
            raise Busy("not now")
        return await service._verdict(caller, note)

    async def crash(caller, request):
        return Empty()

    service.server.answer(mediation.VERDICT, verdict)
    service.server.answer(mediation.LOGOUT, crash)
    await user.fetch("song.ogg")
    ended = schema.transfers.select().where(schema.transfers.c.ended_at.is_not(None))
    await eventually(lambda: service.database.run(lambda db: db.execute(ended).all()))
    await user.restart()
    await eventually(lambda: user.node.mediator.up)
    await user.search("song")
    taking.set()
    await counted(mediator, provider, 11, 1)
    assert await points(mediator, user) == (10, 1)


async def test_a_search_of_odd_characters_finds_nothing_and_harms_no_one(net, mediator):
    await user_of(net, mediator, SONG)
    user = await user_of(net, mediator)
    await net.acquainted()
    found = await user.search("ﷺ" * limits.QUERY_CHARS)
    assert (found["items"], found["complete"]) == ([], True) and not net.logged("database")
