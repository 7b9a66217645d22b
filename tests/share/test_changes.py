"""Files that are written, moved and deleted while they are shared."""

import asyncio
import os
import shutil
import time

import pytest

from peerd.base.limits import MIB
from peerd.share.settling import SETTLE_SECONDS, SettleTimer
from peerd.store.rows import Stamp
from tests.support.nodes import sha256, write_files
from tests.support.waiting import eventually


async def hashes(peer):
    return {item["name"]: item["sha256"] for item in (await peer.api("GET", "/v1/files"))["items"]}


@pytest.fixture
def slow_settling(monkeypatch):
    """Files must rest for 50 s, so only the age that a test gives them decides. `write_files` gives 60 s."""
    monkeypatch.setattr("peerd.share.settling.SETTLE_SECONDS", 50)


def append(path, content, *, seconds_ago):
    """By a rename, so that the peer never sees the file with the real time of this write."""
    with (draft := path.with_name(".draft")).open("wb") as file:
        file.write((path.read_bytes() if path.exists() else b"") + content)
    os.utime(draft, (0, time.time() - seconds_ago))
    draft.rename(path)


async def test_a_file_written_in_bursts_is_offered_once_it_is_finished(net, slow_settling):
    peer = await net.peer()
    with (path := peer.share / "recording").open("wb", buffering=0) as file:
        for markers in ("a", "ab"):
            file.write(os.urandom(1000))
            write_files(peer.share, {markers[-1]: b"1"})  # once this is offered, the burst has been seen
            await peer.shares(*markers)
    os.utime(path, (0, time.time() - 60))
    await peer.shares("a", "b", "recording")
    assert (await hashes(peer))["recording"] == sha256(path.read_bytes()) and peer.node.shares.hashed == 3


def reads_of(size, appended_every, seconds=3600):
    """When a file that keeps growing is read, if it is looked at each second."""
    settling, reads, read_stamp = SettleTimer(), [], None
    for now in range(seconds + 600):
        appended = min(now, seconds) // appended_every * appended_every
        stamp = Stamp(size + appended, appended * 10**9, 0)
        if stamp != read_stamp and settling.due(b"log", stamp, now, wall=now) <= now:
            settling.note_read(b"log")
            reads.append(now)
            read_stamp = stamp
        settling.forget_settled(now)
    return reads


@pytest.mark.parametrize(("every", "reads"), [(3, 0), (7, 1), (30, 3), (200, 6)])
def test_a_large_file_that_keeps_growing_is_left_alone_for_longer_and_longer(every, reads):
    *while_growing, at_last = reads_of(100_000_000, every)
    assert len(while_growing) == reads and at_last <= 3600 + 2 * every


def test_a_small_file_is_offered_promptly_after_every_edit():
    assert all(read % 60 <= SETTLE_SECONDS + 1 for read in reads_of(1000, 60))


def test_a_time_in_the_future_is_no_reason_to_wait_for_ever():
    settling, stamp = SettleTimer(), Stamp(1, 10**19, 0)
    assert [settling.due(b"photo", stamp, now, wall=now) for now in (0, 4)] == [SETTLE_SECONDS] * 2


async def test_a_growing_log_is_not_read_again_each_time(net, slow_settling):
    peer = await net.peer({"log": bytes(10 * MIB)})
    append(log := peer.share / "log", b"line\n", seconds_ago=55)
    await eventually(lambda: peer.node.shares.hashed == 2)
    append(log, b"line\n", seconds_ago=55)  # now it must rest twice as long
    write_files(peer.share, {"marker": b"1"})
    await peer.shares("marker")
    append(log, b"line\n", seconds_ago=110)
    await peer.shares("log", "marker")
    assert (await hashes(peer))["log"] == sha256(log.read_bytes()) and peer.node.shares.hashed == 4


async def test_a_new_folder_is_watched_while_twelve_logs_grow(net):
    peer = await net.peer({f"{number}.log": b"" for number in range(12)})

    async def write_logs():
        while True:
            for number in range(12):
                with (peer.share / f"{number}.log").open("ab") as log:
                    log.write(b"line\n")
            await asyncio.sleep(0.05)

    writing = asyncio.create_task(write_logs())
    net.stack.callback(writing.cancel)
    await peer.shares()
    write_files(peer.share, {"new/first": b"1"})
    await peer.shares("first")
    write_files(peer.share, {"new/later": b"2"})
    await peer.shares("first", "later")
    assert peer.node.shares.hashed == 14


