"""Shares with an audience: its members can use them, and no one else learns anything of them."""

import asyncio
import shutil
from pathlib import Path
from random import Random

import pytest

from peerd.base.limits import MIB
from peerd.base.program.home import Home
from peerd.node.backup import back_up, restore
from peerd.protocol import listing, mediation, messages
from peerd.protocol.listing import Browse, Listing
from peerd.protocol.mediation import AcceptRequest
from peerd.protocol.messages import BatchRequest, FileRequest, PieceRequest, Query
from peerd.protocol.records import AUDIENCES
from peerd.transport.errors import Rejected
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.processes import run
from tests.support.waiting import eventually
from tests.support.wiretap import Wiretap

# These names have few letters in common with the open ones, so that no filter holds them by chance.
FILM, PHOTO, BLURRED, EMPTY = "Wjqzx/vkfyb.dat", "Wjqzx/zzyqk.dat", "Wjqzx/Qxvjw/kqjvz.dat", "Wjqzx/xfwqy.dat"
WEDDING = {
    FILM: Random(1).randbytes(2 * MIB + 4321),
    PHOTO: Random(2).randbytes(54_321),
    BLURRED: Random(3).randbytes(43_210),
    EMPTY: b"",
}
OPEN = {"Photos/sea.dat": b"sea", "Photos/hill.dat": b"hill"}
SMALL = {"Wedding/kiss.jpg": b"kiss", "Wedding/Party/cake.jpg": b"the cake", "sea.jpg": b"the open sea"}


async def share(owner, folder, *audience):
    chosen = {"with": [each and each.id for each in audience] if all(audience) else None} if audience else {}
    added = await owner.api("POST", "/v1/shares", {"path": str(folder), **chosen})
    await owner.node.shares.indexed.wait()
    return added


async def seen_by(peer, owner, folder=""):
    """The names of all the files that a peer can browse to."""
    items = (await peer.api("GET", f"/v1/peers/{owner.id}/files", folder=folder))["items"]
    below = [await seen_by(peer, owner, each["path"]) for each in items if each["kind"] == "folder"]
    return {each["name"] for each in items if each["kind"] == "file"}.union(*below)


async def circle(net, files=SMALL, **settings):
    """The owner of a wedding folder in an open share, a guest, and an outsider."""
    owner, guest, outsider = await net.peer(files, **settings), await net.peer(), await net.peer()
    await net.acquainted()
    await share(owner, owner.share / "Wedding", guest)
    await eventually(lambda: guest.node.directory.records.get(owner.id, AUDIENCES))
    return owner, guest, outsider


