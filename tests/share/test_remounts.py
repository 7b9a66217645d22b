"""Disks that deal out new inode numbers at each mount, and whose times do not tell what was moved."""

import os
import sqlite3
from contextlib import closing
from random import Random

import pytest

from tests.support import disks
from tests.support.nodes import sha256, write_files
from tests.support.waiting import eventually

TWINS = {name: Random(name).randbytes(9_000_000) for name in ("a.bin", "b.bin")}
LONG_AGO = (1_600_000_000, 1_600_000_000)


@pytest.fixture(params=[disks.exfat, disks.sshfs])
def disk(request, tmp_path):
    with request.param(tmp_path / "disk") as mounted:
        yield mounted


async def hashes(peer):
    return {each["name"]: each["sha256"] for each in (await peer.api("GET", "/v1/files"))["items"]}


def write_twins(folder):
    write_files(folder, TWINS)
    for name in TWINS:
        os.utime(folder / name, LONG_AGO)


@pytest.mark.guard("look-alikes are hashed again")
async def test_files_of_one_size_and_time_that_get_each_others_inodes_keep_their_own_bytes(net):
    write_twins(net.folder / "peer-0/share")
    peer = await net.peer()
    await peer.stop()
    for name in TWINS:  # some disks also show another ctime after a remount
        (peer.share / name).chmod(0o640)
    with closing(sqlite3.connect(peer.home.database)) as db, db:
        db.execute(
            "UPDATE files SET inode = ? - inode", db.execute("SELECT sum(inode) FROM files").fetchone()
        )
    await peer.start()
    assert await hashes(peer) == {name: sha256(content) for name, content in TWINS.items()}


async def test_files_keep_their_own_bytes_when_a_real_disk_is_remounted(disk, net):
    write_twins(disk.path / "share")
    write_files(disk.path / "share", {"single": b"1"})
    peer = await net.peer(share=[disk.path / "share"])
    await peer.stop()
    before = [(disk.path / "share" / name).stat().st_ino for name in TWINS]
    disk.unplug()
    disk.plug()
    # Numbers are dealt out in the order in which files are first looked at.
    order = sorted(TWINS, key=dict(zip(TWINS, before, strict=True)).get, reverse=True)
    assert {(disk.path / "share" / name).stat().st_ino for name in order} == set(before)
    assert [(disk.path / "share" / name).stat().st_ino for name in TWINS] == before[::-1]
    await peer.start()
    assert await hashes(peer) == {
        name: sha256(content) for name, content in (TWINS | {"single": b"1"}).items()
    }
    assert peer.node.shares.hashed == len(TWINS)


async def test_an_unchecked_download_is_never_shared_onward(disk, net):
    await net.peer({"album/stays.ogg": b"one", "album/moves.ogg": b"two", "album/later.ogg": b"three"})
    write_files(share := disk.path / "share", {"own": b"mine"})
    peer = await net.peer(share=[share], downloads=share / "inbox")
    assert (await peer.get(folder="album"))["state"] == "done"
    (share / "inbox/album/moves.ogg").rename(share / "moved.ogg")
    await peer.stop()
    disk.unplug()
    disk.plug()
    (share / "inbox/album/later.ogg").rename(share / "moved later.ogg")
    await peer.start()
    await eventually(lambda: len(peer.indexed_names()) == 4)
    assert await peer.names() == ["own"]
    await peer.rate("album", "bad")
    await peer.rate("album", "good")
    await peer.shares("own", "stays.ogg", "moved.ogg", "moved later.ogg")
