"""Whole daemons that use a mediator."""

import pytest

from mediator.store import schema
from peerd.base import limits
from peerd.base.errors import OwnFault
from peerd.protocol import mediation, messages
from peerd.protocol.mediation import AcceptRequest, BrokerRequest
from peerd.protocol.messages import PieceRequest
from peerd.transport.errors import Rejected
from tests.support.mediated import SONG, counted, logged_in, set_points, user_of
from tests.support.nodes import SCANNER, sha256
from tests.support.raw import post
from tests.support.waiting import eventually


@pytest.fixture
async def mediator(net):
    return await net.mediator()


async def test_verdicts_and_corrections_reach_the_mediator_and_steer_others(net, mediator):
    honest, polluter = await user_of(net, mediator, SONG), await user_of(net, mediator, {"song.ogg": b"EVIL"})
    first, second = await user_of(net, mediator, scanner=SCANNER), await user_of(net, mediator)
    await net.acquainted()  # through the mediator alone
    await first.get("song.ogg", polluter)
    await first.fetch("song.ogg")
    await counted(mediator, polluter, 10, 2)
    await counted(mediator, honest, 11, 1)
    best = (await second.search("song"))["items"][0]["providers"][0]
    assert (best["peer"], best["score"]) == (honest.id, pytest.approx(10 / 12 + 9 / 11))
    assert await second.fetch("song.ogg") == b"music"
    await second.rate("song.ogg", "bad")
    await counted(mediator, honest, 11, 2)


async def test_a_providers_lists_are_forgotten_with_its_trust(net, mediator):
    provider, user = await user_of(net, mediator, SONG), await user_of(net, mediator)
    await net.acquainted()
    await user.search("song")
    link, requester = user.node.mediator, user.node.broker
    assert provider.id in requester._lists
    link.note_trust({f"other{number}": 0.0 for number in range(2 * limits.PEERS)})
    link.changed.emit()
    assert not requester._lists


async def test_a_refused_user_sees_both_values_and_the_next_provider_is_tried(net):
    mediator = await net.mediator(rules="paper")
    lofty, lowly = await user_of(net, mediator, SONG), await user_of(net, mediator, SONG)
    newcomer = await user_of(net, mediator)
    await set_points(mediator, lofty, good=19)
    await net.acquainted()
    download = await newcomer.get("song.ogg")
    assert [(each["peer"], each["outcome"]) for each in download["attempts"]] == [
        (lofty.id, "refused"),
        (lowly.id, "good"),
    ]
    assert all(part in download["attempts"][0]["detail"] for part in ("0.818", "0.900", "cap is 1"))
    assert (await newcomer.get("song.ogg", lofty, force=True))[
        "state"
    ] == "refused" and not newcomer.bad_verdicts


async def test_the_gate_cannot_be_got_around(net, mediator):
    provider = await user_of(net, mediator, SONG)
    outsider, cheat, digest = await net.peer(), await net.stranger(), sha256(b"music")
    refusal = await outsider.get("song.ogg")
    assert (
        refusal["state"] == "refused" and f"--mediator {mediator.id}@{mediator.address}" in refusal["reason"]
    )
    for call, request in [
        (messages.PIECES, PieceRequest(sha256=digest, first=0, count=1)),
        (mediation.ACCEPT, AcceptRequest(sha256=digest, mediator=mediator.id, transfer=None)),  # "it is down"
        (mediation.ACCEPT, AcceptRequest(sha256=digest, mediator=mediator.id, transfer="0" * 32)),
    ]:
        with pytest.raises(Rejected, match="mediator"):
            await cheat.call(provider, call, request)
    assert provider.node.uploads.bytes_sent == 0


async def test_a_provider_without_a_mediator_still_serves_those_with_one(net, mediator):
    user = await user_of(net, mediator)
    await net.peer(SONG)
    await net.acquainted()
    assert await user.fetch("song.ogg") == b"music"


async def test_an_outage(net, mediator):
    provider = await user_of(net, mediator, {"before": b"1", "during": b"2"})
    user, outcast = await user_of(net, mediator), await user_of(net, mediator)
    await set_points(mediator, outcast, bad=100)
    await net.acquainted()
    await user.fetch("before")
    await counted(mediator, provider, 11, 1)
    await eventually(lambda: provider.node.mediator.trust.get(outcast.id, 1) < 0)
    await mediator.stop()

    assert await user.fetch("during") == b"2"
    assert "the gate refuses you" in (await outcast.get("during"))["reason"]
    assert net.logged("the mediator is down") and not (await user.api("GET", "/v1/status"))["mediator"]["up"]
    await user.rate("before", "bad")
    await user.restart()  # the correction waits on disk

    await mediator.start()
    await counted(mediator, provider, 10, 2)
    assert [(await user.trust())[provider.id][kind] for kind in ("good", "bad")] == [1, 1]


async def test_the_mediators_key_is_pinned(net, mediator):
    user = await user_of(net, mediator)
    await mediator.stop()
    impostor = await net.mediator(listen=mediator.address)
    await user.restart()
    await eventually(lambda: net.logged("If its key has rightly changed"))
    assert await impostor.trust() == {}
    await user.restart(mediator=f"{impostor.id[:12]}@{impostor.address}")
    await eventually(lambda: user.node.mediator.up)
    assert user.node.mediator.key == impostor.id


@pytest.mark.parametrize("faults", [0, 2])
async def test_registration_follows_the_share(net, mediator, monkeypatch, faults):
    provider = await user_of(net, mediator, SONG)
    link, errors = provider.node.mediator, [OwnFault("too many open files")] * faults

    async def call_or_fail(call, request, original=link.call, **more):
        if errors and call is mediation.REGISTER and request.add:
            raise errors.pop()
        return await original(call, request, **more)

    monkeypatch.setattr(link, "call", call_or_fail)
    (provider.share / "song.ogg").rename(provider.share / "tune.ogg")

    async def listed():
        return await mediator.service.database.run(
            lambda db: list(db.scalars(schema.files.select().with_only_columns(schema.files.c.name)))
        ) == ["tune.ogg"]

    await eventually(listed)


async def test_an_admission_opens_only_its_own_file_to_its_own_requester(net, mediator):
    provider = await user_of(net, mediator, {**SONG, "other.ogg": b"other"})
    admitted, bystander = await logged_in(net.stack, mediator, 2)
    song = sha256(b"music")
    brokered = await admitted.call(
        mediator, mediation.BROKER, BrokerRequest(provider=provider.id, sha256=song)
    )
    accept = AcceptRequest(sha256=song, mediator=mediator.id, transfer=brokered.transfer)
    await admitted.call(provider, mediation.ACCEPT, accept)

    async def statuses(caller, content):
        request = PieceRequest(sha256=sha256(content), first=0, count=1).encode()
        calls = ("piece-list", "pieces")
        return [(await post(caller, provider, f"/peerd/1/{call}", request))[0] for call in calls]

    assert await statuses(admitted, b"other") == await statuses(bystander, b"music") == [403, 403]
    assert await statuses(admitted, b"music") == [200, 200]
