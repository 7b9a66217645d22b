"""Fetching a folder again, and having a replaced version back."""

import asyncio
import os
import stat
from pathlib import Path
from random import Random

import pytest

from peerd.base.limits import MIB
from peerd.download.disk import replacement, versions
from tests.support import disks
from tests.support.albums import offer, shown_at, tree_at
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.stalling import stalling
from tests.support.waiting import eventually

LARGE, LARGER = (Random(n).randbytes(MIB + n) for n in (1, 2))
FIRST = {"Album/notes.txt": b"first", "Album/cd/film.mkv": LARGE, "Album/cover.jpg": b"cover"}
CHANGES = {"Album/notes.txt": b"second", "Album/cd/film.mkv": LARGER, "Album/bonus.ogg": b"bonus"}


def tree(peer):
    return shown_at(peer.node.received.folder)


def told(download):
    return [download[each] for each in ("state", "files_new", "files_updated", "files_unchanged", "fetched")]


async def kept(peer):
    items = (await peer.api("GET", "/v1/versions"))["items"]
    return sorted((Path(each["path"]).name, Path(each["kept_at"]).read_bytes()) for each in items)


async def test_a_changed_folder_is_updated_in_place_and_only_the_changes_are_reported(net):
    provider, peer = await net.peer(FIRST), await net.peer()
    assert told(await peer.get(folder="Album")) == ["done", 3, 0, 0, len(LARGE) + 10]
    (provider.share / "Album/cover.jpg").unlink()
    await offer(provider, CHANGES | {"Album/same.jpg": b"cover"})
    await peer.get(folder="Album", only=["same.jpg"])
    again = await peer.get(folder="Album")
    assert told(again) == ["done", 1, 2, 1, len(LARGER) + 11]
    assert tree(peer) == FIRST | CHANGES | {"Album/same.jpg": b"cover"}
    changes = {"notes.txt": "updated", "cd/film.mkv": "updated", "bonus.ogg": "new"}
    assert {each["path"]: each["change"] for each in again["changed"]} == changes
    listed = (await peer.api("GET", f"/v1/downloads/{again['id']}/files"))["items"]
    assert {each["path"]: each["change"] for each in listed} == changes | {"same.jpg": None}
    assert await kept(peer) == [("film.mkv", LARGE), ("notes.txt", b"first")]
    assert told(await peer.get(folder="Album")) == ["done", 0, 0, 4, 0]
    assert (await peer.rate("notes.txt", "good"))["sha256"] == sha256(b"second")


async def test_a_file_that_is_asked_for_again_is_reported_as_unchanged(net):
    await net.peer({"song.ogg": b"music"})
    peer = await net.peer()
    assert told(await peer.get("song.ogg")) == ["done", 1, 0, 0, 5]
    assert told(await peer.get("song.ogg")) == ["done", 0, 0, 1, 0]


@pytest.mark.guard("an edited file is not replaced", "only what peerd wrote is replaced")
async def test_the_users_own_files_are_never_replaced_and_no_copies_pile_up_beside_them(net):
    provider, peer = await net.peer(files := {"A/edited": b"1", "A/own": b"2"}), await net.peer()
    write_files(peer.node.received.folder, {"A/own": b"2"})
    await peer.get(folder="A")
    (peer.node.received.folder / "A/edited").write_bytes(b"x")
    for version in (b"second ", b"third "):
        await offer(provider, {path: version + content for path, content in files.items()})
        download = await peer.get(folder="A")
        beside = {"A/edited (2)": version + b"1", "A/own (2)": version + b"2"}
        assert tree(peer) == {"A/edited": b"x", "A/own": b"2"} | beside
        assert {each["change"] for each in download["changed"]} == {
            "beside" if b"s" in version else "updated"
        }


