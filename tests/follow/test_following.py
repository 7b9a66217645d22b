"""Following a folder."""

import asyncio
import os
import shutil
from pathlib import Path
from random import Random

import pytest

from peerd.base import limits
from peerd.base.errors import OwnFault
from peerd.base.limits import MIB
from peerd.base.program.home import Home
from peerd.protocol import changes
from tests.support import disks
from tests.support.albums import offer, shown_at, small_files
from tests.support.homes import problems
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.stalling import stalling
from tests.support.waiting import eventually

ALBUM = {"Album/01.flac": b"one", "Album/cd/02.flac": b"two", "Album/cover.jpg": b"cover"}
LARGE = Random(1).randbytes(MIB + 1)


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("peerd.follow.follow._FIRST_GAP_DELAY", 0.2)
    monkeypatch.setattr("peerd.follow.follow._LONGEST_REST", 0.1)
    monkeypatch.setattr("peerd.share.followers._LOOK_SECONDS", 0.2)


async def follow(peer, provider, folder="Album", **more):
    return await peer.api("POST", "/v1/follows", {"peer": provider.id, "folder": folder, **more})


async def status(peer):
    return (await peer.api("GET", "/v1/follows"))["items"][0]


async def holds(peer, files, top=None):
    """The folder comes to be just so, and the follow comes to rest."""

    async def is_at_rest():
        return not (await status(peer))["download"]

    await eventually(lambda: shown_at(top or peer.node.received.folder) == files)
    await eventually(is_at_rest)
    assert shown_at(top or peer.node.received.folder) == files


async def has_problem(peer, text):
    async def is_so():
        problem = (await status(peer))["problem"]
        return problem is None if text is None else text in (problem or "")

    await eventually(is_so)


def listed(peer):
    return peer.node.client.bytes_received[changes.CHANGES.name]


async def test_new_and_changed_files_arrive_and_nothing_is_deleted(net):
    provider, peer = await net.peer(ALBUM), await net.peer()
    added = await follow(peer, provider, "album")
    assert (added["peer"], added["folder"], added["problem"]) == (provider.id, "share/Album", None)
    await holds(peer, ALBUM)
    (provider.share / "Album/cd").rename(provider.share / "Album/disc")
    (provider.share / "Album/cover.jpg").unlink()
    await offer(provider, more := {"Album/01.flac": b"remastered", "Album/film.mkv": LARGE})
    await holds(peer, files := ALBUM | more | {"Album/disc/02.flac": b"two"})
    [version] = (await peer.api("GET", "/v1/versions"))["items"]
    assert Path(version["kept_at"]).read_bytes() == b"one"
    shown = await status(peer)
    assert (shown["files"], shown["path"]) == (5, str(peer.node.received.folder / "Album"))
    assert shown["checked_at"] > added["checked_at"]
    assert {each["follow"] for each in (await peer.api("GET", "/v1/downloads"))["items"]} == {added["id"]}

    await peer.api("DELETE", f"/v1/follows/{added['id'][:6]}")
    await offer(provider, {"Album/late": b"late"})
    await peer.restart()
    assert (await peer.api("GET", "/v1/follows"))["items"] == [] and shown_at(peer.home.downloads) == files


async def test_a_follow_goes_on_after_either_side_was_away_and_in_a_moved_home(net):
    provider, peer = await net.peer(files := dict(ALBUM)), await net.peer()
    provider.settings["listen"] = provider.address
    await follow(peer, provider, to=str(peer.home.downloads / "friends"))
    await holds(peer, files, peer.home.downloads / "friends")
    await provider.stop()
    await has_problem(peer, "offline")
    files["Album/01.flac"] = b"while the provider was away"
    write_files(provider.share, files)
    await provider.start()
    await holds(peer, files, peer.home.downloads / "friends")
    await peer.stop()
    await offer(provider, more := {"Album/01.flac": b"while the follower was away", "Album/3": b"3"})
    peer.home = Home(shutil.move(peer.home.path, net.folder / "moved"))
    await peer.start()
    await holds(peer, files | more, peer.home.downloads / "friends")
    await has_problem(peer, None)


