"""The gate under load and in an outage, and what an admission is good for."""

import asyncio
import secrets
from time import monotonic

import pytest

from peerd.base import limits
from peerd.base.errors import Busy
from peerd.base.limits import MIB
from peerd.mediated import admissions, gatekeeper, outage
from peerd.mediated.admissions import IDLE_SECONDS, Admission, Admissions
from peerd.mediated.outage import SILENCE_SECONDS, Silence
from peerd.protocol import mediation, messages
from peerd.protocol.mediation import AcceptRequest
from peerd.protocol.messages import FileRequest, PieceRequest
from peerd.protocol.model import Empty
from tests.support.mediated import SONG, admitted, logged_in, refusal, user_of
from tests.support.nodes import sha256
from tests.support.raw import post
from tests.support.waiting import eventually

MUSIC = sha256(b"music")
LONG = bytes(2 * MIB + 1)


def made_up(mediator):
    return AcceptRequest(sha256=MUSIC, mediator=mediator.id, transfer=secrets.token_hex(16))


def unbrokered(mediator):
    return AcceptRequest(sha256=MUSIC, mediator=mediator.id, transfer=None)


async def first_piece(requester, provider):
    request = PieceRequest(sha256=sha256(LONG), first=0, count=1)
    return await post(requester, provider, "/peerd/1/pieces", request.encode())


async def test_a_burst_from_keys_that_never_logged_in_admits_none(net, database_url):
    mediator = await net.mediator(database=database_url)
    provider, user = await user_of(net, mediator, SONG), await user_of(net, mediator)
    await net.acquainted()
    strangers, link = [await net.stranger() for _ in range(5)], provider.node.mediator
    arrived, asking, most = [], 0, 0

    async def send_slowly(call, request, send=link._send):
        """The mediator is some way off, so that the whole burst comes before its first answer."""
        nonlocal asking, most
        asking += 1
        most = max(most, asking)
        try:
            if call is mediation.GATE:
                await eventually(lambda: arrived.count(True) >= 100)
                await asyncio.sleep(0.1)
            return await send(call, request)
        finally:
            asking -= 1

    for each in strangers:  # more handshakes at once than this would push each other out
        await asyncio.gather(*(refusal(each, provider, messages.PING, Empty()) for _ in range(20)))
    link._send = send_slowly
    keys = {each.id for each in strangers}
    provider.node.server.called.subscribe(lambda caller: arrived.append(caller.peer in keys))
    requests = [(each, make(mediator)) for each in strangers for make in [made_up] * 18 + [unbrokered] * 2]
    codes = await asyncio.gather(*(refusal(each, provider, mediation.ACCEPT, one) for each, one in requests))
    assert set(codes) <= {"refused", "busy"} and most < limits.CONNECTIONS_PER_PEER
    assert not net.logged("the mediator is down")
    assert await user.fetch("song.ogg") == b"music"


@pytest.mark.parametrize("how", ["busy", "hanging up"])
@pytest.mark.guard("a busy beat is no outage")
@pytest.mark.guard("a broken call is no outage")
async def test_a_mediator_that_cannot_keep_up_is_not_down(net, monkeypatch, how):
    monkeypatch.setattr(outage, "SILENCE_SECONDS", 0 if how == "busy" else 3600)
    mediator = await net.mediator()
    provider, user = await user_of(net, mediator, SONG), await user_of(net, mediator)
    await net.acquainted()
    server, stranger, turned_away = mediator.service.server, await net.stranger(), []

    async def turn_away(caller, request):
        turned_away.append(request.path.rpartition("/")[2])
        if how == "hanging up":
            caller.transport.abort()
        raise Busy("not now")

    with monkeypatch.context() as overload:
        overload.setattr(server, "_dispatch", turn_away)
        download = await user.begin("song.ogg")
        await eventually(
            lambda: turned_away.count("beat") + turned_away.count("login") >= 6 and "broker" in turned_away
        )
        for request in (made_up(mediator), unbrokered(mediator)):
            assert await refusal(stranger, provider, mediation.ACCEPT, request) == "busy"
    assert (await user.finish(download))["state"] == "done"
    assert not net.logged("the mediator is down")


