"""Verdicts on folders and files, and the way into quarantine and back."""

import errno
import os
import shutil
import stat
import sys
from pathlib import Path
from random import Random

import pytest

from peerd.base.limits import MIB
from peerd.protocol.messages import Query
from tests.support import disks
from tests.support.albums import tree_at
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.waiting import eventually

COMMON = {"LICENSE": b"permission is granted", "pkg/__init__.py": b""}
ALBUM = {"Album/01.flac": b"one", "Album/02.flac": b"two", "Album/art/cover.jpg": b"cover"}


def project(name):
    return {f"{name}/{path}": content for path, content in (COMMON | {"main.py": name.encode()}).items()}


def tree(peer):
    return tree_at(peer.node.received.folder)


def state_of(folder):
    """Every file and folder, with its permissions, and each file's time and bytes."""
    return {
        path.relative_to(folder): (status.st_mode, path.is_file() and (status.st_mtime_ns, path.read_bytes()))
        for path in folder.rglob("*")
        if (status := path.stat())
    }


async def quarantined(peer):
    return (await peer.api("GET", "/v1/quarantine"))["items"]


async def test_a_verdict_on_a_folder_is_about_that_folder_from_that_provider(net):
    friend, other = await net.peer(project("good") | project("next")), await net.peer(project("evil"))
    peer = await net.peer()
    await net.acquainted()
    await peer.get(folder="good")
    await peer.rate("good", "good")
    await peer.get(folder="evil")
    before = (await peer.trust())[friend.id]
    assert (await peer.rate("evil", "bad"))["providers"] == [other.id]
    after = (await peer.trust())[friend.id]
    assert peer.bad_verdicts == {other.id: 1} and after["good"] == before["good"]
    assert after["score"] == pytest.approx(before["score"], abs=0.02)
    assert tree(peer) == project("good") and (await peer.get(folder="next"))["state"] == "done"
    assert not (await peer.api("GET", "/v1/filters"))["items"]
    assert not (await peer.api("GET", f"/v1/files/{sha256(COMMON['LICENSE'])}/trust"))["bad"]
    assert "you rated this folder" in (await peer.get(folder="evil"))["reason"]
    await peer.shares("LICENSE", "__init__.py", "main.py")


@pytest.mark.guard("different folders stay apart")
async def test_folders_of_one_name_stay_apart_and_each_is_found_again(net):
    queen = {"Queen/Greatest Hits/01.flac": b"rhapsody", "Queen/Greatest Hits/notes": b"same"}
    abba = {"ABBA/greatest hits/01.flac": b"waterloo", "ABBA/greatest hits/notes": b"same"}
    provider, peer = await net.peer(queen | abba), await net.peer()
    for _ in range(2):
        both = [await peer.begin(folder=band) for band in ("Queen/Greatest Hits", "ABBA/greatest hits")]
        first, second = [Path((await peer.finish(each))["path"]) for each in both]
        assert first.name.lower() != second.name.lower()  # some disks ignore case
        assert tree_at(first) == {"01.flac": b"rhapsody", "notes": b"same"}
        assert tree_at(second) == {"01.flac": b"waterloo", "notes": b"same"} and len(tree(peer)) == 4
        for each in both:
            await peer.api("DELETE", f"/v1/downloads/{each['id']}")
        await peer.restart()
        await net.acquainted()
    await peer.rate("abba", "bad")
    assert tree_at(first) and not tree_at(second) and peer.bad_verdicts == {provider.id: 1}


async def test_the_same_folder_from_another_provider_goes_to_the_same_place_but_not_into_the_users_own(net):
    providers = [await net.peer(ALBUM), await net.peer(ALBUM | {"Album/03.flac": b"three"})]
    peer = await net.peer()
    await net.acquainted()
    write_files(peer.node.received.folder, {"Album/holiday.jpg": b"mine"})
    paths = {(await peer.get(folder="Album", provider=each))["path"] for each in providers}
    assert paths == {str(peer.node.received.folder / "Album (2)")} and len(tree(peer)) == 5


