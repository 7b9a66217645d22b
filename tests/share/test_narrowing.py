"""Whatever shares less holds at once, is shown, and lasts."""

import asyncio
import os
import shutil

import pytest

from peerd.api import routes
from peerd.share import disk as reading
from tests.support import disks
from tests.support.homes import problems
from tests.support.nodes import sha256, write_files
from tests.support.waiting import eventually, wait_until

FILES = {"song.ogg": b"1", "private/diary": b"2", "private/deep/letter": b"3", "IMG_1.JPG": b"4"}


async def shares(peer):
    return {each["name"]: each for each in (await peer.api("GET", "/v1/shares"))["items"]}


async def restart_without(peer, *settings):
    for name in settings:
        del peer.settings[name]
    await peer.restart()


@pytest.mark.parametrize("typed", ["{share}/private", "share/private", "./private"])
@pytest.mark.guard("exclusions are remembered")
async def test_an_exclusion_as_people_type_it_holds_is_counted_and_outlasts_its_flag(net, typed):
    pattern = typed.format(share=net.folder / "peer-0/share")
    peer = await net.peer(FILES, exclude=[pattern, "*.jpg"])
    assert await peer.names() == ["song.ogg"]
    assert (await peer.api("GET", "/v1/shares"))["exclusions"] == [
        {"pattern": pattern, "files": 2},
        {"pattern": "*.jpg", "files": 1},
    ]
    await restart_without(peer, "exclude")
    assert await peer.names() == ["song.ogg"]


async def test_an_exception_lasts_only_while_it_is_given_and_undoes_no_earlier_exclusion(net):
    files = {"a/song.flac": b"1", "a/notes": b"2", "private/secret.flac": b"3"}
    peer = await net.peer(files, exclude=["private/"])
    await peer.restart(exclude=["*", "!*/", "!*.flac"])
    assert await peer.names() == ["song.flac"]
    await restart_without(peer, "exclude")
    assert await peer.names() == []


def test_exclusions_are_added_listed_and_removed_while_it_runs(processes):
    peer = processes.peer(files=FILES)
    friend = processes.peer(join=peer)
    assert "leaves out 2 files" in peer.cli("exclude", "add", "share/private").stdout
    assert friend.get(sha256=sha256(b"3"))["code"] == "not-found"
    assert peer.cli("share", "list").stdout.splitlines()[-1].split() == ["share/private", "2"]
    assert "never remembered" in peer.cli("exclude", "add", "!*.part", status=2).stderr
    peer.kill()
    assert [each["pattern"] for each in peer.start().json("exclude", "list")["items"]] == ["share/private"]
    peer.cli("exclude", "remove", "private", status=3)
    peer.cli("exclude", "remove", "share/private")
    peer.await_files(4)


async def test_a_share_inside_an_excluded_folder_offers_nothing(net):
    share = net.folder / "peer-0/share"
    peer = await net.peer(FILES, share=[share, share / "private/deep"], exclude=["private"])
    assert await peer.names() == ["IMG_1.JPG", "song.ogg"]


@pytest.mark.guard("narrowing settings are remembered")
async def test_what_narrows_is_remembered_until_a_start_gives_it_anew(net):
    await net.peer({"song.ogg": b"music"})
    peer = await net.peer(reshare="never", relay="on")
    await peer.fetch("song.ogg")
    await peer.rate("song.ogg", "good")
    await restart_without(peer, "reshare", "relay")
    assert await peer.names() == [] and not peer.node.settings.publishes_hashes
    assert (await peer.api("GET", "/v1/status"))["relaying_for"] == 0
    await peer.restart(reshare="vouched", publish_hashes="never")
    await restart_without(peer, "reshare", "publish_hashes")
    await peer.shares("song.ogg")
    assert not peer.node.settings.publishes_hashes


def test_downloads_that_are_shared_onward_are_a_share_that_can_be_removed(processes):
    peer = processes.peer(join=processes.peer(files={"song.ogg": b"music"}))
    peer.get(name="song.ogg")
    assert "shared with other peers, in Downloads" in peer.cli("rate", "song.ogg", "good").stderr
    peer.await_files(1)
    assert [(each["name"], each["files"]) for each in peer.api("GET", "/v1/shares")["items"]] == [
        ("share", 0),
        ("Downloads", 1),
    ]
    assert "--reshare vouched" in peer.cli("share", "remove", "Downloads").stderr
    assert "No download is offered" in peer.cli("share", "add", peer.share).stderr
    assert peer.api("GET", "/v1/files")["items"] == []
    peer.kill()
    assert peer.start().json("rate", "song.ogg", "good")["shared_in"] is None
    assert peer.api("GET", "/v1/files")["items"] == []


@pytest.mark.parametrize("inside_downloads", [False, True])
@pytest.mark.guard("a removed share's downloads are withheld")
async def test_a_download_that_was_moved_into_a_share_is_withdrawn_with_it(net, inside_downloads):
    await net.peer({"song.ogg": b"music", "other.ogg": b"more"})
    share = net.folder / ("peer-1/home/downloads/music" if inside_downloads else "music")
    share.mkdir(parents=True)
    peer = await net.peer(share=[share])
    shutil.move((await peer.get("song.ogg"))["path"], share)
    os.utime(share / "song.ogg", (0, 0))  # so that it need not settle
    await eventually(peer.indexed_names)
    assert (await peer.rate("song.ogg", "good"))["path"] == str(share / "song.ogg")
    await peer.shares("song.ogg")
    await peer.api("DELETE", "/v1/shares", path="music")
    await peer.fetch("other.ogg")
    await peer.rate("other.ogg", "good")
    await peer.shares("other.ogg")
    await peer.restart()
    assert await peer.names() == ["other.ogg"]