@pytest.mark.parametrize("is_restricted", [True, False], ids=["restricted", "lifted"])
@pytest.mark.guard(
    "only the audience is offered a file",
    "totals count only what the peer is offered",
    "no gate for a restricted file",
    "no mediator hears of a restricted download",
    "a download asks the owners first",
    "a restricted file is sought only at its providers",
    "a restricted folder is sought only at its owners",
    "no restricted download is shared onward",
    "no verdict on a restricted file is published",
    "no rule on a restricted file is shared",
    "restricted hashes outlast a restart",
)
async def test_an_outsider_and_a_mediator_are_told_nothing(net, monkeypatch, tmp_path, is_restricted):
    tap, mediator = Wiretap(monkeypatch), await net.mediator()
    usual = {"mediator": mediator.address, "cluster": ["club"]}
    owner, outsider = await net.peer(OPEN, **usual), await net.peer(**usual)
    guest = await net.peer(**usual, reshare="always", publish_hashes="checked", scanner=SCANNER)
    await net.acquainted()
    (wedding := owner.share / "Photos/Wjqzx").mkdir()
    await share(owner, wedding, guest)
    if not is_restricted:
        await share(owner, wedding, None)
    write_files(wedding.parent, WEDDING)
    await eventually(lambda: owner.node.summariser.count == 6)
    await net.settled()

    assert await guest.fetch("zzyqk.dat") == WEDDING[PHOTO]
    assert await guest.fetch(sha256=sha256(WEDDING[BLURRED])) == WEDDING[BLURRED]
    assert (await guest.get(folder="Qxvjw"))["files_done"] == 1
    album = await guest.get(folder="Photos", listed_by=owner.id)
    assert album["files_done"] == 6
    for peer in (guest, outsider):  # the guest's copy lands in its own share
        await peer.api("POST", "/v1/follows", {"peer": owner.id, "folder": "Photos", "to": str(peer.share)})
    write_files(wedding.parent, later := {"Wjqzx/jjvxq.dat": Random(4).randbytes(32_109), "sky.dat": b"sky"})
    await eventually(lambda: all((each.share / "Photos/sky.dat").exists() for each in (guest, outsider)))
    await eventually((guest.share / "Photos/Wjqzx/jjvxq.dat").exists)
    assert "jjvxq.dat" in str(await guest.api("GET", "/v1/new"))
    await guest.rate("vkfyb.dat", "good")
    await guest.api("POST", "/v1/verdicts", {"sha256": sha256(WEDDING[BLURRED]), "verdict": "bad"})
    await guest.stop()
    shutil.copytree(album["path"], guest.share / "Copied")
    await guest.start(listen=guest.address)
    await guest.api("POST", "/v1/filters", {"name": "*.exe"})
    await eventually(lambda: len(outsider.node.filtering.shared))
    await net.summarised()
    await eventually(lambda: all(each.node.mediator.files >= 2 for each in (owner, guest)))

    await outsider.search("dat")
    await outsider.api("GET", "/v1/new")
    assert {"sea.dat", "hill.dat"} <= await seen_by(outsider, owner) & await seen_by(outsider, guest)
    (top,) = (await outsider.api("GET", f"/v1/peers/{owner.id}/files"))["items"]
    await outsider.get(folder="Photos", provider=owner)
    await net.settled()
    del later["sky.dat"]
    told = [tap.traces(each, WEDDING | later) for each in (outsider, mediator)]
    if is_restricted:
        assert told == [set(), set()]
        assert (top["files"], top["size"]) == (3, 10)
    else:
        assert told[0] >= {"search", "browse", "folders", "changes", "additions"}
        assert told[0] >= {"summary", "words", "checks", "rules"}
        assert told[1] >= {"mediator/files", "mediator/search", "mediator/broker"}


@pytest.mark.guard("only peers that honour an audience")
async def test_a_known_hash_gets_nothing_and_nor_does_a_guest_that_is_too_old(net):
    owner, _, outsider = await circle(net)
    await (old := await net.stranger()).join(owner)
    await share(owner, owner.share / "Wedding", old)
    assert "too old for audiences" in str((await owner.api("GET", "/v1/status"))["problems"])
    kiss = sha256(b"kiss")
    for client in (old.client, outsider.node.client):
        contact = outsider.node.directory.contact(owner.id)
        for call, request in {
            messages.PIECE_LIST: FileRequest(sha256=kiss),
            messages.PIECES: PieceRequest(sha256=kiss, first=0, count=1),
            messages.BATCH: BatchRequest(hashes=[kiss]),
            mediation.ACCEPT: AcceptRequest(sha256=kiss, mediator=None, transfer=None),
            listing.BROWSE: Browse(folder="share/Wedding", deep=True),
        }.items():
            with pytest.raises(Rejected) as refusal:
                await client.call(contact, call, request)
            assert refusal.value.code == "not-found"
        held = await client.call(contact, listing.HOLDS, BatchRequest(hashes=[kiss]))
        found = await client.call(contact, messages.SEARCH, Query(sha256=kiss))
        assert Listing.decode(held.body) == Listing() and found.body == b"{}"


async def test_a_guest_finds_the_files_where_only_summaries_say_whom_to_ask(net, monkeypatch):
    monkeypatch.setattr("peerd.search.search._ASK_EVERYONE", 0)
    owner, guest, outsider = await circle(net)
    await net.summarised()
    assert [(each["name"], each["restricted"]) for each in (await guest.search("kis"))["items"]] == [
        ("kiss.jpg", True)
    ]
    for download in (await guest.get("cake"), await guest.get(folder="wedd")):
        assert (download["state"], download["restricted"]) == ("done", True)
    assert not (await outsider.search("kis"))["items"]
    await share(owner, owner.share / "Wedding", outsider)
    assert not (await guest.search("kis"))["items"]

    async def found():
        return (await outsider.search("kis"))["items"]

    await eventually(found)


