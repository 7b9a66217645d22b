"""Empty folders are kept, and tell of nothing that is not offered."""

import pytest

from peerd.protocol import changes
from peerd.protocol.changes import EmptyFolders, EmptyFoldersRequest
from tests.support.albums import offer, shown_at
from tests.support.nodes import write_files
from tests.support.waiting import eventually


def folders_at(top):
    return {str(path.relative_to(top)) for path in top.rglob("*") if path.is_dir()}


async def with_folders(net, files, folders, **settings):
    for each in folders:
        (net.folder / f"peer-{len(net.peers)}/share" / each).mkdir(parents=True)
    return await net.peer(files, **settings)


async def told_to(peer, provider, folder="share"):
    request = EmptyFoldersRequest(folder=folder)
    return (await peer.node.directory.call(provider.id, changes.EMPTY_FOLDERS, request)).paths


async def test_get_and_follow_keep_them_and_a_follow_brings_back_none(net, monkeypatch):
    monkeypatch.setattr("peerd.base.limits.LISTED_AT_ONCE", 2)
    monkeypatch.setattr("peerd.share.followers._LOOK_SECONDS", 0.2)
    provider, peer = await with_folders(net, {"A/1": b"1"}, ["A/b/c", "A/d", "Later"]), await net.peer()
    here = peer.node.received.folder
    await peer.get(folder="A", only=["1", "d"])
    assert folders_at(here) == {"A", "A/d"}
    await peer.get(folder="A")
    assert folders_at(here) == {"A", "A/b", "A/b/c", "A/d"}
    (here / "A/d").rmdir()
    for folder in ("A", "share/Later"):
        await peer.api("POST", "/v1/follows", {"peer": provider.id, "folder": folder})
    (provider.share / "A/e").mkdir()
    await eventually(lambda: folders_at(here) == {"A", "A/b", "A/b/c", "A/e"})
    await offer(provider, {"Later/2": b"2"})
    await eventually(lambda: shown_at(here) == {"A/1": b"1", "Later/2": b"2"})


@pytest.mark.guard(
    "an empty folder in an unseen one",
    "an empty folder's audience",
    "no download's folder is listed as empty",
    "hidden folders that are empty",
)
async def test_only_folders_with_nothing_to_hide_are_listed_as_empty(net):
    await with_folders(net, {"Fetched/1": b"fetched"}, ["Fetched/empty"])
    files = {"1": b"1", "diary/.secret": b"", "logs/1.log": b""}
    folders = ["empty", "diary/empty", "wedding/empty", "private/empty"]
    provider, peer = await with_folders(net, files, folders, exclude=["*.log", "private"]), await net.peer()
    await net.acquainted()
    await provider.api(
        "POST", "/v1/shares", {"path": str(provider.share / "wedding"), "with": [net.peers[0].id]}
    )
    await provider.get(folder="Fetched", to=str(provider.share))
    (provider.share / "Fetched/1").unlink()
    await provider.restart()
    await net.acquainted()
    assert await told_to(peer, provider) == ["empty"]
    assert await told_to(net.peers[0], provider) == ["empty", "wedding", "wedding/empty"]
    await provider.restart(show_folders=False)
    await net.acquainted()
    assert await told_to(peer, provider) == []


async def test_a_hostile_empty_folder_stays_inside_and_replaces_nothing(net):
    provider, peer = await net.peer({"A/1": b"1"}), await net.peer()

    async def answer(caller, request):
        return EmptyFolders(
            paths=["../../up", "/absolute", ".ssh", "link/in", "1", "d/" * 200, ("y" * 200 + "/") * 20]
        )

    provider.node.server.answer(changes.EMPTY_FOLDERS, answer)
    write_files(top := net.folder / "inner/top", {"A/1": b"1"})
    (top / "A/link").symlink_to(net.folder / "inner")
    assert (await peer.get(folder="A", to=str(top)))["state"] == "done"
    assert [each.name for each in top.parent.iterdir()] == ["top"] and shown_at(top) == {"A/1": b"1"}
    assert not any("/." in each for each in folders_at(top)) and not (top / "A/d").exists()