@pytest.mark.guard("no excluded download is shared onward")
@pytest.mark.parametrize("pattern", ["share/private", "album/"])
async def test_a_download_in_an_excluded_folder_is_not_shared_onward(net, pattern):
    await net.peer({"album/song.ogg": b"music"})
    peer = await net.peer(downloads=net.folder / "peer-1/share/private/inbox", exclude=[pattern])
    assert (await peer.get(folder="album"))["state"] == "done"
    assert (await peer.rate("album", "good"))["shared_in"] is None
    await peer.restart()
    assert await peer.names() == []


def test_on_a_full_disk_a_share_is_removed_at_once_and_for_good(processes, tmp_path):
    write_files(music := tmp_path / "music", {"song.ogg": b"music"})
    with disks.in_memory(tmp_path / "disk", "16m") as disk:
        processes.folder = disk.path
        peer = processes.peer("--share", music, files={"diary": b"1", "kept": b"2"})
        disk.fill()
        peer.cli("share", "remove", music)
        peer.api("POST", "/v1/exclusions", {"pattern": "diary"})
        assert [each["name"] for each in peer.api("GET", "/v1/files")["items"]] == ["kept"]
        assert wait_until(lambda: peer.api("GET", "/v1/status")["problems"])[0]["code"] == "disk-full"
        peer.kill()
        assert [each["name"] for each in peer.start().api("GET", "/v1/files")["items"]] == ["kept"]
        assert [each["files"] for each in peer.api("GET", "/v1/shares")["items"]] == [1]
        peer.kill()
        disk.free()
        assert [each["name"] for each in peer.start().api("GET", "/v1/files")["items"]] == ["kept"]
        peer.kill()
        processes.daemons.clear()


@pytest.mark.parametrize("end", ["mended", "removed", "its folder removed"])
async def test_the_problem_of_a_file_that_was_left_out_goes_with_its_cause(net, monkeypatch, end):
    def open_unless_locked(path, open_plain=reading.open_plain):
        if not path.endswith(b"locked") or (peer_share / "a/locked").stat().st_mode & 0o400:
            return open_plain(path)
        raise PermissionError(13, "Permission denied")  # as it would be for anyone but root

    monkeypatch.setattr(reading, "open_plain", open_unless_locked)
    write_files(peer_share := net.folder / "peer-0/share", {"a/locked": b"1", "a/other": b"2", "b": b"3"})
    (locked := peer_share / "a/locked").chmod(0)
    peer = await net.peer()
    assert "locked is left out" in (await shares(peer))["share"]["problem"]
    {"mended": lambda: locked.chmod(0o644), "removed": locked.unlink}.get(
        end, lambda: shutil.rmtree(locked.parent)
    )()

    async def is_over():
        return (await shares(peer))["share"]["problem"] is None

    await eventually(is_over)


@pytest.mark.guard("no backup is indexed")
def test_a_backup_is_never_offered(processes):
    peer = processes.peer(files={"song.ogg": b"music"})
    peer.cli("backup", peer.folder / "copy")
    write_files(peer.share, {"holiday.jpg": (peer.folder / "copy").read_bytes()})
    assert "backup" in wait_until(lambda: peer.api("GET", "/v1/shares")["items"][0]["problem"])
    assert [each["name"] for each in peer.api("GET", "/v1/files")["items"]] == ["song.ogg"]


async def test_with_listen_off_it_calls_no_one_and_still_takes_ratings(net):
    friend = await net.peer({"song.ogg": b"music"})
    peer = await net.peer()
    await peer.fetch("song.ogg")
    await peer.restart(listen="off")
    assert (await peer.api("GET", "/v1/status"))["listen"] == "off"
    assert (await peer.search("song"))["items"] == [] and not peer.node.client.bytes_sent
    await peer.api("POST", "/v1/ratings", {"items": [{"peer": friend.id, "verdict": "good", "key": "1"}]})
    assert (await peer.trust())[friend.id]["good"] == 2 and not await problems(peer)
    for method, path, body in [
        ("PUT", "/v1/clusters/club", None),
        ("POST", "/v1/filters", {"name": "*.exe"}),
        ("POST", "/v1/verdicts", {"name": "song.ogg", "verdict": "good"}),
        ("PUT", f"/v1/trust/{friend.id}/stance", {"stance": "pinned"}),
        ("POST", "/v1/downloads", {"name": "other"}),
        ("POST", "/v1/invitations", {}),
        ("GET", f"/v1/peers/{friend.id}/files", None),
        *(
            ("GET", route.path, None)
            for route in routes
            if route.method == "GET"
            and "{" not in route.path
            and "events" not in route.path
            and route.path.startswith("/v1")
        ),
    ]:
        status, reply = await peer.request(method, path, body)
        assert status != 500, (path, reply)
    assert not peer.node.client.bytes_sent
    await peer.restart(listen="127.0.0.1:0", join=[])
    await eventually(lambda: friend.id in peer.live)


async def test_changes_made_at_the_same_moment_all_hold(net):
    peer, names = await net.peer(), [f"club{number}" for number in range(8)]
    await asyncio.gather(*(peer.api("PUT", f"/v1/clusters/{name}") for name in names))
    await asyncio.gather(*(peer.api("DELETE", f"/v1/clusters/{name}") for name in names[:4]))
    await asyncio.gather(
        *(peer.api("POST", "/v1/filters", {"name": "x", "private": each}) for each in (True, False))
    )
    await peer.restart()
    assert (await peer.api("GET", "/v1/status"))["clusters"] == names[4:]
    assert [each["private"] for each in (await peer.api("GET", "/v1/filters"))["items"]] == [True]