@pytest.mark.guard("a restricted file of a batch is asked only of its owner")
async def test_a_folder_whose_owner_goes_away_is_not_sought_elsewhere(net, monkeypatch):
    tap = Wiretap(monkeypatch)
    owner, guest, outsider = await net.peer(OPEN, upload_limit="10kB"), await net.peer(), await net.peer(OPEN)
    (wedding := owner.share / "Photos/Wjqzx").mkdir()
    await net.acquainted()
    await share(owner, wedding, guest)
    write_files(outsider.share, {"last.dat": b"last"})
    write_files(wedding.parent, {**WEDDING, "Zoo/last.dat": b"last"})
    await eventually(lambda: (owner.node.summariser.count, outsider.node.summariser.count) == (7, 3))
    await net.summarised()
    download = await guest.begin(folder="Photos", listed_by=owner.id)
    await eventually(lambda: owner.node.uploads.bytes_sent > 1000)
    await owner.stop()
    await guest.waiting(download)
    await eventually(lambda: outsider.node.uploads.bytes_sent, 8)
    await owner.start(listen=owner.address, upload_limit=0)
    assert (await guest.finish(download))["files_done"] == 7
    assert tap.traces(outsider, WEDDING) == set()


@pytest.mark.guard("an owner cannot shut out trusted providers")
async def test_a_polluter_cannot_win_a_name_by_calling_it_restricted(net):
    _, user, friend = await circle(net, {"Wedding/song.ogg": b"EVIL"})
    write_files(friend.share, {"song.ogg": b"music"})
    await friend.shares("song.ogg")
    await user.restart(scanner=SCANNER)
    await net.summarised()
    assert await user.fetch("song.ogg") == b"music"


async def test_the_narrowest_audience_holds_and_an_open_copy_stays_open(net):
    owner, guest, outsider = await circle(net, SMALL | {"chosen.jpg": b"kiss"})
    party = owner.share / "Wedding/Party"
    assert (await share(owner, party))["with"] == [guest.id]
    assert (await share(owner, party, outsider))["with"] == []
    assert await seen_by(guest, owner) == {"kiss.jpg", "sea.jpg", "chosen.jpg"}
    assert await seen_by(outsider, owner) == {"sea.jpg", "chosen.jpg"}
    assert Path((await outsider.get(sha256=sha256(b"kiss")))["path"]).name == "chosen.jpg"
    await share(owner, party.parent, None)
    assert await seen_by(outsider, owner) - await seen_by(guest, owner) == {"cake.jpg"}
    for audience, status in (([], 400), (["nobody"], 404), ([owner.id], 400)):
        assert (await owner.request("POST", "/v1/shares", {"path": str(party), "with": audience}))[
            0
        ] == status


@pytest.mark.guard("a narrower audience cuts transfers off", "the summary follows an audience")
async def test_a_narrower_audience_holds_at_once(net):
    crowd = {f"crowd/{number}": b"1" for number in range(100)}
    owner = await net.peer({**crowd, FILM: 4 * WEDDING[FILM]}, upload_limit="2MB")
    guest, outsider = await net.peer(), await net.peer()
    await net.summarised()
    download = await outsider.begin("vkfyb.dat")
    await eventually(lambda: owner.node.uploads.bytes_sent)
    await owner.node.shares.set_audience(bytes(owner.share / "Wjqzx"), frozenset([guest.id]))
    await outsider.waiting(download)
    assert owner.node.uploads.bytes_sent <= 2 * MIB
    await eventually(lambda: not outsider.node.search.summary_has(owner.id, Query(name="vkfyb.dat")), 5)


@pytest.mark.guard("audiences are remembered")
async def test_no_restart_flag_link_or_removal_widens_an_audience(net):
    owner, guest, outsider = await circle(net)
    (link := owner.folder / "link").symlink_to(wedding := owner.share / "Wedding")
    await owner.api("DELETE", "/v1/shares", path=str(wedding))
    listed = await owner.api("GET", "/v1/shares")
    assert [each["with"] for each in (*listed["items"], *listed["restricted_folders"])] == [None, [guest.id]]
    await owner.restart(listen=owner.address, share=[owner.share, link / "Party"])
    await net.acquainted()
    assert (await share(owner, link))["with"] == [guest.id]
    assert await seen_by(outsider, owner) == {"sea.jpg"} and len(await seen_by(guest, owner)) == 3


def rename(wedding):
    """And nothing in it is as it was."""
    for path in list(wedding.rglob("*.jpg")):
        path.write_bytes(path.read_bytes() + b", retouched")
    return wedding.rename(wedding.with_name("Our day"))


def move_to_another_disk(wedding):
    moved = shutil.copytree(wedding, wedding.parent / "Archive/Our day")
    shutil.rmtree(wedding)
    return moved


