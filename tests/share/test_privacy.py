"""Nothing private or held back is listed or served, not even for a moment after a start."""

import asyncio
import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from mediator.store import schema
from peerd.base.errors import InvalidInput
from peerd.base.limits import MIB
from peerd.protocol import listing, messages
from peerd.protocol.messages import BatchRequest, PieceRequest, Query
from peerd.share import disk
from peerd.transport.errors import Rejected
from tests.support.nodes import LOOPBACK, sha256, write_files
from tests.support.processes import MEDIATOR, PEERD, run
from tests.support.raw import post
from tests.support.waiting import eventually


async def reaches(caller, peer, content):
    """Whether a search lists these bytes, and whether any way of asking for them is answered."""
    offers = []
    with suppress(Rejected):  # while it is still looking through its shares
        reply = await caller.call(peer, messages.SEARCH, Query(sha256=sha256(content)))
        offers = reply.opened(peer.id, caller.identity)
    request = PieceRequest(sha256=sha256(content), first=0, count=1).encode()
    statuses = [
        (await post(caller, peer, f"/peerd/1/{call}", request))[0] for call in ("piece-list", "pieces")
    ]
    batch = BatchRequest(hashes=[sha256(content)]).encode()
    statuses.append((await post(caller, peer, "/peerd/1/batch", batch))[0])
    with suppress(Rejected):
        reply = await caller.call(peer, listing.HOLDS, BatchRequest(hashes=[sha256(content)]))
        offers += reply.opened(peer.id, caller.identity).files
    return bool(offers) or 200 in statuses


@pytest.fixture
def held(monkeypatch):
    """Makes a call of `disk` wait, as a large or slow disk would, until the event that it returns is set."""
    release = threading.Event()

    def hold(name):
        original = getattr(disk, name)
        monkeypatch.setattr(disk, name, lambda *arguments: release.wait(60) and original(*arguments))
        return release

    yield hold
    release.set()