@pytest.mark.guard("an edit at the last moment is not replaced")
async def test_an_edit_while_the_new_version_is_being_named_is_kept(net, monkeypatch):
    provider, peer = await net.peer({"A/1": b"first"}), await net.peer()
    await peer.get(folder="A")
    await offer(provider, {"A/1": b"second"})
    keep_old = replacement.keep_old

    def edit_meanwhile(old):
        is_kept = keep_old(old)
        write_files(peer.node.received.folder, {"A/draft": b"my edit"})
        os.replace(peer.node.received.folder / "A/draft", old.version.origin)
        return is_kept

    monkeypatch.setattr(replacement, "keep_old", edit_meanwhile)
    await peer.get(folder="A")
    assert tree(peer) == {"A/1": b"my edit", "A/1 (2)": b"second"}


async def test_a_file_is_updated_though_a_numbered_namesake_has_its_new_bytes(net):
    provider, peer = await net.peer({"A/cv.doc": b"old", "A/cv (2).doc": b"new"}), await net.peer()
    await peer.get(folder="A")
    await offer(provider, {"A/cv.doc": b"new"})
    await peer.get(folder="A")
    assert tree(peer) == {"A/cv.doc": b"new", "A/cv (2).doc": b"new"}


async def test_files_whose_names_are_shown_alike_do_not_replace_each_other(net):
    await net.peer({b"A/caf\xe9": b"1", b"A/caf\xe8": b"2"})
    peer = await net.peer()
    for _ in range(2):
        await peer.get(folder="A")
        assert sorted(tree_at(peer.node.received.folder).values()) == [b"1", b"2"]


async def test_a_version_that_the_scanner_rejects_replaces_nothing(net):
    provider, peer = await net.peer({"A/1": b"fine"}), await net.peer(scanner=SCANNER)
    await peer.get(folder="A")
    await offer(provider, {"A/1": b"EVIL"})
    assert (await peer.get(folder="A"))["state"] == "refused"
    assert tree_at(peer.node.received.folder) == {"A/1": b"fine"}


async def test_a_listing_that_was_held_up_does_not_undo_a_newer_one(net):
    provider = await net.peer({"A/1": b"old"}, parts=stalling(opened := asyncio.Event(), batches=0))
    peer = await net.peer()
    held_up = await peer.begin(folder="A")
    await eventually(lambda: peer.record(held_up).files)
    await peer.api("POST", "/v1/pause")
    opened.set()
    await offer(provider, {"A/1": b"new", "elsewhere": b"old"})
    await peer.get(folder="A")
    await peer.api("POST", "/v1/resume")
    assert told(await peer.finish(held_up)) == ["done", 0, 0, 1, 0] and tree(peer) == {"A/1": b"new"}


async def test_two_friends_copies_of_an_album_go_on_sharing_a_place_when_one_grows(net):
    first, second, peer = await net.peer(FIRST), await net.peer(FIRST), await net.peer()
    await net.acquainted()
    for provider in (first, second):
        await peer.get(folder="Album", provider=provider)
    await offer(second, more := {"Album/bonus.ogg": b"bonus"})
    for provider in (second, first):
        await peer.get(folder="Album", provider=provider)
    assert tree(peer) == FIRST | more


async def test_a_whole_folder_is_put_back_as_it_was_and_that_can_be_undone(net):
    provider, peer = await net.peer(FIRST), await net.peer()
    folder = (await peer.get(folder="Album"))["path"]
    times = {path: os.stat(peer.node.received.folder / path).st_mtime_ns for path in FIRST}
    for ransom in (b"pay", b"pay more"):
        await offer(provider, last := {path: ransom + path.encode() for path in FIRST})
        await peer.get(folder="Album")
    await peer.restart()
    restored = await peer.api("POST", "/v1/versions/restore", {"path": folder, "since": "1h"})
    assert len(restored["items"]) == 3 and tree(peer) == FIRST and len(await kept(peer)) == 6
    assert times == {path: os.stat(peer.node.received.folder / path).st_mtime_ns for path in FIRST}
    assert not (await peer.api("POST", "/v1/versions/restore", {"path": folder, "since": "1h"}))["items"]
    await peer.api("POST", "/v1/versions/restore", {"path": folder})
    assert tree(peer) == last

    Path(folder, "notes.txt").write_bytes(b"my edit")
    newest = (await peer.api("GET", "/v1/versions", path=f"{folder}/notes.txt"))["items"][0]
    await peer.api("POST", "/v1/versions/restore", {"id": newest["id"][:6]})
    assert tree(peer) == last | {"Album/notes.txt": b"my edit", "Album/notes (2).txt": b"first"}
    for wrong, status in (({"id": "f" * 16}, 404), ({"path": "/none"}, 404), ({}, 400), ({"path": "x"}, 400)):
        assert (await peer.request("POST", "/v1/versions/restore", wrong))[0] == status


