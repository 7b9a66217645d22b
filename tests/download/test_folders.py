"""A folder as one download."""

import asyncio
import os
import shutil
from random import Random

import pytest

from peerd.base import limits
from peerd.base.limits import MIB
from peerd.node.node import Parts
from peerd.protocol import listing, messages
from peerd.protocol.listing import ListedFile, ListedFolder, Listing, SignedListing
from peerd.share.provider import Provider
from tests.support.albums import ALBUMS, below, small_files, tree_at
from tests.support.mediated import counted, set_points, user_of
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.stalling import stalling
from tests.support.waiting import eventually

BAND = below(ALBUMS, "Motörhead")
MIXED = small_files(40) | {f"set/large-{n}": Random(n).randbytes(MIB + 1 + n) for n in range(3)}


def tree(peer):
    return tree_at(peer.node.received.folder)


def sent(peer):
    return peer.node.uploads.bytes_sent


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """So that forty files make three batches."""
    monkeypatch.setattr(limits, "BATCH_FILES", 16)


async def test_a_folder_keeps_its_tree_and_times_and_counts_as_one_verdict(net):
    provider, peer = await net.peer(ALBUMS), await net.peer()
    download = await peer.get(folder="motorhead")
    assert (download["state"], download["files"], download["files_done"]) == ("done", 6, 6)
    assert (download["folder"], download["name"]) == ("share/Motörhead", "Motörhead")
    assert download["received"] == download["size"] == sum(map(len, BAND.values()))
    assert download["path"] == str(peer.node.received.folder / "Motörhead") and tree(peer) == BAND
    for path in BAND:
        assert (peer.node.received.folder / path).stat().st_mtime_ns == (
            provider.share / path
        ).stat().st_mtime_ns
    assert (await peer.trust())[provider.id]["good"] == 1 and await peer.names() == []
    await peer.restart()
    assert await peer.finish(download) == download and (await peer.trust())[provider.id]["good"] == 1


async def test_asked_again_it_fetches_only_what_is_missing_and_overwrites_nothing(net):
    provider, peer = await net.peer(ALBUMS), await net.peer()
    await peer.get(folder="share/Motörhead")
    (peer.node.received.folder / "Motörhead/Overkill/01.flac").unlink()
    (peer.node.received.folder / "Motörhead/Bomber/01.flac").write_bytes(b"my edit!")
    before = sent(provider)
    for _ in range(2):
        assert (await peer.get(folder="share/Motörhead"))["files_done"] == 6
        assert sent(provider) - before == len(b"overkill" + b"dead men")
    assert tree(peer) == BAND | {
        "Motörhead/Bomber/01.flac": b"my edit!",
        "Motörhead/Bomber/01 (2).flac": b"dead men",
    }


async def test_the_large_files_of_a_folder_are_not_searched_for_at_the_peer_that_listed_them(net):
    await net.peer(ALBUMS)
    peer = await net.peer()
    assert (await peer.get(folder="Bomber"))["state"] == "done"
    assert not peer.node.directory.client.bytes_sent[messages.SEARCH.name]


async def test_words_that_fit_no_folder_or_several_say_so(net):
    provider = await net.peer({"Queen/Hits/1": b"1", "ABBA/Hits/1": b"2", "Tribute to Queen/1": b"3"})
    peer = await net.peer()
    several = await peer.get(folder="hits")
    assert several["code"] == "invalid" and "share/ABBA/Hits" in several["reason"]
    assert (await peer.get(folder="nothing"))["code"] == "not-found"
    assert (await peer.get(folder="queen"))["folder"] == "share/Queen"
    assert (await peer.get(folder="abba hits", provider=provider))["folder"] == "share/ABBA/Hits"
    other = await net.peer({"Other/Hits/1": b"4", "x/ABBA/Hits/1": b"2"})
    await net.acquainted()
    assert (await peer.get(folder="abba", listed_by=other.id))["folder"] == "share/x/ABBA"
    failed = await peer.api("GET", "/v1/downloads", state="failed")
    assert len(failed["items"]) == failed["counts"]["failed"] == 2 and failed["counts"]["done"] == 3
    assert (await peer.get(folder="ABBA/Hits"))["state"] == "done"


