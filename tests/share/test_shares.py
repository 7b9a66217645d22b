"""Indexing and searching."""

import mmap
import os
import shutil
import unicodedata

import pytest

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.protocol.messages import SEARCH, Query
from peerd.protocol.records import SUMMARY
from peerd.protocol.summary import Summary, may_hold, probes_for
from peerd.share import disk
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.waiting import eventually

NAMES = [
    "東京物語.mkv",
    "don't stop.mp3",
    "ubuntu-22.04.iso",
    "ubuntu-22x04.iso",
    "100%_Real.TXT",
    "Ｗｉｄｅ Straße.txt",
]
FOUND = {
    "東京": ["東京物語.mkv"],
    "語": ["東京物語.mkv"],
    "DON'T": ["don't stop.mp3"],
    "22.04": ["ubuntu-22.04.iso"],
    "iso ubuntu": ["ubuntu-22.04.iso", "ubuntu-22x04.iso"],
    "%": ["100%_Real.TXT"],
    "wide strasse": ["Ｗｉｄｅ Straße.txt"],
    "u_untu": [],
    "*": [],
    "' OR 1=1 --": [],
}


@pytest.fixture
def by_summary(monkeypatch):
    """As in a large network, where only the peers whose summary fits are asked."""
    monkeypatch.setattr("peerd.search.search._ASK_EVERYONE", 0)


async def test_words_are_found_and_taken_literally(net, by_summary):
    await net.peer({name: name.encode() for name in NAMES})
    searcher, _ = await net.peer(), await net.peer({"unrelated": b""})
    await net.summarised()
    assert {
        words: sorted(item["name"] for item in (await searcher.search(words))["items"]) for words in FOUND
    } == FOUND
    assert [item["name"] for item in (await searcher.search(sha256(NAMES[1].encode()).upper()))["items"]] == [
        NAMES[1]
    ]
    assert await searcher.node.groups.providers(Query(words="ubuntu")) == [net.peers[0].id]


@pytest.mark.guard("a search's words at a peer")
async def test_a_search_that_folds_into_a_thousand_words_is_answered(net):
    peer, caller = await net.peer({"song": b"1"}), await net.stranger()
    reply = await caller.call(peer, SEARCH, Query(words="\ufdfa" * limits.QUERY_CHARS))
    assert reply.opened(peer.id, caller.identity) == []


def test_a_summary_rules_most_other_names_out():
    held = Summary()
    for number in range(1000):
        held.add(f"held-{number}.txt", f"{number:064x}")
    summary = held.packed()
    assert all(may_hold(summary, probes_for(Query(name=f"HELD-{number}.txt"))) for number in range(1000))
    assert sum(may_hold(summary, probes_for(Query(name=f"other-{number}"))) for number in range(1000)) < 20


async def test_a_summary_is_added_to_until_much_has_changed(net):
    peer = await net.peer({f"old/{number}": b"1" for number in range(200)})
    await peer.restart()  # so that the first summary is built from all of them, and not while they are read

    async def summary_at(count):
        await eventually(lambda: peer.node.summariser.count == count)
        return peer.node.directory.records.read(peer.id, SUMMARY, bytes)

    def holds(summary, name):
        return may_hold(summary, probes_for(Query(name=name)))

    first = await summary_at(200)
    write_files(peer.share, {"new/東京物語.mkv": b"2"})
    second = await summary_at(201)
    assert len(second) == len(first) and not holds(first, "東京物語.mkv")
    assert all(holds(second, name) for name in ["東京物語.mkv", *map(str, range(200))])
    shutil.rmtree(peer.share / "old")
    third = await summary_at(1)
    assert len(third) < len(first) / 10 and holds(third, "東京物語.mkv")


