"""From a wish to a file and a verdict."""

import asyncio
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest
from aiohttp import web

from peerd.base.limits import MIB
from peerd.download.disk.names import safe_name
from peerd.node.node import Parts
from peerd.protocol.pieces import list_hash
from peerd.share.provider import Provider
from peerd.transport.identity import Identity
from tests.support.nodes import SCANNER, sha256
from tests.support.waiting import eventually

BIG = Random(1).randbytes(12 * MIB + 17)


def offering(**changes):
    class Misdescribing(Provider):
        async def matches(self, *arguments):
            return [file._replace(**changes) for file in await super().matches(*arguments)]

    return Parts(provider=Misdescribing)


class Corrupting(Provider):
    async def _read(self, reader, piece):
        return bytes(len(await super()._read(reader, piece)))


class FalseList(Corrupting):
    """Signs a piece list that fits its wrong bytes."""

    digests = b"".join(
        bytes.fromhex(sha256(bytes(min(MIB, len(BIG) - start)))) for start in range(0, len(BIG), MIB)
    )

    async def matches(self, *arguments):
        return [file._replace(pieces=list_hash(self.digests)) for file in await super().matches(*arguments)]

    async def _find(self, *arguments):
        return (await super()._find(*arguments))._replace(digests=self.digests)


class UnsignedList(Corrupting):
    """Signs the true piece list, and sends one that fits its wrong bytes."""

    async def _find(self, *arguments):
        return (await super()._find(*arguments))._replace(digests=FalseList.digests)


class Dripping(Provider):
    async def _on_pieces(self, caller, wanted, request):
        first = wanted.first * MIB
        data = BIG[first : first + wanted.count * MIB]
        response = web.StreamResponse(headers={"Content-Length": str(len(data))})
        await response.prepare(request)
        with suppress(ConnectionError):
            for byte in data:
                await response.write(bytes([byte]))
                await asyncio.sleep(0.05)
        return response


class BreakingOff(Provider):
    """Every reply ends after two pieces."""

    async def _read(self, reader, piece):
        reader.served = getattr(reader, "served", set()) | {piece}
        if len(reader.served) > 2:
            await eventually(lambda: self.received() >= piece * MIB)
            raise ConnectionResetError
        return await super()._read(reader, piece)


async def pin(peer, other):
    await peer.api("PUT", f"/v1/trust/{other.id}/stance", {"stance": "pinned"})


async def test_after_a_bad_file_the_next_version_is_tried_unasked(net):
    honest, polluter = await net.peer({"song.ogg": b"music"}), await net.peer({"song.ogg": b"EVIL"})
    peer = await net.peer(scanner=SCANNER)
    await net.acquainted()
    await pin(peer, polluter)
    download = await peer.get("song.ogg")
    assert [(each["peer"], each["outcome"]) for each in download["attempts"]] == [
        (polluter.id, "bad"),
        (honest.id, "good"),
    ]
    assert peer.downloaded() == {"song.ogg": b"music"} and peer.bad_verdicts == {polluter.id: 1}
    assert [path.read_bytes() for path in peer.home.quarantine.iterdir()] == [b"EVIL"]
    assert [each["peer"] for each in (await peer.get("song.ogg"))["attempts"]] == [honest.id]


async def test_several_titles_are_listed_and_an_exact_name_is_not_ambiguous(net):
    await net.peer({"live.ogg": b"1", "live.ogg.txt": b"2", "studio.ogg": b"3"})
    peer = await net.peer()
    ambiguous, missing = await peer.get("ogg"), await peer.get("nothing")
    assert (ambiguous["code"], missing["code"]) == ("invalid", "not-found")
    assert ambiguous["reason"].split("\n  ")[1:] == ["live.ogg", "live.ogg.txt", "studio.ogg"]
    assert (await peer.fetch("LIVE.ogg"), await peer.fetch("studio")) == (b"1", b"3")