@pytest.mark.guard("the narrower verdict wins")
async def test_the_verdict_on_a_file_outweighs_that_on_its_folder(net):
    provider, peer = await net.peer(ALBUM), await net.peer()
    await peer.get(folder="Album")
    await peer.rate("01.flac", "bad")
    rated = await peer.rate("Album", "good")
    assert set(ALBUM) - set(tree(peer)) == {"Album/01.flac"} and rated["spared"] == 1
    assert peer.bad_verdicts == {provider.id: 1}
    await peer.rate("02.flac", "good")
    await peer.rate("Album", "bad")
    assert set(tree(peer)) == {"Album/02.flac"}
    await peer.rate("Album", "good")
    assert set(ALBUM) - set(tree(peer)) == {"Album/01.flac"}


@pytest.mark.guard("quarantine on the file's own disk")
def test_quarantine_lies_on_the_files_own_disk(processes, tmp_path):
    album = {f"Album/{n}.flac": Random(n).randbytes(3 * MIB) for n in range(4)}
    provider, downloads = processes.peer(files=album), tmp_path / "downloads"
    with disks.in_memory(tmp_path / "disk", "16m") as disk:
        processes.folder = disk.path
        peer = processes.peer("--downloads", downloads, join=provider)
        peer.get(folder="Album")
        before = state_of(downloads)
        disk.fill(leaving=8 * MIB)
        rated = peer.api("POST", "/v1/verdicts", {"name": "Album", "verdict": "bad"})
        assert rated["quarantined"] == 4 and Path(rated["path"]).parent == downloads
        assert stat.S_IMODE(os.stat(rated["path"]).st_mode) == 0o700 and peer.trust()[provider.id]["bad"] == 1
        peer.kill()
        peer.start().api("POST", "/v1/verdicts", {"name": "Album", "verdict": "good"})
        assert state_of(downloads) == before
        peer.kill()
        processes.daemons.remove(peer)


def test_the_quarantine_is_listed_and_undone_after_its_downloads_are_cleared(processes):
    provider = processes.peer(files=ALBUM | {"tool": b"#!/bin/sh", "virus": b"EVIL"})
    peer = processes.peer("--scanner", SCANNER, join=provider)
    done = [peer.get(folder="Album"), peer.get(name="tool"), peer.get(name="virus")]
    (peer.home / "downloads/tool").chmod(0o751)
    before = state_of(peer.home / "downloads")
    for download in done[:2]:
        peer.api("POST", "/v1/verdicts", {"name": download["id"], "verdict": "bad"})
    for download in done:
        peer.api("DELETE", f"/v1/downloads/{download['id']}")
    listed = peer.cli("quarantine").stdout.splitlines()[1:]
    assert len(listed) == 5 and "you rated it bad" in listed[0] and "scanner" in listed[-1]
    assert "Album/art/cover.jpg" in "".join(listed) and "you rated its folder, Album, bad" in listed[1]
    assert {stat.S_IMODE(each.stat().st_mode) for each in (peer.home / "quarantine").iterdir()} == {0o600}
    for key in (done[1]["id"][:8], listed[1].split()[0]):
        peer.api("POST", "/v1/verdicts", {"name": key, "verdict": "good"})
    assert (
        state_of(peer.home / "downloads") == before and len(peer.api("GET", "/v1/quarantine")["items"]) == 1
    )


async def test_a_file_that_was_filed_in_a_share_returns_there(net):
    await net.peer({"track01.ogg": b"music"})
    peer = await net.peer()
    (peer.share / "Jazz").mkdir()
    filed = shutil.move((await peer.get("track01.ogg"))["path"], peer.share / "Jazz/So What.ogg")
    os.utime(filed, (0, 0))
    await eventually(peer.indexed_names)
    await eventually(lambda: bytes(filed) in peer.received_paths())
    before = state_of(peer.share)
    await peer.rate("track01.ogg", "bad")
    assert [each["origin"] for each in await quarantined(peer)] == [str(filed)] and not filed.exists()
    await peer.rate("So What.ogg", "good")
    assert state_of(peer.share) == before and not tree(peer)
    await peer.shares("So What.ogg")


async def test_a_file_that_has_taken_its_place_meanwhile_is_not_overwritten(net):
    await net.peer({"song.ogg": b"music"})
    peer = await net.peer()
    await peer.fetch("song.ogg")
    await peer.rate("song.ogg", "bad")
    write_files(peer.node.received.folder, {"song.ogg": b"mine"})
    await peer.rate("song.ogg", "good")
    assert tree(peer) == {"song.ogg": b"mine", "song (2).ogg": b"music"}