def begin_a_copy(wedding):
    write_files(copy := wedding.with_name("Wedding (copy)"), {"kiss.jpg": b"kiss"})
    return copy


@pytest.mark.parametrize("is_running", [True, False], ids=["running", "stopped"])
@pytest.mark.parametrize("change", [rename, move_to_another_disk, begin_a_copy])
@pytest.mark.guard(
    "an audience follows its folder's inode",
    "an audience follows its folder's files",
    "an audience follows a copy of its folder",
)
async def test_an_audience_follows_its_folder(net, monkeypatch, change, is_running):
    monkeypatch.setattr("peerd.share.settling.SETTLE_SECONDS", 0.1)
    owner, _, outsider = await circle(net)
    if not is_running:
        await owner.stop()
    write_files(
        moved := change(owner.share / "Wedding"), {"later.jpg": b"later"} if change != begin_a_copy else {}
    )
    if not is_running:
        await owner.start(listen=owner.address)
        await net.acquainted()

    async def is_offered():
        shown = [each["path"] for each in (await owner.api("GET", "/v1/files"))["items"]]
        return any(moved.name in each for each in shown)

    await eventually(is_offered)
    assert await seen_by(outsider, owner) == {"sea.jpg"}
    await share(owner, moved, None)
    await owner.restart(listen=owner.address)
    await net.acquainted()
    assert (await share(owner, moved))["with"] is None


@pytest.mark.parametrize("is_running", [True, False], ids=["running", "stopped"])
@pytest.mark.guard("a subfolder that is moved out keeps its audience")
async def test_a_subfolder_that_is_moved_out_keeps_the_audience(net, is_running):
    owner, guest, outsider = await circle(net)
    if not is_running:
        await owner.stop()
    (owner.share / "Wedding/Party").rename(owner.share / "Party")
    if not is_running:
        await owner.start(listen=owner.address)
        await net.acquainted()

    async def is_offered():
        return "share/Party/cake.jpg" in str(await owner.api("GET", "/v1/files"))

    await eventually(is_offered)
    assert await seen_by(outsider, owner) == {"sea.jpg"} and len(await seen_by(guest, owner)) == 3


async def test_an_audience_outlasts_a_restore_on_another_machine(net, tmp_path):
    owner, guest, outsider = await circle(net)
    await owner.stop()
    back_up(owner.home, file := tmp_path / "backup")
    photos = shutil.copytree(owner.share, tmp_path / "elsewhere/Pictures")
    shutil.rmtree(owner.folder)
    owner.home = Home(tmp_path / "elsewhere/home")
    restore(file, owner.home)
    await owner.start(listen=owner.address, share=[photos])
    await net.acquainted()
    assert await seen_by(outsider, owner) == {"sea.jpg"} and len(await seen_by(guest, owner)) == 3


@pytest.mark.guard("an open folder stays open")
async def test_a_namesake_is_open_and_so_is_a_file_that_is_taken_out(net):
    owner, _, outsider = await circle(net, {"Wedding/kiss.jpg": b"kiss", "Open/sea.jpg": b"sea"})
    write_files(namesake := owner.folder / "Wedding 2", {"kiss.jpg": b"hugs"})
    assert (await share(owner, namesake))["with"] is None
    await owner.api("DELETE", "/v1/shares", path=str(namesake))
    (owner.share / "Wedding/kiss.jpg").rename(owner.share / "Open/kiss.jpg")

    async def is_seen():
        return await seen_by(outsider, owner) == {"kiss.jpg", "sea.jpg"}

    await eventually(is_seen, 15)


async def test_the_commands(net):

    owner, guest = await net.peer(SMALL), await net.peer(name="Gus")

    async def peerd(*arguments, **more):
        done = await asyncio.to_thread(run, *arguments, "--home", owner.home.path, **more)
        return done.stdout + done.stderr

    wedding, only = owner.share / "Wedding", f"only {guest.id[:10]} (Gus)"
    assert f"as share/Wedding, with {only}." in await peerd("share", "add", wedding, "--with", "gus")
    assert "every member" in (listed := await peerd("share", "list")) and only in listed
    await guest.fetch("kiss.jpg")
    assert "(Gus)   4 B  share/Wedding/kiss.jpg" in await peerd("uploads", "--history")
    assert only not in await peerd("share", "add", wedding, "--with-all")