async def test_nothing_is_overwritten(net):
    covers = {f"{album}/cover.jpg": album.encode() for album in "xyz"}
    await net.peer({**covers, "A.txt": b"upper", "a.txt": b"lower", "empty": b""})
    peer = await net.peer()
    for content in [*covers.values(), b"x"]:
        await peer.fetch(sha256=sha256(content))
    await asyncio.gather(*map(peer.fetch, ["A.txt", "a.txt", "a.txt", "empty"]))
    kept = {"cover.jpg": b"x", "cover (2).jpg": b"y", "cover (3).jpg": b"z"}
    assert peer.downloaded() == kept | {"A.txt": b"upper", "a.txt": b"lower", "empty": b""}


@pytest.mark.parametrize(
    ("offered", "stored"),
    [
        ("東" * 128 + ".mkv", "東" * 78 + ".mkv"),
        ("a:b?.mp3", "a_b_.mp3"),
        ("../x", "_.._x"),
        ("..", "_"),
        ("/etc/passwd", "_etc_passwd"),
        ("\x1b[2Jred\0.txt", "_[2Jred_.txt"),
        ("exe.\u202etxt", "exe._txt"),
        ("-rf", "_-rf"),
        ("CON.txt", "_CON.txt"),
    ],
)
def test_an_offered_name_becomes_a_legal_one(offered, stored):
    assert safe_name(offered) == stored


async def test_a_hostile_name_stays_inside_the_downloads_folder(net):
    await net.peer({"file": b"content"}, parts=offering(name="../../\x1b]0;x\a" + "東" * 200 + ".mp3"))
    peer = await net.peer()
    path = Path((await peer.get(sha256=sha256(b"content")))["path"])
    assert (path.parent, path.suffix, path.read_bytes()) == (peer.home.downloads, ".mp3", b"content")


async def test_an_offer_too_large_for_the_disk_is_refused_with_the_reason(net):
    await net.peer({"huge": b"x"}, parts=offering(size=2 << 40))
    peer = await net.peer()
    download = await peer.get("huge")
    assert download["state"] == "refused" and "needs 2.2 TB" in download["reason"]
    assert not peer.partials() and not peer.bad_verdicts


async def test_several_providers_share_one_download(net):
    providers = [await net.peer({"big": BIG}, upload_limit="8MB") for _ in range(3)]
    peer = await net.peer()
    await net.acquainted()
    assert await peer.fetch("big") == BIG
    assert {each: tally.good for each, tally in peer.node.reputation.tallies.items()} == {
        each.id: 1 for each in providers
    }


@pytest.mark.parametrize("cheat", [Corrupting, FalseList])
@pytest.mark.parametrize("picked_first", [True, False])
async def test_wrong_bytes_are_pinned_on_their_sender_alone(net, cheat, picked_first):
    honest = await net.peer({"big": BIG}, upload_limit="30MB")
    liar = await net.peer({"big": BIG}, parts=Parts(provider=cheat))
    peer = await net.peer()
    await net.acquainted()
    await pin(peer, liar if picked_first else honest)
    assert await peer.fetch("big") == BIG
    assert peer.bad_verdicts == ({liar.id: 1} if picked_first or cheat is Corrupting else {})
    await peer.rate("big", "good")  # the file is good, but what the liar sent was not the file
    assert (await peer.trust())[liar.id]["good"] == 0


@pytest.mark.guard("the piece list against the offer")
async def test_a_piece_list_that_is_not_the_signed_one_cannot_frame_an_honest_provider(net):
    await net.peer({"big": BIG})
    liar, peer = await net.peer({"big": BIG}, parts=Parts(provider=UnsignedList)), await net.peer()
    await net.acquainted()
    await pin(peer, liar)
    download = await peer.get("big")
    assert peer.bad_verdicts == {liar.id: 1} and peer.downloaded() == {"big": BIG}
    assert "piece list" in download["attempts"][0]["detail"]