async def test_a_version_is_kept_for_30_days_and_no_longer(net, monkeypatch):
    monkeypatch.setattr(versions, "_PURGE_SECONDS", 0.02)
    provider, peer = await net.peer({"A/b/1": b"first", "A/2": b"other"}), await net.peer()
    await peer.get(folder="A")
    await offer(provider, files := {"A/b/1": b"second", "A/2": b"another"})
    await peer.get(folder="A")

    def age(name, days):
        change = "UPDATE versions SET replaced_at = replaced_at - ? WHERE sha256 = ?"
        return peer.node._database.run(lambda db: db.execute(change, (days * 86_400, sha256(name))))

    await age(b"other", 29.99)
    await age(b"first", 30.01)
    await eventually(lambda: b"first" not in tree_at(peer.node.received.folder).values())
    assert await kept(peer) == [("2", b"other")]
    await age(b"other", 0.02)
    await eventually(lambda: os.listdir(peer.node.received.folder) == ["A"])
    assert tree(peer) == files


@pytest.mark.parametrize("into_a_share", [False, True])
async def test_a_replaced_version_is_not_shared_onward_and_stays_a_download(net, into_a_share):
    provider, peer = await net.peer({"A/1": b"first"}), await net.peer(reshare="always")
    to = {"to": str(peer.share)} if into_a_share else {}

    async def offers(*contents):
        files = (await peer.api("GET", "/v1/files"))["items"]
        return [each["sha256"] for each in files] == list(map(sha256, contents))

    await peer.get(folder="A", **to)
    os.utime(Path(to.get("to", peer.node.received.folder), "A/1"), (0, 0))
    await eventually(lambda: offers(b"first"))
    await offer(provider, {"A/1": b"second"})
    await peer.get(folder="A", provider=provider, **to)
    await eventually(lambda: offers(b"second"))
    [version] = (await peer.api("GET", "/v1/versions"))["items"]
    assert stat.S_IMODE(Path(version["kept_at"]).parents[1].stat().st_mode) == 0o700

    await peer.stop()
    write_files(peer.share, {"copied by hand": b"first", "mine": b"mine"})
    await peer.start(reshare="vouched")
    await peer.shares("mine")


@pytest.mark.parametrize("kind", ["exfat", "mergerfs"])
async def test_a_disk_without_links_or_cases_is_updated_and_put_back_too(net, kind):
    files = FIRST | {"Album/NOTES.txt": b"FIRST"}
    provider, peer = await net.peer(files), await net.peer()
    branches = [net.folder / each for each in ("first", "second")]
    for folder in (branches[0], branches[1] / "Album"):
        folder.mkdir(parents=True)
    path = net.folder / "disk"
    with disks.exfat(path) if kind == "exfat" else disks.mergerfs(path, *branches):
        await peer.get(folder="Album", to=str(path))
        before = tree_at(path)
        await offer(provider, changes := CHANGES | {"Album/NOTES.txt": b"SECOND"})
        assert told(await peer.get(folder="Album", to=str(path)))[:3] == ["done", 1, 3]
        assert sorted(shown_at(path).values()) == sorted((files | changes).values())
        await peer.api("POST", "/v1/versions/restore", {"path": str(path)})
        assert shown_at(path) == before | {"Album/bonus.ogg": b"bonus"}
        assert len(tree_at(path)) == len(before) + 1 + 3