@pytest.mark.guard("filters in a folder")
async def test_filters_and_the_scanner_refuse_their_files_and_the_rest_comes(net):
    large = b"EVIL" + bytes(MIB)
    bad = {
        "set/0/virus": b"EVIL",
        "set/0/setup.exe": b"1",
        "set/large virus": large,
        "set/large.exe": bytes(2 * MIB),
    }
    good = small_files(20) | {"set/z/large": bytes(MIB + 1)}
    provider, peer = await net.peer(good | bad), await net.peer(scanner=SCANNER, parallel_downloads=1)
    await peer.api("POST", "/v1/filters", {"name": "*.exe"})
    download = await peer.get(folder="set")
    assert (download["state"], download["files_done"]) == ("refused", len(good)) and tree(peer) == good
    assert {f"set/{each['path']}" for each in download["missing"]} == set(bad)
    assert (
        "4 of 25 files did not come" in download["reason"]
        and "0/setup.exe: your personal rule" in download["reason"]
    )
    assert peer.bad_verdicts == {provider.id: 1} and len(list(peer.home.quarantine.iterdir())) == 2
    refused = await peer.api("GET", f"/v1/downloads/{download['id']}/files", state="refused", limit=3)
    assert len(refused["items"]) == 3 and refused["next"]
    await peer.shares(*(path.rpartition("/")[2] for path in good))
    assert "Downloads/set/z/large" in [each["path"] for each in (await peer.api("GET", "/v1/files"))["items"]]
    await peer.rate(sha256(b"EVIL"), "good")
    assert tree(peer) == good | {"set/0/virus": b"EVIL"}


async def test_a_provider_that_turns_out_distrusted_finishes_its_folder_unless_it_is_blocked(net):
    opened = asyncio.Event()
    provider, peer = (
        await net.peer(MIXED, parts=stalling(opened, batches=0)),
        await net.peer(parallel_downloads=1),
    )
    download = await peer.begin(folder="set")
    await eventually(lambda: peer.record(download).state == "running")
    ratings = [{"peer": provider.id, "verdict": "bad", "key": str(n)} for n in range(9)]
    await peer.api("POST", "/v1/ratings", {"items": ratings})
    opened.set()
    assert (await peer.finish(download))["state"] == "done"
    assert "distrusted" in (await peer.get(folder="set"))["reason"]

    shutil.rmtree(peer.node.received.folder / "set")
    await peer.api("DELETE", "/v1/ratings/0")
    for rating in ratings[1:]:
        await peer.api("DELETE", f"/v1/ratings/{rating['key']}")
    opened.clear()
    download = await peer.begin(folder="set")
    await eventually(lambda: peer.record(download).state == "running")
    await peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": "blocked"})
    opened.set()
    download = await peer.finish(download)
    assert download["state"] == "refused" and download["files_done"] <= limits.BATCH_FILES


@pytest.mark.parametrize("only_from", [False, True])
async def test_another_provider_of_the_same_bytes_takes_over_unless_one_was_named(net, only_from):
    opened, renamed = asyncio.Event(), {f"{n}": content for n, content in enumerate(MIXED.values())}
    first, peer = await net.peer(MIXED, parts=stalling(opened)), await net.peer()
    download = await peer.begin(folder="set", provider=first if only_from else None)
    await eventually(lambda: peer.record(download).files_done)
    await first.stop()
    assert first.id[:10] in (await peer.waiting(download))["reason"]
    second = await net.peer(renamed, join=[peer.address])
    if only_from:
        await eventually(lambda: peer.node.search.likely_holders({sha256(renamed["39"])}, first.id))
        opened.set()
        await first.start()
    assert (await peer.finish(download))["state"] == "done"
    assert tree(peer) == MIXED and bool(sent(second)) != only_from and not peer.bad_verdicts


