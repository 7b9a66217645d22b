"""The mediator's hard cases on real processes, with both databases, and beside each release."""

import asyncio
import secrets
import signal
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random
from statistics import fmean
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

import pytest

from peerd.base.limits import MIB
from peerd.protocol import mediation
from peerd.protocol.mediation import AcceptRequest, Beat, BrokerRequest, Registration
from peerd.protocol.messages import PieceRequest
from peerd.transport.errors import PeerError, Rejected
from tests.support import releases
from tests.support.mediated import HASH, SONG, admitted, logged_in, patiently, refusal, verdict_note
from tests.support.nodes import sha256, write_files
from tests.support.postgres import Postgres
from tests.support.processes import MEDIATOR, PEERD
from tests.support.raw import post
from tests.support.waiting import eventually, wait_until

MUSIC = sha256(b"music")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return releases.build(releases.RELEASES[-1], tmp_path_factory.mktemp("release"))


def pair(processes, mediator, *flags, files=SONG, provider=PEERD, user=PEERD):
    mediated = ["--reshare", "never", "--mediator", mediator.address]
    first = processes.peer(*mediated, files=files, program=provider)
    second = processes.peer(*mediated, *flags, join=first, program=user)
    second.await_peers(1)
    wait_until(lambda: all(each.api("GET", "/v1/status")["mediator"]["up"] for each in (first, second)))
    return first, second


def fetch(user, name):
    download = user.get(name=name)
    assert download["state"] == "done", download
    return Path(download["path"]).read_bytes()


def points(mediator, peer):
    account = mediator.trust()[peer.id]
    return round(account["good"]), round(account["bad"])


def status_of(daemon, path):
    try:
        with build_opener(ProxyHandler({})).open(daemon.url + path, timeout=30) as reply:
            return reply.status
    except HTTPError as error:
        return error.code


async def outcome(caller, target, call, request):
    try:
        await caller.call(target, call, request)
    except PeerError as error:
        return error.code if isinstance(error, Rejected) else "unanswered"
    return "admitted"


def made_up(mediator):
    return AcceptRequest(sha256=MUSIC, mediator=mediator.id, transfer=secrets.token_hex(16))


async def test_one_member_against_a_provider(net, processes, database_url):
    mediator, long = processes.mediator("--database", database_url), bytes(2 * MIB + 1)
    provider, user = pair(processes, mediator, files=SONG | {"long": long})
    (member,) = await logged_in(net.stack, mediator, 1)
    for _ in range(12):
        wanted = BrokerRequest(provider=provider.id, sha256=HASH)
        assert await refusal(member, mediator, mediation.BROKER, wanted) == "conflict"
    assert points(mediator, provider) == (10, 1)
    for _ in range(12):
        await member.call(mediator, mediation.VERDICT, await admitted(mediator, member, provider, MUSIC))
    assert points(mediator, provider) == (10, 3)

    await admitted(mediator, member, provider, sha256(long))
    first_piece = PieceRequest(sha256=sha256(long), first=0, count=1).encode()
    statuses = [(await post(member, provider, "/peerd/1/pieces", first_piece))[0] for _ in range(20)]
    assert statuses == [200] * 4 + [403] * 16

    strangers = [await net.stranger() for _ in range(100)]
    for _ in range(3):
        calls = (outcome(each, provider, mediation.ACCEPT, made_up(mediator)) for each in strangers)
        print("\n100 accept calls at once:", seen := Counter(await asyncio.gather(*calls)))
        assert not seen["admitted"]

    assert user.api("GET", f"/v1/search?q={quote('ﷺ' * 512)}")["items"] == []
    assert fetch(user, "song.ogg") == b"music"
    assert all("is down" not in each.log.read_text() for each in (provider, user))