async def test_a_folder_that_returns_is_in_the_summary_again(net):
    peer = await net.peer({"away/rare.ogg": b"1"} | {f"stays/{number}": b"2" for number in range(200)})
    await eventually(lambda: peer.node.summariser.count == 201)
    (peer.share / "away").rename(net.folder / "away")
    await eventually(lambda: peer.node.summariser.count == 200)
    await peer.restart()  # which builds the summary without it
    await eventually(lambda: peer.node.summariser.count == 200)
    (net.folder / "away").rename(peer.share / "away")
    await eventually(lambda: peer.node.summariser.count == 201)
    summary = peer.node.directory.records.read(peer.id, SUMMARY, bytes)
    assert may_hold(summary, probes_for(Query(name="rare.ogg"))) and peer.node.shares.hashed == 0


async def test_either_spelling_of_an_accent_finds_both(net):
    composed, decomposed = (unicodedata.normalize(form, "café.txt") for form in ("NFC", "NFD"))
    await net.peer({composed: b"1"}), await net.peer({decomposed: b"2"})
    searcher = await net.peer()
    await net.acquainted()
    assert [len((await searcher.search(spelling))["items"]) for spelling in (composed, decomposed)] == [2, 2]


async def test_changes_are_noticed_and_only_they_are_hashed(net):
    peer = await net.peer({"kept": b"1", "gone": b"2", "old/deep/file": b"3"})
    (peer.share / "gone").unlink()
    write_files(peer.share, {"new/folder/added": b"4", b"caf\xe9.txt": b"5"})
    await peer.shares("kept", "file", "added", "caf\ufffd.txt")
    (peer.share / "old").rename(net.folder / "elsewhere")
    write_files(peer.share, {"new/folder/later": b"6"})
    await peer.shares("kept", "added", "later", "caf\ufffd.txt")
    assert peer.node.shares.hashed == 6
    assert await (await net.peer()).fetch("caf") == b"5"


async def test_a_new_folder_costs_no_scan_of_the_others_and_a_replaced_one_is_still_watched(net, monkeypatch):
    listed, list_folder = [], disk.list_folder
    monkeypatch.setattr(
        disk, "list_folder", lambda path, *rest: listed.append(path) or list_folder(path, *rest)
    )
    peer = await net.peer({"quiet/a": b"1", "album/b": b"2"})
    quiet = bytes(peer.share / "quiet")
    await eventually(lambda: listed.count(quiet) == 3)  # to hash it, and once its watch stands
    shutil.rmtree(peer.share / "album")
    write_files(peer.share, {"album/c": b"3"})
    await peer.shares("a", "c")
    for name in "def":
        write_files(peer.share, {f"album/{name}": b"4", f"new-{name}/{name}": b"5"})
        await peer.shares(*(path.name for path in peer.share.glob("*/*")))
    assert listed.count(quiet) == 3


async def test_nothing_outside_the_share_is_served_and_never_the_key(net):
    write_files(net.folder / "outside", {"secret": b"secret"})
    folder = net.folder / "peer-0"
    write_files(folder, {"plain": b"1", ".hidden": b"2", ".git/config": b"3"})
    (folder / "loop").symlink_to(folder)
    (folder / "way-out").symlink_to(net.folder / "outside")
    (folder / "link").symlink_to(net.folder / "outside/secret")
    os.mkfifo(folder / "fifo")
    (folder / "secret.txt").write_text("sesame")
    peer = await net.peer(share=[folder], network_secret_file=folder / "secret.txt")  # which holds its home
    os.link(peer.home.key, folder / "key-again")
    write_files(folder, {"later": b"4"})
    await peer.shares("plain", "later")
    with pytest.raises(InvalidInput, match="private state"):
        await peer.restart(share=[peer.home.path])


async def test_a_file_swapped_for_a_link_is_not_followed(net, monkeypatch):
    monkeypatch.setattr("peerd.share.watcher.Watcher.watch", lambda *_, **__: None)
    provider, downloader = await net.peer({"file": b"x" * 119}), await net.peer()
    (provider.share / "file").unlink()
    (provider.share / "file").symlink_to(provider.home.key)
    await downloader.waiting(await downloader.begin("file"))
    assert provider.node.uploads.bytes_sent == 0 and not downloader.bad_verdicts