async def test_what_the_user_has_edited_deleted_or_put_back_stays_so_until_get_asks(net, monkeypatch):
    monkeypatch.setattr(changes, "bucket_of", lambda path: 0)  # so that every change lists every file again
    provider, peer = await net.peer(files := ALBUM | {"Album/gone": b"gone"}), await net.peer()
    here = peer.node.received.folder
    await follow(peer, provider)
    await holds(peer, files)
    for deleted in ("Album/cover.jpg", "Album/gone"):
        (here / deleted).unlink()
    (here / "Album/01.flac").write_bytes(b"my edit")
    await offer(provider, {"Album/gone": b"changed", "Album/cd/02.flac": b"ransom"})
    await holds(peer, {"Album/01.flac": b"my edit", "Album/cd/02.flac": b"ransom"})
    await peer.api("POST", "/v1/versions/restore", {"path": str(here)})
    await offer(provider, {"Album/01.flac": b"new"})
    await holds(
        peer, left := {"Album/01.flac": b"my edit", "Album/01 (2).flac": b"new", "Album/cd/02.flac": b"two"}
    )
    await peer.get(folder="Album", only=["gone", "*.jpg"])
    (here / "Album/01 (2).flac").unlink()
    await offer(provider, {"Album/gone": b"again", "Album/01.flac": b"newer"})
    await holds(
        peer, left | {"Album/01 (2).flac": b"newer", "Album/gone": b"again", "Album/cover.jpg": b"cover"}
    )


async def test_a_file_that_is_deleted_while_its_new_version_is_on_the_way_stays_deleted(net):
    provider = await net.peer({"Album/1": b"old"}, parts=stalling(opened := asyncio.Event()))
    peer = await net.peer()
    await follow(peer, provider)
    await holds(peer, {"Album/1": b"old"})
    await offer(provider, {"Album/1": b"new"})
    await eventually(lambda: provider.node.provider.reads == 2)
    (peer.node.received.folder / "Album/1").unlink()
    opened.set()
    await holds(peer, {})


@pytest.mark.parametrize("step", ["replacement.keep_old", "replacement.put_new", "placement._store"])
async def test_a_replacement_that_is_cut_short_at_any_step_is_finished(net, monkeypatch, step):
    provider, peer = await net.peer({"Album/1": b"first"}), await net.peer()
    await follow(peer, provider)
    await holds(peer, {"Album/1": b"first"})

    def cut_short(*_):
        raise OwnFault("nothing is undone, as after a crash")

    with monkeypatch.context() as patch:
        patch.setattr(f"peerd.download.disk.{step}", cut_short)
        await offer(provider, {"Album/1": b"second"})
        await has_problem(peer, "after a crash")
    await holds(peer, {"Album/1": b"second"})
    await offer(provider, {"Album/1": b"third"})
    await holds(peer, {"Album/1": b"third"})
    kept = [Path(each["kept_at"]).read_bytes() for each in (await peer.api("GET", "/v1/versions"))["items"]]
    assert set(kept) == {b"first", b"second"}


async def test_a_follow_takes_over_from_get_and_fetches_a_folder_that_was_deleted_whole(net):
    provider, peer = await net.peer(ALBUM), await net.peer()
    await peer.get(folder="Album")
    sent = provider.node.uploads.bytes_sent
    first = await follow(peer, provider, only=["*.flac"])
    assert (first["files"], first["download"], provider.node.uploads.bytes_sent) == (3, None, sent)
    shutil.rmtree(first["path"])
    assert (await follow(peer, provider, only=["*.JPG"], paths=["cd"]))["id"] == first["id"]
    await offer(provider, {"Album/03.flac": b"three", "Album/cd/04.flac": b"four"})
    await holds(peer, {"Album/cover.jpg": b"cover", "Album/cd/02.flac": b"two", "Album/cd/04.flac": b"four"})


async def test_two_friends_folders_of_one_name_stay_apart_though_they_are_followed_at_once(net):
    first, second, peer = await net.peer(ALBUM), await net.peer({"Album/01.flac": b"other"}), await net.peer()
    await net.acquainted()
    await asyncio.gather(follow(peer, first), follow(peer, second))
    await eventually(lambda: len(shown_at(peer.home.downloads)) == 4)
    assert sorted(os.listdir(peer.home.downloads))[-2:] == ["Album", "Album (2)"]


async def test_only_the_changes_are_listed_and_a_follow_at_rest_asks_nothing(net, monkeypatch):
    monkeypatch.setattr(limits, "LISTED_AT_ONCE", 100)
    provider, peer = await net.peer(files := small_files(400, 10) | ALBUM), await net.peer()
    await follow(peer, provider, "set", only=["new"])
    first = listed(peer)
    await offer(provider, {"set/new": b"new"})
    await holds(peer, {"set/new": b"new"})
    at_rest = listed(peer)
    assert first > 40_000 and at_rest - first < 1000
    await follow(other := await net.peer(), provider)
    await offer(provider, more := {"Album/elsewhere": b"3"})
    await holds(other, ALBUM | more)
    assert listed(peer) == at_rest
    await follow(peer, provider, "set")
    await holds(peer, {path: each for path, each in files.items() if path not in ALBUM} | {"set/new": b"new"})