def test_a_renamed_folder_is_found_and_one_that_has_left_is_said_to_have(processes, tmp_path):
    peer = processes.peer(join=processes.peer(files=ALBUM))
    downloads = peer.home / "downloads"
    peer.get(folder="Album")
    (downloads / "Rock").mkdir()
    (downloads / "Album").rename(downloads / "Rock/1979 Album")
    before = state_of(downloads)
    assert f"Its files are in {peer.home}/quarantine" in peer.cli("rate", "Album", "bad").stdout
    assert not tree_at(downloads)
    peer.api("POST", "/v1/verdicts", {"name": "Album", "verdict": "good"})
    assert state_of(downloads) == before
    (downloads / "Rock").rename(tmp_path / "elsewhere")
    told = peer.cli("rate", "Album", "bad").stdout
    assert "3 files not found" in told and "quarantine" not in told.replace(str(tmp_path), "")


async def test_a_folder_is_not_poured_into_one_that_only_has_the_same_names(net):
    queen = {"01.flac": b"rhapsody", "02.flac": b"bicycle", "LICENSE": b"same"}
    abba = {"01.flac": b"waterloo", "LICENSE": b"same"}
    bands = {"Queen": queen, "ABBA": abba}
    await net.peer({f"{band}/Hits/{name}": data for band in bands for name, data in bands[band].items()})
    peer = await net.peer()
    write_files(own := peer.node.received.folder / "Hits", queen)
    assert (await peer.get(folder="Queen/Hits"))["path"] == str(own)
    assert tree_at((await peer.get(folder="ABBA/Hits"))["path"]) == abba and tree_at(own) == queen


async def test_two_files_that_had_one_place_are_both_released(net):
    provider, peer = await net.peer({"Album/01.flac": b"first"}), await net.peer()
    await peer.get(folder="Album")
    await peer.rate("Album", "bad")
    write_files(provider.share, {"Album/01.flac": b"second", "Album/later": b""})
    await eventually(lambda: provider.node.provider.matches(Query(sha256=sha256(b"second")), peer.id))
    await peer.get(folder="Album", force=True)
    await peer.rate("Album", "bad")
    assert (await peer.rate("Album", "good"))["quarantined"] == 0
    assert {tree(peer)[f"Album/{name}.flac"] for name in ("01", "01 (2)")} == {b"first", b"second"}


async def test_a_verdict_can_be_undone_after_the_folder_was_deleted_and_fetched_again(net):
    await net.peer(ALBUM)
    peer = await net.peer()
    shutil.rmtree((await peer.get(folder="Album"))["path"])
    await peer.rate("Album", "bad")
    await peer.get(folder="Album", force=True)
    await peer.rate("Album", "good")
    assert tree(peer) == ALBUM and not peer.bad_verdicts


@pytest.mark.guard("no verdict on a folder that is being fetched")
async def test_a_folder_is_not_rated_while_it_is_fetched_again(net):
    await net.peer(album := ALBUM | {"Album/long.flac": bytes(2 * MIB)})
    peer = await net.peer()
    first = await peer.get(folder="Album")
    await peer.restart(download_limit="1kB")
    await net.acquainted()
    (peer.node.received.folder / "Album/long.flac").unlink()
    again = await peer.begin(folder="Album")
    await eventually(lambda: peer.record(again).files)
    assert (await peer.request("POST", "/v1/verdicts", {"name": first["id"], "verdict": "bad"}))[0] == 409
    await peer.api("DELETE", f"/v1/downloads/{again['id']}")
    assert (await peer.rate("Album", "bad"))["quarantined"] == len(album) - 1


@pytest.mark.guard("another download's folder is no renamed one")
async def test_a_renamed_folder_is_told_from_another_download_with_the_same_files(net):
    await net.peer(
        project("evil") | {path.replace("evil", "twin"): data for path, data in project("evil").items()}
    )
    peer = await net.peer()
    evil, twin = [Path((await peer.get(folder=name))["path"]) for name in ("evil", "twin")]
    renamed = evil.rename(twin / "renamed")  # so that a walk meets the twin first
    assert (await peer.rate("evil", "bad"))["quarantined"] == 3
    assert not tree_at(renamed) and len(tree_at(twin)) == 3