@pytest.mark.parametrize("only_from", [False, True])
@pytest.mark.guard("a batch from the named provider alone")
async def test_a_slow_provider_does_not_hold_up_what_another_has(net, only_from):
    slow = await net.peer(files := small_files(40, 10), parts=stalling(opened := asyncio.Event(), batches=0))
    fast = await net.peer({path.replace("set", "copy"): content for path, content in files.items()})
    peer, last = await net.peer(), sha256(files["set/0/39.bin"])
    await eventually(lambda: peer.node.search.likely_holders({last}, slow.id))
    download = await peer.begin(folder="set", provider=slow if only_from else None)
    if only_from:
        await eventually(lambda: len(slow.node.uploads.current()) == 3)
    else:
        await eventually(lambda: peer.record(download).files_done)
    opened.set()
    assert (fast.id in (await peer.finish(download))["providers"]) != only_from and tree(peer) == files


async def test_a_paused_folder_stays_so_through_a_restart_and_goes_on_from_where_it_was(net):
    provider, peer = await net.peer(MIXED, parts=stalling(opened := asyncio.Event())), await net.peer()
    download = await peer.begin(folder="set")
    await eventually(lambda: peer.record(download).files_done and len(peer.partials()) >= 3)
    await eventually(lambda: sum(path.stat().st_size for path in peer.partials()) >= 3 * MIB)
    [paused] = (await peer.api("POST", "/v1/pause"))["items"]
    assert (paused["state"], paused["paused"], paused["rate"]) == ("queued", True, 0)
    assert "resume" in paused["reason"]
    await eventually(lambda: not any(each.requests for each in provider.node.uploads.current()))
    opened.set()
    await peer.restart()
    await net.acquainted()
    shown = await peer.api("GET", f"/v1/downloads/{download['id']}")
    assert shown["paused"] and shown["files_done"] == paused["files_done"] and shown["received"]
    before = sent(provider)
    await peer.api("POST", f"/v1/downloads/{download['id']}/resume")
    assert (await peer.finish(download))["state"] == "done" and tree(peer) == MIXED
    assert sent(provider) - before < MIB
    assert (await peer.request("POST", f"/v1/downloads/{download['id']}/pause"))[0] == 409


async def test_a_cancelled_folder_leaves_only_whole_files(net):
    await net.peer(MIXED, parts=stalling(asyncio.Event()))
    peer = await net.peer()
    download = await peer.begin(folder="set")
    await eventually(lambda: peer.record(download).files_done and len(peer.partials()) >= 3)
    await peer.api("POST", f"/v1/downloads/{download['id']}/pause")
    cancelled = await peer.api("DELETE", f"/v1/downloads/{download['id']}")
    assert cancelled["reason"] == "cancelled" and cancelled["files_done"] == len(tree(peer))
    assert tree(peer).items() <= MIXED.items() and list(peer.downloaded()) == ["set"]


async def test_files_that_are_withdrawn_meanwhile_are_named_and_blame_no_one(net):
    provider = await net.peer(MIXED, parts=stalling(opened := asyncio.Event(), batches=0))
    peer = await net.peer(parallel_downloads=1)
    download = await peer.begin(folder="set")
    await eventually(lambda: peer.record(download).files)
    (provider.share / "set/0/1.bin").write_bytes(b"other bytes")
    for gone in ("set/0/39.bin", "set/large-2"):
        (provider.share / gone).unlink()
    opened.set()
    download = await peer.finish(download)
    assert {each["path"] for each in download["missing"]} == {"0/1.bin", "0/39.bin", "large-2"}
    assert download["state"] == "failed" and len(tree(peer)) == len(MIXED) - 3 and not peer.bad_verdicts


@pytest.mark.guard("each hash in a batch")
async def test_wrong_bytes_in_a_batch_are_blamed_on_their_sender_and_fetched_elsewhere(net):
    class Corrupting(Provider):
        async def _read_small(self, files):
            return (await super()._read_small(files)).replace(b"overkill", b"0verkill")

    cheat = await net.peer(ALBUMS, parts=Parts(provider=Corrupting))
    peer = await net.peer()
    download = await peer.get(folder="Overkill")
    assert download["state"] == "refused" and tree(peer) == {"Overkill/cover.jpg": b"cover"}
    assert peer.bad_verdicts == {cheat.id: 1}
    honest = await net.peer({"same": b"overkill"})
    await eventually(lambda: peer.node.search.likely_holders({sha256(b"overkill")}, cheat.id))
    assert (await peer.get(folder="Overkill", force=True))["state"] == "done"
    assert tree(peer) == below(ALBUMS, "Motörhead/Overkill") and honest.id not in peer.bad_verdicts