@pytest.mark.parametrize("forgery", ["another key", "another body"])
@pytest.mark.guard("an offer's signature")
async def test_an_offer_counts_only_under_its_providers_signature(net, forgery):
    class Forging(Provider):
        async def _on_search(self, caller, query):
            signed = await super()._on_search(caller, query)
            if forgery == "another key":
                return signed.model_copy(update={"signature": Identity("peerd").sign("offer", signed.body)})
            return signed.model_copy(update={"body": signed.body.replace(b'"size":5', b'"size":6')})

    await net.peer({"song.ogg": b"music"}, parts=Parts(provider=Forging))
    peer = await net.peer()
    found = await peer.search("song")
    assert (found["items"], found["complete"]) == ([], False)


@pytest.mark.guard("damage on our own disk")
async def test_damage_on_our_own_disk_blames_no_one(net):
    damaged = asyncio.Event()

    class FirstPieceLast(Provider):
        """So that the others are hashed as they are read back from the disk."""

        async def _read(self, reader, piece):
            if piece == 0:
                await damaged.wait()
            return await super()._read(reader, piece)

    for _ in range(2):
        await net.peer({"big": BIG}, parts=Parts(provider=FirstPieceLast))
    peer = await net.peer()
    await net.acquainted()
    download = await peer.begin("big")
    await eventually(lambda: peer.record(download).received > 4 * MIB)
    with peer.partials()[0].open("r+b") as partial:
        partial.seek(5 * MIB)
        partial.write(b"damage")
    damaged.set()
    assert (await peer.finish(download))["state"] == "done"
    assert peer.downloaded() == {"big": BIG} and not peer.bad_verdicts


async def test_a_lone_provider_is_caught_by_the_whole_hash(net):
    liar = await net.peer({"big": BIG}, parts=Parts(provider=Corrupting))
    peer = await net.peer()
    assert (await peer.get("big"))["state"] == "refused"
    assert peer.bad_verdicts == {liar.id: 1} and not peer.downloaded() and not peer.partials()


async def test_a_dripping_providers_pieces_are_handed_on(net):
    slow, fast = await net.peer({"big": BIG}, parts=Parts(provider=Dripping)), await net.peer({"big": BIG})
    peer = await net.peer(stall_timeout=3600)
    await net.acquainted()
    await pin(peer, slow)
    assert (await peer.get("big"))["providers"] == [fast.id]
    assert peer.downloaded() == {"big": BIG} and not peer.bad_verdicts


async def test_a_download_that_breaks_off_again_and_again_goes_on_while_it_gains(net):
    provider = await net.peer({"big": BIG[: 9 * MIB]}, parts=Parts(provider=BreakingOff))
    peer = await net.peer()
    provider.node.provider.received = lambda: next(iter(peer.node.downloads.all.values())).current.received
    download = await peer.get("big")
    assert [each["outcome"] for each in download["attempts"]] == ["failed", "good"]  # the last of four
    assert peer.downloaded() == {"big": BIG[: 9 * MIB]} and not peer.bad_verdicts


async def test_a_time_out_is_no_verdict(net):
    class Mute(Provider):
        async def _read(self, reader, piece):
            await asyncio.Event().wait()

    await net.peer({"big": BIG}, parts=Parts(provider=Mute))
    peer = await net.peer(stall_timeout=0.3)
    download = await peer.waiting(await peer.begin("big"))
    assert "sent nothing" in download["reason"] and not peer.node.reputation.tallies


@pytest.mark.parametrize(
    "script",
    ["exit 2", "kill -9 $$", "sleep 100", "echo Heuristics.Limits.Exceeded.MaxFileSize FOUND; exit 1"],
)
async def test_a_scanner_that_cannot_tell_gives_no_verdict(net, script):
    provider = await net.peer({"a; touch $(x).txt": b"1"})
    peer = await net.peer(scanner=f"sh -c '{script}'", scanner_timeout=2)
    download = await peer.get("touch")
    assert download["state"] == "done" and "scanner" in download["reason"]
    assert not peer.node.reputation.tallies and await peer.names() == []
    await peer.rate(download["name"], "good")
    assert (await peer.trust())[provider.id]["good"] == 1