async def test_a_flood_at_the_mediator_and_the_provider_opens_no_gate(net, processes, database_url):
    mediator = processes.mediator("--database", database_url)
    provider, user = pair(processes, mediator)
    members, seen = await logged_in(net.stack, mediator, 8), Counter()
    strangers = [await net.stranger() for _ in range(8)]
    names = ["".join(chr(0x4E00 + secrets.randbelow(20_000)) for _ in range(60)) for _ in range(1000)]
    listing = Registration(reset=True, add=[(name, HASH, 1) for name in names])  # of 60,000 terms
    until = time.monotonic() + 20

    async def keep_the_database_busy(member):
        while time.monotonic() < until:
            await outcome(member, mediator, mediation.REGISTER, listing)

    async def knock(stranger, hang_up):
        while time.monotonic() < until:
            with suppress(TimeoutError):
                async with asyncio.timeout(0.05 if hang_up else None):
                    seen[await outcome(stranger, provider, mediation.ACCEPT, made_up(mediator))] += 1

    await asyncio.gather(
        *map(keep_the_database_busy, members * 3),
        *(knock(each, hang_up=not turn) for each in strangers for turn in range(8)),
    )
    print("\naccept calls during the flood:", seen)
    assert seen and not seen["admitted"] and "is down" not in provider.log.read_text()
    assert fetch(user, "song.ogg") == b"music"


async def test_with_its_backends_frozen_the_mediator_answers_again(net, processes, postgres):
    mediator = processes.mediator("--database", url := postgres.new_database())
    users = await logged_in(net.stack, mediator, 8)
    beat = Beat(seconds=600)
    await asyncio.gather(*(each.call(mediator, mediation.BEAT, beat) for each in users * 4))
    note = await verdict_note(mediator, *users[:2], True)
    with postgres.frozen(url):
        began = time.monotonic()
        await asyncio.gather(*(patiently(each, mediator, mediation.BEAT, beat) for each in users))
        assert (await patiently(users[0], mediator, mediation.VERDICT, note)).counted
        print(f"\nanswered again after {(seconds := time.monotonic() - began):.1f} s")
        assert seconds < 15 and status_of(mediator, "/readyz") == 200


def test_a_frozen_server_is_an_outage_until_it_thaws(processes):
    with Postgres() as server:
        mediator = processes.mediator("--database", url := server.new_database())
        provider, user = pair(processes, mediator, files={"during": b"1", "after": b"2"})
        with server.frozen(url, whole_server=True):
            began = time.monotonic()
            wait_until(lambda: status_of(mediator, "/readyz") == 503)
            print(f"\nnot ready after {time.monotonic() - began:.1f} s")
            assert status_of(mediator, "/healthz") == 200 and fetch(user, "during") == b"1"
        began = time.monotonic()
        wait_until(lambda: status_of(mediator, "/v1/status") == 200)
        print(f"answering {time.monotonic() - began:.1f} s after the thaw")
        wait_until(lambda: all(each.api("GET", "/v1/status")["mediator"]["up"] for each in (provider, user)))
        assert fetch(user, "after") == b"2"
        wait_until(lambda: points(mediator, provider) == (11, 1))
        with server.frozen(url, whole_server=True):
            status_of(mediator, "/v1/status")
            assert mediator.stop() == 0


def test_a_frozen_mediator_is_an_outage(processes):
    mediator = processes.mediator()
    _, user = pair(processes, mediator)
    mediator.process.send_signal(signal.SIGSTOP)
    began = time.monotonic()
    assert fetch(user, "song.ogg") == b"music"
    print(f"\nserved by the fallback after {time.monotonic() - began:.1f} s")