def listing_as(provider, paths, folder="share/x", claimed=None, signer=None, size=None):
    """It answers with a listing of its own making, in which every file is `x`."""
    files = [ListedFile(path, sha256(b"x"), 1, None, 0, 1) for path in paths]
    whole = ListedFolder(folder, claimed or len(files), size or len(files), 1)

    async def answer(caller, request):
        made = Listing(folder=whole, folders=[whole], files=files)
        return SignedListing.of(made, (signer or provider).node.directory.identity)

    for call in (listing.BROWSE, listing.FOLDERS):
        provider.node.server.answer(call, answer)


@pytest.mark.parametrize("top", ["x", "..", ".config", "link", "home", "HOME"])
@pytest.mark.guard("a folder's name is made safe", "no folder through a link", "no folder into a home")
async def test_no_path_leads_outside_into_a_home_or_to_a_hidden_name(net, tmp_path, top):
    (outside := tmp_path / "outside").mkdir()
    provider = await net.peer({"x": b"x"})
    peer = await net.peer(downloads=(downloads := net.folder / "peer-1"))  # its home lies in there
    write_files(downloads, {"x/other/lock": b"", "x/other/state.db": b"", "x/file": b"mine"})
    write_files(downloads, {f"x/copy-{n}": b"x" for n in range(2)})  # so that `x` is taken for this folder
    for link in ("link", "x/link"):
        (downloads / link).symlink_to(outside)
    (downloads / "x/dangling").symlink_to(outside / "new")
    paths = [
        "../../up",
        "/etc/absolute",
        "a/../../../b",
        ".hidden",
        ".ssh/key",
        "a//b",
        "./c",
        "link/in",
        "dangling",
    ]
    paths += [
        "config.toml",
        "other/config.toml",
        "file/in",
        "..",
        "a\\..\\b",
        "nul\0",
        "A",
        "a",
        "dangling/in",
        "．．/x",
    ]
    listing_as(provider, paths, f"share/{top}")
    before = set(tree_at(tmp_path))
    download = await peer.get(folder=f"share/{top}")
    assert download["state"] == "done", download
    new = {path for path, content in tree_at(tmp_path).items() if content == b"x"} - before
    assert len(new) == len(paths) and not list(outside.iterdir())
    for path in new:
        assert path.startswith("peer-1/") and "/." not in path
        assert not path.startswith(("peer-1/home/", "peer-1/x/other/"))
    assert (downloads / "x/file").read_bytes() == b"mine"


@pytest.mark.guard("a folder's depth", "a folder's count")
async def test_limits_on_depth_and_count_refuse_at_once(net):
    deep = {"d/" * limits.FOLDER_DEPTH + "file": b"x"}
    provider, peer = await net.peer(deep), await net.peer()
    assert (await peer.get(folder="share/d"))["state"] == "done" and tree(peer) == deep
    before = sent(provider)
    assert "levels deep" in (await peer.get(folder="share"))["reason"]
    listing_as(provider, ["a/" * limits.FOLDER_DEPTH + "x"])
    assert "levels deep" in (await peer.get(folder="x"))["reason"]
    listing_as(provider, ["x"], claimed=limits.FOLDER_FILES + 1)
    assert (await peer.get(folder="x"))["code"] == "too-large" and sent(provider) == before
    listing_as(provider, ["short", ("y" * 200 + "/") * 20 + "x"])
    download = await peer.get(folder="x")
    assert download["files_done"] == 1 and "too long" in download["missing"][0]["reason"]