@pytest.mark.guard("a follow fetches no rejected file again")
async def test_filters_and_the_scanner_apply_and_a_file_comes_once_it_is_welcome(net):
    provider, peer = await net.peer(ALBUM), await net.peer(scanner=SCANNER)
    await peer.api("POST", "/v1/filters", {"name": "*.exe"})
    await follow(peer, provider)
    await offer(provider, {"Album/setup.exe": b"program", "Album/virus": b"EVIL"})
    await has_problem(peer, "the scanner has objected to this file")
    await has_problem(peer, "setup.exe: your personal rule")
    sent = provider.node.uploads.bytes_sent
    assert shown_at(peer.home.downloads) == ALBUM and peer.bad_verdicts == {provider.id: 1}
    assert sent == sum(map(len, ALBUM.values())) + len(b"EVIL")
    await peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": "pinned"})
    for each in (await peer.api("GET", "/v1/filters"))["items"]:
        await peer.api("DELETE", f"/v1/filters/{each['id']}")
    await peer.rate(sha256(b"EVIL"), "good")
    await has_problem(peer, None)
    await offer(provider, {"Album/virus": b"cured"})
    await holds(peer, ALBUM | {"Album/setup.exe": b"program", "Album/virus": b"cured"})
    downloads = (await peer.api("GET", "/v1/downloads"))["items"]
    assert all(each["files_new"] + each["files_updated"] for each in downloads)


async def test_a_file_that_others_found_bad_is_not_fetched_unasked(net):
    provider, friend, peer = await net.peer(ALBUM), await net.peer(), await net.peer()
    await net.acquainted()
    await peer.api("PUT", f"/v1/trust/{friend.id}/stance", {"stance": "pinned"})
    await peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": "pinned"})
    await friend.fetch("cover.jpg")
    await friend.rate("cover.jpg", "bad")
    await eventually(lambda: peer.node.reputation.advisor.file_accusers(sha256(b"cover"), "cover.jpg"))
    await follow(peer, provider)
    await has_problem(peer, "cover.jpg")
    assert set(ALBUM) - set(shown_at(peer.home.downloads)) == {"Album/cover.jpg"}


@pytest.mark.guard("a follow heeds distrust", "no credit for a follow's updates")
async def test_updates_earn_no_trust_and_stop_while_the_folder_is_rated_bad(net):
    provider, peer = await net.peer(ALBUM), await net.peer()
    await follow(peer, provider)
    await holds(peer, ALBUM)
    await offer(provider, more := {"Album/3": b"3"})
    await holds(peer, ALBUM | more)
    assert (await peer.trust())[provider.id]["good"] == 1
    await peer.rate("Album", "bad")
    await has_problem(peer, "you rated this folder")
    await offer(provider, last := {"Album/4": b"4"})
    (followed,) = peer.node.follows.all.values()
    await eventually(lambda: followed.problem)  # it has heard of the new file, and refused
    assert shown_at(peer.home.downloads) == {}
    assert (await peer.request("POST", "/v1/follows", {"from": provider.id, "folder": "Album"}))[0] == 403
    await peer.rate("Album", "good")
    await holds(peer, ALBUM | more | last)


async def test_a_pattern_that_fits_no_file_is_not_called_up_to_date(net):
    provider, peer = await net.peer(ALBUM), await net.peer()
    await follow(peer, provider, only=["*.falc"])
    await has_problem(peer, "no file there")
    await offer(provider, late := {"Album/late.falc": b"late"})
    await holds(peer, late)
    assert (await peer.api("GET", "/v1/follows"))["items"][0]["problem"] is None


@pytest.mark.guard("a follower hears only of its own changes", "only offered files are new")
async def test_a_change_of_audience_or_exclusions_reaches_followers_and_outsiders_hear_nothing(net):
    private = {"Album/wedding/1.jpg": b"wedding"}
    provider, peer, guest = (
        await net.peer(ALBUM | private, exclude=["*.jpg"]),
        await net.peer(),
        await net.peer(),
    )
    await net.acquainted()

    def restrict(*members):
        body = {"path": str(provider.share / "Album/wedding"), "with": [each.id for each in members]}
        return provider.api("POST", "/v1/shares", body)

    await restrict(guest)
    for each in (peer, guest):
        await follow(each, provider)
    await provider.api("DELETE", "/v1/exclusions", pattern="*.jpg")
    await holds(peer, ALBUM)
    await holds(guest, ALBUM | private)
    await follow(peer, provider)  # which returns once it is up to date
    heard = listed(peer)
    await offer(provider, more := {"Album/wedding/2.jpg": b"cake"})
    await holds(guest, ALBUM | private | more)
    assert listed(peer) == heard
    assert {each["path"] for each in (await peer.api("GET", "/v1/new"))["items"]} == {
        f"share/{f}" for f in ALBUM
    }
    assert (
        await peer.request("POST", "/v1/follows", {"peer": provider.id, "folder": "share/Album/wedding"})
    )[0] == 404
    await restrict(guest, peer)
    await holds(peer, ALBUM | private | more)