async def test_a_mediator_that_only_hangs_up_is_down_in_the_end(net, monkeypatch):
    monkeypatch.setattr(outage, "SILENCE_SECONDS", 0.5)
    mediator = await net.mediator()
    provider = await user_of(net, mediator, SONG)

    async def hang_up(caller, request):  # as a proxy does when nothing is behind it
        caller.transport.abort()
        raise Busy("unheard")

    monkeypatch.setattr(mediator.service.server, "_dispatch", hang_up)
    await eventually(lambda: provider.node.mediator.up is False)
    assert await refusal(await net.stranger(), provider, mediation.ACCEPT, unbrokered(mediator)) is None


def test_silence_needs_two_beats_and_time_and_no_answer_between():
    silence = Silence()
    silence.note_failure(0)
    assert not silence.is_outage(100)
    silence.note_failure(1)
    assert not silence.is_outage(SILENCE_SECONDS - 1) and silence.is_outage(SILENCE_SECONDS)
    silence.note_answer()
    silence.note_failure(100)
    assert not silence.is_outage(200)


@pytest.mark.guard("an admission's bytes")
async def test_an_admission_is_spent_by_ranges_that_never_finish_the_file(net, database_url):
    mediator = await net.mediator(database=database_url)
    provider = await user_of(net, mediator, {"long": LONG})
    (requester,) = await logged_in(net.stack, mediator, 1)
    await admitted(mediator, requester, provider, sha256(LONG))
    replies = [await first_piece(requester, provider) for _ in range(6)]
    assert [status for status, _ in replies] == [200] * 4 + [403] * 2 and b"is spent" in replies[-1][1]
    await admitted(mediator, requester, provider, sha256(LONG))
    assert (await first_piece(requester, provider))[0] == 200


@pytest.mark.guard("an admission's age")
async def test_an_admission_lapses_however_often_it_is_used(net, monkeypatch):
    mediator = await net.mediator()
    provider = await user_of(net, mediator, {"long": LONG})
    (requester,) = await logged_in(net.stack, mediator, 1)
    await admitted(mediator, requester, provider, sha256(LONG))
    statuses, request = [], FileRequest(sha256=sha256(LONG)).encode()
    for minutes in (3, 6, 9):
        monkeypatch.setattr(gatekeeper, "monotonic", lambda ahead=60 * minutes: monotonic() + ahead)
        statuses.append((await post(requester, provider, "/peerd/1/piece-list", request))[0])
    assert statuses == [200, 200, 403]


async def test_a_download_whose_admission_lapses_asks_the_gate_again(net, monkeypatch):
    mediator = await net.mediator()
    provider, user = await user_of(net, mediator, {"long": LONG}), await user_of(net, mediator)
    await net.acquainted()
    spend, allowed = Admission.spend, iter([True, False])
    monkeypatch.setattr(Admission, "spend", lambda *given: next(allowed, True) and spend(*given))
    assert await user.fetch("long") == LONG and not user.bad_verdicts
    assert provider.node.uploads.bytes_sent < 2 * len(LONG)


def test_an_idle_admission_lapses_and_a_flood_pushes_out_only_its_own(monkeypatch):
    large = Admission.of(None, 1 << 30, 0)
    assert not large.has_lapsed(IDLE_SECONDS) and large.has_lapsed(IDLE_SECONDS + 1)
    monkeypatch.setattr(admissions, "_MOST", 10)
    held = Admissions()
    held.add("honest", "file", large, 0)
    for number in range(100):
        held.add("flood", str(number), Admission.of(None, 1, 0), 0)
    assert held.get("honest", "file") and [n for n in range(100) if held.get("flood", str(n))] == [
        *range(91, 100)
    ]
    held.add("later", "file", large, 2 * IDLE_SECONDS)
    assert held.get("honest", "file") and not held.get("flood", "99")


@pytest.mark.guard("a slow first login")
async def test_a_requester_whose_first_login_is_slow_is_not_refused(net):
    mediator = await net.mediator()
    provider, service = await user_of(net, mediator, SONG), mediator.service
    asked = asyncio.Event()

    async def login(caller, beat):
        if not asked.is_set() and caller.peer != provider.id:
            raise Busy("not now")
        return await service._login(caller, beat)

    service.server.answer(mediation.LOGIN, login)
    user = await net.peer(mediator=mediator.address)
    download = await user.begin("song.ogg")
    await user.waiting(download)
    asked.set()
    assert (await user.finish(download))["state"] == "done"