async def test_rating_corrects_the_verdict_once_and_can_be_undone(net):
    provider, peer = await net.peer({"song.ogg": b"noise"}), await net.peer()
    await peer.fetch("song.ogg")

    async def counts():
        return [(await peer.trust())[provider.id][kind] for kind in ("good", "bad")]

    for _ in range(100):
        await peer.rate("song.ogg", "bad")
    assert await counts() == [0, 1] and not peer.downloaded()
    assert "peerd filter remove" in (await peer.get("song.ogg"))["reason"]
    assert (await peer.search("song"))["hidden"] == 1
    await peer.rate("song.ogg", "good")
    assert await counts() == [1, 0] and peer.downloaded() == {"song.ogg": b"noise"}
    assert (await peer.api("GET", "/v1/filters"))["items"] == []


@pytest.mark.guard("an edited file stays out of quarantine")
async def test_rating_bad_leaves_a_file_that_the_user_has_since_edited(net):
    await net.peer({"notes.txt": b"theirs"})
    peer = await net.peer()
    Path((await peer.get("notes.txt"))["path"]).write_text("mine")
    await peer.rate("notes.txt", "bad")
    assert peer.downloaded() == {"notes.txt": b"mine"}


async def test_a_file_released_from_quarantine_is_not_scanned_again(net):
    await net.peer({"tool": b"not EVIL at all"})
    peer = await net.peer(scanner=SCANNER)
    assert "release it with `peerd rate" in (await peer.get("tool"))["reason"]
    await peer.rate("tool", "good")
    assert await peer.fetch("tool") == b"not EVIL at all" and not peer.bad_verdicts


async def test_a_distrusted_provider_is_refused_with_the_reason_until_overridden(net):
    polluter = await net.peer({"fine": b"fine", **{f"bad{n}": b"EVIL %d" % n for n in range(3)}})
    peer = await net.peer(scanner=SCANNER)
    for number in range(3):
        await peer.get(f"bad{number}")
    refusal = await peer.get("fine")
    assert (
        refusal["state"] == "refused" and "distrusted" in refusal["reason"] and "--force" in refusal["reason"]
    )
    assert await peer.fetch("fine", force=True) == b"fine"
    for stance, state in (("pinned", "done"), ("blocked", "refused")):
        await peer.api("PUT", f"/v1/trust/{polluter.id[:6]}/stance", {"stance": stance})
        await peer.restart()
        await net.acquainted()
        assert (await peer.get("fine"))["state"] == state


async def test_confidence_never_picks_an_offer_that_is_not_vouched_for(net):
    origin, relay = await net.peer({"a": b"1"}), await net.peer(reshare="always")
    await relay.fetch("a")
    await relay.shares("a")
    (origin.share / "a").unlink()
    await origin.shares()
    peer = await net.peer(scheme="confidence")
    await net.acquainted()
    assert "does not vouch" in (await peer.get("a"))["reason"]
    assert await peer.fetch("a", relay) == b"1"


async def test_the_queue_survives_a_restart_and_a_download_can_be_cancelled(net):
    provider = await net.peer({"big": BIG, "other": BIG[1:], "small": b"1"})
    peer = await net.peer(parallel_downloads=1, download_limit="1MB")
    unwanted, *kept = [await peer.begin(name) for name in ("other", "big", "small")]
    await eventually(lambda: peer.record(unwanted).received)
    assert (await peer.api("DELETE", f"/v1/downloads/{unwanted['id']}"))["reason"] == "cancelled"
    await peer.stop()
    await provider.stop()
    await peer.start(download_limit=0)  # before its provider is back
    await provider.start(listen=provider.address)
    assert [(await peer.finish(each))["state"] for each in kept] == ["done", "done"]
    assert peer.downloaded() == {"big": BIG, "small": b"1"} and not peer.partials()