@pytest.mark.parametrize("stated", [{"claimed": 2}, {"size": 2}])
@pytest.mark.guard("a listing within its totals")
async def test_a_listing_whose_files_add_up_to_more_than_its_total_is_refused(net, stated):
    provider, peer = await net.peer({"x": b"x"}), await net.peer()
    listing_as(provider, ["a", "b", "c"], **stated)
    download = await peer.get(folder="x")
    assert download["state"] == "refused" and "more than the total" in download["reason"]
    assert not tree(peer) and not sent(provider)


@pytest.mark.guard("a listing's signature")
async def test_a_listing_counts_only_under_its_providers_signature(net):
    provider, peer = await net.peer({"x": b"x"}), await net.peer()
    listing_as(provider, ["x"], signer=peer)
    assert (await peer.get(folder="x"))["state"] == "failed" and not tree(peer)
    assert (await peer.request("GET", f"/v1/peers/{provider.id}/files"))[0] == 502


async def test_a_folder_is_rated_as_a_whole_and_its_files_return_to_their_places(net):
    provider, peer = await net.peer(ALBUMS), await net.peer()
    download = await peer.get(folder="motorhead")
    times = {path: (peer.node.received.folder / path).stat().st_mtime_ns for path in BAND}
    assert (await peer.rate("motorhead", "bad"))["files"] == 6
    assert not tree(peer) and peer.bad_verdicts == {provider.id: 1}
    assert (await peer.get(folder="motorhead", force=False))["state"] == "refused"
    await peer.rate(download["id"][:8], "good")
    assert (
        tree(peer) == BAND and not peer.bad_verdicts and not (await peer.api("GET", "/v1/filters"))["items"]
    )
    assert times == {path: (peer.node.received.folder / path).stat().st_mtime_ns for path in BAND}
    assert (await peer.finish(download))["judgement"] == "good"
    await peer.rate("Bomber/01.flac", "bad")
    assert set(BAND) - set(tree(peer)) == {"Motörhead/Bomber/01.flac"} and peer.bad_verdicts == {
        provider.id: 1
    }


async def test_the_gate_stands_before_every_batch(net, mediator):
    files = small_files(20) | {"set/large": bytes(MIB + 1), "set/virus": b"EVIL"}
    provider, peer = await user_of(net, mediator, files), await user_of(net, mediator)
    outsider = await net.peer(join=[provider.address])
    await net.acquainted()
    assert (await outsider.get(folder="set"))["state"] == "refused" and not tree(outsider)
    assert (await peer.get(folder="set"))["state"] == "done" and tree(peer) == files
    await counted(mediator, provider, 12, 1)
    await peer.rate("virus", "bad")
    await counted(mediator, provider, 12, 2)

    shutil.rmtree(peer.node.received.folder / "set")
    await set_points(mediator, peer, bad=100)
    refused = await peer.get(folder="set", force=True)
    assert "the gate refuses you" in refused["reason"] and not refused["files_done"] and not tree(peer)


async def test_a_full_disk_makes_a_folder_wait(net, monkeypatch):
    await net.peer(files := small_files(20))
    peer, write = await net.peer(), os.write

    def full(descriptor, data):
        if isinstance(data, bytes) and len(data) == 1000:
            raise OSError(28, os.strerror(28))
        return write(descriptor, data)

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", full)
        download = await peer.waiting(await peer.begin(folder="set"), "disk")
        assert "No space left" in download["reason"]
    assert (await peer.finish(download))["state"] == "done" and tree(peer) == files and not peer.bad_verdicts


@pytest.mark.guard("a batch's write barrier")
async def test_no_file_of_a_batch_has_its_name_before_it_is_synced_and_recorded(net, monkeypatch):
    await net.peer(files := small_files(40))
    peer, events, link = await net.peer(), [], os.link
    monkeypatch.setattr("peerd.download.disk.barrier._is_synced_whole", lambda _: False)
    monkeypatch.setattr("peerd.download.disk.barrier.sync_path", lambda path: events.append(bytes(path)))

    def checked_link(source, target):
        assert source in events and target in peer.received_paths()
        link(source, target)

    monkeypatch.setattr(os, "link", checked_link)
    assert (await peer.get(folder="set"))["state"] == "done" and tree(peer) == files
    assert events[-1] == bytes(peer.node.received.folder / "set/0")