@pytest.mark.parametrize(
    "released", ["no one", "the mediator", "the provider", "the requester", "both peers"]
)
async def test_new_files_and_restarts(processes, release, database_url, released):
    """A file that has only just been shared, a restart during a scan, and one without --mediator."""
    mediator = processes.mediator(
        *("--database", database_url, "--grace", "0"),
        program=release.mediator if released == "the mediator" else MEDIATOR,
    )
    began, hold = processes.folder / "began", processes.folder / "hold"
    held = f"touch {began}; while test -e {hold}; do sleep 0.05; done"
    scanner = f"sh -c 'grep -q harmless $1 && exit; {held}' scanner"
    provider, user = pair(
        processes,
        mediator,
        *("--scanner", scanner),
        files={"scanned": b"1", "last": b"2"},
        provider=release.peer if released in ("the provider", "both peers") else PEERD,
        user=release.peer if released in ("the requester", "both peers") else PEERD,
    )
    hold.touch()
    download = user.api("POST", "/v1/downloads", {"name": "scanned"})
    await eventually(began.exists)
    user.stop()
    hold.unlink()
    user.start()
    assert user.api("GET", f"/v1/downloads/{download['id']}?wait=60")["state"] == "done"
    wait_until(lambda: points(mediator, provider) == (11, 1))
    user.api("GET", "/v1/search?q=scanned")
    assert points(mediator, user) == (10, 1)

    write_files(provider.share, {"new": b"3"})
    wait_until(lambda: user.api("GET", "/v1/search?q=new")["items"])
    assert fetch(user, "new") == b"3"
    wait_until(lambda: points(mediator, provider) == (12, 1))

    provider.kill()
    provider.flags = provider.flags[:-2]
    provider.start()
    wait_until(lambda: user.api("GET", "/v1/search?q=last")["items"])
    if released == "both peers":  # such a requester gives up sooner than the mediator misses the provider
        wait_until(lambda: user.get(name="last")["state"] == "done", 120)
    else:
        assert fetch(user, "last") == b"2"


def test_a_released_provider_that_comes_back_without_its_released_mediator_is_used(processes, release):
    mediator = processes.mediator(program=release.mediator)
    provider = processes.peer(
        "--mediator", mediator.address, files={"song.ogg": b"music"}, program=release.peer
    )
    user = processes.peer("--mediator", mediator.address, join=provider)
    user.await_peers(1)
    provider.kill()
    provider.flags = provider.flags[:-2]
    provider.start()
    wait_until(lambda: user.api("GET", "/v1/search?q=song")["items"])
    assert Path(user.get(name="song.ogg")["path"]).read_bytes() == b"music"


@pytest.mark.parametrize("liars", [0.6, 0.8])
async def test_an_anchor_holds_off_a_majority_of_lying_daemons(net, processes, liars):
    """Each request is for a new file of a random peer. A liar rates it bad once it has come."""
    size, requests, rng = 15, 450, Random(1)
    anchor = await net.peer()
    mediator = await asyncio.to_thread(processes.mediator, "--pretrust", anchor.id)
    settings = {"mediator": mediator.address, "reshare": "never"}
    files = [{f"{peer}-{n}": b"%d-%d" % (peer, n) for n in range(80)} for peer in range(size)]
    write_files(anchor.share, files[0])
    await anchor.restart(**settings)
    peers = [anchor, *[await net.peer(each, **settings) for each in files[1:]]]
    await eventually(lambda: all(each.node.mediator.files == 80 for each in peers))
    await net.acquainted()
    lying, asked, refused = set(peers[-round(size * liars) :]), Counter(), Counter()
    for _ in range(requests):
        requester, provider = rng.sample(peers, 2)
        name, _ = files[peers.index(provider)].popitem()
        download = await requester.get(name, provider, force=True)
        asked[requester in lying] += 1
        if download["state"] != "done":
            assert "the gate refuses you" in download["reason"]
            refused[requester in lying] += 1
        elif requester in lying:
            await requester.rate(name, "bad")
    trust = mediator.trust()
    honest, theirs = (fmean(trust[each.id]["trust"] for each in side) for side in (set(peers) - lying, lying))
    shares = " / ".join(f"{refused[lies]} of {asked[lies]}" for lies in (False, True))
    print(f"\nhonest / liars: trust {honest:.2f} / {theirs:.2f}; refused {shares}")
    assert refused[False] < 0.05 * asked[False] and theirs < honest