async def test_a_large_file_that_is_being_read_holds_up_no_other(net):
    peer = await net.peer()
    with (net.folder / "huge").open("wb") as file:
        file.truncate(300 << 30)
    os.utime(net.folder / "huge", (0, 0))
    (net.folder / "huge").rename(peer.share / "huge")
    for name in "ab":
        write_files(peer.share, {name: b"1"})
        await peer.shares(*"ab"[: "ab".index(name) + 1])


@pytest.mark.parametrize("size", [10, 3 * MIB])
async def test_a_file_that_is_renamed_or_linked_or_gets_a_chmod_stays_offered_unread(net, size):
    content = os.urandom(size)
    peer, user = await net.peer({"a/file": content, "b/other": b"1"}), await net.peer()

    async def stays_offered_as(name, marker):
        write_files(peer.share, {f"a/{marker}": marker.encode()})  # once this is seen, so is the change

        async def seen():
            offered = await hashes(peer)
            assert sha256(content) in offered.values()
            return marker in offered and [each for each in offered if offered[each] == sha256(content)] == [
                name
            ]

        await eventually(seen)

    (peer.share / "a/file").chmod(0o640)
    await stays_offered_as("file", "1")
    os.link(peer.share / "a/file", net.folder / "backup")
    await stays_offered_as("file", "2")
    (peer.share / "a/file").rename(peer.share / "b/renamed")
    await stays_offered_as("renamed", "3")
    (peer.share / "b").rename(peer.share / "c")
    await stays_offered_as("renamed", "4")
    assert peer.node.shares.hashed == 2 + 4
    await peer.stop()
    (peer.share / "c/renamed").rename(peer.share / "again")
    await peer.start()
    await net.acquainted()
    assert await user.fetch("again") == content and peer.node.shares.hashed == 0


async def test_files_that_swap_names_keep_their_hashes(net):
    peer = await net.peer({"x/a": b"1", "y/b": b"2"})
    await peer.stop()
    for old, new in (("x/a", "spare"), ("y/b", "x/a"), ("spare", "y/b")):
        (peer.share / old).rename(peer.share / new)
    await peer.start()
    assert await hashes(peer) == {"a": sha256(b"2"), "b": sha256(b"1")} and peer.node.shares.hashed == 0


async def test_a_small_file_changed_under_its_old_time_is_not_listed_with_its_old_hash(net):
    peer = await net.peer({"file": b"old"})
    await peer.stop()
    before = (path := peer.share / "file").stat()
    path.write_bytes(b"new")
    os.utime(path, ns=(0, before.st_mtime_ns))
    await peer.start()
    assert await hashes(peer) == {"file": sha256(b"new")}


@pytest.mark.parametrize("how", ["moved", "made anew"])
async def test_a_tree_that_takes_anothers_place_is_seen_and_watched(net, how):
    peer = await net.peer({"site/deep/old": b"1"})
    write_files(peer.share, {"site/deep/watched": b"2"})
    await peer.shares("old", "watched")
    if how == "moved":
        write_files(net.folder, {"next/deep/new": b"3"})
        (peer.share / "site").rename(net.folder / "last")
        (net.folder / "next").rename(peer.share / "site")
    else:
        shutil.rmtree(peer.share / "site")
        write_files(peer.share, {"site/deep/new": b"3"})
    await peer.shares("new")
    for count in (1, 2):
        write_files(peer.share, {f"site/deep/later-{count}": b"4"})
        await peer.shares("new", *(f"later-{each + 1}" for each in range(count)))


async def test_the_rows_of_deleted_files_are_purged(net, monkeypatch):
    peer = await net.peer({"kept": b"0", "deleted": b"1", "away/file": b"2", "moved/file": b"3"})
    (peer.share / "deleted").unlink()
    (peer.share / "away").rename(net.folder / "away")
    (peer.share / "moved").rename(peer.share / "renamed")
    await peer.restart()
    await eventually(lambda: len(peer.indexed_names(missing_too=True)) == 3)  # its disk may return
    a_month_on = time.time() + 31 * 86_400
    monkeypatch.setattr("peerd.share.walker.time.time", lambda: a_month_on)
    await peer.restart()
    await eventually(lambda: peer.indexed_names(missing_too=True) == ["file", "kept"])