async def test_a_folder_that_is_withdrawn_is_named_and_goes_on_when_it_returns(net):
    provider, peer = await net.peer(ALBUM), await net.peer()
    await follow(peer, provider)
    await holds(peer, ALBUM)
    await provider.api("POST", "/v1/exclusions", {"pattern": "Album"})
    await has_problem(peer, "it shares no folder")
    write_files(provider.share, more := {"Album/3": b"3"})
    await provider.api("DELETE", "/v1/exclusions", pattern="Album")
    await holds(peer, ALBUM | more)


@pytest.mark.guard("an unplugged disk is no deletion")
async def test_a_follow_waits_for_its_disk_and_takes_no_file_for_deleted(net):
    provider, peer = await net.peer(ALBUM, parts=stalling(opened := asyncio.Event())), await net.peer()
    with disks.bound(net.folder / "usb") as disk:
        await follow(peer, provider, to=str(disk.path))
        await holds(peer, ALBUM, disk.path)
        await offer(provider, more := {"Album/01.flac": b"new"})
        await eventually(lambda: provider.node.provider.reads == 2)
        await peer.stop()
        disk.unplug()
        opened.set()
        await peer.start()
        await has_problem(peer, "is not mounted")
        assert "follow-disk" in await problems(peer)
        disk.plug()
        await holds(peer, ALBUM | more, disk.path)
        disk.unplug()
        await offer(provider, more := {"Album/01.flac": b"newer"})
        await has_problem(peer, "is not mounted")
        assert not os.listdir(disk.path)
        disk.plug()
        await holds(peer, ALBUM | more, disk.path)


async def test_a_cancelled_update_is_not_begun_again_at_once_and_unfollowing_cancels(net):
    provider, peer = await net.peer(ALBUM, parts=stalling(asyncio.Event(), batches=0)), await net.peer()
    first = await follow(peer, provider)
    await peer.api("DELETE", f"/v1/downloads/{first['download']}")
    await has_problem(peer, "cancelled")
    second = await follow(peer, provider)
    await peer.api("DELETE", f"/v1/follows/{first['id']}")
    assert (await peer.finish({"id": second["download"]}))["reason"] == "cancelled"


async def test_a_follower_that_cannot_be_called_asks_by_itself(net, monkeypatch):
    monkeypatch.setattr("peerd.follow.follow._UNDIALABLE_SECONDS", 0.1)
    provider, peer = await net.peer(ALBUM), await net.peer(advertise="127.0.0.1:1")
    await eventually(lambda: peer.node.directory.presence_of(peer.id).heartbeat)
    await follow(peer, provider)
    await offer(provider, more := {"Album/3": b"3"})
    await holds(peer, ALBUM | more)


@pytest.mark.guard("hidden folders in change lists", "a blocked peer hears of no change")
async def test_what_cannot_be_followed_says_why(net):
    provider, peer = await net.peer(ALBUM | {"Other/cd/1": b"1"}), await net.peer()

    async def refusal(folder, source=provider):
        code, problem = await peer.request("POST", "/v1/follows", {"peer": source.id, "folder": folder})
        return f"{code} {problem['detail']}"

    assert "404" in await refusal("nothing") and "fits several folders" in await refusal("cd")
    assert "this peer itself" in await refusal("Album", peer)
    await provider.api("PUT", f"/v1/trust/{peer.id}/stance", {"stance": "blocked"})
    assert "403" in await refusal("share/Album")
    await provider.api("PUT", f"/v1/trust/{peer.id}/stance", {"stance": None})
    await provider.restart(show_folders=False)
    await net.acquainted()
    assert "hides its folders" in await refusal("share/Album")
    provider.node.announcer._change(lists_changes=False)
    await eventually(lambda: not peer.node.directory.presence_of(provider.id).lists_changes)
    assert "too old" in await refusal("Album")
    await provider.stop()
    await eventually(lambda: provider.id not in peer.live)
    assert "it is offline" in await refusal("Album")
    assert (await peer.api("GET", "/v1/follows"))["items"] == []