async def test_a_renamed_folder_is_rated_by_its_new_name_and_one_file_of_it_is_found(net):
    await net.peer(ALBUM)
    peer = await net.peer()
    renamed = Path((await peer.get(folder="Album"))["path"]).rename(peer.node.received.folder / "1979")
    await peer.rate("cover.jpg", "bad")
    assert set(tree_at(renamed)) == {"01.flac", "02.flac"}
    renamed.rename(renamed.with_name("Best of 1979"))
    assert (await peer.rate("Best of 1979", "bad"))["quarantined"] == 2 and not tree(peer)


@pytest.mark.guard("a verdict tells of an unplugged disk")
async def test_a_verdict_does_not_take_files_on_an_unplugged_disk_for_deleted(net):
    provider = await net.peer(ALBUM)
    with disks.bound(net.folder / "usb") as disk:
        peer = await net.peer(downloads=disk.path)
        await peer.get(folder="Album")
        before = state_of(disk.path)
        for verdict in ("bad", "good"):
            disk.unplug()
            _, problem = await peer.request("POST", "/v1/verdicts", {"name": "Album", "verdict": verdict})
            assert "is not mounted" in problem["detail"] and not os.listdir(disk.path)
            assert (provider.id in peer.bad_verdicts) == (verdict == "bad")
            disk.plug()
            assert (await peer.rate("Album", verdict))["quarantined"] == (3 if verdict == "bad" else 0)
        assert state_of(disk.path) == before
        await peer.stop()


async def test_a_file_that_cannot_be_moved_stops_neither_the_rest_nor_later_verdicts(net, monkeypatch):
    await net.peer(ALBUM)
    peer, unlink = await net.peer(), os.unlink
    await peer.get(folder="Album")
    before = state_of(peer.home.downloads)

    def all_but_one(path):
        if os.fsdecode(path).endswith("01.flac"):
            raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))
        unlink(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", all_but_one)
        _, problem = await peer.request("POST", "/v1/verdicts", {"name": "Album", "verdict": "bad"})
        assert "01.flac cannot be moved" in problem["detail"] and set(tree(peer)) == {"Album/01.flac"}
        await peer.rate("Album", "good")
    assert state_of(peer.home.downloads) == before and not tree_at(peer.home.quarantine)


class Crash(BaseException):
    pass


@pytest.mark.parametrize("verdict", ["bad", "good"])
@pytest.mark.parametrize("step", ["link", "chmod", "unlink"])
@pytest.mark.guard("a move is stored before it is made", "a verdict is stored before its steps")
async def test_a_verdict_that_is_cut_short_is_finished_at_the_next_start(net, monkeypatch, verdict, step):
    provider, peer = await net.peer(ALBUM), await net.peer()
    await peer.get(folder="Album")
    before, calls, call = state_of(peer.home.downloads), [], getattr(os, step)
    if verdict == "good":
        await peer.rate("Album", "bad")

    def crash_at_the_second(*arguments):
        calls.append(call(*arguments))
        if len(calls) == 2:
            raise Crash

    with monkeypatch.context() as patch:
        patch.setattr(os, step, crash_at_the_second)
        with pytest.raises(Crash):
            await peer.node.verdicts.rate_folder(await peer.node.history.find("Album", []), verdict == "good")
    await peer.restart()
    await peer.node.verdicts.resumed.wait()
    if verdict == "bad":
        assert not tree(peer) and len(await quarantined(peer)) == 3 and peer.bad_verdicts == {provider.id: 1}
        await peer.rate("Album", "good")
    assert state_of(peer.home.downloads) == before and not tree_at(peer.home.quarantine)


async def test_rating_a_folder_of_identical_files_takes_work_in_proportion_to_them(net):
    counts = {"few": 20, "many": 120}
    await net.peer({f"{name}/{n}": name.encode() for name, count in counts.items() for n in range(count)})
    peer, calls = await net.peer(reshare="never"), {}
    for name in counts:
        await peer.get(folder=name)
        calls[name] = 0

        def count(frame, event, argument, name=name):
            calls[name] += "peerd/download" in frame.f_code.co_filename

        sys.setprofile(count)
        try:
            await peer.rate(name, "bad")
        finally:
            sys.setprofile(None)
    assert not tree(peer) and calls["many"] < 8 * calls["few"]