@pytest.mark.parametrize("slow", ["hash_file", "list_folder"])
@pytest.mark.parametrize("how", ["taken off", "excluded"])
@pytest.mark.guard("only present shares")
async def test_what_is_no_longer_shared_is_not_served_from_the_first_moment(
    net, held, monkeypatch, slow, how
):
    monkeypatch.setattr("peerd.share.shares._PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr("peerd.node.node._WARM_UP_SECONDS", 0.1)
    peer, caller = await net.peer({"diary/day.txt": b"private"}), await net.stranger()
    assert await reaches(caller, peer, b"private")
    write_files(other := net.folder / "other", {"large": b"new"})
    await peer.stop()
    release = held(slow)
    changes = (
        {"share": [other]} if how == "taken off" else {"share": [other, peer.share], "exclude": ["diary/"]}
    )
    await peer.start(indexed=False, **changes)
    assert not await reaches(caller, peer, b"private") and await peer.names() == []
    release.set()
    await peer.shares("large")
    assert not await reaches(caller, peer, b"private")


@pytest.mark.guard("the mediator's old list")
async def test_the_mediator_does_not_list_a_share_that_was_taken_off(net, held):
    mediator = await net.mediator()
    peer = await net.peer({"diary.txt": b"private"}, mediator=mediator.address)
    await eventually(lambda: peer.node.mediator.files == 1)
    await peer.stop()
    release = held("list_folder")
    await peer.start(indexed=False, share=[net.folder / "other"])
    await eventually(lambda: peer.node.mediator.up)
    assert await mediator.service.database.run(lambda db: db.execute(schema.files.select()).all()) == []
    release.set()


@pytest.mark.guard("a withdrawn file is cut off")
@pytest.mark.guard("a change of the shares cuts transfers off")
@pytest.mark.parametrize("how", ["moved", "excluded"])
async def test_a_file_that_leaves_the_share_is_cut_off_in_mid_transfer(net, monkeypatch, how):
    provider, caller = await net.peer({"big": bytes(3 * MIB)}), await net.stranger()
    send = provider.node.uploads.send

    async def send_a_piece_and_withdraw(*arguments):
        await send(*arguments)
        if how == "moved":
            with suppress(FileNotFoundError):
                (provider.share / "big").rename(net.folder / "private")
            await provider.shares()
        else:
            monkeypatch.setattr("peerd.share.tree.SharedTree.mark_dirty", lambda *_: None)  # a slow walker
            await provider.api("POST", "/v1/exclusions", {"pattern": "big"})

    monkeypatch.setattr("peerd.share.shares._PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(provider.node.uploads, "send", send_a_piece_and_withdraw)
    request = PieceRequest(sha256=sha256(bytes(3 * MIB)), first=0, count=3).encode()
    with suppress(asyncio.IncompleteReadError, ConnectionError):
        await post(caller, provider, "/peerd/1/pieces", request)
    assert provider.node.uploads.bytes_sent == MIB


@pytest.mark.parametrize("program", [PEERD, MEDIATOR], ids=["peer", "mediator"])
@pytest.mark.guard("a closed home")
def test_a_home_that_ran_with_a_secret_does_not_open_by_mistake(processes, program):
    start = processes.peer if program is PEERD else processes.mediator
    daemon = start(env={"PEERD_NETWORK_SECRET": "sesame"})
    daemon.kill()
    ports = [f"--{name}={address}" for name, address in LOOPBACK.items()]
    assert "--open" in run("run", "--home", daemon.home, *ports, program=program, status=2).stderr
    key, daemon.env, daemon.flags = daemon.id, {}, [*daemon.flags, "--open"]
    assert daemon.start().id == key


@pytest.mark.guard("no home")
async def test_no_home_of_any_peer_or_mediator_is_offered(net):
    second, mediator = await net.peer(), await net.mediator()
    write_files(backup := net.folder / "backup", {"key.pem": b"key", "state.db": b"state", "deep/a": b"1"})
    write_files(net.folder / "soon", {"notes": b"2", "quarantine/virus": b"3"})
    write_files(net.folder / "project", {"config.toml": b"4", "api.json": b"5"})
    for home in (second.home.path, mediator.home.path):
        write_files(home, {"downloads/theirs": b"6"})
        for path in home.iterdir():
            os.utime(path, (0, 0))
    peer = await net.peer(share=[net.folder])
    assert await peer.names() == ["api.json", "config.toml", "notes", "virus"]
    write_files(net.folder / "soon", {"lock": b"", "key.pem": b"key"})
    await peer.shares("api.json", "config.toml")
    for private in (backup, second.home.quarantine / "below"):
        with pytest.raises(InvalidInput, match="private state"):
            await peer.restart(share=[private])


@pytest.mark.guard("no copy of a secret")
async def test_exclusions_can_be_taken_back_but_never_for_what_is_secret(net):
    clutter = ["#recycle/a", "$Recycle.Bin/b", "deep/@eaDir/c", "Thumbs.db", "film.mkv.part"]
    ordinary = [
        "song.ogg",
        "x.log",
        "keep.log",
        "drafts/d",
        "deep/top",
        "top",
        "cafe\u0301/e",
        "odd\nname/drafts/f",
    ]
    secret = net.folder / "peer-0/share/secret.txt"
    files = {name: name.encode() for name in [*clutter, *ordinary, ".hidden"]}
    peer = await net.peer(
        files | {"secret.txt": b"sesame\n", "copy.txt": b"sesame"}, network_secret_file=secret
    )
    everything_ordinary = sorted(os.path.basename(name) for name in ordinary)
    assert await peer.names() == everything_ordinary
    await peer.restart(exclude=["*.log", "!keep.log", "drafts/", "/top", "café", "!*.part"])
    assert await peer.names() == ["film.mkv.part", "keep.log", "song.ogg", "top"]
    write_files(peer.share, {"key.bak": peer.home.key.read_bytes(), ".peerd-x/partial": b"1"})
    for pattern in ("*.log", "drafts/", "/top", "café"):
        await peer.api("DELETE", "/v1/exclusions", pattern=pattern)
    await peer.restart(share=[peer.folder], exclude=["!*"])
    assert await peer.names() == sorted([*everything_ordinary, *map(os.path.basename, clutter)])
    await eventually(lambda: peer.node.summariser.count == len(ordinary + clutter))


def test_a_pattern_that_can_match_nothing_is_refused(tmp_path):
    assert "--exclude: " in run("run", "--home", tmp_path, "--exclude", "[", status=2).stderr


async def test_the_api_refuses_a_pattern_that_can_match_nothing(net):
    peer = await net.peer()
    for pattern in ("[", "!", "[z-a]"):
        assert (await peer.request("POST", "/v1/exclusions", {"pattern": pattern}))[0] == 400


@pytest.mark.parametrize("while_stopped", [False, True])
@pytest.mark.guard("a download stays one")
async def test_a_download_stays_one_wherever_it_is_moved(net, while_stopped):
    contents = {name: name.encode() * 100 for name in ("renamed", "copied", "edited")}
    await net.peer(contents)
    inbox = net.folder / "peer-1/share/inbox"
    peer, caller = await net.peer(downloads=inbox, reshare="never"), await net.stranger()
    for name in contents:
        await peer.fetch(name)
    if while_stopped:
        await peer.stop()
    (inbox / "renamed").rename(peer.share / "new name")
    write_files(peer.share / "elsewhere", {"copy": contents["copied"]})  # as `mv` does across disks
    (inbox / "copied").unlink()
    write_files(inbox, {"edited": b"my notes on it"})
    os.utime(peer.share / "new name", (0, 0))
    write_files(peer.share, {"own": b"mine"})
    if while_stopped:
        await peer.start()
    await eventually(lambda: peer.node.shares.hashed >= (4 if while_stopped else 1))
    await eventually(lambda: len(peer.indexed_names()) == 4)
    assert await peer.names() == ["own"] and not await reaches(caller, peer, contents["renamed"])
    write_files(inbox, {"renamed": b"a file of my own, under the name that is now free"})
    await peer.shares("own", "renamed")
    assert (await peer.rate("renamed", "good"))["path"] == str(peer.share / "new name")
    await peer.restart(reshare="vouched")
    assert await peer.names() == ["new name", "own", "renamed"]


async def test_a_download_whose_name_was_used_again_is_still_one(net):
    await net.peer({"x/cover.jpg": b"first", "y/cover.jpg": b"second"})
    peer = await net.peer()
    shutil.move((await peer.get(sha256=sha256(b"first")))["path"], net.folder / "aside")
    await peer.fetch(sha256=sha256(b"second"))
    os.utime(net.folder / "aside", (0, 0))
    (net.folder / "aside").rename(peer.share / "cover.jpg")
    await eventually(peer.indexed_names)
    assert await peer.names() == []


@pytest.mark.parametrize("same_folder", [True, False])
async def test_getting_a_file_that_you_share_leaves_your_copy_on_offer(net, same_folder):
    await net.peer(song := {"song.ogg": b"music"})
    share = net.folder / "peer-1/share"
    peer = await net.peer(song, downloads=share if same_folder else share / "inbox", reshare="never")
    assert await peer.fetch("song.ogg") == b"music" and await peer.names() == ["song.ogg"]
    await peer.restart()
    (share / "song.ogg").rename(share / "tune.ogg")
    await peer.shares("tune.ogg")


@pytest.mark.guard("no downloads into a home")
async def test_no_download_can_become_the_settings(net):
    other, peer = await net.peer(), await net.peer()
    (link := net.folder / "link").symlink_to(peer.home.path)
    for folder in (peer.home.path, link, peer.home.quarantine, other.home.path):
        with pytest.raises(InvalidInput, match="give --downloads another folder"):
            await peer.restart(downloads=folder)


@pytest.mark.parametrize("mediated", [False, True])
@pytest.mark.guard("a blocked peer")
async def test_a_blocked_peer_can_neither_search_nor_fetch(net, mediated):
    settings = {"mediator": (await net.mediator()).address} if mediated else {}
    provider = await net.peer({"song.ogg": b"music", "big": bytes(20 * MIB)}, upload_limit="2MB", **settings)
    peer = await net.peer(**settings)
    await net.acquainted()
    download = await peer.begin("big")
    await eventually(lambda: peer.record(download).received)
    await provider.api("PUT", f"/v1/trust/{peer.id}/stance", {"stance": "blocked"})
    assert (await peer.waiting(download))["received"] < 15 * MIB
    assert (await peer.search("song"))["items"] == []
    request = PieceRequest(sha256=sha256(b"music"), first=0, count=1)
    for call in (messages.PIECES, messages.PIECE_LIST):
        with pytest.raises(Rejected, match="does not share its files with you"):
            await peer.node.directory.call(provider.id, call, request)
    await provider.api("PUT", f"/v1/trust/{peer.id}/stance", {"stance": None})
    assert await asyncio.wait_for(peer.fetch("song.ogg"), 60) == b"music"


@pytest.mark.guard("no folder that has become a link")
async def test_a_folder_swapped_for_a_link_is_not_followed(net, monkeypatch):
    monkeypatch.setattr("peerd.share.watcher.Watcher.watch", lambda *_: None)
    peer, caller = await net.peer({"album/song": b"music"}), await net.stranger()
    Path(peer.share / "album").rename(net.folder / "private")
    (peer.share / "album").symlink_to(net.folder / "private")
    request = PieceRequest(sha256=sha256(b"music"), first=0, count=1).encode()
    assert (await post(caller, peer, "/peerd/1/pieces", request))[0] == 404
    await peer.shares()


def test_a_pattern_in_the_settings_file_means_the_same_in_any_locale(processes):
    write_files(processes.folder / "daemon-0/home", {"config.toml": 'exclude = "Entwürfe/"'.encode()})
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    peer = processes.peer(files={"Entwürfe/a": b"1", "b": b"2"}, env=ascii_only)
    assert [item["name"] for item in peer.api("GET", "/v1/files")["items"]] == ["b"]
