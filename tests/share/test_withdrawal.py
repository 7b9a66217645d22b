"""What the user withdraws leaves every channel at once, and stays withdrawn when the shares change."""

import sqlite3
import threading

import pytest

from peerd.base.program.home import BACKUP_MAGIC
from peerd.protocol.messages import PieceRequest, Query
from peerd.protocol.records import SUMMARY
from peerd.protocol.summary import may_hold, probes_for
from peerd.share import disk
from tests.support.nodes import sha256, write_files
from tests.support.raw import post
from tests.support.waiting import eventually

FILES = {"song.ogg": b"1", "private/diary": b"2"}
CROWD = {f"crowd/{number}": b"1" for number in range(100)}  # one file among these is no drift to speak of


async def counts(peer):
    return [each["files"] for each in (await peer.api("GET", "/v1/shares"))["items"]]


def is_summarised(peer, name):
    summary = peer.node.directory.records.read(peer.id, SUMMARY, bytes)
    return bool(summary) and may_hold(summary, probes_for(Query(name=name)))


@pytest.fixture
def stop_the_walker(monkeypatch):
    """After a call of this, no folder is listed again, as if the share were huge or the home's disk full."""

    def stop():
        monkeypatch.setattr("peerd.share.shares._PATIENCE_SECONDS", 0.05)
        monkeypatch.setattr("peerd.share.tree.SharedTree.take_dirty", lambda _: set())

    return stop


@pytest.mark.guard("totals leave out a new exclusion at once", "the summary follows an exclusion")
async def test_an_exclusion_does_not_wait_for_the_next_walk(net, stop_the_walker):
    peer = await net.peer(CROWD | {"Taxes/return.pdf": b"2"})
    await peer.restart()  # so that the summary is built from all the files at once
    await eventually(lambda: is_summarised(peer, "return.pdf"))
    stop_the_walker()
    await peer.api("POST", "/v1/exclusions", {"pattern": "*.pdf"})
    level = await peer.api("GET", f"/v1/peers/{peer.id}/files", folder="share")
    assert [each["name"] for each in level["items"]] == ["crowd"] and await counts(peer) == [100]
    await eventually(lambda: not is_summarised(peer, "return.pdf"))
    assert (await peer.api("GET", "/v1/status"))["files"] == 100


@pytest.mark.guard("a full disk delays no withdrawal")
async def test_while_the_index_takes_no_writes_a_deleted_file_is_still_withdrawn(net, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    peer = await net.peer({"a/kept": b"1", "a/deleted": b"2"})
    monkeypatch.setattr("peerd.store.index.set_aside", fail)
    (peer.share / "a/deleted").unlink()
    await peer.shares("kept")
    await peer.restart()
    assert await peer.names() == ["kept"] and await counts(peer) == [1]
    monkeypatch.undo()
    write_files(peer.share, {"a/deleted": b"back again"})
    await peer.shares("deleted", "kept")


async def test_removing_an_exception_withdraws_at_once(net, stop_the_walker):
    peer = await net.peer(FILES, exclude=["*/", "!private/"])
    assert await peer.names() == ["diary", "song.ogg"]
    stop_the_walker()
    await peer.api("DELETE", "/v1/exclusions", pattern="!private/")
    assert await peer.names() == ["song.ogg"]


async def test_a_share_around_another_brings_its_exclusions_into_force(net):
    write_files(net.folder / "outer/inner", FILES)
    peer = await net.peer(share=[net.folder / "outer/inner"], exclude=["/in*/private"])
    assert await peer.names() == ["diary", "song.ogg"]
    await peer.api("POST", "/v1/shares", {"path": str(net.folder / "outer")})
    assert await peer.names() == ["song.ogg"]


@pytest.mark.guard("an exclusion outlasts its share")
async def test_removing_a_share_that_lies_in_another_does_not_undo_its_exclusions(net):
    write_files(inner := net.folder / "outer/inner", FILES)
    peer = await net.peer(share=[inner, inner.parent], exclude=["./private"])
    assert (await peer.api("DELETE", "/v1/shares", path=str(inner)))["offered"]
    await peer.restart(share=[inner.parent], exclude=[])
    assert await peer.names() == ["song.ogg"]


@pytest.mark.guard("an exclusion follows its share")
@pytest.mark.parametrize(("moved_to", "while_running"), [("disk2/Music", False), ("Songs", True)])
async def test_an_absolute_exclusion_follows_a_share_that_has_moved(net, moved_to, while_running):
    write_files(old := net.folder / "disk1/Music", FILES)
    write_files(other := net.folder / "other", {"private/kept": b"3"})
    peer = await net.peer(share=[old, other], exclude=[f"{old}/private"])
    (new := net.folder / moved_to).parent.mkdir(exist_ok=True)
    old.rename(new)
    if while_running:
        await peer.api("POST", "/v1/shares", {"path": str(new)})
        await peer.shares("kept", "song.ogg")
    await peer.restart(share=[new, other], exclude=[])
    assert await peer.names() == ["kept", "song.ogg"]


@pytest.mark.guard("a file that is excluded while it is hashed")
async def test_a_file_that_is_excluded_while_it_is_hashed_is_not_counted(net, monkeypatch):
    monkeypatch.setattr("peerd.share.shares._PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr("peerd.share.watcher.Watcher.watch", lambda *_: None)
    peer, hashing, excluded = await net.peer(share=[]), threading.Event(), threading.Event()

    def hash_slowly(*arguments, hash_file=disk.hash_file):
        hashing.set()
        excluded.wait(60)
        return hash_file(*arguments)

    monkeypatch.setattr(disk, "hash_file", hash_slowly)
    net.stack.callback(excluded.set)
    write_files(peer.share, {"diary": b"1"})
    await peer.api("POST", "/v1/shares", {"path": str(peer.share)})
    await eventually(hashing.is_set)
    await peer.api("POST", "/v1/exclusions", {"pattern": "diary"})

    async def has_been_walked():
        return (await peer.api("GET", "/v1/exclusions"))["items"][0]["files"]

    await eventually(has_been_walked)
    excluded.set()
    await eventually(lambda: peer.node.shares.hashed)
    assert await peer.names() == [] and await counts(peer) == [0]


@pytest.mark.guard("the summary follows a verdict")
async def test_a_download_that_is_no_longer_offered_leaves_the_summary(net):
    await net.peer({"rare song.ogg": b"music"})
    peer = await net.peer(CROWD)
    await peer.fetch("rare song.ogg")
    await peer.rate("rare song.ogg", "good")
    await peer.shares("rare song.ogg", *map(str, range(100)))
    await peer.restart()  # so that the summary is built from all the files at once
    await eventually(lambda: peer.node.summariser.count == 101 and is_summarised(peer, "rare song.ogg"))
    await peer.rate("rare song.ogg", "bad")
    await eventually(lambda: not is_summarised(peer, "rare song.ogg"))


@pytest.mark.guard("no backup is served")
async def test_a_backup_that_an_earlier_release_has_indexed_is_not_served(net, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(disk, "BACKUP_MAGIC", b"no backups are known")
        peer = await net.peer({"copy": (backup := BACKUP_MAGIC + b"the key")})
    assert await peer.names() == ["copy"]
    request = PieceRequest(sha256=sha256(backup), first=0, count=1).encode()
    assert (await post(await net.stranger(), peer, "/peerd/1/pieces", request))[0] == 404
    await peer.shares()