@pytest.mark.parametrize("unseen", [False, True], ids=["same size and time", "through mmap"])
async def test_a_file_that_changed_is_indexed_again_and_no_one_is_blamed(net, monkeypatch, unseen):
    monkeypatch.setattr("peerd.share.watcher.Watcher.watch", lambda *_, **__: None)
    write_files(net.folder / "peer-0/share", {"file": bytes(3 << 20)})
    with (
        (path := net.folder / "peer-0/share/file").open("r+b") as file,
        mmap.mmap(file.fileno(), 0) as mapped,
    ):
        mapped[-1] = 0  # after the first write to a page, further ones move no time stamp
        before = path.stat()
        provider, downloader = await net.peer(), await net.peer()
        if unseen:
            mapped[-1] = 1
        else:
            os.pwrite(file.fileno(), b"\1", before.st_size - 1)
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert await downloader.fetch("file") == path.read_bytes()
    assert provider.node.shares.hashed == 2 and not downloader.bad_verdicts


async def test_a_disk_that_goes_and_returns_is_not_hashed_again(net):
    peer = await net.peer({"a": b"1", "sub/b": b"2"})
    peer.share.rename(net.folder / "unmounted")
    peer.share.mkdir()  # the bare mount point
    await peer.shares()
    await eventually(lambda: net.logged("is its disk mounted"))
    peer.share.rmdir()
    (net.folder / "unmounted").rename(peer.share)
    await peer.shares("a", "b")
    assert peer.node.shares.hashed == 2


async def test_files_that_arrive_while_the_disk_is_full_are_shared_once_it_is_freed(net):
    peer = await net.peer()

    def leave_room(db, pages):
        db.execute(f"PRAGMA max_page_count = {pages}")

    await peer.node._database.run(leave_room, 1)
    write_files(net.folder / "album", {str(number): b"1" for number in range(200)})
    (net.folder / "album").rename(peer.share / "album")
    await eventually(lambda: net.logged("disk is full"))
    await peer.node._database.run(leave_room, 100_000)
    await eventually(lambda: peer.node.summariser.count == 200)
    write_files(peer.share, {"album/late": b"2"})
    await eventually(lambda: peer.node.summariser.count == 201)
    assert peer.node.shares.hashed == 201


async def test_unchanged_files_are_not_hashed_after_a_restart(net):
    peer = await net.peer({f"{number % 50}/{number}": str(number).encode() for number in range(1300)})
    await peer.restart()
    await eventually(lambda: peer.node.summariser.count == 1300)
    assert peer.node.shares.hashed == 0
    first = await peer.api("GET", "/v1/files", limit=600)
    second = await peer.api("GET", "/v1/files", limit=600, after=first["next"])
    assert len({item["name"] for item in first["items"] + second["items"]}) == 1200


async def test_a_download_is_shared_onward_only_once_it_is_vouched_for(net):
    await net.peer({"a.txt": b"1", "b.txt": b"2"})
    plain = await net.peer(downloads=net.folder / "peer-1/share")
    scanning, private = await net.peer(scanner=SCANNER), await net.peer(scanner=SCANNER, reshare="never")
    for peer in (plain, private, scanning):
        await peer.fetch("a.txt"), await peer.fetch("b.txt")
    await plain.rate("b.txt", "good")
    await plain.shares("b.txt")
    await scanning.shares("a.txt", "b.txt")
    await scanning.api("POST", "/v1/filters", {"name": "a.*"})
    await scanning.shares("b.txt")
    (scanning.node.received.folder / "b.txt").write_text("my private notes")
    await scanning.restart()
    assert (await scanning.names(), await private.names()) == ([], [])
